"""Model averaging: a few hundred candidates, weighed by the readings, become a few blends.

The truth is like one more member, or it adds a rough or a smooth discrepancy of any size. With and
without noise that was not declared, that makes six kinds. A blend has the average parameters of its
kind, so it moves smoothly with the readings. The constants were chosen on the development fields
that the book lists.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.special import log_softmax, logsumexp, ndtri, softmax, stdtrit

from phik_lib._checks import Array, Indices
from phik_lib.model.student import PRIOR_DEGREES
from phik_lib.space.scatter import irrational

from .cross_validation import CrossValidation
from .evidence import Sample, log_evidence
from .prior import Parameters

LIKE, LIKE_NOISY, ROUGH, ROUGH_NOISY, SMOOTH, SMOOTH_NOISY = range(6)

#: The truth is seldom as like the members as they are like each other. So the best of the
#: cross-validated candidates is also tried with these multiples of its part for new shapes.
LARGER = (4, 16, 64)
#: If the members were too few, this share goes to discrepancies, of at least this size.
HEDGE = 0.5
HEDGE_SIZE = 0.2

#: The median of each parameter of the discrepancy, and the deviation of its logarithm.
DISCREPANCY = {
    "length": (0.34, 0.95),
    "likeness": (5.0, 0.8),
    "spread": (0.35, 1.2),
    "offset": (0.9, 0.9),
    "gain": (0.25, 0.9),
}
SIZE = (1.15, 0.8)  # the same, with heavy tails
SIZE_BETWEEN_VARIABLES = 0.7
SIZE_OF_NUMBERS = 0.2  # that are read, beside a field's
LARGE = 30.0  # Readings this many spreads away make all sizes grow with them.
WEAKENING = 0.4  # of the link between variables, by a discrepancy well above half the spread
SHORTER = 0.8  # the radius beside a discrepancy, over the cross-validated one
DISCREPANCIES = 256  # how many are tried
NOISY_DISCREPANCIES = 80
DISCREPANCY_DEGREES = 20  # Their sizes differ already, so the factor on each is held more firmly.
DISCREPANCY_WIDENING = 1.2

#: Probabilities before any reading.
P_LIKE = 0.3
P_LIKE_WITHOUT_FIELDS = 0.9  # A number that is read is mostly an input, which no simulator biases.
P_NOISY = 0.2
P_SMOOTH = 0.3
NOISES = (0.01, 0.03, 0.1, 0.3, 1.0)
NOISY_WIDENING = 0.95
#: No candidate is exactly right, so the likelihood is softened by this power.
TEMPER = 0.55
#: Added to the log probability of near members, which were chosen with the readings in view.
NEAR_HANDICAP = -2.0
MOST_SENSORS = 1000  # that weigh the blends
#: Taken from every blend's probability, so that an unlikely one leaves the mixture smoothly.
NEGLIGIBLE = 0.09


@dataclass(frozen=True, eq=False)
class Blends:
    """One process of each kind. Its log probability is its `log_prior` plus its evidence."""

    kinds: Indices
    parameters: list[Parameters]
    log_priors: Array


def blend(found: CrossValidation, samples: list[Sample], noise_known: bool) -> Blends:
    """Blend each kind by its candidates' probabilities, summed over the samples.

    A blend fits the readings better than its kind could have expected to. Its `log_prior` takes
    that gain back, so that with one sample it is exactly as probable as its whole kind.
    """
    distance = np.median([np.sqrt(np.mean(sample.y**2)) for sample in samples])
    candidates, kinds, log_priors = _candidates(found, distance, noise_known)
    degrees = np.where(kinds <= LIKE_NOISY, PRIOR_DEGREES, DISCREPANCY_DEGREES)
    logs = np.array([TEMPER * log_evidence(candidates, s.blocks(), degrees) for s in samples])
    logs += log_priors
    posteriors = logs - logsumexp(logs, axis=1, keepdims=True)

    present = np.unique(kinds)
    parameters = []
    for kind in present:
        rows = np.flatnonzero(kinds == kind)
        weights = softmax(logsumexp(posteriors[:, rows], axis=0))
        parameters.append(_average([candidates[k] for k in rows], weights))
    own = np.array([TEMPER * log_evidence(parameters, s.blocks()) for s in samples])
    of_kinds = np.transpose([logsumexp(logs[:, kinds == kind], axis=1) for kind in present])
    relevance = softmax(of_kinds - logsumexp(of_kinds, axis=1, keepdims=True), axis=0)
    return Blends(present, parameters, np.sum(relevance * (of_kinds - own), axis=0))


def log_probabilities(blends: Blends, plain: Sample, near: Sample | None) -> Array:
    """Each blend's, given one sample, and last that of the first blend with `near` members.

    Readings that lie on a curved family of members are far likelier than one covariance says.
    """
    rows = plain.some(MOST_SENSORS)
    logs = blends.log_priors + TEMPER * log_evidence(blends.parameters, [plain.take(rows)])
    with_near = -np.inf
    if near is not None:
        evidence = log_evidence(blends.parameters[:1], [near.take(rows)])[0]
        with_near = blends.log_priors[0] + TEMPER * evidence + NEAR_HANDICAP
    return log_softmax([*logs, with_near])


def mixture_weights(logs: Array, blends: Blends, found: CrossValidation) -> Array:
    """Each blend's share of the prediction, from its log probability."""
    hedge = HEDGE * found.doubt
    unlike = np.flatnonzero(blends.kinds > LIKE_NOISY)
    probabilities = (1 - hedge) * np.exp(logs)
    probabilities[unlike] += hedge * softmax(logs[unlike])
    shares = np.maximum(probabilities - NEGLIGIBLE, 0)
    return shares / shares.sum()


def _average(candidates: list[Parameters], weights: Array) -> Parameters:
    """Geometric means of scales, and plain means of shares."""
    first = candidates[0]
    means = {}
    for name in ("size", "noise", "widening", "scale", *DISCREPANCY):
        values = np.array([getattr(p, name) for p in candidates])
        if values.all():
            means[name] = np.exp(weights @ np.log(values))
    means["untapered"] = weights @ [p.untapered for p in candidates]
    unlinked = np.array([1 - p.link for p in candidates])
    means["link"] = 1 - (np.exp(weights @ np.log(unlinked)) if first.even else weights @ unlinked)
    if not first.even:  # Too small a part for new shapes costs more than too large a one.
        means["size"] = weights @ [p.size for p in candidates]
        taper = weights @ [1 / p.radius for p in candidates]
        means["radius"] = 1 / taper if taper > 1e-9 else np.inf
    return replace(first, **means)


def _candidates(
    found: CrossValidation, distance: float, noise_known: bool
) -> tuple[list[Parameters], Indices, Array]:
    """All candidates, their kinds and their log probabilities before any reading."""
    ones = np.ones(len(found.reach))
    best = found.candidates[0]
    larger = [replace(best, size=np.minimum(factor * best.size, 1)) for factor in LARGER]
    by_kind = {LIKE: found.candidates + larger}
    by_kind |= _discrepancies(found, distance, noisy=False)
    if not noise_known:
        widening = NOISY_WIDENING * ones
        by_kind[LIKE_NOISY] = [
            replace(p, noise=noise * ones, scale=np.clip(p.scale, 0.3, 3), widening=widening)
            for noise, p in product(NOISES, found.candidates[:3])
        ]
        by_kind |= _discrepancies(found, distance, noisy=True)
    like = P_LIKE if (found.is_read & ~found.is_number).any() else P_LIKE_WITHOUT_FIELDS
    shapes = [like, (1 - like) * (1 - P_SMOOTH), (1 - like) * P_SMOOTH]
    priors = np.outer(shapes, [1 - P_NOISY, P_NOISY]).ravel()
    candidates = [p for kind in by_kind for p in by_kind[kind]]
    kinds = np.array([kind for kind in by_kind for _ in by_kind[kind]])
    return candidates, kinds, np.log(priors[kinds] / np.bincount(kinds)[kinds])


def _discrepancies(
    found: CrossValidation, distance: float, *, noisy: bool
) -> dict[int, list[Parameters]]:
    """Evenly spread draws from the discrepancy's prior, by kind."""
    count = NOISY_DISCREPANCIES if noisy else DISCREPANCIES
    n_variables = len(found.reach)
    read = np.flatnonzero(found.is_read)
    index = np.arange(count)[:, None] + 0.5
    cube = index * np.r_[np.sqrt([2, 3, 5, 7, 11, 13, 17, 19]), irrational(len(read))] % 1
    sizes = SIZE[0] * np.exp(np.clip(SIZE[1] * stdtrit(1.5, index / count), -7, 5))
    sizes = np.hypot(sizes, HEDGE_SIZE * found.doubt) * np.hypot(1, distance / LARGE)
    differences = np.zeros((count, n_variables))
    differences[:, read] = ndtri(cube[:, 8:]) - ndtri(cube[:, 8:]).mean(axis=1, keepdims=True)
    ratios = np.exp(SIZE_BETWEEN_VARIABLES * differences)
    ratios[:, found.is_read & found.is_number] *= SIZE_OF_NUMBERS
    medians, deviations = np.transpose(list(DISCREPANCY.values()))
    shapes = medians * np.exp(deviations * ndtri(cube[:, :5]))

    best = found.candidates[0]
    widening = np.full(n_variables, DISCREPANCY_WIDENING)
    by_kind: dict[int, list[Parameters]] = {}
    for size, ratio, shape, chances in zip(sizes, ratios, shapes, cube[:, 5:8], strict=True):
        length, likeness, spread, offset, gain = shape
        smooth, tapered, loud = chances
        kind = SMOOTH if smooth < P_SMOOTH else ROUGH
        noise = 0.02 * 50**loud if noisy else 0.0
        parameters = Parameters(
            radius=SHORTER * best.radius,
            untapered=float(tapered < 0.5),
            length=length,
            likeness=likeness,
            size=size * ratio / np.hypot(1, spread),
            noise=noise * ratio,
            widening=widening,
            even=1.0,
            spread=spread,
            offset=offset,
            gain=gain,
            kernel="gaussian" if kind == SMOOTH else "matern32",
            link=best.link * (1 - WEAKENING * size[0] ** 2 / (size[0] ** 2 + 0.25)),
        )
        by_kind.setdefault(kind + noisy, []).append(parameters)
    return by_kind
