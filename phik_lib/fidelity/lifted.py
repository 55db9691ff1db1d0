"""An ensemble whose members are combinations of a few runs."""

from functools import cached_property

import numpy as np

from phik_lib._checks import Array
from phik_lib.ensemble.ensemble import Ensemble
from phik_lib.ensemble.storage import gather


class LiftedEnsemble(Ensemble):
    """The members ``coefficients @ high.members``, (M, k) times (k, n), kept in factored form.

    The mean and covariance need only the mean and covariance of the coefficients, so all work on
    the field costs O(k) a point, not O(M). Ids and weights are those of `low`.
    """

    def __init__(self, coefficients: Array, high: Ensemble, low: Ensemble) -> None:
        if isinstance(high, LiftedEnsemble):
            coefficients = coefficients @ high._coefficients
        self._coefficients: Array = coefficients
        self._high = high
        super().__init__(
            high.points,
            high.runs,
            ids=low.ids,
            member_weights=low.member_weights,
            **high.domain,
        )
        self._mean_row = super().mean_from(coefficients)
        self._factor = np.linalg.qr(super().anomalies_from(coefficients), mode="r")

    @property
    def members(self) -> Array:
        """The lifted members, (M, n), formed anew on each use. The models never ask for them."""
        return self.members_in(slice(0, len(self.points)))

    def count_members(self) -> int:
        return len(self._coefficients)

    def find_valid(self) -> np.ndarray:
        return self._high.valid

    def members_from(self, runs: Array) -> Array:
        return self._coefficients @ runs

    def mean_from(self, runs: Array) -> Array:
        return self._mean_row @ runs

    def anomalies_from(self, runs: Array) -> Array:
        return self._factor @ runs

    def run_coefficients(self, rows: Array) -> Array:
        return rows @ self._factor

    def moments_from(self, runs: Array) -> tuple[Array, Array]:
        anomalies = self.anomalies_from(runs)
        return self.mean_from(runs), np.einsum("ij,ij->j", anomalies, anomalies)

    @cached_property
    def typical_variance(self) -> float:
        # Only its order of magnitude matters, so a sample of the points spares a pass over all.
        valid = np.flatnonzero(self.valid)
        sample = gather(self.runs, valid[:: 1 + len(valid) // 4096])
        return float(self.moments_from(sample)[1].mean())
