"""Greedy selection of the members that span an ensemble."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from phik_lib._checks import Array, Indices
from phik_lib.ensemble.ensemble import Ensemble
from phik_lib.ensemble.joint import JointEnsemble
from phik_lib.ensemble.storage import slices

#: A run that lies closer than this to the span of the earlier ones, as a fraction of the largest
#: member's norm, adds nothing but round-off.
RANK_TOLERANCE = 1e-12
#: What is below this share of the spread counts as nothing when a lift is called exact.
NEGLIGIBLE = 1e-4
#: A field of zeros more spreads away than this costs too many digits; a nearer anchor stands in.
FARTHEST = 1000


class PivotedQR:
    """Pivoted QR of the members, a column at a time, for O(M n) a column and no M x M matrix.

    Its pivots are those of the Gramian's pivoted Cholesky factorization (equation 2.25), but it
    never squares the condition number.
    """

    def __init__(
        self, low: Ensemble | JointEnsemble, point_weights: Array | None, picks: Iterable[int] = ()
    ) -> None:
        self.low = low
        if isinstance(low, JointEnsemble):
            self.parts = low.parts
            self.weights = _equal_shares(low)
        else:
            self.parts = [low]
            self.weights = low.valid * (1.0 if point_weights is None else point_weights)
        self.picks: list[int] = []
        self.distances: list[float] = []
        self.independent: list[bool] = []
        self.basis = np.empty((0, len(self.weights)))  # Orthonormal in the weighted inner product.
        self.projections = np.empty((low.n_members, 0))
        self._measure()
        self.largest = float(np.sqrt(self.squares.max()))
        if self.largest == 0:
            raise ValueError("the coarse members are zero wherever they have weight")
        for pick in picks:
            self.add(int(pick))

    def _blocks(self) -> Iterator[tuple[slice, Array]]:
        start = 0
        for part in self.parts:
            for columns in slices(len(part.points), part.n_members):
                block = part.members_in(columns)
                if not part.valid[columns].all():
                    block = np.nan_to_num(block)
                yield slice(start + columns.start, start + columns.stop), block
            start += len(part.points)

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
            self.add(self.farthest())

    def farthest(self) -> int:
        """The member farthest from the span. Values and ids settle a tie, never their order."""
        distances = np.sqrt(np.maximum(self.squares, 0))
        limit = distances.max() * (1 - 1e-10) - RANK_TOLERANCE * self.largest
        tied = np.flatnonzero((distances >= limit) & (self.squares > -np.inf))
        if len(tied) > 1 and self.picks:  # Beyond the rank, this spreads the runs out.
            gaps = cdist(self.projections[tied], self.projections[self.picks]).min(axis=1)
            tied = tied[gaps >= gaps.max() - RANK_TOLERANCE * self.largest]
        if len(tied) > 1:
            tied = tied[self._keys[tied] >= self._keys[tied].max() - 1e-13 * self.largest]
        if self.low.ids is not None:
            return int(tied[self.low.ids[tied].astype(str).argmin()])
        return int(tied[0])

    @cached_property
    def _keys(self) -> Array:
        """A number for each member that depends on its values alone."""
        direction = np.random.default_rng(0).random(len(self.weights)) * np.sqrt(self.weights)
        direction /= np.sqrt(len(direction))
        return np.sum([block @ direction[part] for part, block in self._blocks()], axis=0)

    def outside(self) -> Array:
        """Each member's squared distance from the span, (M,)."""
        return np.maximum(self.squares, 0)

    def spread(self) -> float:
        """The root mean square of the members' distances from their mean; never zero."""
        variance = self.weights @ np.nan_to_num(np.hstack([part.std for part in self.parts])) ** 2
        return float(np.sqrt(variance) + RANK_TOLERANCE * self.largest)

    def coefficients(self) -> Array:
        """Each member's best combination of the picks, (M, k)."""
        triangle = self.projections[self.picks][self.independent]
        coefficients = np.zeros((self.low.n_members, len(self.picks)))
        coefficients[:, self.independent] = solve_triangular(triangle.T, self.projections.T).T
        coefficients[self.picks] = np.eye(len(self.picks))
        return coefficients

    def span(self) -> "Span":
        """The members as seen from the picks."""
        spread = self.spread()
        mean = self.low.weights @ self.projections
        sizes = np.linalg.norm(self.projections[self.picks] - mean, axis=1) / spread
        resolution = 1e-9 + RANK_TOLERANCE * self.largest / spread  # Less may be round-off.
        order = np.argsort(-np.round(sizes / resolution), kind="stable")
        picks = np.array(self.picks)[order]
        runs = self.projections[picks]
        vectors, singular, _ = np.linalg.svd(runs / spread)
        relations = vectors[:, np.count_nonzero(singular > NEGLIGIBLE) :].T

        members = (self.projections - runs[0]) / spread
        reach = FARTHEST / max(np.linalg.norm(mean) / spread, FARTHEST)
        anchor = -reach * runs[0] / spread
        outside = self.outside() / spread**2
        squares = cdist(members, [*members[picks], anchor], "sqeuclidean") + outside[:, None]
        # A floor keeps equal coarse runs apart, since their fine twins may differ.
        floor = 1e-11 * (1 + sizes.max() ** 2) + resolution**2
        if len(relations):  # Then it alone makes the runs independent, so it must exceed round-off.
            floor = max(floor, NEGLIGIBLE**2, 1e-13 * anchor @ anchor)
        distances = np.sqrt(squares + floor)
        distances[picks, range(len(picks))] = 0
        coefficients = self.coefficients()[:, order]
        return Span(picks, distances, reach, coefficients, relations, outside.mean())


def _equal_shares(low: JointEnsemble) -> Array:
    """Weights that give each field a spread of one, and all the numbers together the same."""
    weights = []
    for part, is_number in zip(low.parts, low.is_number, strict=True):
        variance = float(np.nansum(part.std**2))
        size = float(np.nansum(part.mean**2))
        if variance <= 1e-24 * size:  # A constant has only its size for a unit.
            variance = size or 1.0
        if is_number:
            variance *= int(low.is_number.sum())
        weights.append(part.valid / variance)
    return np.hstack(weights)


@dataclass(frozen=True, eq=False)
class Span:
    """k chosen runs, the most typical last. Lengths are in units of the ensemble's spread."""

    indices: Indices
    distances: Array  # (M, k + 1): from each member to each run, and to the anchor.
    reach: float  # How far the anchor lies on the way from the first run to zero; as a rule, 1.
    coefficients: Array  # (M, k): the paper's.
    relations: Array  # (k - rank, k): the combinations of the runs that vanish.
    outside: float  # The members' mean squared distance from the runs' span.

    def is_linear(self, fine: Array) -> bool:
        """Whether the runs span the coarse members, and the fine ones, (k, b), fit a linear map."""
        if self.outside > NEGLIGIBLE**2:
            return False
        spread = np.linalg.norm(fine - fine.mean(axis=0)) + 1e-9 * np.linalg.norm(fine)
        if len(self.relations):
            return bool(np.linalg.norm(self.relations @ fine) <= 10 * NEGLIGIBLE * spread)
        # Any k independent runs fit some map. But it may turn an offset of the fine runs into a
        # spread of the members, far beyond what the distances among the runs account for.
        gain = spread / np.linalg.norm(self.distances[self.indices, :-1]) * np.sqrt(2 * len(fine))
        return bool(np.linalg.norm(np.std(self.coefficients @ fine, axis=0)) <= 30 * gain)
