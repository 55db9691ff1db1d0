"""Greedy selection of the members that span an ensemble."""

from collections.abc import Iterator

import numpy as np

from phik_lib._checks import Array, first_maximum
from phik_lib.ensemble.ensemble import Ensemble
from phik_lib.ensemble.storage import slices

#: A run that lies closer than this to the span of the earlier ones, as a fraction of the largest
#: member's norm, adds nothing but round-off.
RANK_TOLERANCE = 1e-12


class PivotedQR:
    """Pivoted QR of the members, a column at a time, for O(M n) a column and no M x M matrix.

    Its pivots are those of the Gramian's pivoted Cholesky factorization (equation 2.25), but it
    never squares the condition number.
    """

    def __init__(self, low: Ensemble, point_weights: Array | None) -> None:
        self.low = low
        self.weights = low.valid * (1.0 if point_weights is None else point_weights)
        self.picks: list[int] = []
        self.distances: list[float] = []
        self.independent: list[bool] = []
        self.basis = np.empty((0, len(low.points)))  # Orthonormal in the weighted inner product.
        self.projections = np.empty((low.n_members, 0))
        self._measure()
        self.largest = float(np.sqrt(self.squares.max()))

    def _blocks(self) -> Iterator[tuple[slice, Array]]:
        for columns in slices(len(self.weights), self.low.n_members):
            block = self.low.members_in(columns)
            yield columns, block if self.low.valid[columns].all() else np.nan_to_num(block)

    def _measure(self) -> None:
        """Compute every member's squared distance from the span afresh."""
        self.squares = np.zeros(self.low.n_members)
        for columns, block in self._blocks():
            left = block - self.projections @ self.basis[:, columns]
            self.squares += np.square(left, out=left) @ self.weights[columns]
        self.squares[self.picks] = -np.inf
        self.last_measured = self.squares.max()

    def add(self, pick: int) -> None:
        vector = np.concatenate([block[pick].copy() for _, block in self._blocks()])
        for _ in range(2):  # Once is not enough when little of the vector remains.
            vector -= (self.basis @ (self.weights * vector)) @ self.basis
        distance = float(np.sqrt(self.weights @ vector**2))
        self.picks.append(pick)
        self.distances.append(distance)
        self.independent.append(distance > RANK_TOLERANCE * self.largest)
        self.squares[pick] = -np.inf
        if not self.independent[-1]:
            return
        vector /= distance
        weighted = self.weights * vector
        projection = np.sum([block @ weighted[part] for part, block in self._blocks()], axis=0)
        self.basis = np.vstack([self.basis, vector])
        self.projections = np.column_stack([self.projections, projection])
        self.squares -= projection**2
        # Subtracting squares loses digits; measure again before too few are left.
        if self.squares.max() < 1e-4 * self.last_measured:
            self._measure()

    def grow(self, count: int | None, tol: float) -> None:
        """Add the farthest member until there are `count`, or none is farther than `tol`."""
        while len(self.picks) < (count or self.low.n_members):
            if count is None and self.picks and self.squares.max() <= tol * self.largest**2:
                break
            self.add(first_maximum(self.squares))
