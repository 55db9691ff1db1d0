"""The cells of a curvilinear grid, with those that join its ends where it closes on itself."""

import numpy as np

from phik_lib._checks import Array, Indices

from .cells import grid_cells, simplices
from .geometry import embed


def grid_simplices(points: Array, shape: tuple[int, ...], geometry: str) -> Indices:
    """Split a row-major grid of `points`, (n, d), into simplices, and close its seams.

    A seam is where the last line of points runs beside the first, as around the globe or a
    cylinder, or beside itself in reverse, as along the fold of a tripolar ocean grid.
    """
    coordinates = embed(points, geometry)
    table = np.arange(len(points)).reshape(shape)
    for axis in range(len(shape)):
        lines = np.moveaxis(table, axis, 0)
        if len(lines) > 3 and _faces(coordinates, lines[-2], lines[-1], lines[0]):
            table = np.moveaxis(np.concatenate([lines, lines[:1]]), 0, axis)
    patches = [table]
    if geometry == "sphere" and len(shape) == 2 and min(shape) > 3:
        rows = np.arange(len(points)).reshape(shape)
        for lines in rows, rows[::-1], rows.T, rows.T[::-1]:
            if _faces(coordinates, lines[-2], lines[-1], lines[-1, ::-1]):
                half = (lines.shape[1] + 1) // 2
                patches.append(np.array([lines[-1, :half], lines[-1, ::-1][:half]]))
    return np.concatenate([patch.ravel()[simplices(*grid_cells(patch.shape))] for patch in patches])


def _faces(coordinates: Array, before: Indices, last: Indices, other: Indices) -> bool:
    """Whether `other` lies about one more step ahead of the line of points `last`."""
    step = coordinates[last.ravel()] - coordinates[before.ravel()]
    gap = coordinates[other.ravel()] - coordinates[last.ravel()]
    steps, gaps = np.linalg.norm(step, axis=1), np.linalg.norm(gap, axis=1)
    ahead = np.sum(step * gap) > 0.25 * steps @ gaps and gaps.sum() > 1e-3 * steps.sum()
    return bool(ahead and gaps.sum() < 1.5 * steps.sum() and gaps.max() < 2 * steps.max())
