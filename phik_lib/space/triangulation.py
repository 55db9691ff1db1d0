"""Cells for points that come without: scattered ones, and those around a pole."""

import numpy as np
from scipy.spatial import ConvexHull, Delaunay

from phik_lib._checks import Array, Indices

from .geometry import common_scale, cut_circle, east_of, embed

#: A gap of more degrees of longitude than this makes scattered points a region, not a globe.
WIDEST_GAP = 30


def triangulate(points: Array, geometry: str) -> Indices:
    """Delaunay cells of scattered points, within the line or plane that they span."""
    n = len(points)
    if geometry == "sphere":
        longitudes = east_of(cut_circle(points[:, 1])[0], points[:, 1])
        points = np.column_stack([points[:, 0], longitudes])
        if np.ptp(longitudes) > 360 - WIDEST_GAP:  # Join the two ends.
            points = np.concatenate([points, points + [0, 360], points - [0, 360]])
    scaled = (points - points.mean(axis=0)) / common_scale(points)
    _, spans, directions = np.linalg.svd(scaled, full_matrices=False)
    rank = np.count_nonzero(spans > 1e-8 * spans[0])
    if rank < 2:
        order = np.argsort(scaled @ directions[0])
        return np.column_stack([order[:-1], order[1:]]) % n
    cells = Delaunay(scaled if rank == scaled.shape[1] else scaled @ directions[:rank].T).simplices
    if len(points) > n:
        cells = cells[(cells < n).any(axis=1) & (np.ptp(points[cells, 1], axis=1) < 180)]
    return cells % n


def polar_cap(points: Array, pole: int, *, whole: bool) -> Indices:
    """Triangles, (k, 3), across the pole at latitude -90 or 90, if the points surround it closely.

    They are the Delaunay triangles whose circles hold the pole, or, for the `whole` cap, all those
    near it. A circle much wider than its neighbors is a true hole, and stays open.
    """
    none = np.empty((0, 3), dtype=np.intp)
    away = np.abs(points[:, 0] - pole)
    count = min(200, len(away) - 1)
    reach = max(5.1 * away.min(), np.partition(away, count)[count])
    near = np.flatnonzero(away <= min(reach, 90))
    if not 4 <= len(near) <= 60_000:  # More would be a hole many steps wide.
        return none
    ring = np.unique(points[near, 1] % 360)
    if np.diff(ring, prepend=ring[-1] - 360).max() >= 180:
        return none

    # The convex hull of points on a sphere is their Delaunay triangulation. It is found in the
    # stereographic plane, lifted to a paraboloid, where a small cap loses no digits.
    vectors = np.radians(embed(points[near], "sphere"))
    plane = vectors[:, :2] / (1 + np.abs(vectors[:, 2:]))
    plane /= np.abs(plane).max()
    hull = ConvexHull(np.column_stack([plane, np.sum(plane**2, axis=1)]), qhull_options="QJ")
    facets = hull.equations[hull.equations[:, 2] < -1e-6]
    cells = hull.simplices[hull.equations[:, 2] < -1e-6]
    centers = -facets[:, :2] / (2 * facets[:, 2:3])
    radii = np.linalg.norm(plane[cells[:, 0]] - centers, axis=1)
    over_pole = np.linalg.norm(centers, axis=1) <= radii * (1 + 1e-6)
    if over_pole.all():
        return none
    narrow = radii <= (3 if whole else 2.5) * np.median(radii[~over_pole])
    return near[cells[narrow & (over_pole | whole)]]
