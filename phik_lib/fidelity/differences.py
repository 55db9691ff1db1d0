r"""Kriging across the members: from the chosen runs to all, by their distances as coarse fields.

A fine run is a multiple of its coarse twin, the carry, plus a difference. The differences of two
members whose coarse fields lie a distance d apart differ with a variance proportional to

.. math:: \gamma(d) = d^p, \qquad 0 < p \le 2.

With p = 2, and no difference for a field of zeros, Kriging gives the paper's coefficients. As p
falls to 0, it gives the mean difference. The candidates are averaged by how well they predict
each run from all the others, as they must predict the members.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from phik_lib._checks import Array

from .pivoting import NEGLIGIBLE, Span

#: They crowd towards 2, since a nearly exact lift is spoilt by the least excess of roughness.
POWERS = (2.0, 1.99998, 1.9998, 1.998, 1.98, 1.9, 1.7, 1.4, 1.0, 0.5, 0.05)
#: The carries that are tried, as multiples of the fine runs' spread over their coarse twins'.
CARRIES = np.linspace(-1.6, 1.6, 321)
#: In the likelihood, a field counts as this many independent numbers.
DEGREES = 3


@dataclass(frozen=True)
class Variogram:
    """One candidate: its power, and whether the field of zeros is a run with no difference."""

    power: float
    anchored: bool

    def krige(self, distances: Array, chosen: Array, reach: float = 1.0) -> tuple[Array, ...]:
        """Predict M members from k runs, taking one run after the other.

        The distances of the members, (M, k + 1), and of the chosen runs, (k, k + 1), are to each
        of those runs and last to the anchor, which lies `reach` of the way from the first to zero.

        Returns
        -------
        weights : (M, k)
            Of the runs' differences, in each member's.
        variances : (M,)
            Of those predictions, up to a common factor.
        misses : (k - 1, k), or (k, k) if anchored
            Each run less its prediction from what comes before it, scaled to a variance of one.
        """
        count = len(chosen)
        among = np.vstack([chosen, np.append(chosen[:, -1], 0)]) ** self.power
        to_runs = distances**self.power
        # Increments from the first run have a covariance, though the differences have none.
        others = [count] * self.anchored + list(range(1, count))
        covariance = among[others, :1] + among[0, others] - among[np.ix_(others, others)]
        cross = to_runs[:, :1] + among[0, others] - to_runs[:, others]
        root = np.linalg.cholesky(covariance)
        increments = np.eye(count + 1, count)[others] - np.eye(1, count)
        if self.anchored:
            increments[0] *= reach
        misses = solve_triangular(root, increments, lower=True)
        scores = solve_triangular(root, cross.T, lower=True).T
        weights = np.eye(1, count) + scores @ misses
        variances = np.maximum(2 * to_runs[:, 0] - np.vecdot(scores, scores), 0)
        return weights, variances, misses


def leave_one_out(misses: Array) -> tuple[Array, Array]:
    """From a variogram's misses, each run less its prediction from all the others, (k, k).

    These too are scaled to a variance of one. The second result holds what they were divided by.
    """
    precision = misses.T @ misses
    deviations = precision.diagonal() ** -0.5
    return precision * deviations[:, None], deviations


VARIOGRAMS = [Variogram(power, anchored) for anchored in (True, False) for power in POWERS]


class Differences:
    """The candidates, weighed by how well each run is predicted from the others.

    Parameters
    ----------
    span : Span
        The chosen runs.
    fine, coarse : (k, b) arrays
        Those runs at both fidelities, on the same points.

    Attributes
    ----------
    carry : float
        The multiple of a coarse member that its fine twin keeps.
    misses : (k - 1, k) array
        Each later run less its prediction from those before it, by the likeliest candidate.
    """

    def __init__(self, span: Span, fine: Array, coarse: Array) -> None:
        chosen = span.distances[span.indices]
        spread = np.linalg.norm(coarse - coarse.mean(axis=0))
        carries = np.zeros_like(CARRIES)
        # Runs that hardly differ cannot show how far a member's difference carries over.
        if spread > 1e-12 * np.linalg.norm(coarse) and chosen[:, :-1].max() > 10 * NEGLIGIBLE:
            carries = CARRIES * np.linalg.norm(fine - fine.mean(axis=0)) / spread
        both = np.transpose(np.linalg.qr(np.vstack([fine, coarse]).T, mode="r"))  # Fewer columns.
        misses = [variogram.krige(chosen, chosen, span.reach)[2] for variogram in VARIOGRAMS]
        left_out, deviations = zip(*map(leave_one_out, misses), strict=True)
        scales = np.array([_mean_squares(rows, both, carries) for rows in left_out]) / fine.shape[1]
        log_deviations = np.log(deviations).mean(axis=1, keepdims=True)
        evidence = -0.5 * np.log(scales + 1e-300) - log_deviations
        # Beforehand we expect a carry near one, seldom a change of sign, and zero to stay zero.
        prior = -2 * np.log1p((np.abs(CARRIES) - 1) ** 2 / 0.2) - 4 * (CARRIES < 0)
        prior = prior + np.array([[2 * v.anchored + (v.power == 2)] for v in VARIOGRAMS])
        posterior = DEGREES * (len(chosen) - 1) * evidence + prior
        posterior = np.exp(posterior - posterior.max())
        posterior /= posterior.sum()

        self.shares = posterior.sum(axis=1)
        self.scales = np.vecdot(posterior, scales)
        self.carry = float(posterior.sum(axis=0) @ carries)
        self.misses = misses[self.shares.argmax()][1 - len(chosen) :]
        self.most = 20 * fine.var(axis=0).mean()

    def predict(self, span: Span, withheld: int = 0) -> tuple[Array, Array]:
        """Each member's weights, (M, k), and the mean square of its error over the field, (M,).

        The runs, less the last `withheld`, need not be those that the candidates were weighed on.
        """
        count = len(span.indices) - withheld
        runs = span.indices[:count]
        distances = span.distances[:, [*range(count), -1]]
        weights = np.zeros((len(distances), len(span.indices)))
        variances = np.zeros(len(weights))
        for variogram, share, scale in zip(VARIOGRAMS, self.shares, self.scales, strict=True):
            if share > 1e-14:
                fit = variogram.krige(distances, distances[runs], span.reach)
                weights[:, :count] += share * fit[0]
                variances += scale * fit[1]
        weights[runs] = np.eye(count, len(span.indices))
        variances[runs] = 0
        # Runs that are nearly equal as coarse fields can make the extrapolation absurd.
        return weights, np.minimum(variances, self.most)


def _mean_squares(misses: Array, both: Array, carries: Array) -> Array:
    """The mean squared norm of the misses of fine - carry * coarse, for each carry."""
    fine, coarse = (misses @ runs for runs in np.split(both, 2))
    squares = np.sum(fine**2) - 2 * carries * np.sum(fine * coarse) + carries**2 * np.sum(coarse**2)
    return np.maximum(squares, 1e-15 * np.sum(fine**2)) / len(misses)
