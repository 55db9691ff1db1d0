"""Open each supported file as an xarray dataset."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import meshio
import pandas as pd
import xarray as xr

from .arrays import from_arrays, load_mat, load_npz
from .meshes import from_mesh, load_mesh
from .netcdf import open_netcdf


def _load_csv(path: Path) -> xr.Dataset:
    table = pd.read_csv(path, comment="#", skipinitialspace=True).select_dtypes("number")
    return xr.Dataset({name.strip(): ("point", table[name].to_numpy()) for name in table})


def _as_it_is(dataset: xr.Dataset, variable: str | None) -> xr.Dataset:
    return dataset


READERS: dict[str, tuple[Callable[[Path], Any], Callable[[Any, str | None], xr.Dataset]]] = {
    **dict.fromkeys(meshio.extension_to_filetypes, (load_mesh, from_mesh)),
    **dict.fromkeys([".nc", ".nc4", ".cdf", ".netcdf"], (open_netcdf, _as_it_is)),
    ".npz": (load_npz, from_arrays),
    ".mat": (load_mat, from_arrays),
    ".csv": (_load_csv, _as_it_is),
}


def open_file(path: Path, variable: str | None) -> xr.Dataset:
    """Open a file by its extension. Nothing in it is ever unpickled."""
    with path.open("rb") as file:
        start = file.read(4)
    if not start:
        raise ValueError("the file is empty")
    suffix = path.suffix.lower()
    if suffix not in READERS and start.startswith((b"CDF", b"\x89HDF")):
        suffix = ".nc"
    if suffix not in READERS:
        raise ValueError(
            f"cannot read {suffix or 'extensionless'} files; ensembles are NetCDF, .npz, .mat, "
            "or one mesh file or CSV table for each run"
        )
    load, convert = READERS[suffix]
    try:
        contents = load(path)
    except MemoryError:
        raise
    except NotImplementedError as error:
        raise ValueError(str(error)) from None
    except Exception as error:  # each library has its own ways to fail on a broken file
        reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise ValueError(f"truncated, damaged or not a {suffix} file ({reason})") from None
    return convert(contents, variable)
