"""The error of lifting, estimated from the few fine runs in hand."""

from dataclasses import dataclass

import numpy as np

from phik_lib._checks import Array
from phik_lib.ensemble.ensemble import Ensemble
from phik_lib.ensemble.storage import slices

#: Lifting is called reliable if its typical error is below this share of the ensemble's spread.
RELIABLE_BELOW = 0.1


@dataclass(frozen=True, eq=False)
class LiftingError:
    """What ``Selection.lifting_error`` found. It prints as a sentence.

    Leaving one run out of the paper's lift overstates ``errors`` and the two maxima, as the
    selected runs are the hardest to approximate; ``relative`` allows for that. Spare runs are a
    fair sample, but a few of them seldom meet the worst member, and so understate the maxima.

    Attributes
    ----------
    errors : array
        For each fine run tested, the Euclidean norm of the error over the fine points.
    delta_1, delta_2 : float
        The largest of those norms, and the largest error at any point: estimates of the paper's
        constants of the same names.
    relative : float
        The root mean square error of all lifted members, over the ensemble's spread. Near 1,
        lifting knows no more about a member than the mean does. Without spare runs, the misses of
        the fine runs are scaled to each member by its distance from them as a coarse field.
        As a rule it is within a factor of two. It is too hopeful if the coarse model happens to
        be at its best on the runs in hand. Runs that nobody selected can leave out the extreme
        members, and then it may be ten times too low.
    """

    errors: Array
    delta_1: float
    delta_2: float
    relative: float

    @property
    def reliable(self) -> bool:
        """Whether ``relative`` is below 0.1."""
        return self.relative < RELIABLE_BELOW

    def __str__(self) -> str:
        return (
            f"Lifting is {'reliable' if self.reliable else 'not reliable'}: its error is about "
            f"{self.relative:.2g} of the ensemble's spread (the limit is {RELIABLE_BELOW})."
        )


@dataclass(frozen=True)
class LiftingGain:
    """What ``Selection.lifting_gain`` found. It prints as one line.

    Each number estimates how far a stand-in is from a fine run that was never made, as a share of
    the ensemble's spread. A reconstruction gains less, since the readings mend some of each.

    Attributes
    ----------
    lifted, doubled : float
        For a lifted member, and for the same with twice as many fine runs.
    coarse_alone : float or None
        For its coarse twin, if that can be put on the fine points.
    fine_alone : float
        For the mean of the fine runs.
    """

    lifted: float
    coarse_alone: float | None
    fine_alone: float
    doubled: float

    @property
    def more_would_help(self) -> bool:
        """Whether twice the fine runs would cut the error by a fifth, and by 2% of the spread."""
        return self.lifted - self.doubled > max(0.2 * self.lifted, 0.02)

    def __str__(self) -> str:
        rivals = f"{self.fine_alone:.0%} from the fine runs alone"
        if self.coarse_alone is not None:
            coarse = f"{self.coarse_alone:.0%} from the coarse runs alone"
            if self.coarse_alone > 10:
                coarse = "over 1000% from the coarse runs alone (are their units the same?)"
            rivals = f"{coarse} and {rivals}"
        verdict = "would gain little"
        if self.more_would_help:
            verdict = "would help"
        return (
            f"A lifted run is off by about {self.lifted:.0%} of the spread, against {rivals}; "
            f"twice as many fine runs {verdict} ({self.doubled:.0%})."
        )


def leave_one_run_out(projections: Array) -> Array:
    """Row j: the best combination of the other selected coarse runs for run j, (k, k).

    With H the pseudo-inverse of the runs' Gram matrix, that is -H[j] / H[j, j], so one SVD serves
    all runs. For a run that the others reproduce, the projector on the combinations that vanish
    takes the place of H. Among equally good combinations, both give the shortest.
    """
    vectors, singular, _ = np.linalg.svd(projections)
    cutoff = 1e-12 * singular.max(initial=0)
    rank = np.count_nonzero(singular > cutoff)
    root = vectors[:, :rank] / singular[:rank]
    inverse = root @ root.T
    vanishing = vectors[:, rank:] @ vectors[:, rank:].T
    redundant = vanishing.diagonal() > cutoff**2 * inverse.diagonal()
    rows = np.where(redundant[:, None], vanishing, inverse)
    return np.eye(len(rows)) - rows / rows.diagonal()[:, None]


def measure(lifted: Ensemble, high: Ensemble, coefficients: Array, truth: Ensemble) -> LiftingError:
    """Compare ``coefficients @ high.members`` with the members of `truth`."""
    squares, largest = np.zeros(truth.n_members), 0.0
    for columns in slices(len(high.points), high.n_members + truth.n_members):
        runs, exact = (e.members_in(columns) for e in (high, truth))
        errors = np.nan_to_num(coefficients @ runs - exact)
        squares += np.sum(errors**2, axis=1)
        largest = max(largest, float(np.abs(errors).max()))
    # Members that are all alike have only round-off for a spread, and round-off is no failure.
    spread = np.nansum(lifted.std**2 + (1e-12 * lifted.mean) ** 2)
    relative = float(np.sqrt(squares.mean() / spread)) if spread else np.inf if largest else 0.0
    return LiftingError(np.sqrt(squares), float(np.sqrt(squares.max())), largest, relative)
