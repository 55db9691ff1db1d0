"""Candidates conditioned on the readings, and what they predict."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from phik_lib._checks import Array
from phik_lib.ensemble.sites import EnsembleSites
from phik_lib.ensemble.storage import slices
from phik_lib.model.calibrated.covariance import Scales
from phik_lib.model.student import into_whitener

from .covariance import Candidate, Pairs, Prior, add_noise
from .rehearsal import fitted_scale


def departures(sites: EnsembleSites, scales: Scales) -> Array:
    """The members less their mean, (M, b), in units of the typical spread."""
    return (sites.ensemble.members_from(sites.runs) - sites.mean) / scales.unit


def pieces(a: Prior, b: Prior, size: int = 2**14) -> Iterator[tuple[slice, Pairs]]:
    """Pairs with a few columns of b at a time, which stay in the processor's cache."""
    for columns in slices(len(b.mean), min(len(a.mean), 128), size):
        yield columns, Pairs(a, b.take(columns))


@dataclass(frozen=True, eq=False)
class Process:
    """One candidate given the readings. With C their covariance, `solved` is C^-1 y."""

    candidate: Candidate
    whitener: Array
    solved: Array
    scale: float  # the fitted factor on the whole covariance

    def whiten(self, cross: Array) -> Array:
        """``whitener @ cross``, skipping most of the zeros above the diagonal.

        SciPy's triangular product would wake a second BLAS, whose threads compete with NumPy's.
        """
        whitened = np.empty(cross.shape)
        for rows in slices(len(cross), 1, 256):
            np.matmul(self.whitener[rows, : rows.stop], cross[: rows.stop], out=whitened[rows])
        return whitened

    @property
    def factor(self) -> float:
        """What multiplies the field's remaining covariance."""
        return self.scale * self.candidate.widening**2


class Group:
    """Processes that give the members the same `weights`; None stands for the ensemble's own."""

    def __init__(
        self,
        candidates: Sequence[Candidate],
        weights: Array | None,
        sensors: EnsembleSites,
        scales: Scales,
        y: Array,
        noise: Array,
    ) -> None:
        self.weights, self.scales = weights, scales
        self.sensors = self.prior(sensors)
        matrices = np.empty((len(candidates), len(y), len(y)))
        for columns, pairs in pieces(self.sensors, self.sensors):
            for matrix, candidate in zip(matrices, candidates, strict=True):
                matrix[:, columns] = pairs.covariance(candidate)
        self.processes = []
        for matrix, candidate in zip(matrices, candidates, strict=True):
            whitener = into_whitener(add_noise(matrix, noise**2 + candidate.noise**2))
            z = whitener @ (y - self.sensors.mean)
            scale = float(fitted_scale(z @ z, len(y), candidate.scale))
            self.processes.append(Process(candidate, whitener, whitener.T @ z, scale))

    def prior(self, sites: EnsembleSites) -> Prior:
        if self.weights is None:
            return Prior.plain(sites, self.scales)
        features = self.scales.features(sites)
        return Prior.weighted(features, departures(sites, self.scales), self.weights)

    def crosses(self, prior: Prior) -> Iterator[tuple[int, slice, Array]]:
        """Each process's covariance between the sensors and some columns of `prior`."""
        for columns, pairs in pieces(self.sensors, prior):
            for j, process in enumerate(self.processes):
                yield j, columns, pairs.covariance(process.candidate)

    def cross(self, prior: Prior, process: Process) -> Array:
        """The same for one process and all columns."""
        parts = [pairs.covariance(process.candidate) for _, pairs in pieces(self.sensors, prior)]
        return np.hstack(parts)

    def moments(self, sites: EnsembleSites, with_variance: bool) -> Array:
        """Each process's mean, and its variance or zero: (2, J, b)."""
        prior = self.prior(sites)
        means, variances = moments = np.zeros((2, len(self.processes), len(sites)))
        for j, columns, cross in self.crosses(prior):
            means[j, columns] = self.processes[j].solved @ cross
            if with_variance:
                explained = self.processes[j].whiten(cross)
                variances[j, columns] = np.einsum("ij,ij->j", explained, explained)
        means += prior.mean
        for j, process in enumerate(self.processes if with_variance else ()):
            variances[j] = process.factor * (prior.variance(process.candidate) - variances[j])
        return moments

    def covariance(self, a: EnsembleSites, b: EnsembleSites, shares: Array) -> tuple[Array, ...]:
        """The processes' remaining covariance, averaged, and their means at a and at b."""
        first, second = self.prior(a), self.prior(b)
        factors = shares * [process.factor for process in self.processes]
        means, solved = np.empty((len(shares), len(a))), np.empty((len(shares), len(a), self.n))
        for j, columns, cross in self.crosses(first):
            process = self.processes[j]
            means[j, columns] = process.solved @ cross
            solved[j, columns] = process.whiten(cross).T
        total, others = np.zeros((len(a), len(b))), np.empty((len(shares), len(b)))
        for j, columns, cross in self.crosses(second):
            others[j, columns] = self.processes[j].solved @ cross
            total[:, columns] -= factors[j] * solved[j] @ self.processes[j].whiten(cross)
        for columns, pairs in pieces(first, second):
            for factor, process in zip(factors, self.processes, strict=True):
                total[:, columns] += factor * pairs.covariance(process.candidate)
        return total, means + first.mean, others + second.mean

    @property
    def n(self) -> int:
        return len(self.sensors.mean)
