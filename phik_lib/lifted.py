"""An ensemble whose members are combinations of a few runs."""

from functools import cached_property

import numpy as np

from ._checks import Array
from ._storage import gather, read
from .ensemble import Ensemble


class LiftedEnsemble(Ensemble):
    """The members ``coefficients @ high.members``, (M, k) times (k, n), kept in factored form.

    The mean and covariance need only the mean and covariance of the coefficients, so all work on
    the field costs O(k) a point, not O(M). Ids and weights are those of `low`.
    """

    def __init__(self, coefficients: Array, high: Ensemble, low: Ensemble) -> None:
        self.points, self.cells, self.geometry = high.points, high.cells, high.geometry
        self.valid, self._runs, self._high = high.valid, high._runs, high
        self.n_members, self.ids, self.member_weights = low.n_members, low.ids, low.member_weights
        self._weights, self._roots = low._weights, low._roots
        if isinstance(high, LiftedEnsemble):
            coefficients = coefficients @ high._coefficients
        self._coefficients: Array = coefficients
        self._mean_row = super()._mean_from(coefficients)
        self._factor = np.linalg.qr(super()._anomalies_from(coefficients), mode="r")

    @property
    def members(self) -> Array:
        """The lifted members, (M, n), formed anew on each use. The models never ask for them."""
        return self._members_from(read(self._runs, slice(0, len(self.points))))

    def _members_from(self, runs: Array) -> Array:
        return self._coefficients @ runs

    def _mean_from(self, runs: Array) -> Array:
        return self._mean_row @ runs

    def _anomalies_from(self, runs: Array) -> Array:
        return self._factor @ runs

    def _fold(self, rows: Array) -> Array:
        return rows @ self._factor

    def _moments_from(self, runs: Array) -> tuple[Array, Array]:
        anomalies = self._anomalies_from(runs)
        return self._mean_from(runs), np.einsum("ij,ij->j", anomalies, anomalies)

    @cached_property
    def _typical_variance(self) -> float:
        # Only its order of magnitude matters, so a sample of the points spares a pass over all.
        valid = np.flatnonzero(self.valid)
        sample = gather(self._runs, valid[:: 1 + len(valid) // 4096])
        return float(self._moments_from(sample)[1].mean())
