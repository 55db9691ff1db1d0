"""The processes that the field might be, and how likely the readings make each.

Some trust the ensemble, as rehearsed. The others add a discrepancy of any size. Where the noise is
not known, some of either kind have noise. The constants were chosen once, on the development fields
that the book's chapter lists.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
from scipy.special import ndtri, softmax, stdtrit

from phik_lib._checks import Array, Indices
from phik_lib.gaussian.conditioning import DenseGaussian, squared_norms
from phik_lib.model.calibrated.covariance import EVEN
from phik_lib.model.student import PRIOR_DEGREES

from .covariance import Candidate, Pairs, Prior, add_noise, log_parameters
from .rehearsal import Rehearsal, log_evidence

#: The median of each parameter of the discrepancy, and the deviation of its logarithm. Amplitudes
#: are relative to its size, whose logarithm has heavy tails.
DISCREPANCY = {
    "length": (0.38, 0.95),
    "likeness": (5.0, 0.8),
    "spread": (0.5, 1.2),
    "offset": (1.2, 0.9),
    "gain": (0.25, 0.9),
}
SIZE = (1.15, 0.8)
DOUBTING = 384  # how many discrepancies are tried
SMOOTH = 0.3  # the share of them with a Gaussian kernel
DOUBTING_DEGREES = 20  # Their sizes differ already, so the factor on each is held more firmly.
DOUBTING_WIDENING = 1.08
TRUST = 0.3  # before any reading
NOISY = 0.15  # the prior probability of noise that was not declared
NOISES = (0.01, 0.03, 0.1, 0.3, 1.0)
NOISY_WIDENING = 0.9  # The doubt about the noise widens the average enough.
#: No candidate is exactly right, so the readings' verdict is softened by this power.
TEMPER = 0.65
#: Added to the log evidence of near members, which were chosen with the readings in view.
NEAR_HANDICAP = -2.0
#: A discrepancy from this size up counts as wary.
WARY = 0.1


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
    """Candidates, the trusting ones first, and their `chances` before any reading.

    `wariness` is the share of the verdict that goes to the wary ones, whatever the readings say.
    """

    candidates: list[Candidate]
    chances: Array
    wariness: float
    rehearsal: Rehearsal

    def shortened(self) -> "Menu":
        """With every fourth of the doubting candidates, which are as evenly spread as all are."""
        first = len(self.candidates) - DOUBTING
        if first < 0:
            return self
        candidates = self.candidates[:first] + self.candidates[first + 2 :: 4]
        chances = np.r_[self.chances[:first], 4 * self.chances[first + 2 :: 4]]
        return replace(self, candidates=candidates, chances=chances)


def propose(rehearsal: Rehearsal, noise_known: bool) -> Menu:
    noisy = 0.0 if noise_known else NOISY
    exact = rehearsal.candidates
    with_noise = [
        replace(c, noise=noise, scale=np.clip(c.scale, 0.3, 3), widening=NOISY_WIDENING)
        for noise, c in product(NOISES if noisy else (), exact)
    ]
    doubting = []
    for theta, (smooth, tapered, loud) in zip(_discrepancies(), _design()[:, 6:], strict=True):
        radius = exact[0].radius if tapered > 0.5 else np.inf
        kernel = "gaussian" if smooth < SMOOTH else "matern32"
        noise = 0.02 * 50 ** (loud / noisy) if loud < noisy else 0.0
        doubting.append(Candidate(radius, theta, kernel, noise, widening=DOUBTING_WIDENING))
    kinds = [(exact, TRUST * (1 - noisy)), (with_noise, TRUST * noisy), (doubting, 1 - TRUST)]
    chances = np.array([chance / len(kind) for kind, chance in kinds for _ in kind])
    # A rehearsal with few members proves little, unless they predict each other almost exactly.
    few = np.interp(len(rehearsal.members), [10, 20], [0.5, 0.0])
    wariness = float(few * np.interp(exact[0].error, [1e-3, 1e-2], [0.0, 1.0]))
    return Menu(exact + with_noise + doubting, chances, wariness, rehearsal)


def evidence(candidates: list[Candidate], sensors: Prior, y: Array, noise: Array) -> Array:
    """Each candidate's log likelihood, tempered."""
    pairs, y = Pairs(sensors, sensors), y - sensors.mean
    log_root_dets, misfits = np.empty((2, len(candidates)))
    for k, candidate in enumerate(candidates):
        matrix = add_noise(pairs.covariance(candidate), noise**2 + candidate.noise**2)
        gaussian = DenseGaussian(matrix)
        log_root_dets[k], misfits[k] = gaussian.log_det / 2, squared_norms(gaussian.whiten(y))
    scales = np.array([candidate.scale for candidate in candidates])
    degrees = np.where([c.trusting for c in candidates], PRIOR_DEGREES, DOUBTING_DEGREES)
    return TEMPER * log_evidence(log_root_dets, misfits, len(y), scales, degrees)


def weigh(menu: Menu, sensors: Prior, near: Prior | None, y: Array, noise: Array) -> Array:
    """Each candidate's probability given the readings.

    Readings that lie on a curved family of members are far likelier than one covariance says. So
    where there is a prior of `near` members, a rehearsed candidate may claim its evidence instead.

    Many sensors are heard in rounds: after each, a third of the candidates go on to face twice as
    many, up to 1,600.
    """
    candidates, chances = menu.candidates, menu.chances
    order = np.random.default_rng(0).permutation(len(y))
    alive, count = np.arange(len(candidates)), 100
    while True:
        heard = order[:count]
        living = [candidates[k] for k in alive]
        logs = evidence(living, sensors.take(heard), y[heard], noise[heard])
        if near is not None and (rehearsed := [c for c in living if c.as_rehearsed]):
            claims = evidence(rehearsed, near.take(heard), y[heard], noise[heard])
            mine = [c.as_rehearsed for c in living]
            logs[mine] = np.maximum(logs[mine], claims + NEAR_HANDICAP)
        logs += np.log(chances[alive])
        if count >= min(len(y), 1600):
            break
        alive, count = alive[np.argsort(-logs)[: len(alive) // 3]], 2 * count
    probabilities = np.zeros(len(candidates))
    probabilities[alive] = softmax(logs)
    wary = np.array([candidates[k].theta[EVEN] >= np.log(WARY) for k in alive])
    if wary.any():
        probabilities *= 1 - menu.wariness
        probabilities[alive[wary]] += menu.wariness * softmax(logs[wary])
    return probabilities


def representatives(probabilities: Array, n_sensors: int, n_points: int) -> tuple[Indices, Array]:
    """The candidates at a few evenly spaced quantiles, and the share that each stands for.

    Each costs a prediction. A large field gets eight, which do nearly as well as twelve. Many
    sensors leave less doubt, and cost more, so they get fewer still.
    """
    count = int(np.clip(1.5e6 / n_sensors**2, 1, 12 if n_points <= 20_000 else 8))
    drawn = np.searchsorted(np.cumsum(probabilities), (np.arange(count) + 0.5) / count)
    indices, repeats = np.unique(drawn, return_counts=True)
    return indices, repeats / count
