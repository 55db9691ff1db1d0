"""Open NetCDF files lazily, and notice truncated ones."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from phik_lib.space.cells import simplices


def open_netcdf(path: Path) -> xr.Dataset:
    """Open a file without reading its fields. Times stay numbers, so any calendar will do."""
    with netCDF4.Dataset(path) as file:
        # The library reads the missing end of a classic file as zeros, without complaint.
        if file.data_model.startswith("NETCDF3"):
            size, needed = path.stat().st_size, _least_size(file)
            if size < needed:
                raise EOFError(f"it has {size:,} bytes of at least {needed:,}")
        if file.groups and not file.variables:
            groups = ", ".join(file.groups)
            raise NotImplementedError(
                f"its variables lie in groups ({groups}); open one with xarray"
            )
    # With a chunk cache, every block of points would pull in whole chunks that it barely touches.
    cache = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(0)
    try:
        return xr.open_dataset(
            path, engine="netcdf4", decode_times=False, decode_timedelta=False, cache=False
        )
    finally:
        netCDF4.set_chunk_cache(*cache)


def _least_size(file: Any) -> int:
    """Add up the header and the data of a classic file, after the format's specification."""
    count = 8 if file.data_model == "NETCDF3_64BIT_DATA" else 4
    offset = 4 if file.data_model == "NETCDF3_CLASSIC" else 8

    def counted(size: int) -> int:
        return count + 4 * math.ceil(size / 4)

    def listed(names: Iterable[str], each: int) -> int:
        return 4 + count + sum(counted(len(name)) + each for name in names)

    def attributes(owner: Any) -> int:
        values = (owner.getncattr(name) for name in owner.ncattrs())
        sizes = (len(v) if isinstance(v, str | bytes) else np.asarray(v).nbytes for v in values)
        return listed(owner.ncattrs(), 4) + sum(map(counted, sizes))

    total = 4 + count + listed(file.dimensions, count) + attributes(file)
    total += listed(file.variables, 2 * count + 4 + offset)
    for variable in file.variables.values():
        total += count * variable.ndim + attributes(variable)
        total += math.prod(variable.shape) * variable.dtype.itemsize
    return total


def from_ugrid(dataset: xr.Dataset, name: str) -> xr.Dataset:
    """Give a variable on a UGRID mesh plain coordinates and, if it lies on nodes, ``cells``."""
    attrs = dataset[name].attrs
    if str(attrs.get("mesh")) not in dataset.variables:
        return dataset
    mesh, location = dataset[attrs["mesh"]].attrs, attrs.get("location", "node")
    coordinates = mesh.get(f"{location}_coordinates", "").split()
    dataset = dataset.set_coords([c for c in coordinates if c in dataset.variables])
    faces = dataset.get(mesh.get("face_node_connectivity"))
    if location != "node" or faces is None:
        return dataset
    faces = faces.transpose(mesh.get("face_dimension", faces.dims[0]), ...)
    nodes = faces.to_numpy() - int(faces.attrs.get("start_index", 0))
    corners = (nodes >= 0).sum(axis=1)  # faces with fewer corners are padded with a fill value
    cells = [simplices("polygon", nodes[corners == k, :k]) for k in np.unique(corners)]
    return dataset.assign(cells=(("cell", "corner"), np.concatenate(cells)))
