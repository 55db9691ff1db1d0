"""A few well-spread points that stand for a large field."""

import numpy as np
from scipy.spatial import KDTree

from phik_lib._checks import Array, Indices
from phik_lib.space.geometry import common_scale, embed


def thin(points: Array, geometry: str, importance: Array, count: int) -> tuple[Indices, Array]:
    """Choose about `count` of the points, always the same, in proportion to their `importance`.

    Returns their sorted indices, and how many points each stands for, so that a weighted sum over
    them estimates the sum over all. Points of no importance are never chosen. The points are put
    in the order of a k-d tree and one is taken from each stretch, so they neither clump nor leave
    gaps. Only a sample of them is put in order, which keeps the cost at O(n).
    """
    sample, weights = _one_from_each_stretch(importance, 8 * count)
    coordinates = embed(points[sample], geometry)
    order = KDTree(coordinates / common_scale(coordinates), leafsize=4).indices
    kept, more = _one_from_each_stretch((importance[sample] * weights)[order], count)
    kept = order[kept]
    ranks = np.argsort(kept)
    return sample[kept][ranks], (weights[kept] * more)[ranks]


def _one_from_each_stretch(importance: Array, count: int) -> tuple[Indices, Array]:
    """Stratified sampling: cut the running sum in equal stretches, and draw once in each."""
    if np.count_nonzero(importance) <= count:
        chosen = np.flatnonzero(importance)
        return chosen, np.ones(len(chosen))
    running = np.cumsum(importance)
    stretch = running[-1] / count
    # Equal steps would fall in line with the rows of a grid.
    marks = stretch * (np.arange(count) + np.random.default_rng(0).random(count))
    chosen, draws = np.unique(np.searchsorted(running, marks), return_counts=True)
    return chosen, draws * stretch / importance[chosen]
