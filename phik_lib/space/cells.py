"""Split the cells of meshes and grids into segments, triangles and tetrahedra.

A cell's corners come first, in VTK's order. Every face is cut from its lowest-numbered node, so
two cells cut the face between them alike, and no gap opens where it is warped.
"""

from itertools import combinations

import numpy as np

from phik_lib._checks import Array, Indices

from .reference import CORNERS, parts, reference_nodes


def simplices(kind: str, cells: Indices) -> Indices:
    """Split cells of one kind, such as ``"quad"`` or ``"polygon"``, by their corners alone."""
    shape = kind.rstrip("0123456789")
    if shape not in (*CORNERS, "polygon"):
        raise ValueError(f"cells of type {kind!r} are not supported; export tetrahedra instead")
    return split(shape, cells[:, : len(CORNERS[shape])] if shape in CORNERS else cells)[0]


def split(shape: str, cells: Indices, points: Array | None = None) -> tuple[Indices, Indices]:
    """Return the simplices of cells with equally many nodes, and the row that each came from.

    Every node becomes a corner of some simplex. Cells of higher order need the ``points``, and so
    do polygons that are not convex.
    """
    cells = np.asarray(cells, dtype=np.intp)
    size = cells.shape[1]
    if shape == "polygon" or (shape, size) == ("quad", 4):
        pieces = _fan(cells if points is None else _from_best_corner(cells, points))
    elif shape == "polyline":
        pieces = [cells[:, i : i + 2] for i in range(size - 1)]
    elif shape == "strip":
        pieces = [cells[:, i : i + 3] for i in range(size - 2)]
    else:
        pieces = []
        for faces in parts(reference_nodes(shape, cells, points)):
            if len(faces) == 1:
                face = cells[:, faces[0]]
                pieces += _fan(face) if face.shape[1] > 2 else [face]
                continue
            apex = cells[:, np.unique(np.concatenate(faces))].min(axis=1)
            for face in faces:
                pieces += _cones(cells[:, face], apex)
    return _proper(pieces, np.arange(len(cells)))


def split_polyhedra(faces: Indices, owners: Indices, apexes: Indices) -> tuple[Indices, Indices]:
    """Join faces with equally many corners to their cells' ``apexes``; return as `split` does."""
    return _proper(_cones(faces, apexes[owners]), owners)


def _fan(polygons: Indices) -> list[Indices]:
    return [polygons[:, [0, i, i + 1]] for i in range(1, polygons.shape[1] - 1)]


def _turned(polygons: Indices, first: Indices) -> Indices:
    size = polygons.shape[1]
    return np.take_along_axis(polygons, (first[:, None] + np.arange(size)) % size, axis=1)


def _cones(faces: Indices, apex: Indices) -> list[Indices]:
    triangles = _fan(_turned(faces, faces.argmin(axis=1)))
    return [np.column_stack([apex, triangle]) for triangle in triangles]


def _from_best_corner(polygons: Indices, points: Array) -> Indices:
    """Start each polygon at the first corner whose fan has no triangle turned over or flat."""
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])]).astype(float)

    def faults(rows: Indices) -> Array:
        rays = points[rows[:, 1:]] - points[rows[:, :1]]
        normals = np.cross(rays[:, :-1], rays[:, 1:])
        areas = np.einsum("itd,id->it", normals, normals.sum(axis=1))
        round_off = 1e-6 * areas.sum(axis=1, keepdims=True)
        return (areas < -round_off).sum(axis=1) + (areas <= round_off).mean(axis=1)

    faulty = faults(polygons) > 0
    scores = [faults(np.roll(polygons[faulty], -i, axis=1)) for i in range(polygons.shape[1])]
    polygons = polygons.copy()
    polygons[faulty] = _turned(polygons[faulty], np.argmin(scores, axis=0))
    return polygons


def _proper(pieces: list[Indices], owners: Indices) -> tuple[Indices, Indices]:
    """Keep the simplices in which no node occurs twice, in the order of their cells."""
    keep = [np.all([a != b for a, b in combinations(piece.T, 2)], axis=0) for piece in pieces]
    found = np.concatenate([piece[rows] for piece, rows in zip(pieces, keep, strict=True)])
    owners = np.concatenate([owners[rows] for rows in keep])
    order = np.argsort(owners, kind="stable")
    return found[order], owners[order]


def grid_cells(shape: tuple[int, ...]) -> tuple[str, Indices]:
    """Return the kind and the nodes of the cells of a row-major grid."""
    square: list[tuple[int, ...]] = [(0, 0), (1, 0), (1, 1), (0, 1)]
    cube: list[tuple[int, ...]] = [(*at, z) for z in (0, 1) for at in square]
    corners = [[at[:1] for at in square[:2]], square, cube][len(shape) - 1]
    nodes = np.arange(np.prod(shape)).reshape(shape)
    first = nodes[(slice(-1),) * len(shape)].ravel()
    offsets = np.array([nodes[corner] for corner in corners])
    return ["line", "quad", "hexahedron"][len(shape) - 1], first[:, None] + offsets


def sides(cells: Indices) -> tuple[Indices, Indices]:
    """Each side of each of n simplices, (c n, c - 1), and the corner that is not on it, (c n,).

    The n sides that face the first corners come first.
    """
    without = [np.delete(cells, corner, axis=1) for corner in range(cells.shape[1])]
    return np.concatenate(without), cells.T.ravel()


def equal_rows(rows: Indices) -> tuple[Indices, Indices]:
    """The positions of each row that recurs, and of its next copy."""
    order = np.lexsort(rows.T)
    shared = (rows[order[:-1]] == rows[order[1:]]).all(axis=1)
    return order[:-1][shared], order[1:][shared]


def neighbors(cells: Indices) -> Indices:
    """The simplex beyond the side that faces each corner, (n, c), or -1 if there is none."""
    nodes = np.sort(sides(cells)[0], axis=1)
    first, second = equal_rows(nodes)
    beyond = np.full(len(nodes), -1)
    beyond[first] = second % len(cells)
    beyond[second] = first % len(cells)
    return beyond.reshape(-1, len(cells)).T
