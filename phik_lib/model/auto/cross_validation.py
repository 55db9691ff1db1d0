"""Members are free truths: withhold some, and reconstruct them from the user's own sensors.

That tells how far to taper the covariance, how much to add for shapes that no member has, whether
members near the readings should count more, how well one variable predicts another, and how wide
the error bars must be. The readings' values play no part.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.special import stdtrit

from phik_lib._checks import Array, Indices
from phik_lib.ensemble.sites import EnsembleSites
from phik_lib.gaussian.conditioning import DenseGaussian, squared_norms
from phik_lib.model.student import PRIOR_DEGREES, fitted_scale, student_log_density

from .frame import Frame, Places
from .prior import Pairs, Parameters, Prior, add_noise

#: What is tried: each taper, with each size and (length, likeness) of the added part.
RADII = (0.05, 0.14, 0.3, 0.6, 1.4, np.inf)
SIZES = (3e-5, 5e-4, 3e-3, 0.02, 0.08, 0.25, 0.6)
SHAPES = ((0.06, 8.0), (0.3, 8.0), (0.8, 2.0))
#: If several variables are read: weaker links between them, and factors on each one's size.
LINKS = (0.9, 0.6, 0.0)
RATIOS = (0.1, 3.0)
#: How steeply a member's weight falls with its distance from the readings, and how much wider the
#: error bars then are, for a truth beyond the last member has neighbors on one side only.
POWERS = {0: 1.0, 1: 1.35, 2: 1.7, 5: 1.7}

MOST_MEMBERS = 400
FOLDS = 6
WITHHELD = 12  # members of each fold
SINGLES = 20  # members on which nearness is tried
FEW_MEMBERS = 12  # Up to this many are withheld one by one, and none counts as near.
#: In each round, the share of the folds that is used, and how many candidates go on.
ROUNDS = ((1 / 6, 42), (1 / 2, 14), (1, 6))
ERROR_WEIGHT = 30.0  # of the logarithm of the error, beside the log likelihood
NEAR_GAIN = 0.9  # Nearness is used if it lowers the error to this share.
WIDENING = (0.9, 5.0)  # the least and the most


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """What the withheld members showed."""

    candidates: list[Parameters]  # the best first
    doubt: float  # from 0 to 1, because the members were too few to prove much
    power: int  # of the near members' weights; 0 if nearness gains little
    near_widening: Array
    is_read: np.ndarray  # for each variable
    is_number: np.ndarray
    reach: Array  # For each variable, how far the readings' effect on it is to be believed, 0 to 1.


@dataclass(frozen=True, eq=False)
class Fold:
    """Some withheld members, less the mean of the others, and the prior that those others give."""

    prior: Prior
    pairs: Pairs  # between the sensors and all sites
    readings: Array
    truths: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Trial:
    """One candidate's predictions of withheld members, (withheld, probes)."""

    truths: Array
    misses: Array
    deviations: Array


def near_weights(members: Array, weights: Array, y: Array, power: int) -> Array:
    """Weights that fall with the distance from the members at the sensors, (M, N), to y."""
    distances = squared_norms((members - y).T)
    counted = np.sort(distances[weights > 0])
    third = counted[min(2, len(counted) - 1)] + 1e-30
    return weights * (1 + distances / third) ** -float(power)


def cross_validate(
    sensors: EnsembleSites, probes: EnsembleSites, noise: Array, frame: Frame
) -> CrossValidation:
    """Reconstruct withheld members at the probes. The `noise` is in the frame's units."""
    members = Members(sensors, probes, noise, frame)
    folds = list(members.folds())
    ones = np.ones(len(frame.unit))
    grid = [
        Parameters(radius, length, likeness, size * ones, 0 * ones, ones)
        for radius, (length, likeness), size in product(RADII, SHAPES, SIZES)
    ]
    for share, count in ROUNDS:
        grid = members.best(grid, folds[: math.ceil(share * len(folds))], count)
    best = grid
    if np.count_nonzero(members.is_read) > 1:
        weakened = [replace(p, link=link) for p, link in product(best, LINKS)]
        best = members.best(best + weakened, folds, len(best))
        for index in np.flatnonzero(members.is_read):
            is_own = np.arange(len(ones)) == index
            resized = [replace(p, size=p.size * r**is_own) for p, r in product(best, RATIOS)]
            best = members.best(best + resized, folds, len(best))
    trials = [members.trial(p, folds) for p in best]
    candidates = [
        replace(p, widening=members.widening(trial)) for p, trial in zip(best, trials, strict=True)
    ]
    power, used = members.nearness(best[0]) or (0, trials[0])
    return CrossValidation(
        candidates=candidates,
        doubt=members.doubt(trials[0]),
        power=power,
        near_widening=POWERS[power] * members.widening(used),
        is_read=members.is_read,
        is_number=frame.is_number,
        reach=members.reach(used),
    )


class Members:
    """The members at the n sensors, and after them at the probes, in an order of their own."""

    def __init__(
        self, sensors: EnsembleSites, probes: EnsembleSites, noise: Array, frame: Frame
    ) -> None:
        sites = sensors.followed_by(probes)
        unit = frame.unit[sites.variable]
        members, truths = sites.cross_validation
        weights = sites.ensemble.weights
        rng = np.random.default_rng(0)
        # A random combination of a member's values sorts it, wherever it stood in the ensemble.
        order = np.argsort(truths / unit @ rng.standard_normal(len(sites)), kind="stable")
        order = order[weights[order] > 0]
        order = order[:: 1 + (len(order) - 1) // MOST_MEMBERS]

        self.n = len(sensors)
        self.noise = noise
        self.places = Places.of(sites, frame)
        self.members = members[order] / unit
        self.members_error = sites.known_error / unit
        self.weights = weights[order]
        self.truths = truths[order] / unit
        self.truths[:, : self.n] += noise * rng.standard_normal((len(order), self.n))
        self.variable = probes.variable
        self.is_read = np.isin(np.arange(len(frame.unit)), sensors.variable)
        # The fields that are read choose the candidates, so that unread ones cost them nothing.
        judges = self.is_read & ~frame.is_number
        self.scored = (judges if judges.any() else ~frame.is_number)[self.variable]

    def folds(self) -> Iterator[Fold]:
        count = len(self.members)
        step = FOLDS if count > FEW_MEMBERS else count
        for first in range(step):
            weights = self.weights.copy()
            weights[first::step] = 0
            rows = np.arange(first, count, step)
            yield self._fold(weights, rows[:: 1 + (len(rows) - 1) // WITHHELD])

    def singles(self, power: int) -> Iterator[Fold]:
        """Folds of one member, with the others weighted by their nearness to it."""
        count = len(self.members)
        at_sensors = self.members[:, : self.n]
        for m in np.unique((2 * np.arange(SINGLES) + 1) * count // (2 * SINGLES)):
            weights = self.weights.copy()
            weights[m] = 0
            weights = near_weights(at_sensors, weights, self.truths[m, : self.n], power)
            yield self._fold(weights, np.array([m]))

    def _fold(self, weights: Array, rows: Indices) -> Fold:
        prior = Prior.weighted(self.places, self.members, self.members_error, weights)
        truths = self.truths[rows] - prior.mean
        pairs = Pairs(prior.take(slice(self.n)), prior)
        return Fold(prior, pairs, truths[:, : self.n], truths[:, self.n :], self.weights[rows])

    def best(self, candidates: list[Parameters], folds: list[Fold], count: int) -> list[Parameters]:
        """The few candidates that do best, each with the `scale` that it needed."""
        merits, scales = np.transpose([self._merit(p, folds) for p in candidates])
        ranks = np.argsort(-merits.round(4), kind="stable")[:count]
        return [replace(candidates[k], scale=scales[k]) for k in ranks]

    def _merit(self, p: Parameters, folds: list[Fold]) -> tuple[float, float]:
        n = self.n
        errors = []
        misfits = []
        log_dets = []
        for fold in folds:
            cross = fold.pairs.covariance(p)
            gaussian = DenseGaussian(add_noise(cross[:, :n].copy(), self.noise**2))
            solved = gaussian.solve(fold.readings.T).T
            misses = (solved @ cross[:, n:] - fold.truths)[:, self.scored]
            errors.append(np.vecdot(misses, misses) / misses.shape[1])
            misfits.append(np.vecdot(solved, fold.readings))
            log_dets += [gaussian.log_det] * len(misses)
        shares = np.concatenate([fold.weights for fold in folds])
        shares /= shares.sum()
        misfit = np.maximum(np.concatenate(misfits), 0)
        scale = np.exp(np.log(misfit / n + 1e-12) @ shares)
        evidence = student_log_density(np.array(log_dets), misfit, n, scale) @ shares
        error = np.sqrt(np.concatenate(errors)) @ shares
        return evidence - ERROR_WEIGHT * np.log(error + 1e-9), scale

    def nearness(self, p: Parameters) -> tuple[int, Trial] | None:
        """The best power with which to weigh members by nearness, if it gains enough."""
        if len(self.members) <= FEW_MEMBERS:
            return None
        trials: dict[int, Trial] = {}
        errors: dict[int, float] = {}
        for power in POWERS:
            trials[power] = self.trial(p, list(self.singles(power)))
            errors[power] = np.exp(np.mean(np.log(self.errors(trials[power]) + 1e-9)))
            if errors[power] > min(errors.values()):
                break
        best = min(errors, key=errors.__getitem__)
        if errors[best] < NEAR_GAIN * errors[0]:
            return best, trials[best]
        return None

    def trial(self, p: Parameters, folds: list[Fold]) -> Trial:
        n = self.n
        misses = []
        deviations = []
        for fold in folds:
            cross = fold.pairs.covariance(p)
            gaussian = DenseGaussian(add_noise(cross[:, :n].copy(), self.noise**2))
            explained = gaussian.whiten(cross[:, n:])
            whitened = gaussian.whiten(fold.readings.T)
            left = fold.prior.variance(p)[n:] - squared_norms(explained)
            scales = fitted_scale(squared_norms(whitened), n, p.scale)
            misses.append(whitened.T @ explained - fold.truths)
            deviations.append(np.sqrt(np.outer(scales, np.maximum(left, 1e-14))))
        truths = np.vstack([fold.truths + fold.prior.mean[n:] for fold in folds])
        return Trial(truths, np.vstack(misses), np.vstack(deviations))

    def errors(self, trial: Trial) -> Array:
        return np.sqrt(np.mean(trial.misses[:, self.scored] ** 2, axis=1))

    def doubt(self, trial: Trial) -> float:
        """Few members prove little, unless they predict each other almost exactly."""
        few = np.interp(len(self.members), [10, 20], [1, 0])
        return float(few * np.interp(self.errors(trial).mean(), [1e-3, 1e-2], [0, 1]))

    def widening(self, trial: Trial) -> Array:
        """For each variable, the factor that makes its 95% intervals hold."""
        ratios = np.abs(trial.misses) / trial.deviations
        quantiles = [
            np.quantile(ratios[:, self.variable == index], 0.95)
            for index in range(len(self.is_read))
        ]
        return np.clip(quantiles / stdtrit(self.n + PRIOR_DEGREES, 0.975), *WIDENING)

    def reach(self, trial: Trial) -> Array:
        """The slope of an unread variable's truths on their predictions, if it beats chance."""
        reach = np.ones(len(self.is_read))
        for index in np.flatnonzero(~self.is_read):
            truths = trial.truths[:, self.variable == index]
            predictions = truths + trial.misses[:, self.variable == index]
            products = np.vecdot(predictions, truths)
            squares = np.vecdot(predictions, predictions) + 1e-20
            slope = products.sum() / squares.sum()
            error = np.linalg.norm(products - slope * squares) / squares.sum()
            belief = np.interp(slope / (error + 1e-12), [2, 4], [0, 1])
            reach[index] = belief * np.clip(slope + error, 0, 1)
        return reach
