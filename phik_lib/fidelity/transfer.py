"""Coarse fields on the fine points, interpolated when they are asked for."""

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.special import fdtri

from phik_lib._checks import Array, Indices
from phik_lib._threads import one_thread
from phik_lib.ensemble.ensemble import Ensemble
from phik_lib.ensemble.storage import gather
from phik_lib.space.interpolation import ENOUGH

#: A fine point outside the coarse domain takes the nearest value within this many coarse steps.
REACH = 2
#: So many fine points are located at once.
BLOCK = 2**14


class Transfer:
    """Linear interpolation from the points of `low` to those of `high`."""

    def __init__(self, low: Ensemble, high: Ensemble) -> None:
        self.low = low
        self.high = high
        same_axes = low.points.shape[1] == high.points.shape[1]
        self.is_possible = same_axes and low.geometry == high.geometry
        self.is_same = np.array_equal(low.points, high.points) and low.valid[high.valid].all()

    def matrix(self, columns: Indices) -> csr_array:
        """The sparse matrix to some fine points. The row of one that is out of reach is empty."""
        shape = len(columns), len(self.low.points)
        if not self.is_possible:
            return csr_array(shape)
        try:
            indices, weights = self._weights(columns)
        except ValueError:  # The coarse points enclose no domain.
            return csr_array(shape)
        starts = np.arange(0, weights.size + 1, weights.shape[1], dtype=np.int32)
        matrix = csr_array((weights.ravel(), indices.astype(np.int32).ravel(), starts), shape)
        matrix.eliminate_zeros()
        return matrix

    def _weights(self, columns: Indices) -> tuple[Indices, Array]:
        low = self.low
        if self.is_same:
            return columns[:, None], np.ones((len(columns), 1))
        points = self.high.points.take(columns, axis=0)
        indices, weights = low.weights_at(points)
        outside = self.high.valid[columns] & ~(np.einsum("ij->i", weights) >= ENOUGH)
        if outside.any():
            points[outside], gaps = low.nearest_inside(points[outside])
            indices, weights = low.weights_at(points)
            step = low.extent.max() / len(low.points) ** (1 / points.shape[1])
            weights[np.flatnonzero(outside)[gaps > REACH * step]] = 0
        totals = np.einsum("ij->i", weights)[:, None]
        return indices, np.divide(weights, totals, out=np.zeros_like(weights), where=totals > 0)


class Damping:
    """Scales the coarse field down where the fine runs vary far less than their coarse twins.

    A coarse mesh smears its variations into places that stay calm, such as a wall or the side of a
    plume. Sensors there would take them for information.

    `fine` and `twins` are the standard deviations of the `count` runs at some fine points.
    """

    def __init__(self, low: Ensemble, count: int, fine: Array, twins: Array) -> None:
        # Two samples of one variance have a larger ratio than this one time in ten.
        chance = fdtri(count - 1, count - 1, 0.9)
        self.ratio = np.sqrt(chance * (twins @ twins) / (fine @ fine or 1))
        self.spread = low.std + 1e-8 * np.sqrt(low.typical_variance)  # Above round-off.

    def factors(self, matrix: csr_array, fine: Array, twins: Array) -> Array:
        """From 0 to 1 at each point that `matrix` interpolates to."""
        # Runs that miss what other members do at a place cannot show that it is calm.
        allowed = np.fmax(self.ratio * fine, matrix @ self.spread / 3 - twins)
        return np.divide(allowed, twins, out=np.ones_like(twins), where=twins > allowed)


class StackedRuns:
    """The k fine runs, and below them some coarse fields on the same points, as a lazy array.

    The first k of the coarse fields are the fine runs' twins.
    """

    def __init__(self, high: Ensemble, coarse: Ensemble, damping: Damping | None) -> None:
        self.high = high
        self.coarse = coarse
        self.shape = (high.n_members + coarse.n_members, len(high.points))
        self._transfer = Transfer(coarse, high)
        self._damping = damping
        twins = coarse.runs[: high.n_members].T
        self._anomalies = (twins - twins.mean(axis=1, keepdims=True)) / np.sqrt(high.n_members - 1)
        self._blocks: dict[int, csr_array] = {}

    def __getitem__(self, key: tuple[slice, slice]) -> Array:
        rows, columns = key
        start, stop, _ = columns.indices(self.shape[1])
        first = start - start % BLOCK
        matrix = vstack([self._block(begin) for begin in range(first, stop, BLOCK)])
        matrix = matrix[start - first : stop - first]
        return self._stack(self.high.members_in(columns), matrix)[rows]

    def gather_columns(self, columns: Indices) -> Array:
        """Some columns, without a pass over all."""
        fine = self.high.members_from(gather(self.high.runs, columns))
        return self._stack(fine, self._matrix(columns))

    @one_thread()  # Idle threads would spin beside the sparse products.
    def moments(self, mean_row: Array, triangle: Array) -> tuple[Array, Array]:
        """``mean_row @ runs``, and the squared norms of the columns of ``triangle @ runs``.

        The coarse fields are combined on their own few points, and only then interpolated. Of an
        upper triangle, just the first rows involve the fine runs.
        """
        count = self.high.n_members
        rows = np.vstack([mean_row, triangle])
        combined = self.coarse.runs.T @ rows[:, count:].T
        mean, variance = np.empty((2, self.shape[1]))
        for start in range(0, self.shape[1], BLOCK):
            columns = slice(start, min(start + BLOCK, self.shape[1]))
            values = self._block(start) @ combined
            values[:, : count + 1] += self.high.members_in(columns).T @ rows[: count + 1, :count].T
            mean[columns] = values[:, 0]
            variance[columns] = np.vecdot(values[:, 1:], values[:, 1:])
        return mean, variance

    def _block(self, start: int) -> csr_array:
        if start not in self._blocks:
            self._blocks[start] = self._matrix(np.arange(start, min(start + BLOCK, self.shape[1])))
        return self._blocks[start]

    def _matrix(self, columns: Indices) -> csr_array:
        matrix = self._transfer.matrix(columns)
        if self._damping:
            anomalies = matrix @ self._anomalies
            twins = np.sqrt(np.vecdot(anomalies, anomalies))
            factors = self._damping.factors(matrix, self.high.std[columns], twins)
            matrix.data *= np.repeat(factors, np.diff(matrix.indptr))
        return matrix

    def _stack(self, fine: Array, matrix: csr_array) -> Array:
        return np.vstack([fine, (matrix @ self.coarse.runs.T).T])
