"""The one formula behind every candidate: the ensemble's covariance, tapered, and a discrepancy.

Units are those of `calibrated.covariance`, which holds the discrepancy.
"""

from dataclasses import dataclass

import numpy as np

from phik_lib._checks import Array, Indices
from phik_lib.ensemble.sites import EnsembleSites
from phik_lib.gaussian.conditioning import squared_norms
from phik_lib.gaussian.kernels import KERNELS
from phik_lib.model.calibrated.covariance import (
    ENSEMBLE,
    LENGTH,
    LENGTHS,
    NAMES,
    SPREAD,
    Features,
    Scales,
    covariance,
    pair_terms,
    variances,
)


def log_parameters(**parameters: float) -> Array:
    """The discrepancy's theta. An amplitude that is not named is zero."""
    with np.errstate(divide="ignore"):
        return np.log([parameters.get(name, 0.0) for name in NAMES])


@dataclass(frozen=True, eq=False)
class Candidate:
    """One Gaussian process that the field might be, up to a factor on its whole covariance."""

    radius: float  # of the Gaussian taper on the ensemble's covariance
    theta: Array  # of the discrepancy
    kernel: str = "matern32"  # of the discrepancy
    noise: float = 0.0  # beyond what the user declared
    trusting: bool = False  # whether it takes the truth to be like one more member
    scale: float = 1.0  # the factor to expect before any reading
    widening: float = 1.0  # of the error bars
    error: float = np.inf  # on withheld members, if it was rehearsed

    @property
    def as_rehearsed(self) -> bool:
        """Only these weigh near members more. With further noise, that was never tried."""
        return self.trusting and not self.noise


@dataclass(frozen=True, eq=False)
class Prior:
    """An ensemble at b locations: its `mean`, less the plain one, and its `anomalies`, (R, b)."""

    mean: Array
    anomalies: Array
    features: Features

    @classmethod
    def plain(cls, sites: EnsembleSites, scales: Scales) -> "Prior":
        return cls(np.zeros(len(sites)), sites.anomalies / scales.unit, scales.features(sites))

    @classmethod
    def weighted(cls, features: Features, members: Array, weights: Array) -> "Prior":
        """The prior of the members' departures, (M, b), weighted anew."""
        shares = weights / weights.sum()
        mean = shares @ members
        anomalies = members - mean
        anomalies *= np.sqrt(shares / max(1 - shares @ shares, 1e-12))[:, None]
        spread = np.sqrt(squared_norms(anomalies))
        return cls(mean, anomalies, features._replace(spread=spread))

    def take(self, columns: slice | Indices) -> "Prior":
        return Prior(self.mean[columns], self.anomalies[:, columns], self.features.take(columns))

    def variance(self, candidate: Candidate) -> Array:
        return self.features.spread**2 + variances(candidate.theta[None], self.features)[0]


class Pairs:
    """Any candidate's covariance between two sets of locations, with the common work done once."""

    def __init__(self, a: Prior, b: Prior) -> None:
        self.terms = pair_terms(a.features, b.features, a.anomalies.T @ b.anomalies)
        self._tapered: dict[float, Array] = {np.inf: self.terms[ENSEMBLE]}
        self._added: dict[tuple[float, ...], Array] = {}

    def tapered(self, radius: float) -> Array:
        if radius not in self._tapered:
            self._tapered[radius] = KERNELS["gaussian"].value(self.terms[LENGTH] * radius**-2)
            self._tapered[radius] *= self.terms[ENSEMBLE]
        return self._tapered[radius]

    def added(self, *log_lengths: float) -> Array:
        """What a trusting candidate adds, at unit size. They share a few such shapes."""
        if log_lengths not in self._added:
            theta = log_parameters(spread=1.0)
            theta[LENGTHS] = log_lengths
            self._added[log_lengths] = covariance(theta, self.terms)
        return self._added[log_lengths]

    def covariance(self, candidate: Candidate) -> Array:
        if candidate.trusting:
            values = np.exp(2 * candidate.theta[SPREAD]) * self.added(*candidate.theta[LENGTHS])
        else:
            values = covariance(candidate.theta, self.terms, KERNELS[candidate.kernel])
        values += self.tapered(candidate.radius)
        return values


def add_noise(matrices: Array, noise_variance: Array | float) -> Array:
    """Add noise to the diagonal of the readings' covariance, and enough to outweigh round-off."""
    diagonal = np.einsum("...ii->...i", matrices)
    diagonal *= 1 + 1e-13 * max(diagonal.shape[-1], 10)
    diagonal += noise_variance + 1e-14
    return matrices
