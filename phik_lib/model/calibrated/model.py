"""PhIK that allows for a wrong ensemble, and for not knowing how wrong. It is not in the paper."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from phik_lib._checks import Array
from phik_lib.ensemble.sites import EnsembleSites
from phik_lib.ensemble.storage import slices
from phik_lib.gaussian.conditioning import squared_norms
from phik_lib.gaussian.likelihood import JITTER
from phik_lib.model.student import PRIOR_DEGREES, StudentModel

from .covariance import NAMES, Scales, covariance, pair_terms, variances
from .parameters import laplace, representatives


class CalibratedPhIK(StudentModel):
    r"""PhIK with a model of the ensemble's own error, and no settings.

    The field is the ensemble's Gaussian process plus an offset, a multiple of the ensemble's mean
    and a Matérn 3/2 discrepancy:

    .. math::

        Y(x) = \mu(x) + a\,(Y_{MC}(x) - \mu(x)) + b_0 + b_1 m(x) + Y_d(x),

    where :math:`m` is the standardized mean. The discrepancy is larger where the members differ
    more, and is alike at locations that are close or where the members move together. A few
    readings cannot fix the eight sizes and lengths involved, so the prediction is averaged over
    eight plausible sets of them.

    The predictive distribution is a Student-t. ``predict`` gives its mean and its standard
    deviation or covariance, ``interval`` its quantiles and ``sample`` its draws. Unlike PhIK's, the
    prediction does not keep the members' linear constraints exactly. A fit costs O(M N^2 + N^3),
    and a prediction O(M N + N^2) a point.

    Parameters
    ----------
    ensemble : Ensemble
        At least two members. It may be lifted.

    Attributes
    ----------
    parameters_ : dict of (8,) arrays
        The eight sets, by parameter. ``length`` is a share of the domain's extent and ``likeness``
        a length in the ensemble's correlation. The others are amplitudes, as multiples of the
        ensemble's typical spread.
    degrees_of_freedom_ : int
        Of the Student-t: four more than the number of distinct readings.

    Examples
    --------
    The members are straight lines, and the truth is not:

    >>> from phik_lib import Ensemble
    >>> x = np.linspace(0, 1, 21)
    >>> ensemble = Ensemble(x, np.outer([1.0, 2.0, 3.0], x))
    >>> truth = 2 * x + np.sin(3 * x)
    >>> model = CalibratedPhIK(ensemble).fit(x[2::4], truth[2::4])
    >>> lower, upper = model.interval()
    >>> bool(np.all((lower < truth) & (truth < upper)))
    True
    """

    def _fit(self, sensors: EnsembleSites, y: Array, noise: Array) -> None:
        self._scales = scales = Scales(self.ensemble, y - sensors.mean)
        self._residuals = (y - sensors.mean) / scales.unit
        self._noise = noise / scales.unit
        ensemble = scales.ensemble_covariance(sensors, sensors)
        features = scales.features(sensors)
        self._thetas = representatives(*laplace(features, ensemble, self._residuals, self._noise))
        self.parameters_ = dict(zip(NAMES, np.exp(self._thetas.T), strict=True))
        self.degrees_of_freedom_ = PRIOR_DEGREES + len(y)
        del ensemble

        # Row j of each belongs to the j-th Gaussian process. Each matrix is inverted in place.
        matrices = np.empty((len(self._thetas), len(y), len(y)))
        for block in slices(len(y), 4 * len(y)):
            for j, columns, prior in self._priors(sensors, sensors.take(block)):
                matrices[j, :, block][:, columns] = prior
        diagonal = np.arange(len(y))
        matrices[:, diagonal, diagonal] *= 1 + JITTER
        matrices[:, diagonal, diagonal] += self._noise**2
        self._whiteners = [_into_whitener(matrix) for matrix in matrices]
        self._weights = np.array([w.T @ (w @ self._residuals) for w in self._whiteners])

    def _moments(self, sites: EnsembleSites, with_variance: bool) -> tuple[Array, Array | None]:
        features = self._scales.features(sites)
        means, remaining = (
            np.empty((len(self._thetas), len(sites))),
            variances(self._thetas, features),
        )
        for j, columns, cross in self._priors(self._sensors, sites):
            means[j, columns] = self._weights[j] @ cross
            if with_variance:
                remaining[j, columns] -= squared_norms(self._whiteners[j] @ cross)
        mean = sites.mean + self._scales.unit * means.mean(axis=0)
        if not with_variance:
            return mean, None
        # The law of total variance: the doubt within each process, and the disagreement among them.
        return mean, self._scales.unit**2 * self._tails * (remaining.mean(0) + means.var(0))

    def _covariance(self, a: EnsembleSites, b: EnsembleSites) -> Array:
        left = self._loadings(a)
        right = left if b is a else self._loadings(b)
        total = left[0].T @ right[0] - left[1].T @ right[1]
        for _, columns, prior in self._priors(a, b):
            total[:, columns] += prior
        total *= self._scales.unit**2 * self._tails / len(self._thetas)
        return total

    def _leave_one_out(self) -> tuple[Array, Array]:
        precisions = np.array([squared_norms(whitener) for whitener in self._whiteners])
        misses = self._weights / precisions
        field = np.maximum(1 / precisions - self._noise**2, 0).mean(axis=0) + misses.var(axis=0)
        unit = self._scales.unit
        return unit * misses.mean(axis=0), unit**2 * (self._tails * field + self._noise**2)

    def _priors(self, a: EnsembleSites, b: EnsembleSites) -> Iterator[tuple[int, slice, Array]]:
        """Each process's prior covariance between a and b, a few columns at a time."""
        first, second = self._scales.features(a), self._scales.features(b)
        ensemble = self._scales.ensemble_covariance(a, b)
        # Pieces this small stay in the processor's cache while all eight processes use them.
        for columns in slices(len(b), min(len(a), 128), 2**14):
            terms = pair_terms(first, second.take(columns), ensemble[:, columns])
            for j, theta in enumerate(self._thetas):
                yield j, columns, covariance(theta, terms)

    def _loadings(self, sites: EnsembleSites) -> tuple[Array, Array]:
        """Factors of the disagreement, (8, b), and of what the readings explain, (8 N, b)."""
        means = np.empty((len(self._thetas), len(sites)))
        explained = np.empty((*self._weights.shape, len(sites)))
        for j, columns, cross in self._priors(self._sensors, sites):
            means[j, columns] = self._weights[j] @ cross
            explained[j, :, columns] = self._whiteners[j] @ cross
        return means - means.mean(axis=0), explained.reshape(-1, len(sites))


def _into_whitener(covariance: Array) -> Array:
    """Overwrite a covariance C with the lower triangular W for which W.T @ W = C^-1.

    Multiplying by W is several times faster than solving with its inverse, for many points.
    """
    upper, failed = lapack.dpotrf(covariance.T, clean=True, overwrite_a=True)
    if failed:
        raise ValueError(
            "the covariance of the readings is not positive definite; give the readings some noise"
        )
    return lapack.dtrtri(upper, overwrite_c=True)[0].T
