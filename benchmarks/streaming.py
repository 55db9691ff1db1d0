"""An ensemble four times the size of the memory that its process may allocate (Linux only)."""

import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import netCDF4
import numpy as np

from phik_lib import Ensemble, PhIK

from .fields import grid, random_fields, readings
from .measure import Row, close

COUNT, SIDE = 800, 1000
LIMIT = COUNT * SIDE**2 * 4 // 4  # A quarter of the float32 members, in bytes.

LIBRARY = """
import numpy as np
from phik_lib import Ensemble, PhIK
ensemble = Ensemble(np.load("points.npy"), np.load("members.npy", mmap_mode="r"))
table = np.loadtxt("sensors.csv", delimiter=",", skiprows=1)
mean, std = PhIK(ensemble).fit(table[:, :2], table[:, 2]).predict(return_std=True)
np.savez("field.npz", mean=mean, std=std)
"""


def _limited(command: list[str], folder: Path) -> subprocess.CompletedProcess:
    """RLIMIT_DATA counts all that a process allocates, but not the files that it maps to read."""
    return subprocess.run(
        command,
        cwd=folder,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "2"},  # Each thread reserves its own buffers.
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (LIMIT, LIMIT)),
        capture_output=True,
        text=True,
    )


def _write_inputs(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Write the ensemble in both formats, and return the answer computed in memory."""
    members, points = random_fields(COUNT, SIDE, SIDE).astype(np.float32), grid(SIDE, SIDE)
    truth, rows, X = readings(SIDE, SIDE)
    np.save(folder / "members.npy", members)
    np.save(folder / "points.npy", points)
    table = np.column_stack([X, truth[rows]])
    np.savetxt(folder / "sensors.csv", table, delimiter=",", header="x,y,value", comments="")
    with netCDF4.Dataset(folder / "members.nc", "w") as file:
        file.createDimension("member", COUNT)
        for axis in "xy":
            file.createDimension(axis, SIDE)
            file.createVariable(axis, "f8", (axis,))[:] = np.linspace(0, 1, SIDE)
        file.createVariable("u", "f4", ("member", "x", "y"))[:] = members.reshape(-1, SIDE, SIDE)
    return PhIK(Ensemble(points, members)).fit(X, truth[rows]).predict(return_std=True)


def streaming() -> Iterator[Row]:
    command = [str(Path(sys.executable).with_name("cobiphik")), "reconstruct", "members.nc"]
    programs = {
        "PhIK on a memory map": [sys.executable, "-c", LIBRARY],
        "cobiphik reconstruct on NetCDF": [*command, "sensors.csv", "--method=phik", "-ofield.npz"],
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        expected, ratio = _write_inputs(folder), (folder / "members.npy").stat().st_size / LIMIT
        load = _limited([sys.executable, "-c", "import numpy; numpy.load('members.npy')"], folder)
        if "MemoryError" not in load.stderr:
            raise RuntimeError("this system does not enforce the limit on memory")
        for label, program in programs.items():
            done = _limited(program, folder)
            check = f"failed: {done.stderr[-200:]}", False
            if done.returncode == 0:
                with np.load(folder / "field.npz") as field:
                    result = [field["mean"].ravel(), field["std"].ravel()]
                check = close("in memory", result, expected, 1e-6)
                (folder / "field.npz").unlink()
            work = f"{label}, {COUNT} × {SIDE**2:,} in float32"
            measure = f"times the {LIMIT / 1e6:.0f} MB allowed"
            yield Row(work, measure, ratio, "≥ 4", check[1] and ratio >= 4, *check)
