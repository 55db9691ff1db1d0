"""The steps of `cobiphik reconstruct`, apart from its options so that `--help` loads none of it."""

import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np

import phik_lib
from phik_lib import files
from phik_lib._atomic import atomic_path
from phik_lib._checks import Array
from phik_lib.commands._options import check_outputs, count, describe, require_members
from phik_lib.commands._sensors import (
    sensor_table,
)
from phik_lib.files.ensembles import files_in
from phik_lib.files.results import result_files, write_csv
from phik_lib.model.base import Model
from phik_lib.validation.suspects import MOST_SUSPECTS, find_suspects, leave_one_out

_MODELS = {"calibrated": "CalibratedPhIK", "phik": "PhIK", "cophik": "CoPhIK"}


def run(
    *,
    ensemble: tuple[str, ...],
    sensors: Path,
    output: Path | None,
    plot: Path | None,
    report: Path | None,
    method: str,
    level: float,
    suggest: int,
    criterion: str | None,
    noise: float | None,
    value_column: str | None,
    decimal: str | None,
    encoding: str | None,
    low: str | None,
    runs: Path | None,
    in_order: bool,
    **reading: Any,
) -> None:
    """Check the outputs, read, fit, print what was found, and write."""
    if sensors.suffix.lower() in (".nc", ".npz", ".mat", ".vtu"):
        raise ValueError(f"{sensors} is not a table; give the ensemble first and the sensors last")
    outputs = [*(result_files(output) if output else []), *filter(None, [plot, report])]
    inputs = [*files_in(ensemble), sensors, *([runs, *files_in(low)] if low and runs else [])]
    check_outputs(outputs, inputs)
    _require_suffix(plot, "--plot", (".png", ".pdf", ".svg"))
    _require_suffix(report, "--report", (".csv",))
    for path in inputs:
        path.stat()  # A misspelt name should not wait until a large ensemble has been read.

    source = files.read_ensemble(ensemble, **reading)
    readings = files.read_sensors(
        sensors, source, noise=noise, value_column=value_column, decimal=decimal, encoding=encoding
    )
    prior: phik_lib.Ensemble = source
    record: dict[str, Any] = {}
    if low and runs:
        prior, record = _lift(source, low, runs, in_order)
    else:
        if method != "kriging":
            require_members(source)
        click.echo(f"Ensemble: {describe(source)}")
    exact = "" if readings.noise.any() else ", taken as exact"
    click.echo(f"Sensors: {len(readings.y):,} from column {readings.value_column!r}{exact}")

    if method == "kriging":
        model: Model = readings.fit(phik_lib.Kriging(geometry=source.geometry))
    else:
        model = readings.fit(getattr(phik_lib, _MODELS[method])(prior))
    checks = leave_one_out(model)
    suspects = _judge(model, readings, checks[0], prior, f" {source.layout.units}".rstrip())
    suggested = _suggest(model, source, suggest, criterion)

    if output or plot:
        result = files.to_dataset(model, source, level=level)
        result.attrs |= {"n_members": prior.n_members, **record}
    if output:
        files.write_result(result, output)
    if report:
        with atomic_path(report) as temporary:
            table = sensor_table(model, readings, checks, suspects, suggested, source.coordinates)
            write_csv(table, temporary)
    if plot:
        from phik_lib.plotting.results import save_result

        with atomic_path(plot) as temporary:
            save_result(temporary, source, result, readings.X, readings.y, suggested)
    names = ", ".join(map(str, outputs))
    click.echo(f"Wrote {names}" if outputs else "Nothing was written; give -o to keep the field.")


def _require_suffix(path: Path | None, option: str, suffixes: tuple[str, ...]) -> None:
    if path and path.suffix.lower() not in suffixes:
        raise ValueError(f"{path}: the name after {option} must end in {' or '.join(suffixes)}")


def _lift(
    fine: files.LabeledEnsemble, low: str, runs: Path, in_order: bool
) -> tuple[phik_lib.Ensemble, dict[str, Any]]:
    """Return the lifted ensemble, and what the result should record of it."""
    selection = files.read_selection(runs, low)
    high = files.match_runs(selection, fine, in_order=in_order)
    error = selection.lifting_error(high)
    click.echo(f"Fine: {describe(fine)}, lifted to {count(selection.low.n_members, 'member')}")
    click.echo(
        f"Estimated lifting error: {100 * error.relative:.3g}% of the ensemble's spread, "
        f"at most {error.delta_2:.3g} {fine.layout.units}".rstrip()
    )
    if not error.reliable:
        warnings.warn(
            "the lifting is not reliable: the fine runs do not predict one another. Select more "
            "runs, use a finer coarse model, and check that each fine run has the right id",
            stacklevel=1,
        )
    return selection.lift(high), {"n_high": fine.n_members, "lifting_error": error.relative}


def _judge(
    model: Model, readings: files.Sensors, residuals: Array, prior: phik_lib.Ensemble, units: str
) -> dict[int, float]:
    """Print the leave-one-out error beside the ensemble mean's, and return the suspect sensors."""
    method = type(model).__name__
    if len(np.unique(readings.X, axis=0)) < 2:
        click.echo(f"{method}: one location is too few for a leave-one-out error")
        return {}
    weights = prior.member_weights
    baseline = readings.y - np.average(prior.at(readings.X), axis=0, weights=weights)
    click.echo(
        f"{method}: leave-one-out RMS error {np.sqrt(np.mean(residuals**2)):.3g}{units} "
        f"(ensemble mean alone: {np.sqrt(np.mean(baseline**2)):.3g}{units})"
    )
    suspects = find_suspects(model)
    for i, expected in suspects.items():
        click.echo(
            f"Suspect: sensor {readings.label(i)} reads {readings.y[i]:.6g}{units}, "
            f"and the others predict {expected:.6g}{units}"
        )
    if suspects:
        more = "There may be more. " if len(suspects) == MOST_SUSPECTS else ""
        click.echo(f"  {more}Suspects stay in the fit until you remove them or give them noise.")
    else:
        click.echo("Suspect sensors: none" + " (too few to tell)" * (len(readings.y) < 5))
    return suspects


def _suggest(model: Model, source: files.LabeledEnsemble, k: int, criterion: str | None) -> Array:
    if not k:
        return np.empty((0, len(source.coordinates)))
    if criterion is None:  # The integrated one wins in the book's tests, but takes many passes.
        small = len(source.points) <= 10_000 and len(model.y_) <= 100
        criterion = "integrated" if small else "variance"
    candidates = None if hasattr(model, "ensemble") else source.points[source.valid]
    suggested = phik_lib.place_sensors(model, k, candidates=candidates, criterion=criterion)
    if source.geometry == "sphere" and model.X_[:, 1].min() < 0:  # as the user writes longitudes
        suggested[:, 1] -= 360 * (suggested[:, 1] > 180)
    names = ", ".join(source.coordinates)
    click.echo(f"Suggested locations ({names}) by the {criterion} criterion, best first:")
    for rank, point in enumerate(suggested, start=1):
        click.echo(f"  {rank}. " + ", ".join(f"{value:.8g}" for value in point))
    return suggested
