"""Kennedy and O'Hagan's prior over levels of fidelity, and its joint likelihood.

Level t is rho[t - 1] times level t - 1, plus an independent stationary process. Level 0 is the
cheapest, and is its process alone.
"""

from dataclasses import dataclass

import numpy as np

from phik_lib._checks import Array, Indices
from phik_lib.space.geometry import extents

from .conditioning import DenseGaussian
from .kernels import Stationary
from .likelihood import (
    JITTER,
    LOG_LENGTH_BOUNDS,
    generalized_least_squares,
    maximize,
    squared_gaps,
)


def loadings(rho: Array) -> Array:
    """The factor with which process t enters level a, as a matrix indexed [t, a]."""
    count = len(rho) + 1
    return np.array([[rho[t:a].prod() * (a >= t) for a in range(count)] for t in range(count)])


@dataclass(frozen=True)
class Autoregression:
    """The prior covariance of all levels."""

    processes: list[Stationary]
    rho: Array

    def with_top(self, a: Array, levels: Indices, b: Array) -> Array:
        """Covariance of the given levels at `a` with the top level at `b` (equation 2.16)."""
        total = np.zeros((len(a), len(b)))
        for t, (process, loading) in enumerate(
            zip(self.processes, loadings(self.rho), strict=True)
        ):
            first = int(np.searchsorted(levels, t))  # Lower levels do not hold this process.
            total[first:] += (loading[levels[first:], None] * loading[-1]) * process(a[first:], b)
        return total

    @property
    def top_variance(self) -> float:
        return float(loadings(self.rho)[:, -1] ** 2 @ [p.variance for p in self.processes])

    def parts(self, coordinates: Array) -> list[Array]:
        """Each process's own covariance matrix, with its jitter."""
        jitter = JITTER * np.eye(len(coordinates))
        return [p(coordinates, coordinates) + p.variance * jitter for p in self.processes]

    def gaussian(self, parts: list[Array], levels: Indices, noise: Array) -> DenseGaussian:
        """The distribution of all levels' data together (equation 2.12)."""
        matrix = np.diag(noise**2)
        for part, loading in zip(parts, loadings(self.rho)[:, levels], strict=True):
            matrix += np.outer(loading, loading) * part
        return DenseGaussian(matrix)


class JointLikelihood:
    """The likelihood of all data (equation 2.17), with each level's mean profiled out.

    theta is the departure from the prior `start`: for each process the logarithms of the ratios
    of its length scales and variance, then the change of each rho in a unit that suits the data.
    """

    def __init__(
        self,
        start: Autoregression,
        coordinates: Array,
        levels: Indices,
        y: Array,
        noise: Array,
    ) -> None:
        self.start, self.coordinates, self.levels, self.noise = start, coordinates, levels, noise
        self.trend = np.eye(len(start.processes))[levels]
        self.y = y - self.trend @ np.linalg.lstsq(self.trend, y)[0]
        gaps, extent = squared_gaps(coordinates, "euclidean")
        self.gaps = gaps * extent[:, None, None] ** 2
        spreads = np.array([self.y[column > 0].std() or 1.0 for column in self.trend.T])
        self.rho_unit = spreads[1:] / spreads[:-1]
        self.shift = np.log(spreads)[levels].sum()  # Takes the units out of the likelihood.

    def prior(self, theta: Array) -> Autoregression:
        count = len(self.start.processes)
        ratios = np.exp(theta[: 1 - count]).reshape(count, -1)
        processes = [
            Stationary(p.kernel, p.length_scale * ratio[:-1], p.variance * ratio[-1])
            for p, ratio in zip(self.start.processes, ratios, strict=True)
        ]
        return Autoregression(processes, self.start.rho + theta[1 - count :] * self.rho_unit)

    def __call__(self, theta: Array) -> tuple[float, Array]:
        prior = self.prior(theta)
        parts = prior.parts(self.coordinates)
        gaussian = prior.gaussian(parts, self.levels, self.noise)
        residuals = self.y - self.trend @ generalized_least_squares(gaussian, self.trend, self.y)
        change = gaussian.covariance_gradient(residuals)
        change = (change + change.T) / 2
        loading = loadings(prior.rho)[:, self.levels]
        gradient: list[float] = []
        for process, part, row in zip(prior.processes, parts, loading, strict=True):
            weighted = change * np.outer(row, row)
            scaled = self.gaps / process.length_scale[:, None, None] ** 2
            s = scaled.sum(axis=0)
            slope = process.variance * process.kernel.derivative(s, process.kernel.value(s))
            gradient += [*-np.tensordot(scaled, weighted * slope), np.vdot(weighted, part) / 2]
        pulls = np.array([(change * part) @ row for part, row in zip(parts, loading, strict=True)])
        for j, unit in enumerate(self.rho_unit):  # The loadings are linear in each rho.
            chosen = np.arange(len(prior.rho)) == j
            step = loadings(np.where(chosen, 1, prior.rho)) - loadings(
                np.where(chosen, 0, prior.rho)
            )
            gradient.append(unit * np.vdot(step[:, self.levels], pulls))
        return float(gaussian.log_density(residuals)) + self.shift, np.array(gradient)

    def search(self, fixed_lengths: bool, fixed_rho: bool) -> Autoregression:
        """Climb from the two-step fit, and from the same with shorter length scales."""
        bounds: list[tuple[float | None, float | None]] = []
        shorter: list[float] = []
        for t, process in enumerate(self.start.processes):
            room = np.log(extents(self.coordinates[self.levels == t]) / process.length_scale)
            low, high = np.add.outer(LOG_LENGTH_BOUNDS, room) * (not fixed_lengths)
            bounds += [*zip(low, high, strict=True), (-15, 15)]
            shorter += [*np.maximum(low, -0.5), 0]
        bounds += [(0, 0) if fixed_rho else (None, None)] * len(self.rho_unit)
        starts = [np.zeros(len(bounds)), np.r_[shorter, np.zeros(len(self.rho_unit))]]
        return self.prior(maximize(self, starts, bounds, len(self.y)))
