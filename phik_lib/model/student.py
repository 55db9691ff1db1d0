"""What the two models share that average several Gaussian processes into one Student-t."""

from typing import Any, Self

import numpy as np
from scipy.special import gammaln, stdtrit

from phik_lib._checks import Array

from .base import EnsembleModel

#: The Student-t's degrees of freedom before any reading; each reading adds one.
PRIOR_DEGREES = 4


def student_log_density(
    log_det: Any, misfit: Any, n: int, scale: Any, degrees: Any = PRIOR_DEGREES
) -> Any:
    """The log likelihood of n readings, up to a constant, whatever the factor on their covariance.

    The factor is expected near `scale`, as firmly as `degrees` earlier readings would say.
    """
    constant = gammaln((degrees + n) / 2) - gammaln(degrees / 2) - n / 2 * np.log(degrees * scale)
    return constant - log_det / 2 - (degrees + n) / 2 * np.log1p(misfit / scale / degrees)


def fitted_scale(misfit: Array, n: int, scale: float) -> Array:
    """The factor on the covariance, once n readings have shown this whitened sum of squares."""
    return (misfit + PRIOR_DEGREES * scale) / (n + PRIOR_DEGREES)


class StudentModel(EnsembleModel):
    """A model whose `_moments` and `_covariance` are those of a Student-t."""

    degrees_of_freedom_: int

    def _for_planning(self) -> Self:
        """Before a fit: the fit to a reading too noisy to count, which keeps the discrepancy."""
        if self._is_fitted:
            return self
        ensemble = self._own
        first = [ensemble.valid.argmax()]
        size = np.nanmax(np.abs(ensemble.mean) + ensemble.std) or 1.0
        return self._refitted(ensemble.points[first], ensemble.mean[first], 1e12 * size)

    @property
    def _tails(self) -> float:
        """A Student-t's variance over its squared scale. The scale is the average's deviation."""
        return self.degrees_of_freedom_ / (self.degrees_of_freedom_ - 2)

    def _quantile(self, probability: float) -> float:
        return float(stdtrit(self.degrees_of_freedom_, probability) / np.sqrt(self._tails))

    def _sample(self, points: Array, n_samples: int, rng: np.random.Generator) -> Array:
        gaussian = self._gaussian_sample(points, n_samples, rng)
        mean = self.predict(points)
        degrees = self.degrees_of_freedom_
        stretch = np.sqrt((degrees - 2) / rng.chisquare(degrees, (n_samples, 1)))
        return mean + stretch * (gaussian - mean)

    def _gaussian_sample(self, points: Array, n_samples: int, rng: np.random.Generator) -> Array:
        return super()._sample(points, n_samples, rng)
