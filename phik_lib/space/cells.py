"""Split the cells of meshes and grids into segments, triangles and tetrahedra."""

import numpy as np
from numpy.typing import NDArray

# Nodes are numbered as in VTK. Quadratic simplices use all their nodes, other cells their corners.
_SPLITS = {
    "line3": [[0, 2], [2, 1]],
    "line": [[0, 1]],
    "triangle6": [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    "triangle": [[0, 1, 2]],
    "quad": [[0, 1, 2], [0, 2, 3]],
    "tetra10": [
        *([0, 4, 6, 7], [4, 1, 5, 8], [6, 5, 2, 9], [7, 8, 9, 3]),
        *([4, 6, 7, 8], [4, 5, 6, 8], [6, 7, 8, 9], [6, 5, 9, 8]),
    ],
    "tetra": [[0, 1, 2, 3]],
    "pyramid": [[0, 1, 2, 4], [0, 2, 3, 4]],
    "wedge": [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]],
    "hexahedron": [[0, a, b, 6] for a, b in [(1, 2), (2, 3), (3, 7), (7, 4), (4, 5), (5, 1)]],
}


def simplices(kind: str, cells: NDArray[np.intp]) -> NDArray[np.intp]:
    """Split cells of one kind, named as meshio names them."""
    split = _SPLITS.get(kind) or _SPLITS.get(kind.rstrip("0123456789"))
    if kind.startswith("polygon"):
        split = [[0, corner, corner + 1] for corner in range(1, cells.shape[1] - 1)]
    if split is None:
        raise ValueError(f"cells of type {kind!r} are not supported; export tetrahedra instead")
    return cells[:, split].reshape(-1, len(split[0])).astype(np.intp)


def grid_cells(shape: tuple[int, ...]) -> tuple[str, NDArray[np.intp]]:
    """Return the kind and the nodes of the cells of a row-major grid."""
    square: list[tuple[int, ...]] = [(0, 0), (1, 0), (1, 1), (0, 1)]
    cube: list[tuple[int, ...]] = [(*at, z) for z in (0, 1) for at in square]
    corners = [[at[:1] for at in square[:2]], square, cube][len(shape) - 1]
    nodes = np.arange(np.prod(shape)).reshape(shape)
    first = nodes[(slice(-1),) * len(shape)].ravel()
    offsets = np.array([nodes[corner] for corner in corners])
    return ["line", "quad", "hexahedron"][len(shape) - 1], first[:, None] + offsets
