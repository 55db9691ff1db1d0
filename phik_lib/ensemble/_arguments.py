"""Checks of an ensemble's optional arguments."""

from collections import Counter

import numpy as np
from numpy.typing import ArrayLike

from phik_lib._checks import Array, Indices, as_floats, listing


def as_cells(cells: ArrayLike, points: Array) -> Indices:
    table = as_floats(cells, "cells")
    n, d = points.shape
    if table.ndim != 2 or not 2 <= table.shape[1] <= d + 1 or not len(table):
        raise ValueError(
            f"cells has shape {table.shape}; expected (n_cells, {d + 1}), the corners of segments, "
            "triangles or tetrahedra. Split other cells into those"
        )
    if not ((table == np.floor(table)) & (table >= 0) & (table < n)).all():
        raise ValueError(
            f"cells must hold whole indices from 0 to {n - 1}, but runs from {table.min():g} to "
            f"{table.max():g}"
        )
    return table.astype(np.intp)


def as_ids(ids: ArrayLike, n_members: int) -> np.ndarray:
    names = np.array(ids)
    if names.shape != (n_members,):
        raise ValueError(f"ids has shape {names.shape}; expected ({n_members},), one a member")
    if repeated := [name for name, count in Counter(names.tolist()).items() if count > 1]:
        raise ValueError(f"ids must be distinct, but {listing(repeated)} occurs more than once")
    return names


def as_edges(edges: ArrayLike, points: Array) -> Array:
    table = as_floats(edges, "edges")
    if table.shape != (points.shape[1], 2):
        raise ValueError(
            f"edges has shape {table.shape}; expected ({points.shape[1]}, 2), the least and "
            "largest value of each coordinate"
        )
    return np.sort(table, axis=1)
