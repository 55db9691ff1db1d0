"""Unstructured triangle meshes of the heat problem's plate, from SciPy's Delaunay triangulation."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay

from solvers._common import Array, check_positive

__all__ = ["HALF_HEIGHT", "HALF_WIDTH", "HOLES", "plate"]

#: The plate spans x from ``-HALF_WIDTH`` to ``HALF_WIDTH``.
HALF_WIDTH = 0.5
#: The plate spans y from ``-HALF_HEIGHT`` to ``HALF_HEIGHT``.
HALF_HEIGHT = 0.2
#: The two holes, each as (x of its center, radius). Both are centered on y = 0.
HOLES = ((-0.3, 0.1), (0.2, 0.15))

_SMALLEST_H, _LARGEST_H = 0.001, 0.1
_SMOOTHING_SWEEPS = 6


def plate(h: float) -> tuple[Array, NDArray[np.intp]]:
    """Mesh the plate with nearly equilateral triangles.

    Nodes are spaced evenly along the boundary. Inside, a hexagonal lattice is relaxed toward them.

    Parameters
    ----------
    h : float
        The typical edge length, from 0.001 (350,000 nodes) to 0.1 (about 50 nodes).

    Returns
    -------
    points : ndarray, shape (n, 2)
    cells : ndarray of int, shape (n_cells, 3)
        The corners of each triangle, counterclockwise.

    Examples
    --------
    >>> points, cells = plate(0.1)
    >>> points.min(axis=0).tolist(), cells.shape[1]
    ([-0.5, -0.2], 3)
    """
    check_positive("h", h)
    if not _SMALLEST_H <= h <= _LARGEST_H:
        raise ValueError(f"h must lie between {_SMALLEST_H} and {_LARGEST_H}, got {h}")
    boundary = _boundary_nodes(h)
    points = np.vstack([boundary, _lattice(h)])
    for _ in range(_SMOOTHING_SWEEPS):
        points[len(boundary) :] = _patch_centers(points, _triangulate(points))[len(boundary) :]
    return points, _triangulate(points)


def _boundary_nodes(h: float) -> Array:
    x = np.linspace(-HALF_WIDTH, HALF_WIDTH, round(2 * HALF_WIDTH / h) + 1)
    y = np.linspace(-HALF_HEIGHT, HALF_HEIGHT, round(2 * HALF_HEIGHT / h) + 1)[1:-1]
    parts = [np.column_stack([x, np.full_like(x, side * HALF_HEIGHT)]) for side in (-1, 1)]
    parts += [np.column_stack([np.full_like(y, side * HALF_WIDTH), y]) for side in (-1, 1)]
    for center, radius in HOLES:
        count = int(np.ceil(2 * np.pi * radius / h))
        # The offset breaks the mirror symmetry, whose ties Delaunay would settle by round-off.
        angle = 2 * np.pi * (np.arange(count) + 0.1) / count
        parts.append(np.column_stack([center + radius * np.cos(angle), radius * np.sin(angle)]))
    return np.vstack(parts)


def _lattice(h: float) -> Array:
    columns = round(2 * HALF_WIDTH / h)
    rows = round(2 * HALF_HEIGHT / (h * np.sqrt(3) / 2))
    i, j = (index.ravel() for index in np.meshgrid(np.arange(columns), np.arange(1, rows)))
    x = HALF_WIDTH * (2 * (i + j % 2 / 2) / columns - 1)
    y = HALF_HEIGHT * (2 * j / rows - 1)
    points = np.column_stack([x, y])
    # Delaunay knows nothing of the boundary, but keeps any edge with no node near its middle.
    clearance = np.minimum(HALF_WIDTH - np.abs(x), _distance_to_holes(points))
    return points[clearance > 0.6 * h]


def _distance_to_holes(points: Array) -> Array:
    x, y = points.T
    return np.min([np.hypot(x - center, y) - radius for center, radius in HOLES], axis=0)


def _triangulate(points: Array) -> NDArray[np.intp]:
    cells = Delaunay(points).simplices.astype(np.intp)
    on_rim = _distance_to_holes(points) < 1e-12
    in_hole = on_rim[cells].all(axis=1) & (_distance_to_holes(points[cells].mean(axis=1)) < 0)
    return cells[~in_hole]


def _patch_centers(points: Array, cells: NDArray[np.intp]) -> Array:
    """Return, for each node, the mean of the centers of its triangles."""
    total = np.zeros_like(points)
    np.add.at(total, cells, points[cells].mean(axis=1, keepdims=True))
    return total / np.bincount(cells.ravel())[:, None]
