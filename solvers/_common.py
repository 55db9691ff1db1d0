"""What the solvers share: their error, their argument checks and the type of a progress bar."""

from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Progress = Callable[[Iterable[Any]], Iterable[Any]]


class SolverError(RuntimeError):
    """A solve diverged or blew up.

    Attributes
    ----------
    sample : int or None
        Zero-based position of the failing sample in the batch; None for a single solve.
    """

    def __init__(self, message: str, sample: int | None = None) -> None:
        super().__init__(message if sample is None else f"sample {sample}: {message}")
        self.sample = sample


def finite_array(name: str, values: ArrayLike) -> Array:
    """Return `values` as float64, refusing NaN and infinity."""
    array = np.asarray(values, dtype=np.float64)
    bad = np.argwhere(~np.isfinite(np.atleast_1d(array)))
    if len(bad):
        raise ValueError(f"{name} has NaN or infinity at index {bad[0].tolist()}")
    return array


def frozen(values: ArrayLike) -> Array:
    """Return a read-only array, safe to share as a module constant."""
    array = np.array(values, dtype=np.float64)
    array.flags.writeable = False
    return array


def check_count(name: str, value: object, least: int) -> None:
    """Refuse anything but an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, got {value!r}")


def check_positive(name: str, value: object) -> None:
    """Refuse anything but a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a positive number, got {value!r}")
