"""Read an ensemble from one file, from one file for each run, or from xarray."""

import glob
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from phik_lib._checks import listing
from phik_lib.files.formats.registry import READERS, open_file

from ._blocks import LazyMembers, allocate
from ._datasets import Runs, runs_in
from ._names import same_unit
from .layout import LabeledEnsemble

Source = str | os.PathLike[str]


def read_ensemble(
    source: Source | Sequence[Source] | xr.Dataset | xr.DataArray,
    *,
    variable: str | None = None,
    member_dim: str | None = None,
    coordinates: Sequence[str] | None = None,
    isel: Mapping[str, Any] | None = None,
) -> LabeledEnsemble:
    """Read simulations, with their coordinates, units and ids.

    Members of more than 64 MiB stay on disk and are read in blocks. On latitude and longitude
    the ensemble's geometry is the sphere.

    Parameters
    ----------
    source
        A NetCDF, ``.npz`` or ``.mat`` file; one file for each run, as a list, a folder or a
        pattern such as ``"runs/*.vtu"``; or an xarray object.
    variable
        The field, where the source holds several.
    member_dim
        The dimension that counts the runs, where more than one could.
    coordinates
        The variables that locate a point, where they are not the ones that would be detected.
    isel
        Positions to keep along dimensions, such as ``{"depth": 0, "time": slice(140)}``.

    Examples
    --------
    >>> grid = {"lat": [10.0, 0.0], "lon": [0.0, 5.0, 10.0]}
    >>> runs = xr.DataArray(np.arange(24).reshape(2, 3, 4), grid, ("lat", "lon", "run"))
    >>> ensemble = read_ensemble(runs)
    >>> ensemble.members.shape, ensemble.coordinates, ensemble.geometry
    ((4, 6), ('lat', 'lon'), 'sphere')
    """
    if isinstance(source, xr.DataArray):
        variable = str(source.name) if source.name and source.name not in source.coords else "field"
        source = source.to_dataset(name=variable)
    if isinstance(source, xr.Dataset):
        return _ensemble(runs_in(source, variable, member_dim, coordinates, isel))

    options = {
        "variable": variable,
        "member_dim": member_dim,
        "coordinates": coordinates,
        "isel": isel,
    }
    ensemble = _from_files(files_in(source), options)
    ensemble._read_with = {name: value for name, value in options.items() if value}
    return ensemble


def _from_files(paths: list[Path], options: dict[str, Any]) -> LabeledEnsemble:
    def read(path: Path) -> Runs:
        with _naming(path), ExitStack() as closing:
            dataset = closing.enter_context(open_file(path, options["variable"]))
            runs = runs_in(dataset, **options)
            if isinstance(runs.members, LazyMembers):
                closing.pop_all()  # The file stays open for as long as the members live.
            return runs

    first = read(paths[0])
    if len(paths) == 1 and first.members.shape[0] > 1:
        with _naming(paths[0]):
            return _ensemble(first)

    members = allocate((len(paths), first.members.shape[1]), first.members.dtype)
    ids = []
    for row, path in enumerate(paths):
        run = read(path) if row else first
        with _naming(path):
            _check_alike(run, first, paths[0])
        if not np.can_cast(run.members.dtype, members.dtype):
            narrow, members = members, allocate(members.shape, run.members.dtype)
            members[:row] = narrow[:row]
        members[row] = np.asarray(run.members)[0]
        ids += run.ids or []
    if len(set(ids)) != len(paths):
        ids = _ids_from_names(paths)
    return _ensemble(Runs(first.layout, members, ids))


def files_in(source: Source | Sequence[Source]) -> list[Path]:
    """Expand folders and patterns, each with ``run_2`` before ``run_10``."""
    paths: list[Path] = []
    for entry in [source] if isinstance(source, str | os.PathLike) else source:
        path = Path(entry).expanduser()
        found = [path]
        if path.is_dir():
            found = [p for p in path.glob("[!.]*") if p.suffix.lower() in READERS and p.is_file()]
            # Tables of sensors or parameters often lie beside the runs.
            found = [p for p in found if p.suffix.lower() != ".csv"] or found
            if len(kinds := {p.suffix.lower() for p in found}) > 1:
                kind = min(kinds)
                raise ValueError(
                    f"{path} holds {listing(sorted(kinds))} files; "
                    f"give a pattern such as {path / ('*' + kind)}"
                )
        elif not path.exists() and re.search(r"[*?[]", str(path)):
            found = [Path(name) for name in glob.glob(str(path), recursive=True)]
        if not found:
            raise ValueError(f"no files of runs in {entry}")
        paths += sorted(found, key=lambda p: re.sub(r"\d+", lambda m: m[0].zfill(20), str(p)))
    if not paths:
        raise ValueError("no files of runs were given")
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise ValueError("a file is given twice among the runs")
    return paths


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _ensemble(runs: Runs) -> LabeledEnsemble:
    return LabeledEnsemble(runs.layout, runs.members, runs.ids, runs.weights)


def _check_alike(run: Runs, first: Runs, first_path: Path) -> None:
    if run.members.shape[0] != 1:
        raise ValueError(
            f"holds {run.members.shape[0]} fields, but each of several files must hold one run; "
            "keep one with --isel DIM=INDEX"
        )
    ours, theirs = run.layout, first.layout
    if ours.name != theirs.name or not same_unit(ours.units, theirs.units):
        raise ValueError(
            f"holds {ours.name} [{ours.units}], but {first_path} {theirs.name} [{theirs.units}]"
        )
    tolerance = 1e-6 * np.ptp(theirs.points, axis=0)
    if ours.points.shape != theirs.points.shape or (
        (np.abs(ours.points - theirs.points) > tolerance).any()
    ):
        raise ValueError(
            f"its {len(ours.points)} points are not the {len(theirs.points)} points of "
            f"{first_path}; all runs must share one grid or mesh, in one order"
        )


def _ids_from_names(paths: list[Path]) -> list[str]:
    """Name runs after their files or, where each has a folder of its own, after the folders."""
    for names in ([p.stem for p in paths], [p.absolute().parent.name for p in paths]):
        if len(set(names)) == len(paths):
            return names
    return [path.as_posix() for path in paths]
