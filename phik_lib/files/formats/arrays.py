"""Read ``points``, ``members`` and ``cells`` from NumPy and MATLAB files."""

import struct
import zipfile
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import scipy.io
import xarray as xr
from numpy.typing import NDArray

from phik_lib._checks import listing
from phik_lib.files import _blocks
from phik_lib.files._names import choose_variable

from .meshes import on_points


def load_npz(path: Path) -> dict[str, NDArray[Any]]:
    """Read an archive's arrays; a large one that is not compressed is mapped, not loaded."""
    arrays: dict[str, NDArray[Any]] = {}
    with zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            name = entry.filename.removesuffix(".npy")
            with archive.open(entry) as file:
                if np.lib.format.read_magic(file) == (1, 0):
                    shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
                else:
                    shape, fortran, dtype = np.lib.format.read_array_header_2_0(file)
                if dtype.hasobject:
                    raise NotImplementedError(
                        f"{name!r} is a pickle, which could run code and is never loaded; "
                        "save it as an array of numbers or of str"
                    )
                stored = entry.compress_type == zipfile.ZIP_STORED
                if stored and entry.file_size > _blocks.IN_MEMORY_BYTES:
                    offset = _data_offset(path, entry) + file.tell()
                    order: Any = "F" if fortran else "C"
                    arrays[name] = np.memmap(path, dtype, "r", offset, shape, order)
                else:
                    file.seek(0)
                    arrays[name] = np.lib.format.read_array(file, allow_pickle=False)
    return arrays


def _data_offset(path: Path, entry: zipfile.ZipInfo) -> int:
    """Skip an entry's local header: 30 bytes that end in the lengths of two more fields."""
    with path.open("rb") as file:
        file.seek(entry.header_offset + 26)
        return entry.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))


def load_mat(path: Path) -> dict[str, NDArray[Any]]:
    """Read a MATLAB file's arrays, with cells counted from zero."""
    if scipy.io.matlab.matfile_version(path)[0] == 2:
        arrays = _load_mat_73(path)
    else:
        arrays = scipy.io.loadmat(path)
    arrays = {name: a for name, a in arrays.items() if isinstance(a, np.ndarray)}
    for name, array in arrays.items():
        if array.dtype == object and name in ("ids", "coordinates"):
            arrays[name] = np.array([cell.item() for cell in array.ravel()])
    if "cells" in arrays and arrays["cells"].size and arrays["cells"].min() > 0:
        arrays["cells"] = arrays["cells"] - 1  # MATLAB counts from one
    return arrays


def _load_mat_73(path: Path) -> dict[str, NDArray[Any]]:
    """Read the numeric arrays of a version 7.3 file, which is HDF5 with the axes reversed."""
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        if "#refs#" in file.groups:
            raise NotImplementedError("cell arrays in a -v7.3 file are not read; save with -v7")
        arrays = {}
        for name, variable in file.variables.items():
            arrays[name] = variable[:].T
            if getattr(variable, "MATLAB_class", "") == "char":
                arrays[name] = np.array(["".join(map(chr, row)) for row in arrays[name]])
        return arrays


def from_arrays(arrays: dict[str, NDArray[Any]], variable: str | None) -> xr.Dataset:
    """Label the arrays of one file."""
    if "points" not in arrays:
        raise ValueError(f"needs the arrays 'points' and 'members', but has {listing(arrays)}")
    points = arrays.pop("points")
    if points.ndim == 1 or (points.ndim == 2 and len(points) == 1):
        points = points.reshape(-1, 1)
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3 or points.dtype.kind not in "iuf":
        raise ValueError(f"points must be numbers of shape (n, d), d <= 3, not {points.shape}")
    n, d = points.shape
    names = [str(name).strip() for name in np.ravel(arrays.pop("coordinates", list("xyz"[:d])))]
    if len(set(names)) != d or len(names) != d:
        raise ValueError(f"points has {d} columns, but coordinates names {listing(names)}")
    dataset = on_points(points, names, arrays.pop("cells", None))
    units = {"units": "".join(map(str, arrays.pop("units").ravel()))} if "units" in arrays else {}
    each_member = {k: arrays.pop(k).ravel() for k in ("ids", "member_weights") if k in arrays}

    fields = [name for name, array in arrays.items() if name == "members" or n in array.shape]
    name = choose_variable(fields, variable or ("members" if "members" in fields else None))
    members = arrays[name]
    if members.shape in ((n,), (n, 1)):
        members = members.reshape(1, n)
    if members.ndim != 2 or members.shape[1] != n:
        raise ValueError(
            f"{name} must have shape (M, {n}), with a row for each run, not {members.shape}"
        )
    dataset[name] = (("member", "point"), members, units)
    for what, values in each_member.items():
        if len(values) != len(members):
            raise ValueError(f"there are {len(members)} members, but {len(values)} {what}")
        dataset.coords["member" if what == "ids" else what] = ("member", values)
    return dataset
