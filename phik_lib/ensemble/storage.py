"""Reading an (M, n) array of runs in blocks of columns, whether it is in memory or on disk."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from phik_lib._checks import Array, Indices, as_floats

BLOCK_VALUES = 2**21  # 16 MB of float64


def slices(n: int, rows: int, values: int = BLOCK_VALUES) -> Iterator[slice]:
    """Cut n columns into blocks that hold about `values` numbers at `rows` numbers a column."""
    width = max(16, values // rows)
    return (slice(start, min(start + width, n)) for start in range(0, n, width))


def as_runs(members: Any) -> Any:
    """Keep arrays of numbers and lazy arrays as they are, uncopied. Convert anything else."""
    real = getattr(getattr(members, "dtype", np.dtype(float)), "kind", "O") in "fiu"
    indexable = hasattr(members, "shape") and not hasattr(members, "iloc")
    if not (real and indexable) or np.ma.isMaskedArray(members):
        return as_floats(members, "members")
    return np.asarray(members) if isinstance(members, np.ndarray) else members


def read(runs: Any, columns: slice) -> Array:
    """A block of columns in float64. It may be a view of the caller's array: never write to it."""
    block = runs[:, columns]
    if np.ma.isMaskedArray(block):
        return as_floats(block, "members")
    return np.asarray(block, dtype=float)


def gather(runs: Any, columns: Indices) -> Array:
    """A copy of the columns with the given indices, in float64."""
    if isinstance(runs, np.ndarray):
        return np.asarray(runs[:, columns], dtype=float)
    if hasattr(runs, "gather_columns"):  # Runs that are computed when they are read.
        return runs.gather_columns(columns)
    order = np.argsort(columns)
    columns = columns[order]
    values = np.empty((runs.shape[0], len(columns)))
    width = max(1, BLOCK_VALUES // runs.shape[0])
    first = 0
    while first < len(columns):
        last = int(np.searchsorted(columns, columns[first] + width))
        start, stop = int(columns[first]), int(columns[last - 1]) + 1
        block = read(runs, slice(start, stop))
        values[:, order[first:last]] = block[:, columns[first:last] - start]
        first = last
    return values
