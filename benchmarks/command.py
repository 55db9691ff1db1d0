"""The whole command on a million points, against the one prediction that it cannot do without."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from phik_lib import AutoPhIK, Ensemble

from .fields import grid, random_fields, readings
from .measure import Row, close, run, within

COUNT, SIDE = 100, 1000


def command() -> Iterator[Row]:
    """The command starts Python, reads, fits, checks, places and draws. The peer only predicts."""
    members, axis = random_fields(COUNT, SIDE, SIDE), np.linspace(0, 1, SIDE)
    truth, rows, X = readings(SIDE, SIDE)
    model = AutoPhIK(Ensemble(grid(SIDE, SIDE), members)).fit(X, truth[rows])
    prediction = run("one prediction", lambda: model.predict(return_std=True))

    line = [str(Path(sys.executable).with_name("cobiphik")), "reconstruct", "runs.nc"]
    line += ["sensors.csv", "-o", "field.nc", "--plot", "field.png", "--suggest", "5"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        runs = members.reshape(COUNT, SIDE, SIDE)
        field = xr.DataArray(runs, {"x": axis, "y": axis}, ("member", "x", "y"), "u")
        field.to_netcdf(folder / "runs.nc")
        table = np.column_stack([X, truth[rows]])
        np.savetxt(folder / "sensors.csv", table, delimiter=",", header="x,y,value", comments="")
        ours = run(
            "ours", lambda: subprocess.run(line, cwd=folder, check=True, capture_output=True)
        )
        written = xr.load_dataset(folder / "field.nc")
        result = [written[name].to_numpy().ravel() for name in ("mean", "std")]
        check = close("the library's field", result, prediction.result, 1e-6)
        work = f"cobiphik reconstruct --plot --suggest 5, {COUNT} × {SIDE**2:,}, {len(X)} sensors"
        row = within(work, ours, prediction, 2.5, check)
    # The memory and the profile would be this process's, which only waits for the command.
    yield replace(row, megabytes=(), profile=None)
