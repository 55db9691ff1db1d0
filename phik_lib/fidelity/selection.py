"""Bifidelity selection and lifting, the paper's Algorithm 2."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from phik_lib._checks import (
    Array,
    Indices,
    RankWarning,
    as_count,
    as_nonnegative,
    as_number,
    listing,
)
from phik_lib.ensemble.ensemble import Ensemble, require_ensemble

from .lifted import LiftedEnsemble
from .lifting_error import LiftingError, leave_one_run_out, measure
from .pivoting import PivotedQR


class Selection:
    """The runs to repeat at high fidelity, and how to build every member from them.

    ``select_runs`` makes one. Call the class itself to restore a selection from its indices.

    Parameters
    ----------
    low : Ensemble
        The coarse runs.
    indices : (k,) integer array
        Rows of ``low``.
    point_weights : (n,) array, optional
        As for ``select_runs``.

    Attributes
    ----------
    indices : (k,) integer array
        The rows chosen, in order.
    ids : (k,) array or None
        Their ids, if ``low`` has any.
    residuals : (k,) array
        The distance of each chosen run from the span of those before it.
    coefficients : (M, k) array
        The best approximation of each coarse member by the chosen ones (equation 2.27).
    """

    def __init__(
        self, low: Ensemble, indices: ArrayLike, *, point_weights: ArrayLike | None = None
    ) -> None:
        rows, count = np.asarray(indices), require_ensemble(low, "low").n_members
        whole = rows.ndim == 1 and rows.size > 0 and rows.dtype.kind in "iu"
        if not whole or rows.min() < 0 or rows.max() >= count or len(set(rows)) < len(rows):
            raise ValueError(f"indices must be distinct whole numbers from 0 to {count - 1}")
        self._select(low, rows.tolist(), len(rows), 0.0, point_weights)

    def __repr__(self) -> str:
        return f"<Selection of {len(self.indices)} runs out of {self.low.n_members}>"

    def _select(
        self,
        low: Ensemble,
        given: list[int],
        n_high: int | None,
        tol: float,
        point_weights: ArrayLike | None,
    ) -> "Selection":
        self.low, self.point_weights = require_ensemble(low, "low"), None
        if n_high is not None and as_count(n_high, "n_high", len(given) or 1) > low.n_members:
            raise ValueError(f"n_high is {n_high}, but there are only {low.n_members} members")
        if point_weights is not None:
            self.point_weights = as_nonnegative(
                point_weights, "point_weights", len(low.points), "point"
            )
        qr = PivotedQR(low, self.point_weights)
        if qr.largest == 0:
            raise ValueError("the coarse members are zero wherever they have weight")
        for pick in given:
            qr.add(pick)
        qr.grow(n_high, tol)

        self.indices: Indices = np.array(qr.picks)
        self.ids = None if low.ids is None else low.ids[self.indices]
        self.residuals: Array = np.array(qr.distances)
        self._projections = qr.projections[self.indices]
        self.coefficients: Array = np.zeros((low.n_members, len(self.indices)))
        self.coefficients[:, qr.independent] = solve_triangular(
            self._projections[qr.independent].T, qr.projections.T
        ).T
        self.coefficients[self.indices] = np.eye(len(self.indices))
        if not all(qr.independent[len(given) :]):
            warnings.warn(
                f"{len(self.indices)} runs were selected, but the coarse ensemble has numerical "
                f"rank {sum(qr.independent)}; the others stand only for themselves",
                RankWarning,
                stacklevel=3,
            )
        return self

    def extend(self, n_high: int) -> "Selection":
        """Return a selection of ``n_high`` runs that begins with these, so that none is wasted."""
        return Selection.__new__(Selection)._select(
            self.low, self.indices.tolist(), as_count(n_high, "n_high"), 0.0, self.point_weights
        )

    def lift(self, high: Ensemble) -> Ensemble:
        """Apply the coarse coefficients to the fine runs (equations 2.28 and 2.29).

        The runs in ``high`` are matched by id where both ensembles have ids. Otherwise they must
        be in the order of ``indices``; so too if they come from a file that names no runs. The
        result has M members on the fine points. It stays factored: its members are formed only if
        you ask for them.
        """
        coefficients = np.empty_like(self.coefficients)
        coefficients[:, self._match(high)] = self.coefficients
        return LiftedEnsemble(coefficients, high, self.low)

    def lifting_error(self, high: Ensemble, *, spare: Ensemble | None = None) -> LiftingError:
        """Estimate how far the lifted members are from the fine runs that were never made.

        Each fine run is lifted from the others and compared with itself. That errs on the
        cautious side, as the selected runs are the hardest to approximate. Alternatively,
        ``spare`` holds a few fine runs outside the selection, which are compared with their
        lifted versions. Its ``ids`` say which members they are: row numbers, if ``low`` has no ids.
        """
        lifted = self.lift(high)
        if spare is None:
            order = np.argsort(self._match(high))
            return measure(lifted, high, leave_one_run_out(self._projections[order]), high)
        if not names_its_runs(require_ensemble(spare, "spare"), self.low):
            raise ValueError("spare needs ids, to say which members its runs repeat")
        if not np.array_equal(spare.points, high.points):
            raise ValueError("spare and high must be on the same points")
        known = np.arange(self.low.n_members) if self.low.ids is None else self.low.ids
        rows = rows_of(spare.ids, known, "the coarse ensemble")
        if np.isin(rows, self.indices).any():
            raise ValueError("spare holds a selected run, which lifts exactly and tests nothing")
        coefficients = self.coefficients[rows][:, np.argsort(self._match(high))]
        return measure(lifted, high, coefficients, spare)

    def _match(self, high: Ensemble) -> Indices:
        """The row of `high` that holds each selected run."""
        if require_ensemble(high, "high").n_members != len(self.indices):
            raise ValueError(
                f"high holds {high.n_members} fine runs, but {len(self.indices)} were selected"
            )
        is_whole_source = getattr(high, "numbered_among", None) == high.n_members
        if self.ids is None or is_whole_source or not names_its_runs(high, self.low):
            return np.arange(len(self.indices))
        return rows_of(self.ids, high.ids, "the fine ensemble")


def names_its_runs(runs: Ensemble, low: Ensemble) -> bool:
    """Say whether the ids of some runs tell which members of `low` they repeat.

    A reader numbers nameless runs from 0. That tells it only if the source had all the members.
    """
    among = getattr(runs, "numbered_among", None)
    return runs.ids is not None and among in (None, low.n_members)


def rows_of(wanted: Any, among: Any, where: str) -> Indices:
    rows = {name: row for row, name in enumerate(among.tolist())}
    if missing := [repr(name) for name in wanted.tolist() if name not in rows]:
        raise ValueError(
            f"{where} has no run with id {listing(missing)}; its ids are {listing(map(repr, rows))}"
        )
    return np.array([rows[name] for name in wanted.tolist()])


def select_runs(
    low: Ensemble,
    n_high: int | None = None,
    *,
    tol: float = 1e-12,
    point_weights: ArrayLike | None = None,
) -> Selection:
    """Choose the coarse runs to repeat at high fidelity.

    Each step takes the member farthest from the span of those already taken (equation 2.26), at
    a cost of O(M n). The members are not centered, so an offset in the values changes the choice.
    Asking for more runs than the ensemble's numerical rank brings a ``RankWarning``.

    Parameters
    ----------
    low : Ensemble
        The coarse runs.
    n_high : int, optional
        How many to choose.
    tol : float
        Without ``n_high``, stop once every squared distance is below ``tol`` times the largest
        squared norm.
    point_weights : (n,) array, optional
        Weights of the inner product, such as cell areas. The default is the plain dot product.

    Examples
    --------
    >>> coarse, fine = np.linspace(0, 1, 3), np.linspace(0, 1, 5)
    >>> a = np.array([[1.0], [2.0], [3.0], [4.0]])
    >>> selection = select_runs(Ensemble(coarse, 1 + a * coarse**2))
    >>> selection.indices
    array([3, 0])
    >>> lifted = selection.lift(Ensemble(fine, 1 + a[selection.indices] * fine**2))
    >>> np.allclose(lifted.members, 1 + a * fine**2)
    True
    """
    return Selection.__new__(Selection)._select(
        low, [], n_high, as_number(tol, "tol", 0), point_weights
    )
