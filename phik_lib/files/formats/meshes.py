"""Read fields on meshes and scattered points."""

import contextlib
import io
from pathlib import Path
from typing import Any

import meshio
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from phik_lib.files._names import choose_variable
from phik_lib.space.cells import simplices


def load_mesh(path: Path) -> meshio.Mesh:
    """Call meshio, which on a bad file would print its complaints and end the process."""
    with contextlib.redirect_stdout(io.StringIO()) as said, contextlib.redirect_stderr(said):
        try:
            return meshio.read(path)
        except SystemExit:
            raise OSError("meshio cannot parse it") from None


def from_mesh(mesh: meshio.Mesh, variable: str | None) -> xr.Dataset:
    """Put values at nodes on the mesh, and values in cells at the cells' centers."""
    fields = [n for n in mesh.point_data | mesh.cell_data if not n.startswith(("gmsh:", "medit:"))]
    name = choose_variable(fields, variable)
    top = max((block.dim for block in mesh.cells), default=0)
    blocks = {i: block for i, block in enumerate(mesh.cells) if block.dim == top > 0}
    points, cells = mesh.points, None
    if name in mesh.point_data:
        values = mesh.point_data[name]
        if blocks:
            cells = np.concatenate([simplices(b.type, b.data) for b in blocks.values()])
    else:
        values = np.concatenate([mesh.cell_data[name][i] for i in blocks])
        points = np.concatenate([points[block.data].mean(axis=1) for block in blocks.values()])
    dataset = on_points(points, list("xyz"[: points.shape[1]]), cells)
    values = values.reshape(len(values), -1)
    dataset[name] = (
        ("point", values[:, 0]) if values.shape[1] == 1 else (("point", "component"), values)
    )
    return dataset


def on_points(points: NDArray[Any], names: list[str], cells: NDArray[Any] | None) -> xr.Dataset:
    """Start a dataset. A flat mesh saved with three coordinates keeps the two that vary."""
    varies = np.ptp(points, axis=0) != 0
    dataset = xr.Dataset(attrs={"location_coordinates": np.array(names)[varies].tolist()})
    for name, column, kept in zip(names, points.T, varies, strict=True):
        dataset.coords[name] = ("point", column) if kept else column[0]
    if cells is not None and cells.size:
        if cells.ndim != 2 or cells.dtype.kind not in "iuf" or (cells % 1 != 0).any():
            raise ValueError("cells must be whole numbers, with the nodes of a cell in each row")
        cells = cells.astype(np.intp)
        if cells.shape[1] == 8 or (cells.shape[1] == 4 and varies.sum() == 2):
            cells = simplices("quad" if varies.sum() == 2 else "hexahedron", cells)
        dataset["cells"] = (("cell", "corner"), cells)
    return dataset
