"""Locations picked as if at random, but the same ones in whatever order they are listed."""

import math

import numpy as np

from phik_lib._checks import Array, Indices


def irrational(count: int) -> Array:
    """Numbers between 0 and 1 that fall in step with no grid, and not with each other."""
    return np.sqrt(np.pi * np.arange(1, count + 1) + math.e) % 1


def shuffled(coordinates: Array) -> Array:
    """A key that sorts coordinates of about unit size. It has no ties on a regular grid."""
    squares = np.zeros(len(coordinates))
    for values, shift in zip(coordinates.T, irrational(coordinates.shape[1]), strict=True):
        squares += (values - 1 - shift) ** 2
    return np.cos(1000 * squares)


def scattered(coordinates: Array, valid: np.ndarray, count: int) -> Indices:
    """Up to `count` of the valid rows. Any first few of them are spread like all."""
    rows = np.flatnonzero(valid)
    keys = shuffled(coordinates)[rows]
    first = np.argpartition(keys, min(count, len(keys)) - 1)[:count]
    return rows[first[np.argsort(keys[first])]]
