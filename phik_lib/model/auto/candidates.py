"""The processes that the field might be, and how likely the readings make each.

Some trust the ensemble, as rehearsed. The others add a discrepancy of any size. Where the noise is
not known, some of either kind have noise. The constants were chosen once, on the development fields
that the book's chapter lists.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import ndtri, softmax, stdtrit

from phik_lib._checks import Array, Indices
from phik_lib.gaussian.conditioning import DenseGaussian, squared_norms

from .covariance import Candidate, Pairs, Prior, add_noise, log_parameters
from .rehearsal import Rehearsal, log_evidence

#: The median of each parameter of the discrepancy, and the deviation of its logarithm. Amplitudes
#: are relative to its size, whose logarithm has heavy tails.
DISCREPANCY = {
    "length": (0.33, 0.7),
    "likeness": (5.0, 0.8),
    "spread": (0.5, 1.2),
    "offset": (1.2, 0.9),
    "gain": (0.25, 0.9),
}
SIZE = (0.9, 0.8)
SMOOTH = 0.3  # the share of discrepancies with a Gaussian kernel
DOUBTING = 384  # how many discrepancies are tried
TRUST = 0.5  # before any reading, in a large ensemble
HALF_TRUST_AT = 10  # members
NOISES = (0.01, 0.03, 0.1, 0.3, 1.0)
NOISY = 0.3  # the prior probability of noise that was not declared
#: No candidate is exactly right, so the readings' verdict is softened by this power.
TEMPER = 0.65
UNTAPERED = 0.5
FLOOR = 0.0


@cache
def _design() -> Array:
    """Evenly spread points of the unit cube, (DOUBTING, 9): multiples of irrational steps."""
    steps = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])
    index = np.arange(DOUBTING)[:, None] + 0.5
    return np.hstack([index / DOUBTING, index * steps % 1])


@cache
def _discrepancies() -> list[Array]:
    """Thetas that stand for the prior, from the smallest discrepancy to the largest."""
    sizes = SIZE[0] * np.exp(np.clip(SIZE[1] * stdtrit(1.5, _design()[:, 0]), -7, 5))
    medians, deviations = np.array(list(DISCREPANCY.values())).T
    draws = medians * np.exp(deviations * ndtri(_design()[:, 1:6]))
    thetas = []
    for size, values in zip(sizes, draws, strict=True):
        length, likeness, spread, offset, gain = values
        even = size / np.hypot(1, spread)
        amplitudes = {"spread": even * spread, "offset": even * offset, "gain": even * gain}
        thetas.append(log_parameters(length=length, likeness=likeness, even=even, **amplitudes))
    return thetas


@dataclass(frozen=True, eq=False)
class Menu:
    """Candidates, the trusting ones first, and their `chances` before any reading."""

    candidates: list[Candidate]
    chances: Array
    rehearsal: Rehearsal


def propose(rehearsal: Rehearsal, n_members: float, noise_known: bool) -> Menu:
    rehearsed = rehearsal.candidates
    trust = TRUST * n_members / (n_members + HALF_TRUST_AT)
    noisy = 0.0 if noise_known else NOISY
    candidates, chances = list(rehearsed), [trust * (1 - noisy) / len(rehearsed)] * len(rehearsed)
    for noise in () if noise_known else NOISES:
        for exact in rehearsed:
            scale = float(np.clip(exact.scale, 0.3, 3))
            candidates.append(replace(exact, noise=noise, scale=scale, widening=1.0))
            chances.append(trust * noisy / len(rehearsed) / len(NOISES))
    for theta, (smooth, tapered, quiet) in zip(_discrepancies(), _design()[:, 6:], strict=True):
        radius = rehearsed[0].radius if tapered > UNTAPERED else np.inf
        kernel = "gaussian" if smooth < SMOOTH else "matern32"
        noise = 0.02 * 50 ** (quiet / noisy) if quiet < noisy else 0.0
        candidates.append(Candidate(radius, theta, kernel, noise))
        chances.append((1 - trust) / DOUBTING)
    return Menu(candidates, np.array(chances), rehearsal)


def evidence(candidates: list[Candidate], sensors: Prior, y: Array, noise: Array) -> Array:
    """Each candidate's log likelihood, tempered."""
    pairs = Pairs(sensors, sensors)
    log_root_dets, misfits = np.empty((2, len(candidates)))
    for k, candidate in enumerate(candidates):
        matrix = add_noise(pairs.covariance(candidate), noise**2 + candidate.noise**2)
        gaussian = DenseGaussian(matrix)
        log_root_dets[k], misfits[k] = gaussian.log_det / 2, squared_norms(gaussian.whiten(y))
    scales = np.array([candidate.scale for candidate in candidates])
    return TEMPER * log_evidence(log_root_dets, misfits, len(y), scales)


def weigh(menu: Menu, sensors: Prior, y: Array, noise: Array) -> Array:
    """Each candidate's probability given the readings.

    Many sensors are heard in rounds: after each, a third of the candidates go on to face twice as
    many, up to 1,600.
    """
    candidates, chances = menu.candidates, menu.chances
    noise = np.hypot(noise, FLOOR * menu.rehearsal.error)
    order = np.random.default_rng(0).permutation(len(y))
    alive, count = np.arange(len(candidates)), 100
    while True:
        heard = order[:count]
        logs = evidence([candidates[k] for k in alive], sensors.take(heard), y[heard], noise[heard])
        logs += np.log(chances[alive])
        if count >= min(len(y), 1600):
            break
        alive, count = alive[np.argsort(-logs)[: len(alive) // 3]], 2 * count
    probabilities = np.zeros(len(candidates))
    probabilities[alive] = softmax(logs)
    return probabilities


def representatives(probabilities: Array, count: int) -> tuple[Indices, Array]:
    """The candidates at `count` evenly spaced quantiles, and the share that each stands for."""
    drawn = np.searchsorted(np.cumsum(probabilities), (np.arange(count) + 0.5) / count)
    indices, repeats = np.unique(drawn, return_counts=True)
    return indices, repeats / count
