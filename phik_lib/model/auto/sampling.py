"""Draws from the posterior on any number of points, without an n x n matrix.

The prior is written as a sum of random waves (Rahimi and Recht, 2007), and each draw from it is
corrected by what it misses at the sensors (Matheron's rule).
"""

import numpy as np

from phik_lib._checks import Array
from phik_lib.model.calibrated.covariance import AGREEMENT, NAMES

from .covariance import Candidate, Prior

#: With this many waves, a covariance is right to a few percent.
WAVES = 1024


class PriorDraws:
    """Fields drawn from one candidate's prior, less its mean, to be evaluated anywhere."""

    def __init__(
        self, candidate: Candidate, sensors: Prior, count: int, rng: np.random.Generator
    ) -> None:
        self.parameters = p = dict(zip(NAMES, np.exp(candidate.theta), strict=True))
        n_anomalies, dimension = len(sensors.anomalies), sensors.features.coordinates.shape[1]
        # The taper: each wave carries its own random combination of the members.
        self.mixes = rng.standard_normal((WAVES, n_anomalies))
        self.taper_frequencies = rng.standard_normal((WAVES, dimension)) / candidate.radius
        # The discrepancy: waves in space and in the standardized anomalies together.
        lengths = np.r_[[p["length"]] * dimension, [p["likeness"] * np.sqrt(2)] * n_anomalies]
        self.frequencies = rng.standard_normal((WAVES, len(lengths))) / lengths
        if candidate.kernel == "matern32":  # Its spectrum is a Student-t with three degrees.
            self.frequencies /= np.sqrt(rng.chisquare(3, (WAVES, 1)) / 3)
        self.phases = rng.uniform(0, 2 * np.pi, (2, WAVES, 1))
        self.amplitudes = rng.standard_normal((3, count, WAVES)) * np.sqrt(2 / WAVES)
        self.offsets, self.gains = rng.standard_normal((2, count, 1))

    def at(self, prior: Prior) -> Array:
        """The fields at a block of locations, (count, b)."""
        p, (coordinates, spread, level) = self.parameters, prior.features
        tapers = np.cos(self.taper_frequencies @ coordinates.T + self.phases[0])
        place = np.vstack([coordinates.T, prior.anomalies / np.hypot(spread, AGREEMENT)])
        waves = np.cos(self.frequencies @ place + self.phases[1])
        fields = self.amplitudes[0] @ (tapers * (self.mixes @ prior.anomalies))
        fields += p["even"] * (self.amplitudes[1] @ waves)
        fields += p["spread"] * spread * (self.amplitudes[2] @ waves)
        return fields + p["offset"] * self.offsets + p["gain"] * self.gains * level
