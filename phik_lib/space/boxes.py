"""A tree of bounding boxes, which finds the few cells near a location however thin they are."""

import numpy as np
from scipy.spatial import KDTree

from phik_lib._checks import Array, Indices

_BRANCHES = 4


class BoxTree:
    """Boxes from `low` to `high`, each (n, d), nested in ever larger ones.

    `marks`, (n, d), holds one location of the thing in each box. The boxes are grouped in the
    order of a k-d tree of those. A search costs O(log n) for each box that it finds.
    """

    def __init__(self, low: Array, high: Array, marks: Array) -> None:
        self._marks = KDTree(marks, leafsize=_BRANCHES * 2, compact_nodes=False)
        self._order = self._marks.indices
        self._levels = [(low[self._order], high[self._order])]
        while len(self._levels[0][0]) > _BRANCHES:
            low, high = self._levels[0]
            starts = np.arange(0, len(low), _BRANCHES)
            larger = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
            self._levels.insert(0, larger)

    def within(self, X: Array, reach: Array) -> tuple[Indices, Indices]:
        """All pairs of a row of X and a box that is no farther from it than its `reach`."""
        rows = np.arange(len(X))
        boxes = np.zeros(len(X), dtype=np.intp)
        for low, high in self._levels:
            rows = np.repeat(rows, _BRANCHES)
            boxes = (_BRANCHES * boxes[:, None] + np.arange(_BRANCHES)).ravel()
            exists = boxes < len(low)
            rows, boxes = rows[exists], boxes[exists]
            at = X[rows]
            gaps = np.maximum(np.maximum(low[boxes] - at, at - high[boxes]), 0)
            near = np.einsum("ij,ij->i", gaps, gaps) <= reach[rows] ** 2
            rows, boxes = rows[near], boxes[near]
        return rows, self._order[boxes]

    def guess(self, X: Array) -> Indices:
        """For each row of X, a box whose mark is about the nearest."""
        return self._marks.query(X, eps=0.01)[1]
