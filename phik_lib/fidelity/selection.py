"""Bifidelity selection and lifting, the paper's Algorithm 2."""

import copy
import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phik_lib._checks import Array, Indices, RankWarning, as_count, as_nonnegative, as_number
from phik_lib.ensemble.ensemble import Ensemble, require_ensemble
from phik_lib.ensemble.joint import JointEnsemble

from .correction import Correction
from .lifted import LiftedEnsemble
from .lifting_error import LiftingError, LiftingGain, leave_one_run_out, measure
from .matching import fine_variables, names_its_runs, require_runs, rows_of
from .pivoting import PivotedQR, Span

#: A further fine run is suggested if it lowers the error by this share of the spread.
WORTH_A_RUN = 0.01
MOST_SUGGESTED = 50

Runs = Ensemble | JointEnsemble


class Selection:
    """The runs to repeat at high fidelity, and how to build every member from them.

    ``select_runs`` makes one. Call the class itself to restore a selection from its indices.

    Parameters
    ----------
    low : Ensemble or JointEnsemble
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
        self, low: Runs, indices: ArrayLike, *, point_weights: ArrayLike | None = None
    ) -> None:
        rows, count = np.asarray(indices), require_runs(low, "low").n_members
        whole = rows.ndim == 1 and rows.size > 0 and rows.dtype.kind in "iu"
        if not whole or rows.min() < 0 or rows.max() >= count or len(set(rows)) < len(rows):
            raise ValueError(f"indices must be distinct whole numbers from 0 to {count - 1}")
        self._select(low, rows.tolist(), len(rows), 0.0, point_weights)

    @classmethod
    def from_ids(
        cls, low: Runs, ids: ArrayLike, *, point_weights: ArrayLike | None = None
    ) -> "Selection":
        """The selection of the runs with these ids, for fine runs that nobody selected.

        If ``low`` has no ids, they are row numbers. ``indices`` keeps their order.
        """
        rows = rows_of(np.ravel(ids), require_runs(low, "low"), "the coarse ensemble")
        if not len(rows) or len(set(rows)) < len(rows):
            raise ValueError("ids must name at least one run, and none twice")
        return cls(low, rows, point_weights=point_weights)

    def __repr__(self) -> str:
        return f"<Selection of {len(self.indices)} runs out of {self.low.n_members}>"

    def _select(
        self,
        low: Runs,
        given: list[int],
        n_high: int | None,
        tol: float,
        point_weights: ArrayLike | None,
    ) -> "Selection":
        self.low, self.point_weights = require_runs(low, "low"), None
        if n_high is not None and as_count(n_high, "n_high", len(given) or 1) > low.n_members:
            raise ValueError(f"n_high is {n_high}, but there are only {low.n_members} members")
        if point_weights is not None:
            if isinstance(low, JointEnsemble):
                raise ValueError("point_weights are for one variable; low has several")
            self.point_weights = as_nonnegative(
                point_weights, "point_weights", len(low.points), "point"
            )
        qr = PivotedQR(low, self.point_weights, given)
        qr.grow(n_high, tol)

        self.indices: Indices = np.array(qr.picks)
        self.ids = None if low.ids is None else low.ids[self.indices]
        self.residuals: Array = np.array(qr.distances)
        self._projections = qr.projections[self.indices]
        self.coefficients: Array = qr.coefficients()
        self._span = qr.span()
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

    def expected_errors(self, most: int | None = None) -> Array:
        """How the error should fall with 1, 2, ... fine runs, judged from the coarse runs alone.

        Each is the root mean square distance of the other coarse members from the span of that
        many runs, over the ensemble's spread. The paper's lift errs by as much if the fine runs
        vary as the coarse ones do; ``lifting_gain`` tells whether they did. The runs are these,
        and then those that ``extend`` would add, up to ``most``: 50 or all chosen, unless given.
        """
        if most is None:
            most = max(MOST_SUGGESTED, len(self.indices))
        qr = PivotedQR(self.low, self.point_weights)
        spread = qr.spread()
        others = self.low.weights.copy()
        errors = np.zeros(min(as_count(most, "most"), self.low.n_members))
        for step in range(len(errors)):
            if step < len(self.indices):
                qr.add(self.indices[step])
            else:
                qr.add(qr.farthest())
            others[qr.picks] = 0
            if others.any():
                errors[step] = np.sqrt(np.average(qr.outside(), weights=others)) / spread
        return errors

    def suggest(self) -> int:
        """A number of fine runs, 2 to 50, beyond which each gains under 1% of the spread."""
        return suggestion(self.expected_errors(MOST_SUGGESTED), self.low.n_members)

    def lift(self, high: Runs, *, correct: bool = False) -> Any:
        """Build all M members on the fine points from the fine runs (equations 2.28 and 2.29).

        The runs in ``high`` are matched by id where both ensembles have ids. Otherwise they must
        be in the order of ``indices``; so too if they come from a file that names no runs. The
        result stays factored: its members are formed only if you ask for them.

        The paper's lift drops the part of each coarse member that the chosen runs do not span.
        With ``correct=True``, which needs two fine runs, each coarse member is interpolated to the
        fine points and kept as far as the fine runs bear it out: less of it where they are calm.
        Only the difference is lifted, and the covariance and ``std`` allow for the error that
        remains. Where the runs span the coarse members and none contradicts the paper's lift, the
        result is the paper's. Where the fine runs are unrelated to their coarse twins, it follows
        whichever kind describes them better. A warning says if the coarse field cannot be put on
        the fine points.

        A ``JointEnsemble`` gives another, in which each variable is lifted. A number that ``high``
        lacks, such as an input, keeps its values.
        """
        if isinstance(self.low, JointEnsemble):
            variables = dict(zip(self.low, self.low.parts, strict=True))
            for name, fine in fine_variables(self.low, high, "high").items():
                variables[name] = self._of_variable(name).lift(fine, correct=correct)
            return JointEnsemble(variables)
        high = require_ensemble(high, "high")
        if correct:
            return self._correction(high).ensemble()
        order = np.argsort(self._match(high))
        return LiftedEnsemble(self.coefficients.take(order, axis=1), high, self.low)

    def lifting_error(
        self, high: Runs, *, spare: Runs | None = None, correct: bool = False
    ) -> LiftingError:
        """Estimate how far the lifted members are from the fine runs that were never made.

        Each fine run is lifted from the others and compared with itself. Alternatively, ``spare``
        holds a few fine runs outside the selection, which are compared with their lifted
        versions. Its ``ids`` say which members they are: row numbers, if ``low`` has no ids.
        Runs that just span the coarse members cannot show that the lift is exact; one more can.
        ``correct`` says which lift to judge. Of several fields, the worst is reported.
        """
        fields = self._fields(high)
        spares: list[Any] = [None] * len(fields)
        if spare is not None:
            spares = [runs for _, runs in self._fields(spare, "spare")]
        pairs = zip(fields, spares, strict=True)
        errors = [one._error(fine, its_spare, correct) for (one, fine), its_spare in pairs]
        return max(errors, key=lambda error: error.relative)

    def _error(self, high: Ensemble, spare: Ensemble | None, correct: bool) -> LiftingError:
        if spare is None:
            order = np.argsort(self._match(high))
            left_out = leave_one_run_out(self._projections[order])
            found = measure(self.lift(high), high, left_out, high)
            if len(self.indices) == 1 and not correct:
                return found
            return replace(found, relative=self._correction(high).relative_error(correct))
        if not names_its_runs(require_ensemble(spare, "spare"), self.low):
            raise ValueError("spare needs ids, to say which members its runs repeat")
        if not np.array_equal(spare.points, high.points):
            raise ValueError("spare and high must be on the same points")
        rows = rows_of(spare.ids, self.low, "the coarse ensemble")
        if np.isin(rows, self.indices).any():
            raise ValueError("spare holds a selected run, which lifts exactly and tests nothing")
        lifted = self.lift(high, correct=correct)
        return measure(
            lifted, Ensemble(high.points, lifted.runs), lifted._coefficients[rows], spare
        )

    def lifting_gain(self, high: Runs, *, correct: bool = False) -> LiftingGain:
        """Estimate what lifting gains over either kind of run alone, and what more runs would.

        It needs two fine runs, and prints as one line. Of several fields, the worst is reported.
        """
        more = PivotedQR(self.low, self.point_weights, self.indices)
        more.grow(min(2 * len(self.indices), self.low.n_members), 0.0)
        doubled = more.span()
        gains = [one._correction(fine).gain(doubled, correct) for one, fine in self._fields(high)]
        return max(gains, key=lambda gain: gain.lifted)

    def _of_variable(self, name: str) -> "Selection":
        one = copy.copy(self)
        one.low = self.low.parts[self.low.index(name)]
        return one

    def _fields(self, high: Any, name: str = "high") -> list[tuple["Selection", Ensemble]]:
        """For each field, this selection as it serves that one, and its fine runs."""
        if not isinstance(self.low, JointEnsemble):
            return [(self, high)]
        fine = fine_variables(self.low, high, name)
        fields = np.array(self.low.names)[~self.low.is_number]
        return [(self._of_variable(field), fine[field]) for field in fields]

    @cached_property
    def _span(self) -> Span:
        # A selection is made with its span, unless it was pickled by an earlier release.
        return PivotedQR(self.low, self.point_weights, self.indices).span()

    def _correction(self, high: Ensemble) -> Correction:
        rows = np.zeros(self.low.n_members, dtype=np.intp)
        rows[self.indices] = self._match(high)
        return Correction(self.low, self._span, high, rows[self._span.indices])

    def _match(self, high: Ensemble) -> Indices:
        """The row of `high` that holds each selected run."""
        if require_ensemble(high, "high").n_members != len(self.indices):
            raise ValueError(
                f"high holds {high.n_members} fine runs, but {len(self.indices)} were selected"
            )
        is_whole_source = getattr(high, "numbered_among", None) == high.n_members
        if self.ids is None or is_whole_source or not names_its_runs(high, self.low):
            return np.arange(len(self.indices))
        return rows_of(self.ids, high, "the fine ensemble")


def suggestion(errors: Array, n_members: int) -> int:
    """The number of runs that pays best, given the errors to expect with 1, 2, ... of them."""
    # Running every member leaves no error, but that is no lifting.
    errors = errors[1 : min(MOST_SUGGESTED, n_members - 1)]
    if not len(errors):
        return n_members
    return 2 + int(np.argmin(errors + WORTH_A_RUN * np.arange(len(errors))))


def select_runs(
    low: Runs,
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
    low : Ensemble or JointEnsemble
        The coarse runs. Of several variables, each counts alike whatever its unit, and all numbers
        together count as one.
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
