"""Gaussian processes conditioned on the readings, and their weighted average."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from phik_lib._checks import Array
from phik_lib._threads import FEW_SENSORS, one_thread
from phik_lib.ensemble.sites import EnsembleSites
from phik_lib.ensemble.storage import slices
from phik_lib.gaussian.conditioning import DenseGaussian, squared_norms
from phik_lib.model.student import fitted_scale

from .evidence import Sample
from .frame import Frame
from .prior import Parameters, Prior, add_noise, pieces

#: Between these numbers of sensors, their own check of the error bars comes to count in full.
CHECKED_FROM = (30, 100)
FLOOR = 1e-11
#: Solving keeps digits that multiplying by an inverse loses, but is slower with many sensors.
SOLVED_UP_TO = 200
NEARLY_SINGULAR = 1e-3


@dataclass(frozen=True, eq=False)
class Process:
    """One prior given the readings. With C their covariance, `solved` is C^-1 y."""

    parameters: Parameters
    sample: Sample
    member_weights: Array | None  # None stands for the ensemble's own.
    whitener: Array
    solved: Array
    scale: float  # the fitted factor on the whole covariance
    widening: float = 1.0  # beyond that of the parameters
    floor: float = 0.0  # the share of the prior variance that round-off leaves in doubt
    lower: Array | None = None  # the whitener's inverse, if it is better to solve with that

    @classmethod
    def fitted(cls, p: Parameters, sample: Sample, member_weights: Array | None) -> "Process":
        matrix = covariance_between(sample.prior, sample.prior, p)
        gaussian = DenseGaussian(add_noise(matrix, sample.noise_variance(p)))
        residuals = sample.y - sample.prior.mean
        solved = gaussian.solve(residuals)
        scale = float(fitted_scale(squared_norms(gaussian.whiten(residuals)), len(solved), p.scale))
        pivots = gaussian.lower.diagonal()
        solves = len(solved) <= SOLVED_UP_TO or pivots.min() < NEARLY_SINGULAR * pivots.max()
        whitener = lapack.dtrtri(gaussian.lower, lower=True, overwrite_c=not solves)[0]
        # With enough sensors, their leave-one-out residuals can check the error bars.
        scores = np.abs(solved) / np.sqrt(scale * squared_norms(whitener))
        needed = np.quantile(scores, 0.95) / (2 * p.widening.min())
        widening = max(needed, 1) ** np.interp(len(scores), CHECKED_FROM, [0, 1])
        lower = gaussian.lower if solves else None
        return cls(p, sample, member_weights, whitener, solved, scale, widening, FLOOR, lower)

    def whiten(self, cross: Array) -> Array:
        """``whitener @ cross``, skipping most of the zeros above the diagonal.

        With many sensors, SciPy would wake a second BLAS, whose threads compete with NumPy's.
        """
        if self.lower is not None and len(cross) <= SOLVED_UP_TO:
            return solve_lower(self.lower, cross)
        whitened = np.empty(cross.shape)
        for rows in slices(len(cross), 1, 256):
            if self.lower is None:
                np.matmul(self.whitener[rows, : rows.stop], cross[: rows.stop], out=whitened[rows])
                continue
            # Forward substitution by blocks, each with one step of iterative refinement.
            rest = cross[rows] - self.lower[rows, : rows.start] @ whitened[: rows.start]
            guess = self.whitener[rows, rows] @ rest
            rest -= self.lower[rows, rows] @ guess
            whitened[rows] = guess + self.whitener[rows, rows] @ rest
        return whitened

    def prior_variance(self, prior: Prior) -> Array:
        return (1 + self.floor) * prior.variance(self.parameters)

    def stretch(self, prior: Prior) -> Array:
        """What multiplies the remaining deviation at each site."""
        return np.sqrt(self.scale) * self.widening * self.parameters.widening[prior.places.variable]


def solve_lower(lower: Array, columns: Array) -> Array:
    """The triangular solve, transposed so that the columns need not be copied first."""
    return blas.dtrsm(1.0, lower, columns.T, side=1, lower=True, trans_a=1).T


def covariance_between(a: Prior, b: Prior, p: Parameters) -> Array:
    values = np.empty((len(a), len(b)))
    for columns, pairs in pieces(a, b):
        values[:, columns] = pairs.covariance(p)
    return values


@dataclass(frozen=True, eq=False)
class Mixture:
    """Processes and their `shares`, in the units of the `frame`."""

    processes: list[Process]
    shares: Array
    frame: Frame

    def _priors(self, sites: EnsembleSites) -> Iterator[tuple[list[int], Prior]]:
        """The processes that weigh the members alike, and their prior at the sites."""
        for plain in True, False:
            rows = [j for j, p in enumerate(self.processes) if (p.member_weights is None) == plain]
            if rows:
                yield rows, Prior.of(sites, self.frame, self.processes[rows[0]].member_weights)

    def moments(self, sites: EnsembleSites, with_variance: bool) -> tuple[Array, Array]:
        """The mean, and the variance if it is wanted."""
        both = np.empty((2, len(sites)))
        with one_thread(len(self.processes[0].solved) <= FEW_SENSORS):
            # The members' anomalies at this many sites stay in the processor's cache.
            for columns in slices(len(sites), len(self.processes[0].sample.prior.anomalies), 2**19):
                both[:, columns] = self._moments(sites.take(columns), with_variance)
        return both[0], both[1]

    def _moments(self, sites: EnsembleSites, with_variance: bool) -> tuple[Array, Array]:
        means = np.empty((len(self.processes), len(sites)))
        variances = np.zeros(means.shape)
        for rows, prior in self._priors(sites):
            sensors = self.processes[rows[0]].sample.prior
            for columns, pairs in pieces(sensors, prior):
                for j in rows:
                    process = self.processes[j]
                    cross = pairs.covariance(process.parameters)
                    means[j, columns] = process.solved @ cross
                    if with_variance:
                        variances[j, columns] = squared_norms(process.whiten(cross))
            for j in rows:
                process = self.processes[j]
                means[j] += prior.mean
                variances[j] = process.prior_variance(prior) - variances[j]
                variances[j] *= process.stretch(prior) ** 2
        mean = self.shares @ means
        # The law of total variance: the doubt within each process, and the disagreement among them.
        return mean, self.shares @ (variances + (means - mean) ** 2)

    def covariance(self, a: EnsembleSites, b: EnsembleSites) -> Array:
        total = np.zeros((len(a), len(b)))
        means_a = np.empty((len(self.processes), len(a)))
        means_b = np.empty((len(self.processes), len(b)))
        for (rows, first), (_, second) in zip(self._priors(a), self._priors(b), strict=True):
            for j in rows:
                process = self.processes[j]
                p = process.parameters
                cross_a = covariance_between(process.sample.prior, first, p)
                cross_b = covariance_between(process.sample.prior, second, p)
                means_a[j] = first.mean + process.solved @ cross_a
                means_b[j] = second.mean + process.solved @ cross_b
                left = covariance_between(first, second, p)
                left -= process.whiten(cross_a).T @ process.whiten(cross_b)
                left *= self.shares[j] * process.stretch(first)[:, None]
                left *= process.stretch(second)
                total += left
        means_a -= self.shares @ means_a
        means_b -= self.shares @ means_b
        total += means_a.T * self.shares @ means_b
        return total

    def leave_one_out(self) -> tuple[Array, Array, Array]:
        """Each reading's residual, the variance of the field there, and that of the noise."""
        misses, field, noise = np.empty((3, len(self.processes), len(self.processes[0].solved)))
        for j, process in enumerate(self.processes):
            sample = process.sample
            precision = squared_norms(process.whitener)
            all_noise = sample.noise_variance(process.parameters)
            misses[j] = process.solved / precision
            field[j] = process.stretch(sample.prior) ** 2 * np.maximum(1 / precision - all_noise, 0)
            noise[j] = sample.noise**2 + process.scale * (all_noise - sample.noise**2)
        miss = self.shares @ misses
        return miss, self.shares @ (field + (misses - miss) ** 2), self.shares @ noise

    def discrepancy_variance(self) -> Array:
        """For each variable, the typical variance that the discrepancy adds."""
        variances = []
        for process in self.processes:
            p = process.parameters
            variances.append(process.scale * np.sum(p.amplitudes**2) * p.size**2 * (p.even > 0))
        return self.shares @ variances

    def noise(self) -> Array:
        """For each variable, the median of the noise that was not declared."""
        levels = np.array([p.parameters.noise * np.sqrt(p.scale) for p in self.processes])
        return np.quantile(levels, 0.5, axis=0, weights=self.shares, method="inverted_cdf")
