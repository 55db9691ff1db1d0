"""Distances, in flat space or on a sphere."""

import numpy as np

from phik_lib._checks import Array, listing

GEOMETRIES = ("euclidean", "sphere")


def check_geometry(geometry: str) -> str:
    """Return the name of a known geometry."""
    if geometry not in GEOMETRIES:
        raise ValueError(f"geometry must be one of {listing(GEOMETRIES)}, not {geometry!r}")
    return geometry


def check_points(points: Array, geometry: str, name: str) -> None:
    """On the sphere, insist on (latitude, longitude) in degrees."""
    if geometry != "sphere":
        return
    if points.shape[1] != 2:
        raise ValueError(
            f"{name} has shape {points.shape}; the sphere takes (n, 2): latitude, longitude"
        )
    beyond = np.flatnonzero(np.abs(points[:, 0]) > 90 + 1e-5)
    if beyond.size:
        raise ValueError(
            f"{name} has a latitude beyond 90 degrees at index {listing(beyond)}; "
            "the columns are latitude, then longitude"
        )


def embed(points: Array, geometry: str) -> Array:
    """Map locations to coordinates in which straight-line distance is the one to use.

    The sphere gets the radius 180/pi, so a short chord is as long as its arc in degrees. Chords
    keep every kernel positive definite; great circles would not, for the smooth kernels.
    """
    if geometry == "euclidean":
        return points
    latitude, longitude = np.radians(points).T
    ring = np.cos(latitude)
    return np.degrees(
        np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
    )


def extents(coordinates: Array, geometry: str = "euclidean") -> Array:
    """The range of each coordinate, never zero. On the sphere all three share the largest."""
    extent = np.array([np.ptp(column) for column in coordinates.T])
    size = np.array([np.abs(column).max() for column in coordinates.T])
    spread = extent > 1e-11 * (size.max() if geometry == "sphere" else size)
    widest = extent[spread].max() if spread.any() else size.max() or 1.0
    return np.where(spread & (geometry != "sphere"), extent, widest)


def same_place(a: Array, b: Array, extent: Array) -> np.ndarray:
    """Which rows of `a` and `b` differ by under a billionth of the extent, as a boolean matrix."""
    same = np.ones((len(a), len(b)), dtype=bool)
    for first, second, size in zip(a.T, b.T, extent, strict=True):
        same &= np.abs(first[:, None] - second) <= 1e-9 * size
    return same
