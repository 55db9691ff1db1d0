"""The ideal shape of each kind of cell, where its nodes lie in it, and the parts between them."""

import itertools
from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import ConvexHull, Delaunay
from scipy.spatial.distance import cdist

from phik_lib._checks import Array, Indices


def _polygon(corners: int) -> Array:
    angles = 2 * np.pi * np.arange(corners) / corners
    return np.column_stack([np.cos(angles), np.sin(angles)]) / (2 * np.sin(np.pi / corners))


def _prism(base: Array) -> Array:
    return np.column_stack([np.tile(base, (2, 1)), np.repeat([0, 1], len(base))])


def _cone(base: Array) -> Array:
    height = np.sqrt(1 - base[0] @ base[0])
    return np.vstack([np.pad(base, [(0, 0), (0, 1)]), [0, 0, height]])


#: All edges have length 1, so a face is divided alike from whichever cell and corner it is seen.
CORNERS = {
    "line": np.array([[0.0], [1.0]]),
    "triangle": _polygon(3),
    "quad": _polygon(4),
    "tetra": _cone(_polygon(3)),
    "pyramid": _cone(_polygon(4)),
    "wedge": _prism(_polygon(3)),
    "hexahedron": _prism(_polygon(4)),
    "penta_prism": _prism(_polygon(5)),
    "hexa_prism": _prism(_polygon(6)),
}
# A shape as a product of simplices, and its corners among the product's.
_PRODUCTS = {
    "line": ((2,), [0, 1]),
    "triangle": ((3,), [0, 1, 2]),
    "tetra": ((4,), [0, 1, 2, 3]),
    "quad": ((2, 2), [0, 1, 3, 2]),
    "wedge": ((2, 3), [0, 1, 2, 3, 4, 5]),
    "hexahedron": ((2, 2, 2), [0, 1, 3, 2, 4, 5, 7, 6]),
}
_MAX_ORDER = 10


def reference_nodes(shape: str, cells: Indices, points: Array | None) -> Array:
    """Place the nodes of cells with equally many in the ideal shape.

    VTK (in two versions), Gmsh and Exodus each number the nodes after the corners in their own
    way. So those are matched, over a sample of the cells, to the places where a node can be.
    """
    corners = CORNERS[shape]
    count, size = len(corners), cells.shape[1]
    if size == count:
        return corners
    matches = []
    if points is not None and size > count:
        sample = points[cells[:: 1 + len(cells) // 100]].astype(float)
        sample -= sample[:, :1].copy()
        sample /= np.maximum(np.abs(sample).max(axis=(1, 2), keepdims=True), 1e-300)
        nodes = np.hstack(list(sample[:, count:]))
        for weights in _places(shape, size):
            cost = cdist(nodes, np.hstack(list(weights @ sample[:, :count])), "sqeuclidean")
            rows, columns = linear_sum_assignment(cost)
            matches.append((cost[rows, columns].sum(), weights[columns] @ corners))
    if not matches:
        raise ValueError(f"{shape} cells with {size} nodes are not supported")
    return np.vstack([corners, min(matches, key=lambda match: match[0])[1]])


@cache
def _places(shape: str, size: int) -> list[Array]:
    """List the ways to place ``size`` nodes, each as weights on the corners, (places, corners)."""
    corners = CORNERS[shape]
    identity = np.eye(len(corners))
    edges = np.argwhere(np.triu(np.isclose(cdist(corners, corners), 1)))
    ways = [lattice[lattice.max(axis=1) < 1 - 1e-9] for lattice in _lattices(shape, size)]
    order, rest = divmod(size - len(corners), len(edges))
    if not rest:  # Serendipity cells have nodes on their edges alone.
        shares = np.arange(1, order + 1)[:, None] / (order + 1)
        ways.append(
            np.vstack([shares * identity[a] + (1 - shares) * identity[b] for a, b in edges])
        )
    if corners.shape[1] > 1:  # Others have some at the centers of their edges, faces and body.
        faces = _faces(corners) if corners.shape[1] == 3 else []
        centers = [identity[group].mean(axis=0) for group in [*edges, *faces, slice(None)]]
        if len(corners) + len(centers) >= size:
            ways.append(np.array(centers))
    return ways


def _lattices(shape: str, size: int) -> Iterator[Array]:
    """Yield the evenly spaced nodes of each Lagrange cell of this size, as weights on corners."""
    if shape not in _PRODUCTS:
        return
    factors, corners = _PRODUCTS[shape]
    choices = [[_simplex_lattice(k, p) for p in range(1, _MAX_ORDER + 1)] for k in factors]
    for lattices in itertools.product(*choices):
        if np.prod([len(lattice) for lattice in lattices]) == size:
            weights: Array = np.ones((1, 1))
            for lattice in lattices:
                weights = np.kron(weights, lattice)
            yield weights[:, corners]


def _simplex_lattice(corners: int, order: int) -> Array:
    picks = itertools.combinations_with_replacement(range(corners), order)
    return np.array([np.bincount(pick, minlength=corners) for pick in picks]) / order


def parts(nodes: Array) -> list[list[Indices]]:
    """Divide an ideal cell into the convex parts between its nodes: their Delaunay cells.

    A solid part is a list of faces. A segment or a polygon is a list of itself alone.
    """
    dimension = nodes.shape[1]
    if dimension == 1:
        order = np.argsort(nodes[:, 0])
        return [[order[i : i + 2]] for i in range(len(order) - 1)]
    if len(nodes) == dimension + 1:
        groups = [np.arange(len(nodes))]
    else:
        mesh = Delaunay(nodes)
        groups = _merged(mesh.simplices, mesh.equations)
        groups = [g for g in groups if _rank(nodes[g]) == dimension]
    if dimension == 2:
        return [[group[_around(nodes[group])]] for group in groups]
    return [[group[face] for face in _faces(nodes[group])] for group in groups]


def _rank(nodes: Array) -> int:
    return int(np.linalg.matrix_rank(nodes - nodes[0], tol=1e-9))


def _merged(facets: Indices, planes: Array) -> list[Indices]:
    """Undo Qhull's arbitrary cuts: gather the nodes of the facets that share a plane."""
    first = (cdist(planes, planes) < 1e-8).argmax(axis=1)
    return [np.unique(facets[first == i]) for i in np.unique(first)]


def _around(polygon: Array) -> Indices:
    """Order the corners of a convex polygon in the plane counterclockwise, from its first."""
    x, y = (polygon - polygon.mean(axis=0)).T
    angles = np.arctan2(y, x)
    return np.argsort((angles - angles[0]) % (2 * np.pi))


def _faces(solid: Array) -> list[Indices]:
    """The faces of a convex solid, each counterclockwise as seen from outside."""
    hull = ConvexHull(solid)
    faces = []
    for face in _merged(hull.simplices, hull.equations):
        along, other = solid[face[1:3]] - solid[face[0]]
        normal = np.cross(along, other)
        normal *= np.sign(normal @ (solid[face[0]] - solid.mean(axis=0)))
        faces.append(face[_around(solid[face] @ np.array([along, np.cross(normal, along)]).T)])
    return faces
