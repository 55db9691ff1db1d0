"""Members are free truths: withhold some, and reconstruct them from the user's own sensors.

That tells how far to taper the covariance, how much to add for shapes that no member has, whether
members near the readings should count more, and how wide the error bars must be.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.special import gammaln, stdtrit

from phik_lib._checks import Array, Indices
from phik_lib.gaussian.conditioning import squared_norms
from phik_lib.model.calibrated.covariance import Features
from phik_lib.model.student import PRIOR_DEGREES, into_whitener

from .covariance import Candidate, Pairs, Prior, add_noise, log_parameters

#: What is tried: each taper, with each size and (length, likeness) of the added part.
RADII = (0.05, 0.14, 0.3, 0.6, 1.4, np.inf)
SIZES = (3e-5, 5e-4, 3e-3, 0.02, 0.08, 0.25, 0.6)
SHAPES = ((0.06, 8.0), (0.3, 8.0), (0.8, 2.0))
#: The share of the members that count as near, and the weight left to all the others.
NEIGHBORHOODS = tuple(product((0.03, 0.1, 0.3), (1e-4, 0.03)))

FOLDS = 6
SINGLES = 20  # members on which nearness is tried
FEW_MEMBERS = 12  # Up to this many are withheld one by one, and none counts as near.
KEPT = 6  # candidates
ERROR_WEIGHT = 30.0  # of the logarithm of the error, beside the log likelihood
NEAR_GAIN = 0.95  # Nearness is used if it lowers the error to this share.
WIDENING = (0.9, 5.0)  # the least and the most

Neighborhood = tuple[float, float]


def log_evidence(
    log_root_det: Array, misfit: Array, n: int, scale: Array, nu: Array | int = PRIOR_DEGREES
) -> Array:
    """The log density of n readings, with the unknown factor on their covariance integrated out.

    The factor is expected to be near `scale`, as firmly as `nu` earlier readings would say so.
    """
    constant = gammaln((nu + n) / 2) - gammaln(nu / 2) - n / 2 * np.log(nu * scale)
    return constant - log_root_det - (nu + n) / 2 * np.log1p(misfit / scale / nu)


def fitted_scale(misfit: Array, n: int, scale: float) -> Array:
    """The factor on the covariance, once n readings have shown this whitened sum of squares."""
    return (misfit + PRIOR_DEGREES * scale) / (n + PRIOR_DEGREES)


def near_weights(members: Array, weights: Array, y: Array, neighborhood: Neighborhood) -> Array:
    """Weights that fall with the distance from the members at the sensors, (M, N), to y."""
    share, rest = neighborhood
    distances = squared_norms((members - y).T)
    counted = np.sort(distances[weights > 0])
    reach = counted[min(max(int(share * len(counted)), 2), len(counted) - 1)] + 1e-30
    return weights * (np.exp(-2 * distances / reach) + rest / len(counted))


class Rehearsal:
    """Trials on a stage whose first columns are the sensors. The error is taken at the others.

    `members` and `truths` are (M, b). They are the same, unless the members are approximations.
    """

    def __init__(
        self, stage: Features, members: Array, truths: Array, weights: Array, noise: Array
    ) -> None:
        self.stage, self.members, self.weights, self.noise = stage, members, weights, noise
        self.n = len(noise)
        self.truths = truths[:, self.n :]
        draws = np.random.default_rng(0).standard_normal((len(truths), self.n))
        self.readings = truths[:, : self.n] + noise * draws

    @cached_property
    def candidates(self) -> list[Candidate]:
        """The few candidates that reconstruct withheld members best, the best first."""
        tried = [
            Candidate(radius, log_parameters(length=length, likeness=likeness, spread=size))
            for radius, (length, likeness), size in product(RADII, SHAPES, SIZES)
        ]
        rows = zip(*(self._try_all(*fold) for fold in self._folds()), strict=True)
        errors, misfits, log_root_dets = (np.hstack(row) for row in rows)
        shares = np.concatenate([self.weights[withheld] for _, withheld in self._folds()])
        shares /= shares.sum()
        scales = np.exp(np.log(misfits / self.n + 1e-12) @ shares)
        evidence = log_evidence(log_root_dets, misfits, self.n, scales[:, None]) @ shares
        merit = evidence - ERROR_WEIGHT * np.log(errors @ shares + 1e-9)
        best = np.argsort(-merit.round(4), kind="stable")[:KEPT]
        kept = [replace(tried[k], trusting=True, scale=scales[k]) for k in best]
        trials = zip(kept, *self._trial(kept, self._folds()), strict=True)
        return [replace(c, error=error, widening=widening) for c, error, widening in trials]

    @cached_property
    def neighborhood(self) -> tuple[Neighborhood, float] | None:
        """How to weigh members by nearness, and the widening it needs; None if it gains little."""
        if len(self.members) <= FEW_MEMBERS:
            return None
        best = self.candidates[:1]
        options = [(1.0, 1e9), *NEIGHBORHOODS]  # In the first, all members count alike.
        errors, widenings = np.hstack([self._trial(best, self._singles(n)) for n in options])
        k = errors.argmin()
        return (options[k], widenings[k]) if errors[k] < NEAR_GAIN * errors[0] else None

    def _folds(self) -> Iterator[tuple[Array, Indices]]:
        """Weights that leave out a stretch of members, and up to 12 of those to reconstruct.

        Members that follow each other are often alike, as snapshots are, so they leave together.
        """
        count = len(self.members)
        for fold in np.array_split(np.arange(count), FOLDS if count > FEW_MEMBERS else count):
            weights = self.weights.copy()
            weights[fold] = 0
            yield weights, fold[:: 1 + (len(fold) - 1) // 12]

    def _singles(self, neighborhood: Neighborhood) -> Iterator[tuple[Array, Indices]]:
        """The same for single members, with the others weighted by their nearness to it."""
        count = len(self.members)
        for m in np.unique((2 * np.arange(SINGLES) + 1) * count // (2 * SINGLES)):
            weights = self.weights.copy()
            weights[max(m - 1, 0) : m + 2] = 0
            at_sensors = self.members[:, : self.n]
            yield near_weights(at_sensors, weights, self.readings[m], neighborhood), np.array([m])

    def _set_up(self, weights: Array, withheld: Indices) -> tuple[Prior, Pairs, Array, Array]:
        prior = Prior.weighted(self.stage, self.members, weights)
        readings = self.readings[withheld] - prior.mean[: self.n]
        truths = self.truths[withheld] - prior.mean[self.n :]
        return prior, Pairs(prior.take(slice(self.n)), prior), readings, truths

    def _try_all(self, weights: Array, withheld: Indices) -> tuple[Array, Array, Array]:
        """Error, misfit and log root determinant, each (candidates, withheld), for one fold."""
        _, pairs, readings, truths = self._set_up(weights, withheld)
        added = np.array([pairs.added(*np.log(shape)) for shape in SHAPES])[:, None]
        tapered = np.array([pairs.tapered(radius) for radius in RADII])[:, None, None]
        sizes, n = np.square(SIZES)[:, None, None], self.n
        matrices = add_noise(tapered[..., :n] + sizes * added[..., :n], self.noise**2)
        log_root_dets = np.log(np.linalg.cholesky(matrices).diagonal(0, -2, -1)).sum(axis=-1)
        solved = np.linalg.solve(matrices, readings.T).mT
        misses = solved @ tapered[..., n:] + (sizes * solved) @ added[..., n:] - truths
        errors = np.sqrt(np.vecdot(misses, misses) / truths.shape[1]).reshape(-1, len(truths))
        misfits = np.maximum(np.vecdot(solved, readings), 0).reshape(errors.shape)
        return errors, misfits, np.broadcast_to(log_root_dets.reshape(-1, 1), errors.shape)

    def _trial(self, candidates: list[Candidate], folds: Iterable[tuple[Array, Indices]]) -> Array:
        """Each candidate's mean error, and the widening that makes its 95% hold, as two rows."""
        errors, ratios, shares = [], [], []
        n = self.n
        for weights, withheld in folds:
            prior, pairs, readings, truths = self._set_up(weights, withheld)
            misses, deviations = np.empty((2, len(candidates), *truths.shape))
            for k, candidate in enumerate(candidates):
                cross = pairs.covariance(candidate)
                whitener = into_whitener(add_noise(cross[:, :n].copy(), self.noise**2))
                explained, z = whitener @ cross[:, n:], whitener @ readings.T
                left = prior.variance(candidate)[n:] - squared_norms(explained)
                scale = fitted_scale(squared_norms(z), n, candidate.scale)
                misses[k] = np.abs(z.T @ explained - truths)
                deviations[k] = np.sqrt(np.outer(scale, np.maximum(left, 1e-14)))
            errors.append(np.sqrt(np.mean(misses**2, axis=-1)))
            ratios.append(misses / deviations)
            shares.append(self.weights[withheld])
        quantiles = np.quantile(np.concatenate(ratios, axis=1), 0.95, axis=(1, 2))
        widenings = np.clip(quantiles / stdtrit(n + PRIOR_DEGREES, 0.975), *WIDENING)
        mean_errors = np.average(np.hstack(errors), axis=1, weights=np.concatenate(shares))
        return np.array([mean_errors, widenings])
