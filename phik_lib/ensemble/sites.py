"""A block of locations, with all that a model's prior needs to know about them."""

from functools import cached_property

import numpy as np

from phik_lib._checks import Array, Indices
from phik_lib.space.geometry import embed

from .ensemble import Ensemble
from .storage import read


class Sites:
    """b locations: their `points`, (b, d), and `coordinates` in which to measure distances."""

    def __init__(self, points: Array, geometry: str) -> None:
        self.points, self.geometry = points, geometry

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def coordinates(self) -> Array:
        return embed(self.points, self.geometry)

    @property
    def valid(self) -> np.ndarray:
        """Where the model has a value, (b,)."""
        return np.ones(len(self), dtype=bool)


class EnsembleSites(Sites):
    """b locations and the ensemble there. Every array is NaN in the columns of missing points."""

    def __init__(self, ensemble: Ensemble, points: Array, runs: Array) -> None:
        super().__init__(points, ensemble.geometry)
        self.ensemble, self.runs = ensemble, runs

    @property
    def valid(self) -> np.ndarray:
        return ~np.isnan(self.runs[0])

    @cached_property
    def mean(self) -> Array:
        """The ensemble's mean, (b,)."""
        return self.ensemble.mean_from(self.runs)

    @cached_property
    def variance(self) -> Array:
        """The ensemble's variance, (b,)."""
        return self.ensemble.moments_from(self.runs)[1]

    @cached_property
    def anomalies(self) -> Array:
        """A, (R, b), such that A.T @ A is the ensemble's covariance."""
        return self.ensemble.anomalies_from(self.runs)

    @property
    def pinned(self) -> np.ndarray:
        """Where all members agree to round-off, as on a Dirichlet boundary, (b,)."""
        round_off = 1e-16 * self.ensemble.typical_variance + (1e-14 * self.mean) ** 2
        return self.variance <= round_off

    def take(self, columns: slice | Indices) -> "EnsembleSites":
        return EnsembleSites(self.ensemble, self.points[columns], self.runs[:, columns])

    def project(self, rows: Array) -> Array:
        """``rows @ anomalies``, in one product and without forming the anomalies."""
        return self.ensemble.run_coefficients(rows) @ self.runs


def own_sites(ensemble: Ensemble, columns: slice) -> EnsembleSites:
    """A range of the ensemble's own points, reusing its statistics if it already has them."""
    sites = EnsembleSites(ensemble, ensemble.points[columns], read(ensemble._runs, columns))
    if "_statistics" in vars(ensemble):
        sites.mean, sites.variance = (values[columns] for values in ensemble._statistics)
    return sites
