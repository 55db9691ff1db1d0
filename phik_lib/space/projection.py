"""Projections onto segments, triangles and tetrahedra, many at a time.

`corners`, (N, c, d), are those of N simplices, each relative to the location to be projected.
"""

import numpy as np

from phik_lib._checks import Array


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("id,id->i", a, b)


def barycentric(corners: Array) -> Array:
    """Weights, (N, c), of the projection onto each simplex's line, plane or space.

    They come from Gram-Schmidt on the edges. A corner that adds no direction gets no weight.
    """
    count, n_edges = len(corners), corners.shape[1] - 1
    edges = corners[:, 1:] - corners[:, :1]
    lengths = np.einsum("icd,icd->ic", edges, edges)
    rest = -corners[:, 0]
    shares = np.empty((count, n_edges))
    overlaps = np.zeros((count, n_edges, n_edges))
    for i in range(n_edges):
        size = _dot(edges[:, i], edges[:, i])
        size[size <= 1e-26 * lengths[:, i]] = np.inf
        shares[:, i] = _dot(edges[:, i], rest) / size
        rest = rest - shares[:, i, None] * edges[:, i]
        for j in range(i + 1, n_edges):
            overlaps[:, i, j] = _dot(edges[:, i], edges[:, j]) / size
            edges[:, j] -= overlaps[:, i, j, None] * edges[:, i]
    for i in reversed(range(n_edges)):
        shares[:, i] -= _dot(overlaps[:, i], shares)
    return np.column_stack([1 - shares.sum(axis=1), shares])


def offsets(weights: Array, corners: Array) -> Array:
    """The vectors, (N, d), to the places that the weights stand for."""
    return np.einsum("ic,icd->id", weights, corners)


def closest(corners: Array) -> tuple[Array, Array]:
    """Weights, (N, c), of the closest place in each simplex, and its distance, (N,)."""
    free = barycentric(corners)
    weights = np.maximum(free, 0)
    weights /= weights.sum(axis=1, keepdims=True)
    gaps = np.linalg.norm(offsets(weights, corners), axis=1)
    if corners.shape[1] > 2:
        for corner in range(corners.shape[1]):  # If outside, it lies on a side that faces us.
            rows = np.flatnonzero(free[:, corner] <= 0)
            on_side, side_gaps = closest(np.delete(corners[rows], corner, axis=1))
            better = side_gaps < gaps[rows]
            weights[rows[better]] = np.insert(on_side[better], corner, 0, axis=1)
            gaps[rows[better]] = side_gaps[better]
    return weights, gaps
