"""The scores of an estimate against a known truth.

Fields lie along the last axis. Leading axes broadcast, so a stack of estimates gets a score each.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def relative_error(estimate: ArrayLike, truth: ArrayLike) -> Any:
    """Return the paper's error, ``‖estimate − truth‖ / ‖truth‖`` in the Euclidean norm.

    Examples
    --------
    >>> relative_error([[3.0, 5.0], [0.0, 0.0]], [3.0, 4.0])
    array([0.2, 1. ])
    """
    size = np.linalg.norm(np.asarray(truth, dtype=float), axis=-1)
    if np.any(size == 0):
        raise ValueError("truth is zero everywhere, so no error is relative to it")
    return np.linalg.norm(np.subtract(estimate, truth, dtype=float), axis=-1) / size


def rmse(estimate: ArrayLike, truth: ArrayLike) -> Any:
    """Return the root mean square of ``estimate − truth``, in the field's units."""
    return np.sqrt(np.mean(np.subtract(estimate, truth, dtype=float) ** 2, axis=-1))


def coverage(low: ArrayLike, high: ArrayLike, truth: ArrayLike, *, slack: ArrayLike = 0.0) -> Any:
    """Return the share of the points where `truth` lies between `low` and `high`.

    A miss of at most `slack` counts as a hit. Where a value is known exactly, as on a boundary,
    the error and the interval are both round-off, and their order means nothing.

    Examples
    --------
    >>> float(coverage([0, 0, 0, 0], [1, 1, 1, 1], [0.5, 1.0, 0.2, 1.5]))
    0.75
    """
    return np.mean(_misses(low, high, truth) <= np.asarray(slack), axis=-1)


def interval_score(low: ArrayLike, high: ArrayLike, truth: ArrayLike, level: float = 0.95) -> Any:
    """Return the intervals' mean width, plus ``2 / (1 − level)`` times their mean miss.

    Lower is better, and the true quantiles score best (Gneiting and Raftery, 2007).

    Examples
    --------
    >>> float(interval_score([0, 0], [1, 1], [0.5, 3.0], level=0.5))
    5.0
    """
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, not {level!r}")
    width = np.subtract(high, low, dtype=float)
    return np.mean(width + 2 / (1 - level) * _misses(low, high, truth), axis=-1)


def deltas(members: ArrayLike, lifted: ArrayLike) -> tuple[float, float]:
    """Return the paper's δ1 and δ2: the worst member's lifting error in the 2- and the max norm.

    Examples
    --------
    >>> deltas([[0.0, 0.0], [3.0, 4.0]], [[0.0, 1.0], [0.0, 0.0]])
    (5.0, 4.0)
    """
    errors = np.subtract(members, lifted, dtype=float)
    return float(np.linalg.norm(errors, axis=-1).max()), float(np.abs(errors).max())


def _misses(low: ArrayLike, high: ArrayLike, truth: ArrayLike) -> Any:
    """The distance from each true value to its interval."""
    if np.any(np.greater(low, high)):
        raise ValueError("low exceeds high; give the lower ends of the intervals first")
    below = np.subtract(low, truth, dtype=float)
    above = np.subtract(truth, high, dtype=float)
    return np.maximum(np.maximum(below, above), 0)
