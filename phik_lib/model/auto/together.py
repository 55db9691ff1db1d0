"""Many fits to readings from one network of stations, predicted in one pass.

The fits draw on one menu of candidates. So a candidate's covariance with the stations is computed
and whitened once, and each fit that uses it only takes back what its missing stations explained.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from phik_lib._checks import Array, Indices
from phik_lib.ensemble.sites import EnsembleSites
from phik_lib.gaussian.conditioning import squared_norms
from phik_lib.model.calibrated.covariance import Scales
from phik_lib.model.student import into_whitener

from .covariance import Candidate, Pairs, Prior, add_noise
from .processes import Process, pieces

#: Beyond this many, a matrix for each candidate would take too much memory.
MOST_STATIONS = 200

#: One fit: its processes, their shares, and the stations that it has read, in its own order.
Fit = tuple[Sequence[Process], Array, Indices]


class _Uses:
    """One candidate, and the fits that use it."""

    def __init__(
        self, candidate: Candidate, uses: list[tuple[int, Process, float, Indices]], matrix: Array
    ) -> None:
        self.candidate = candidate
        self.whitener = into_whitener(matrix)
        self.fits = np.array([use[0] for use in uses])
        self.factors = np.array([[use[1].factor] for use in uses])
        self.shares = np.array([[use[2]] for use in uses])
        n = len(matrix)
        self.solved = np.zeros((len(uses), n))
        # For each fit, an orthonormal basis of what the missing stations add, after whitening.
        self.gaps = np.zeros((len(uses), n - min(len(use[3]) for use in uses), n))
        for k, (_, process, _, read) in enumerate(uses):
            self.solved[k, read] = process.solved
            basis = np.linalg.qr(np.delete(self.whitener, read, axis=1))[0]
            self.gaps[k, : basis.shape[1]] = basis.T

    def moments(self, pairs: Pairs, prior_variance: Array) -> tuple[Array, Array]:
        """Each use's mean and variance, (uses, b)."""
        cross = pairs.covariance(self.candidate)
        explained = self.whitener @ cross
        lost = self.gaps.reshape(-1, len(cross)) @ explained
        lost = lost.reshape(*self.gaps.shape[:2], cross.shape[1])
        left = np.einsum("kgb,kgb->kb", lost, lost) + (prior_variance - squared_norms(explained))
        return self.solved @ cross, self.factors * left


class Together:
    """Fits that weigh the members plainly, and in which each station has the same `noise`."""

    def __init__(
        self, fits: Sequence[Fit], stations: EnsembleSites, noise: Array, scales: Scales
    ) -> None:
        self.count, self.scales = len(fits), scales
        self.stations = Prior.plain(stations, scales)
        uses = defaultdict(list)
        for index, (processes, shares, read) in enumerate(fits):
            for process, share in zip(processes, shares, strict=True):
                uses[process.candidate].append((index, process, share, read))
        pairs = Pairs(self.stations, self.stations)
        self.candidates = [
            _Uses(c, uses[c], add_noise(pairs.covariance(c), noise**2 + c.noise**2)) for c in uses
        ]

    def moments(self, sites: EnsembleSites) -> tuple[Array, Array]:
        """Each fit's mean and variance, (fits, b), averaged over its processes."""
        prior = Prior.plain(sites, self.scales)
        first, second = np.zeros((2, self.count, len(sites)))
        variances = [prior.variance(uses.candidate) for uses in self.candidates]
        for columns, pairs in pieces(self.stations, prior, 2**15):
            for uses, variance in zip(self.candidates, variances, strict=True):
                mean, left = uses.moments(pairs, variance[columns])
                first[uses.fits, columns] += uses.shares * mean
                second[uses.fits, columns] += uses.shares * (left + mean**2)
        return first, second - first**2
