"""Maximum likelihood for a trend plus a stationary Gaussian process."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from phik_lib._checks import Array
from phik_lib.space.geometry import extents

from .conditioning import DenseGaussian
from .kernels import Kernel, Stationary, as_length_scale

#: Added to the diagonal of a correlation matrix, which is singular in floating point otherwise.
JITTER = 1e-10
#: Bounds of the search: length scales over the sensors' extent, variance over the readings'.
LOG_LENGTH_BOUNDS = (np.log(0.01), np.log(10.0))
LOG_VARIANCE_BOUNDS = (np.log(1e-10), np.log(1e8))

Objective: TypeAlias = Callable[[Array], tuple[float, Array]]


def spread_points(count: int, dimension: int) -> Array:
    """An evenly spread, deterministic sequence in the unit cube, starting at its center."""
    root = 2.0
    for _ in range(40):  # The generalized golden ratio solves root^(dimension + 1) = root + 1.
        root = (1 + root) ** (1 / (dimension + 1))
    return (0.5 + np.outer(np.arange(count), root ** -np.arange(1.0, dimension + 1))) % 1


def best_starts(points: Array, values: Array, count: int, spacing: float) -> list[Array]:
    """The highest points, skipping any that lies close to a higher one."""
    starts: list[Array] = []
    for point in points[np.argsort(-values.round(7), kind="stable")]:
        if len(starts) < count and all(np.abs(point - s).max() > spacing for s in starts):
            starts.append(point)
    return starts


def maximize(
    objective: Objective,
    starts: list[Array],
    bounds: list,
    n_readings: int,
    tolerance: float | None = None,
) -> Array:
    """Climb from each start by L-BFGS-B and return the highest end; the first wins a tie.

    A climb ends when a step changes the objective by less than the relative `tolerance`.
    """

    def cost(theta: Array) -> tuple[float, Array]:
        # Per reading, the gradient is of order one, and so is the optimizer's first step.
        value, gradient = objective(theta)
        return -value / n_readings, -gradient / n_readings

    # The likelihood of many readings carries round-off that a tight tolerance would only chase.
    tolerance = tolerance or (1e-11 if n_readings < 20 else 1e-6)
    options = {"ftol": tolerance, "gtol": 1e-7, "maxls": 10}
    best, lowest = starts[0], np.inf
    for start in starts:
        end = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        if end.fun < lowest - 1e-8:
            best, lowest = end.x, end.fun
    return best


def generalized_least_squares(gaussian: DenseGaussian, trend: Array, y: Array) -> Array:
    """The trend's coefficients that maximize the likelihood (equation 2.7 for a constant)."""
    white = gaussian.whiten(np.column_stack([trend, y]))
    products = white[:, :-1].T @ white
    if len(products) == 1:
        return products[:, 1] / products[0, 0]
    return np.linalg.lstsq(white[:, :-1], white[:, -1])[0]


def squared_gaps(coordinates: Array, geometry: str) -> tuple[Array, Array]:
    """Squared differences for each length scale, (d, N, N), in units of the extents, (d,).

    The sphere has a single length scale.
    """
    extent = extents(coordinates, geometry)
    gaps = ((coordinates.T[:, :, None] - coordinates.T[:, None]) / extent[:, None, None]) ** 2
    if geometry == "sphere":
        return gaps.sum(axis=0, keepdims=True), extent[:1]
    return np.ascontiguousarray(gaps), extent


class Likelihood:
    """The log likelihood as a function of theta: log length scales, then the log variance.

    The trend is profiled out. So is the variance if there is no noise, and theta then lacks it.
    """

    def __init__(
        self,
        kernel: Kernel,
        gaps: Array,
        trend: Array,
        y: Array,
        noise: Array,
        jitter: float = JITTER,
    ) -> None:
        self.kernel = kernel
        self.trend = trend
        self.y = y
        self.noise = noise
        self.jitter = jitter
        self.gaps = gaps.reshape(len(gaps), -1)
        self.noisy = bool(noise.any())

    def evaluate(self, theta: Array, with_gradient: bool = False) -> tuple[float, Array, float]:
        """Return the log likelihood, its gradient (if asked for) and the variance."""
        n, d = len(self.y), len(self.gaps)
        inverse_squares = np.exp(-2 * theta[:d])
        s = (inverse_squares @ self.gaps).reshape(n, n)
        matrix = self.kernel.value(s)
        slope = self.kernel.derivative(s, matrix) if with_gradient else s
        noise = self.noise**2 / np.exp(theta[d]) if self.noisy else 0.0
        matrix.flat[:: n + 1] += self.jitter + noise
        gaussian = DenseGaussian(matrix)
        residuals = self.y - self.trend @ generalized_least_squares(gaussian, self.trend, self.y)
        white = gaussian.whiten(residuals)
        misfit = float(white @ white)
        variance = float(np.exp(theta[d])) if self.noisy else misfit / n
        value = -0.5 * (misfit / variance + gaussian.log_det + n * np.log(2 * np.pi * variance))
        gradient = np.zeros(len(theta))
        if with_gradient:
            change = gaussian.covariance_gradient(residuals / np.sqrt(variance))
            if self.noisy:
                gradient[d] = 0.5 * (misfit / variance - n - np.sum(change.diagonal() * noise))
            change *= slope
            gradient[:d] = -inverse_squares * (self.gaps @ change.ravel())
        return value, gradient, variance

    def search(self, log_lengths: Array | None, start: Array | None = None) -> Array:
        """Climb from `start`, or from the best few of many points: small designs have many peaks.

        `log_lengths`, if given, stay fixed.
        """
        n, d = len(self.y), len(self.gaps)
        if log_lengths is not None and not self.noisy:
            return log_lengths
        bounds = [LOG_LENGTH_BOUNDS] * d if log_lengths is None else [(x, x) for x in log_lengths]
        return maximize(
            lambda theta: self.evaluate(theta, with_gradient=True)[:2],
            self._screen(bounds) if start is None else [start],
            bounds + [LOG_VARIANCE_BOUNDS] * self.noisy,
            n,
            tolerance=None if self.jitter >= JITTER else 1e-3,  # Less jitter, more round-off.
        )

    def _screen(self, length_bounds: list) -> list[Array]:
        n = len(self.y)
        low, high = np.transpose(length_bounds + [(-3.0, 6.0)] * self.noisy)
        n_screened, n_starts = (24, 5) if n < 20 else (12, 3) if n < 100 else (6, 2)
        points = low + (high - low) * spread_points(n_screened * len(low), len(low))
        values = np.array([self.evaluate(point)[0] for point in points])
        return best_starts(points, values, n_starts, spacing=0.7)


@dataclass(frozen=True)
class Fit:
    """Readings explained as ``mean + rho * regressor`` plus a stationary process."""

    covariance: Stationary
    mean: float
    rho: float
    gaussian: DenseGaussian
    log_likelihood: float


def fit_stationary(
    coordinates: Array,
    y: Array,
    noise: Array,
    *,
    kernel: Kernel,
    geometry: str,
    length_scale: ArrayLike | None,
    regressor: Array | None = None,
    rho: float | None = None,
    jitter: float = JITTER,
    start: Stationary | None = None,
) -> Fit:
    """Fit by maximum likelihood whichever of `length_scale` and `rho` is None.

    rho is 1 where the readings cannot tell it: fewer than three, or a constant regressor. Given a
    `start`, the search climbs from there alone.
    """
    n = len(y)
    gaps, extent = squared_gaps(coordinates, geometry)
    scales = as_length_scale(length_scale, len(extent))
    regressor = np.zeros(n) if regressor is None else regressor
    if rho is None and (n < 3 or np.ptp(regressor) <= 1e-9 * np.abs(regressor).max()):
        rho = 1.0
    trend, target = np.ones((n, 1)), y - (rho or 0.0) * regressor
    if rho is None:
        trend = np.column_stack([trend, (regressor - regressor.mean()) / regressor.std()])

    # Search on what a plain least-squares trend leaves, scaled to one, so that units drop out.
    first = np.linalg.lstsq(trend, target)[0]
    left = target - trend @ first
    scale = float(np.sqrt(np.mean(left**2 + noise**2)))
    floor = 1e-13 * (max(np.abs(y).max(), np.abs(target).max()) or 1.0)
    if scale > floor:
        likelihood = Likelihood(kernel, gaps, trend, left / scale, noise / scale, jitter)
        theta = None
        if start is not None:
            variances = [start.variance / scale**2] * likelihood.noisy
            theta = np.log([*start.length_scale / extent, *variances])
        theta = likelihood.search(None if scales is None else np.log(scales / extent), theta)
        lengths = np.exp(theta[: len(extent)]) * extent
        variance = likelihood.evaluate(theta)[2] * scale**2
    else:  # The trend matches every reading, and the likelihood grows as the variance vanishes.
        lengths, variance = 0.3 * extent, floor**2

    covariance = Stationary(kernel, lengths if scales is None else scales, variance)
    gaussian = DenseGaussian(
        covariance(coordinates, coordinates) + np.diag(jitter * variance + noise**2)
    )
    second = generalized_least_squares(gaussian, trend, left)
    mean, *slope = first + second
    if rho is None:
        rho = slope[0] / regressor.std()
        mean -= rho * regressor.mean()
    log_likelihood = float(gaussian.log_density(left - trend @ second))
    return Fit(covariance, float(mean), float(rho), gaussian, log_likelihood)
