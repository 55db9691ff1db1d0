"""How far a curved wall may lie beyond the flat facets that stand for it in a mesh.

Facets of heights h and h' that meet at an angle θ lie on a circle of radius (h + h') / 2θ, which
rises h² θ / 4 (h + h') above the first. A sphere rises up to three times as far over a triangle.
"""

import numpy as np

from phik_lib._checks import Array, Indices

from .cells import equal_rows, sides
from .projection import barycentric, offsets

#: Facets that meet at a larger angle, in radians, form a corner and not a curve.
SHARPEST = np.radians(50)
#: The allowance as a share of a facet's height. The least is for rounded coordinates.
LEAST, MOST = 0.01, 0.2


def wall_allowance(coordinates: Array, cells: Indices, nodes: Indices, solid: bool) -> Array:
    """How far from each of some `nodes` the true wall may be; zero for those off the wall.

    The wall of a `solid` mesh is its boundary. Otherwise, as for a shell, it is the cells.
    """
    wanted = np.zeros(len(coordinates), dtype=bool)
    wanted[nodes] = True
    facets = np.unique(np.sort(cells[wanted[cells].any(axis=1)], axis=1), axis=0)
    facets = facets[(np.diff(facets, axis=1) > 0).all(axis=1)]
    if solid:
        facets, counts = np.unique(sides(facets)[0], axis=0, return_counts=True)
        facets = facets[counts == 1]
    allowance = np.zeros(len(coordinates))
    if facets.shape[1] < 2:
        return allowance[nodes]

    ridges, tips = sides(facets)
    corners = coordinates[ridges] - coordinates[tips, None]
    down = offsets(barycentric(corners), corners)
    heights = np.linalg.norm(down, axis=1)
    lowest = heights.reshape(facets.shape[1], -1).min(axis=0)
    np.maximum.at(allowance, facets, LEAST * lowest[:, None])

    upright = np.flatnonzero(heights > 0)
    a, b = (upright[rows] for rows in equal_rows(ridges[upright]))
    cosines = -np.einsum("id,id->i", down[a], down[b]) / (heights[a] * heights[b])
    angles = np.arccos(np.clip(cosines, -1, 1))
    higher = np.maximum(heights[a], heights[b])
    rise = higher * np.minimum(angles * higher / (heights[a] + heights[b]), MOST)
    np.maximum.at(allowance, ridges[a], np.where(angles <= SHARPEST, rise, 0)[:, None])
    return allowance[nodes]
