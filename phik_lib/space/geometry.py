"""Distances, in flat space or on a sphere."""

import numpy as np

from phik_lib._checks import Array, listing

GEOMETRIES = ("euclidean", "sphere")
#: Locations within this share of the extent count as inside a domain, so that coordinates stored
#: in single precision still reach its edge.
TOLERANCE = 1e-6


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


def on_sphere(coordinates: Array) -> Array:
    """The latitude and longitude, (n, 2), towards which vectors point: the inverse of `embed`."""
    x, y, z = coordinates.T
    return np.degrees(np.column_stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]))


def distances(a: Array, b: Array, geometry: str) -> Array:
    """The distance from each row of `a` to the same row of `b`."""
    return np.linalg.norm(embed(a, geometry) - embed(b, geometry), axis=1)


def cut_circle(longitudes: Array, narrow: float = 0.0) -> tuple[float, bool]:
    """The longitude at which a domain starts, and whether it goes all around the globe.

    A region starts after its widest gap. The circle is closed if that gap is just one more step,
    or at most `narrow` degrees; it then starts at its least longitude, as its file does.
    """
    written = np.unique(longitudes)
    ring, first = np.unique(written % 360, return_index=True)
    gaps = np.diff(ring, prepend=ring[-1] - 360)
    widest = gaps.max()
    closed = widest <= narrow or (len(ring) > 2 and widest < min(180, 1.5 * np.sort(gaps)[-2]))
    as_written = gaps[first.argmin()] > 0.999 * widest or (closed and widest <= max(narrow, 30))
    return float(written[0 if as_written else first[gaps.argmax()]]), bool(closed)


def east_of(west: float | Array, longitudes: Array) -> Array:
    """The same longitudes, written between `west` and 360 degrees more."""
    turns = (longitudes - west) / 360
    whole = np.where(np.abs(turns - 0.5) <= 0.5, 0, np.floor(turns + 1e-12))
    return longitudes - 360 * whole


def extents(coordinates: Array, geometry: str = "euclidean") -> Array:
    """The range of each coordinate, never zero. On the sphere all three share the largest."""
    extent = np.array([np.ptp(column) for column in coordinates.T])
    size = np.array([np.abs(column).max() for column in coordinates.T])
    spread = extent > 1e-11 * (size.max() if geometry == "sphere" else size)
    widest = extent[spread].max() if spread.any() else size.max() or 1.0
    return np.where(spread & (geometry != "sphere"), extent, widest)


def common_scale(points: Array) -> Array:
    """One scale for all coordinates, unless their extents suggest different units."""
    extent = extents(points)
    return extent if extent.max() > 100 * extent.min() else np.full_like(extent, extent.max())


def same_place(a: Array, b: Array, extent: Array) -> np.ndarray:
    """Which rows of `a` and `b` differ by under a billionth of the extent, as a boolean matrix."""
    same = np.ones((len(a), len(b)), dtype=bool)
    for first, second, size in zip(a.T, b.T, extent, strict=True):
        same &= np.abs(first[:, None] - second) <= 1e-9 * size
    return same
