"""Results out of range: beyond the user's bounds, or far beyond all members and readings."""

from typing import Any

import numpy as np

from phik_lib._checks import Array, as_number
from phik_lib.ensemble.ensemble import Ensemble
from phik_lib.ensemble.storage import slices

_FAR = 0.2  # of the range of members and readings


def as_bounds(bounds: Any) -> tuple[float, float]:
    """Check a pair (low, high), and make an open end infinite."""
    if bounds is None:
        return -np.inf, np.inf
    if isinstance(bounds, str) or np.shape(bounds) != (2,):
        raise ValueError(f"bounds must be a pair (low, high), either may be None, not {bounds!r}")
    low, high = (
        open_end if end in (None, open_end) else as_number(end, "each of bounds")
        for end, open_end in zip(bounds, (-np.inf, np.inf), strict=True)
    )
    if low >= high:
        raise ValueError(f"bounds must be (low, high) with low below high, not {bounds!r}")
    return low, high


def range_exceeded(mean: Array, ensemble: Ensemble, y: Array) -> tuple[float, float] | None:
    """Return the range of the members and the readings y, if `mean` leaves it by far."""
    least, most = np.nanmin(mean), np.nanmax(mean)
    low = min(y.min(), np.nanmin(ensemble.mean))
    high = max(y.max(), np.nanmax(ensemble.mean))

    def is_within() -> bool:
        margin = _FAR * (high - low) + 1e-9 * max(abs(low), abs(high))
        return bool(low - margin <= least and most <= high + margin)

    for columns in slices(len(ensemble.points), ensemble.n_members):
        if is_within():  # Most results pass before any member has been read.
            return None
        members = ensemble.members_in(columns)
        low = np.fmin.reduce(members, axis=None, initial=low)
        high = np.fmax.reduce(members, axis=None, initial=high)
    return None if is_within() else (float(low), float(high))
