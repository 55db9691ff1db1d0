"""What the readings say about the eight parameters of `CalibratedPhIK`'s covariance.

The logarithms of the parameters, theta, have a Gaussian prior. Their posterior is approximated by a
Gaussian at its peak (Laplace's method), and that Gaussian by eight equally likely points.
"""

import numpy as np
from scipy.linalg import inv

from phik_lib._checks import Array
from phik_lib.gaussian.conditioning import DenseGaussian
from phik_lib.gaussian.likelihood import JITTER, maximize

from .covariance import AMPLITUDES, NAMES, Features, covariance, derivatives, pair_terms

# The prior, a column for each of NAMES: medians, then deviations of the logarithms. Each row of
# _SHARED moves several parameters together: all amplitudes, all but the ensemble's, both lengths.
# The values were chosen once, on the development fields that the book's chapter lists.
MEDIANS = np.array([0.25, 6.0, 0.85, 0.35, 0.05, 1.0, 0.3, 1.0])
_OWN = np.array([0.3, 0.7, 0.25, 1.2, 0.7, 1.5, 1.5, 0.1])
_SHARED = np.array(
    [
        [0.0, 0.0, 0.25, 0.25, 0.25, 0.25, 0.25, 0.25],
        [0.0, 0.0, 0.3, 0.3, 0.3, 0.3, 0.3, 0.0],
        [0.55, 0.55, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0],
    ]
)
LOG_COVARIANCE = np.diag(_OWN**2) + _SHARED.T @ _SHARED

#: Readings that miss the ensemble by more than this many typical spreads stretch the prior.
SURPRISE = 5.0
#: The most sensors whose joint likelihood is computed; more are split into independent groups.
GROUP_SIZE = 400


def prior_center(residuals: Array, noise: Array) -> Array:
    """The prior mean of theta, raised where the ensemble's spread is no measure of its error."""

    def stretch(misses: Array) -> float:
        beyond_noise = np.maximum(np.abs(misses) - 3 * noise, 0)
        return float(np.hypot(1, np.sqrt(np.mean(beyond_noise**2)) / SURPRISE))

    factors = dict.fromkeys(
        ("even", "spread", "level", "gain"), stretch(residuals - np.median(residuals))
    )
    factors["offset"] = stretch(residuals)
    return np.log(MEDIANS * [factors.get(name, 1.0) for name in NAMES])


class Evidence:
    """N readings, as `residuals` from the ensemble's mean, and their likelihood given theta."""

    def __init__(self, sensors: Features, ensemble: Array, residuals: Array, noise: Array) -> None:
        self.residuals, self.noise = residuals, noise
        self.terms = pair_terms(sensors, sensors, ensemble)
        diagonal = np.arange(len(residuals))
        self.terms[AMPLITUDES, diagonal, diagonal] *= 1 + JITTER

    def gaussian(self, theta: Array) -> DenseGaussian:
        matrix = covariance(theta, self.terms)
        matrix.flat[:: len(matrix) + 1] += self.noise**2
        return DenseGaussian(matrix)

    def log_likelihood(self, theta: Array) -> tuple[float, Array]:
        """The value and its gradient."""
        gaussian = self.gaussian(theta)
        changes = derivatives(theta, self.terms).reshape(len(theta), -1)
        gradient = changes @ gaussian.covariance_gradient(self.residuals).ravel() / 2
        return float(gaussian.log_density(self.residuals)), gradient

    def information(self, theta: Array) -> Array:
        """Fisher's information, (8, 8): the likelihood's expected curvature, never negative."""
        whitener = self.gaussian(theta).whiten(np.eye(len(self.residuals)))
        changes = (whitener @ derivatives(theta, self.terms) @ whitener.T).reshape(len(theta), -1)
        return changes @ changes.T / 2


def laplace(
    sensors: Features, ensemble: Array, residuals: Array, noise: Array
) -> tuple[Array, Array]:
    """The posterior's peak, (8,), and covariance, (8, 8)."""
    n = len(residuals)
    # Sensors arrive sorted by location, so each group is a strip of neighbors.
    edges = np.linspace(0, n, 1 + -(-n // GROUP_SIZE)).astype(int)
    groups = [
        Evidence(sensors.take(rows), ensemble[rows, rows], residuals[rows], noise[rows])
        for rows in map(slice, edges[:-1], edges[1:])
    ]
    center, precision = prior_center(residuals, noise), inv(LOG_COVARIANCE)

    def log_posterior(theta: Array) -> tuple[float, Array]:
        pull = precision @ (center - theta)
        values, gradients = zip(*(group.log_likelihood(theta) for group in groups), strict=True)
        return sum(values) - pull @ (center - theta) / 2, sum(gradients) + pull

    peak = maximize(log_posterior, [center], [(value - 8, value + 8) for value in center], n)
    return peak, inv(precision + sum(group.information(peak) for group in groups))


def representatives(peak: Array, spread: Array) -> Array:
    """Eight points, (8, 8), whose mean is `peak` and whose covariance is `spread`, less one part.

    Eight points span seven directions. The one left out changes the last parameter alone.
    """
    # Sampled waves have mean 0 and variance 1, and are uncorrelated (Hartley's transform).
    index = np.arange(len(peak))
    angles = 2 * np.pi * np.outer(index, index[1:]) / len(peak)
    return peak + (np.cos(angles) + np.sin(angles)) @ np.linalg.cholesky(spread)[:, :-1].T
