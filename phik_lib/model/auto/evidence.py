"""The likelihood of readings, with the unknown factor on their covariance integrated out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phik_lib._checks import Array, Indices
from phik_lib.ensemble.sites import EnsembleSites
from phik_lib.gaussian.conditioning import DenseGaussian, squared_norms
from phik_lib.model.student import PRIOR_DEGREES, student_log_density
from phik_lib.space.scatter import irrational

from .frame import Frame
from .prior import Pairs, Parameters, Prior, add_noise

ONE_BLOCK = 100  # sensors
BLOCK = 64
CLUSTERS = 3


@dataclass(frozen=True, eq=False)
class Sample:
    """Readings `y` with their declared `noise`, in the frame's units, and the prior there."""

    prior: Prior
    y: Array
    noise: Array

    @classmethod
    def of(
        cls,
        sensors: EnsembleSites,
        y: Array,
        noise: Array,
        frame: Frame,
        weights: Array | None = None,
    ) -> "Sample":
        unit = frame.unit[sensors.variable]
        return cls(Prior.of(sensors, frame, weights), (y - sensors.mean) / unit, noise / unit)

    def take(self, rows: Indices) -> "Sample":
        return Sample(self.prior.take(rows), self.y[rows], self.noise[rows])

    def noise_variance(self, p: Parameters) -> Array:
        return self.noise**2 + p.noise[self.prior.places.variable] ** 2

    def some(self, count: int) -> Indices:
        """The rows of up to `count` sensors from all over the domain, sorted by variable."""
        rows = self.prior.places.order(self.noise)[:count]
        return rows[np.argsort(self.prior.places.variable[rows], kind="stable")]

    def blocks(self) -> list["Sample"]:
        """The readings in small blocks, for trying many candidates.

        Many sensors are stood for by a scattered block, which shows the large scales, and by a few
        clusters, which show the small ones.
        """
        if len(self.y) <= ONE_BLOCK:
            return [self]
        order = self.prior.places.order(self.noise)
        coordinates = self.prior.places.coordinates[order]
        blocks = [order[:BLOCK]]
        for center in coordinates[-CLUSTERS:] + 1e-3 * irrational(coordinates.shape[1]):
            distances = squared_norms((coordinates - center).T).round(12)
            blocks.append(order[np.argsort(distances, kind="stable")[:BLOCK]])
        return [self.take(rows) for rows in blocks]


def log_evidence(
    candidates: Sequence[Parameters], blocks: list[Sample], degrees: Array | int = PRIOR_DEGREES
) -> Array:
    """Each candidate's log likelihood, with the blocks taken as independent."""
    log_dets = np.zeros(len(candidates))
    misfits = np.zeros(len(candidates))
    for block in blocks:
        pairs = Pairs(block.prior, block.prior)
        residuals = block.y - block.prior.mean
        for k, p in enumerate(candidates):
            gaussian = DenseGaussian(add_noise(pairs.covariance(p), block.noise_variance(p)))
            whitened = gaussian.whiten(residuals)
            log_dets[k] += gaussian.log_det
            misfits[k] += whitened @ whitened
    scales = np.array([p.scale for p in candidates])
    count = sum(len(block.y) for block in blocks)
    return student_log_density(log_dets, misfits, count, scales, degrees)
