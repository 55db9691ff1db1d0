"""Ordinary Kriging."""

from functools import partial

from numpy.typing import ArrayLike

from phik_lib._checks import Array
from phik_lib.ensemble.sites import Sites
from phik_lib.gaussian.conditioning import DenseGaussian, squared_norms
from phik_lib.gaussian.jitter import with_less_jitter
from phik_lib.gaussian.kernels import KernelLike, Stationary, as_kernel, as_length_scale
from phik_lib.gaussian.likelihood import fit_stationary
from phik_lib.space.geometry import check_geometry

from .base import Model


class StationaryPosterior:
    """A stationary process with zero mean, conditioned on `residuals` at the sensors."""

    def __init__(
        self, prior: Stationary, gaussian: DenseGaussian, sensors: Sites, residuals: Array
    ) -> None:
        self.prior, self.gaussian, self.residuals = prior, gaussian, residuals
        self.coordinates = sensors.coordinates
        self.weights = gaussian.solve(residuals)

    def moments(self, sites: Sites, with_variance: bool) -> tuple[Array, Array | None]:
        cross = self.prior(self.coordinates, sites.coordinates)
        mean = self.weights @ cross
        if not with_variance:
            return mean, None
        return mean, self.prior.variance - squared_norms(self.gaussian.whiten(cross))

    def covariance(self, a: Sites, b: Sites) -> Array:
        gain = self.gaussian.solve(self.prior(self.coordinates, a.coordinates))
        explained = gain.T @ self.prior(self.coordinates, b.coordinates)
        return self.prior(a.coordinates, b.coordinates) - explained

    def leave_one_out(self) -> tuple[Array, Array]:
        return self.gaussian.leave_one_out(self.residuals)


class Kriging(Model):
    r"""Ordinary Kriging: a constant mean and a stationary kernel, fitted by maximum likelihood.

    The prediction and its variance are the paper's equations 2.8 and 2.9:

    .. math::

        \hat y = \hat\mu + \psi^\top \Psi^{-1} (y - \hat\mu), \qquad
        \hat s^2 = \hat\sigma^2 (1 - \psi^\top \Psi^{-1} \psi).

    Length scales are sought between 0.01 and 10 times the sensors' extent in each dimension, from
    a fixed set of starts, and 1e-10 is added to the diagonal of the correlation matrix. Where
    that jitter blurs 100 or more exact readings of a smooth field, the search goes on with
    :math:`8 \epsilon \sqrt{N}`, for the machine's precision :math:`\epsilon`. Exact readings that
    are all equal, or a single one, give that constant with a variance near zero.
    A fit costs O(N^3) for each step of the search, and a prediction O(N^2) a point.

    Parameters
    ----------
    kernel : "gaussian", "exponential", "matern32", "matern52" or a function
        A function maps an array of distances, in units of the length scales, to correlations.
    length_scale : float or (d,) array, optional
        Fitted if left out: one for each dimension, or a single one on the sphere.
    geometry : "euclidean" or "sphere"
        As for ``Ensemble``.

    Attributes
    ----------
    length_scale_ : (d,) array
        The length scales.
    mean_, variance_ : float
        The prior's mean and variance.
    log_likelihood_ : float
        The log marginal likelihood at those values.

    Examples
    --------
    >>> model = Kriging().fit([0.0, 1.0, 2.0, 3.0, 4.0], [0.0, 1.0, 4.0, 9.0, 16.0])
    >>> model.predict([2.5]).round(2)
    array([6.25])
    """

    def __init__(
        self,
        *,
        kernel: KernelLike = "gaussian",
        length_scale: ArrayLike | None = None,
        geometry: str = "euclidean",
    ) -> None:
        as_kernel(kernel)
        as_length_scale(length_scale)
        self.kernel, self.length_scale = kernel, length_scale
        self.geometry = check_geometry(geometry)

    def _fit(self, sensors: Sites, y: Array, noise: Array) -> None:
        search = partial(
            fit_stationary,
            sensors.coordinates,
            y,
            noise,
            kernel=as_kernel(self.kernel),
            geometry=self.geometry,
            length_scale=self.length_scale,
        )
        fit = with_less_jitter(search(), search)
        self.length_scale_ = fit.covariance.length_scale
        self.variance_ = fit.covariance.variance
        self.mean_ = fit.mean
        self.log_likelihood_ = fit.log_likelihood
        self._posterior = StationaryPosterior(fit.covariance, fit.gaussian, sensors, y - fit.mean)

    def _moments(self, sites: Sites, with_variance: bool) -> tuple[Array, Array | None]:
        mean, variance = self._posterior.moments(sites, with_variance)
        return self.mean_ + mean, variance

    def _covariance(self, a: Sites, b: Sites) -> Array:
        return self._posterior.covariance(a, b)

    def _leave_one_out(self) -> tuple[Array, Array]:
        return self._posterior.leave_one_out()
