r"""The corrected lift, which keeps what the paper's lift drops, and knows its own error.

With the carry and the weights that `differences` finds, member m is

.. math:: u^m = \rho \, u_L^m + \sum_j w_{mj} (u_H^j - \rho \, u_L^j).

The coarse members are those that `transfer` puts on the fine points.
All is estimated on a sample of the fine points, so the cost does not grow with their number.
"""

import warnings

import numpy as np
from scipy.linalg import helmert
from scipy.sparse import csr_array

from phik_lib._checks import Array, Indices
from phik_lib._threads import one_thread
from phik_lib.ensemble.ensemble import Ensemble
from phik_lib.ensemble.storage import gather, slices
from phik_lib.space.geometry import embed
from phik_lib.space.scatter import scattered

from .differences import Differences
from .lifted import CorrectedEnsemble, LiftedEnsemble
from .lifting_error import LiftingGain
from .pivoting import NEGLIGIBLE, Span
from .transfer import Damping, StackedRuns, Transfer

SAMPLE = (200, 2000)  # The most fine points, with very many members and with few.
MODES = (20, 100)  # The most that are kept of the coarse members, on large meshes and on small.
WITHHELD = 0.25  # The share of the fine runs that cross-validation reconstructs.


class Correction:
    """The corrected lift on a sample of the fine points.

    `rows` holds the row of `high` for each run of `span`. Arrays over runs are in its order.

    Attributes
    ----------
    fine : (k, b) array
        The fine runs.
    interpolated, coarse : (M, b) arrays
        The coarse members (zero where they do not reach), and the same after `damping`.
    members, papers : (M, b) arrays
        The members as the corrected lift and the paper's have them.
    variances : (M,) array
        The mean square over the field by which each lifted member is expected to be off.
    """

    @one_thread()
    def __init__(self, low: Ensemble, span: Span, high: Ensemble, rows: Indices) -> None:
        if len(rows) < 2:
            raise ValueError("there is 1 fine run, and at least 2 are needed to judge the lift")
        self.low = low
        self.span = span
        self.high = high
        self.rows = rows
        columns = _sample(high, np.clip(2**22 // low.n_members, *SAMPLE))
        matrix = Transfer(low, high).matrix(columns)
        self.reached = float(np.mean(np.diff(matrix.indptr) > 0))
        self.fine = high.members_from(gather(high.runs, columns))[rows]
        self.interpolated = self.coarse = _interpolated(low, matrix)
        unrelated = _are_unrelated(self.fine, self.coarse[span.indices])
        self.damping = None
        if not unrelated:
            stds = high.std[columns], self.coarse[span.indices].std(axis=0, ddof=1)
            self.damping = Damping(low, len(rows), *stds)
            self.coarse = self.coarse * self.damping.factors(matrix, *stds)
        chosen = self.coarse[span.indices]
        self.differences = Differences(span, self.fine, chosen * (not unrelated))
        self.carry = self.differences.carry
        self.weights, self.variances = self.differences.predict(span)
        self.papers = span.coefficients @ self.fine
        self.is_linear = span.is_linear(self.fine)
        if self.is_linear and len(span.relations):
            # By as much as the fine runs miss the tightest relation, any may miss the linear map.
            scatter = np.mean((span.relations[-1] @ self.fine) ** 2)
            self.weights = span.coefficients
            self.variances = scatter * (1 + np.vecdot(self.weights, self.weights))
            self.variances[span.indices] = 0
        has_skill = self.is_linear or self.variances.mean() < 0.3 * self.fine.var(axis=0).mean()
        self.is_coarse_alone = unrelated and not has_skill and self._coarse_serves()
        self.carried = -self.carry * self.weights  # The weights of the chosen coarse runs.
        self.shift = 0.0  # That of the coarse mean.
        if self.is_coarse_alone:
            self._lean_on_coarse()
        self.members = self.weights @ self.fine + self.carried @ chosen + self.carry * self.coarse
        self.members += self.shift * (low.weights @ self.coarse)
        self.members[span.indices] = self.fine

    def _coarse_serves(self) -> bool:
        """Whether the coarse ensemble describes a fine run about as well as the others do."""
        fine = helmert(len(self.fine)) @ self.fine
        coarse = self.coarse - self.low.weights @ self.coarse
        # A few runs misjudge a standard deviation by up to 2.5 times.
        if len(fine) < 2 or not np.mean(fine**2) / 6 < np.mean(coarse**2) < 6 * np.mean(fine**2):
            return False
        # Which covariance, scaled to unit norm, puts more on a fine run that it has not seen?
        by_coarse = np.sum((coarse @ fine.T) ** 2) / np.linalg.norm(np.linalg.svdvals(coarse) ** 2)
        squares = (fine @ fine.T) ** 2
        with_others = squares.sum(axis=1) - squares.diagonal()
        norms = np.sqrt(np.maximum(squares.sum() - 2 * with_others - squares.diagonal(), 1e-300))
        return bool(by_coarse > 0.9 * np.sum(with_others / norms))

    def _lean_on_coarse(self) -> None:
        """Take the coarse members as they are, less any bias beyond what chance explains."""
        count = len(self.fine)
        variance = self.fine.var(axis=0, ddof=1).mean()
        bias = np.mean((self.fine.mean(axis=0) - self.low.weights @ self.coarse) ** 2)
        real = 1 - 2 * variance / max(count * bias, 2 * variance)
        self.carry = 1.0
        self.weights[:] = real / count
        self.carried[:] = 0
        self.shift = -real
        self.variances[self.variances > 0] = 2 * variance

    def mean_square(self, guesses: Array) -> float:
        """The error to expect of guesses, (M, b) or (b,), at the fine members that were not run."""
        squares = np.mean((guesses - self.members) ** 2, axis=1)
        return float(self.low.weights @ (squares + self.variances))

    @property
    def spread(self) -> float:
        """That of the fine members. Where all are alike, round-off stands for it."""
        mean = self.low.weights @ self.members
        return float(np.sqrt(self.mean_square(mean) + 1e-24 * np.mean(mean**2) + 1e-300))

    def relative(self, guesses: Array) -> float:
        return float(np.sqrt(self.mean_square(guesses))) / self.spread

    def relative_error(self, correct: bool) -> float:
        if correct and not self.is_linear:
            return self.relative(self.members)
        return self.relative(self.papers)

    @one_thread()
    def gain(self, doubled: Span, correct: bool) -> LiftingGain:
        """What the lift gains, and what it would with the runs of a span twice as large."""
        own = self.mean_square(self.members)
        square = own
        if not self.is_coarse_alone:
            variances = self.differences.predict(doubled)[1]
            square = float(self.low.weights @ np.minimum(variances, self.variances))
        if not correct and self.span.outside:  # The rest falls as the coarse runs' own error does.
            square += (self.mean_square(self.papers) - own) * doubled.outside / self.span.outside
        coarse_alone = None
        if self.reached == 1:
            coarse_alone = self.relative(self.interpolated)
        fine_alone = self.relative(self.fine.mean(axis=0))
        return LiftingGain(
            self.relative_error(correct), coarse_alone, fine_alone, square**0.5 / self.spread
        )

    @one_thread()
    def ensemble(self) -> LiftedEnsemble:
        """The lifted ensemble. It stores the fine runs, their twins, the coarse mean and modes."""
        order = np.argsort(self.rows)
        if self.is_linear:
            return LiftedEnsemble(self.span.coefficients[:, order], self.high, self.low)
        if self.reached < 1:
            share = max(1 - self.reached, 0.01)
            warnings.warn(
                f"the coarse field cannot be put on {share:.0%} of the fine points, so "
                "the lift does without it there; check that both have the same coordinates",
                stacklevel=4,  # One is the decorator's.
            )
        chosen = self.span.indices
        count = len(chosen)
        modes = self._modes()
        on_twins = self.carried + self.carry * self.span.coefficients
        on_mean = np.full((len(modes), 1), self.shift)
        coefficients = np.hstack([self.weights, on_twins, on_mean, self.carry * modes])
        coefficients[chosen] = np.eye(count, coefficients.shape[1])

        # Rows of weights on the runs become differences, fine less carried coarse, through this.
        differences = np.eye(count, coefficients.shape[1])
        differences -= self.carry * np.roll(differences, count, axis=1)
        sizes = self.differences.misses @ (self.fine - self.carry * self.coarse[chosen])
        sizes = np.sqrt(np.mean(sizes**2, axis=1, keepdims=True))
        misses = self.differences.misses @ differences / np.where(sizes > 0, sizes, np.inf)
        deviations = np.sqrt(self.variances)
        withheld = int(np.ceil(WITHHELD * count))
        fewer = self.differences.predict(self.span, withheld)[0]
        with_fewer = coefficients + (fewer - self.weights) @ differences
        if self.is_coarse_alone:  # These members have all their variance already.
            with_fewer = coefficients
            deviations[:] = 0

        order = np.append(order, np.arange(count, coefficients.shape[1]))
        runs = StackedRuns(self.high, self._coarse_fields(modes), self.damping)
        coefficients, with_fewer, misses = (a[:, order] for a in (coefficients, with_fewer, misses))
        return CorrectedEnsemble(
            self.high, self.low, runs, coefficients, with_fewer, misses, withheld, deviations
        )

    def _modes(self) -> Array:
        """Orthonormal columns, (M, r), for what the chosen runs leave of the coarse members."""
        left = self.coarse - self.span.coefficients @ self.coarse[self.span.indices]
        most = np.clip(2**22 // max(len(self.low.points), len(self.high.points)), *MODES)
        basis = np.random.default_rng(0).standard_normal((left.shape[1], most))
        for _ in range(2):  # Subspace iteration.
            basis = np.linalg.qr(left.T @ np.linalg.qr(left @ basis)[0])[0]
        vectors, singular, _ = np.linalg.svd(left @ basis, full_matrices=False)
        # Modes are dropped while they add up to next to nothing.
        tails = np.cumsum(singular[::-1] ** 2)[::-1] / left.size
        return vectors[:, self.carry**2 * tails > (NEGLIGIBLE * self.spread) ** 2]

    def _coarse_fields(self, modes: Array) -> Ensemble:
        """The chosen runs, the mean and the modes, on the coarse points."""
        low = self.low
        chosen = self.span.indices
        fields = np.empty((len(low.points), len(chosen) + 1 + modes.shape[1]))
        on_chosen = modes.T @ self.span.coefficients
        for columns in slices(len(low.points), low.n_members):
            members = low.members_in(columns)
            left = modes.T @ members - on_chosen @ members[chosen]
            fields[columns] = np.vstack([members[chosen], low.weights @ members, left]).T
        return Ensemble(low.points, fields.T, **low.domain)


def _sample(high: Ensemble, count: int) -> Indices:
    """Some points, the same whatever their order, units or origin."""
    axes = zip(embed(high.points, high.geometry).T, high.extent, strict=True)
    coordinates = np.transpose([(values - values.mean()) / extent for values, extent in axes])
    return scattered(coordinates, high.valid, count)


def _interpolated(low: Ensemble, matrix: csr_array) -> Array:
    """``low.members @ matrix.T``, from just the coarse points that it needs."""
    values = np.zeros((low.n_members, matrix.shape[0]))
    needed = np.unique(matrix.indices)
    for part in slices(len(needed), low.n_members):
        values += low.members_from(gather(low.runs, needed[part])) @ matrix[:, needed[part]].T
    return values


def _are_unrelated(fine: Array, twins: Array) -> bool:
    """Whether fine runs and their coarse twins are no more correlated than chance can make them."""
    fine = fine - fine.mean(axis=0)
    twins = twins - twins.mean(axis=0)
    product = np.linalg.norm(fine) * np.linalg.norm(twins)
    return bool(-0.8 * product < np.sum(fine * twins) < 0.45 * product)
