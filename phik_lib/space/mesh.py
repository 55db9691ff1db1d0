"""Locating points in a mesh of segments, triangles or tetrahedra."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from phik_lib._checks import Array, Indices

from .boxes import BoxTree
from .cells import neighbors
from .geometry import TOLERANCE, common_scale, east_of, embed, on_sphere
from .projection import barycentric, closest, offsets
from .walls import MOST, wall_allowance

#: Beyond this latitude, cells are too distorted on a map to be interpolated there.
POLAR = 80
#: A walk from cell to cell ends after this many steps. It may be going in a circle.
STEPS = 12


class MeshLocator:
    """Barycentric interpolation in segments, triangles or tetrahedra.

    A location just beyond a curved wall gets the value at the nearest place on it (see `walls`).
    On the sphere, cells are straight in latitude and longitude; those near a pole, or a quarter of
    a turn wide, have great circles for sides. Distances are in units of `scale`, (d,).
    """

    def __init__(
        self,
        points: Array,
        cells: Indices,
        geometry: str,
        scale: Array | None = None,
        *,
        scattered: bool = False,
    ) -> None:
        self.points, self.cells, self.geometry = points, cells, geometry
        self.sphere = geometry == "sphere"
        self.scale = common_scale(points) if scale is None else scale
        self.coordinates: Array = self._coordinates(points)
        low, high, middle = _boxes(self.coordinates, cells)
        # The hull of `scattered` points has long facets that stand for no wall.
        sizes = np.linalg.norm(high - low, axis=1)
        self.most_allowed = TOLERANCE + MOST * (np.median(sizes) if scattered else sizes.max())
        margin = np.full(len(cells), TOLERANCE)
        if self.sphere:  # The surface bulges out of the box of a cell's corners.
            latitudes = points[cells, 0]
            longitudes = east_of(points[cells[:, :1], 1] - 180, points[cells, 1])
            width = np.ptp(longitudes, axis=1)
            self.on_map = (np.abs(latitudes).max(axis=1) <= POLAR) & (width < 90)
            spans = np.radians(np.ptp(latitudes, axis=1) + width) * self.on_map
            margin += np.radians(TOLERANCE * self.scale.max())
            margin += np.maximum(spans**2, np.sum((high - low) ** 2, axis=1)) / 3
        self.tree = BoxTree(low - margin[:, None], high + margin[:, None], middle)

    def __call__(self, X: Array) -> tuple[Indices, Array]:
        if 50 * len(X) < len(self.cells):  # Too few to repay a table of neighbors.
            found, weights = self.find(X)
        else:
            found, weights = self._walk(X)
            lost = np.flatnonzero(np.isnan(weights[:, 0]))
            found[lost], weights[lost] = self.find(X[lost])
        return self.cells[found], weights

    def find(self, X: Array) -> tuple[Indices, Array]:
        """The cell of each location, (N,), and the weights of its corners: NaN if outside."""
        found = np.zeros(len(X), dtype=np.intp)
        weights = np.full((len(X), self.cells.shape[1]), np.nan)
        missed = np.arange(len(X))
        # Between cells on the map and polar ones lie slivers, which great circles cover.
        for use_map in (True, False) if self.sphere else (False,):
            for block in _blocks(missed, 1024):
                rows, cells, shares = self._containing(X[block], use_map)
                found[block[rows]] = cells
                weights[block[rows]] = shares
            missed = np.flatnonzero(np.isnan(weights[:, 0]))
        if missed.size:
            cells, shares, gaps = self._closest(X[missed], self.most_allowed)
            solid = self.cells.shape[1] > self.points.shape[1]
            allowed = wall_allowance(self.coordinates, self.cells, self.cells[cells], solid)
            near = gaps <= np.minimum(
                TOLERANCE + np.sum(shares * allowed, axis=1), self.most_allowed
            )
            found[missed] = cells
            weights[missed[near]] = shares[near]
        return found, weights

    def nearest(self, X: Array, valid: np.ndarray | None = None) -> Array:
        """The nearest location in the mesh, or in its parts between `valid` points."""
        if valid is not None:
            usable = valid[self.cells]  # A missing corner falls onto a valid one of its cell.
            spare = self.cells[np.arange(len(usable)), usable.argmax(axis=1)]
            shrunk = np.where(usable, self.cells, spare[:, None])[usable.any(axis=1)]
            return nearest_in(self.points, shrunk, self.geometry, X)
        if not self.sphere and np.ptp(self.scale):
            return nearest_in(self.points, self.cells, self.geometry, X)
        cells, weights, _ = self._closest(X)
        if self.sphere:
            return on_sphere(offsets(weights, self.coordinates[self.cells[cells]]))
        return offsets(weights, self.points[self.cells[cells]])

    def _coordinates(self, X: Array) -> Array:
        return np.radians(embed(X, "sphere")) if self.sphere else (X - self.points[0]) / self.scale

    @cached_property
    def _neighbors(self) -> Indices:
        return neighbors(self.cells)

    def _walk(self, X: Array) -> tuple[Indices, Array]:
        """As `find`, but faster: start nearby, and leave each cell by the side that faces X.

        The weights are NaN where a wall or a hole is in the way.
        """
        found = self.tree.guess(self._coordinates(X))
        weights = np.full((len(X), self.cells.shape[1]), np.nan)
        rows = np.arange(len(X))
        for _ in range(STEPS):
            free, shares, misses = self._project(X[rows], found[rows], self.sphere)
            arrived = misses <= 1e-12
            weights[rows[arrived]] = shares[arrived]
            onward = self._neighbors[found[rows], free.argmin(axis=1)]
            moving = ~arrived & (onward >= 0) & (free.min(axis=1) < 0)
            rows = rows[moving]
            found[rows] = onward[moving]
            if not rows.size:
                break
        return found, weights

    def _containing(self, X: Array, use_map: bool) -> tuple[Indices, Indices, Array]:
        """The rows of X that lie in a cell, with that cell and the weights of its corners."""
        rows, cells = self.tree.within(self._coordinates(X), np.zeros(len(X)))
        _, weights, misses = self._project(X[rows], cells, use_map)
        best = _least(rows, misses)
        best = best[misses[best] <= TOLERANCE]
        return rows[best], cells[best], weights[best]

    def _project(self, X: Array, cells: Indices, use_map: bool) -> tuple[Array, Array, Array]:
        """Each location's weights in one cell, the same without negative ones, and their miss."""
        at = self._coordinates(X)
        nodes = self.coordinates.take(self.cells.take(cells, axis=0), axis=0)
        corners: Array = nodes - at[:, None]
        if self.sphere:
            corners = self._from_above(corners, X, cells, use_map)
        free = barycentric(corners)
        weights = np.maximum(free, 0)
        weights /= weights.sum(axis=1, keepdims=True)
        misses = np.linalg.norm(offsets(weights, corners), axis=1)
        if self.sphere:  # Seen from above, the far side of the globe lies under the near one.
            misses[np.vecdot(offsets(weights, nodes), at) <= 0] = np.inf
        return free, weights, misses

    def _from_above(self, corners: Array, X: Array, cells: Indices, use_map: bool) -> Array:
        """Cells of the sphere laid flat around X: on the map, or else on the tangent plane."""
        up = self._coordinates(X)[:, None]
        flat = corners - np.sum(corners * up, axis=2, keepdims=True) * up
        on_map = self.on_map[cells] & use_map
        steps = self.points[self.cells[cells[on_map]]] - X[on_map, None]
        steps[..., 1] = east_of(east_of(-180, steps[:, :1, 1]) - 180, steps[..., 1])
        flat[on_map] = np.pad(steps / self.scale, [(0, 0), (0, 0), (0, 1)])
        return flat

    def _closest(self, X: Array, reach: float = np.inf) -> tuple[Indices, Array, Array]:
        """The nearest cell to each location, the weights of the nearest place, and its distance.

        A location that is farther than `reach` from all cells gets just any near one.
        """
        at = self._coordinates(X)
        found = self.tree.guess(at)
        weights, bounds = closest(self.coordinates[self.cells[found]] - at[:, None])
        bounds = np.minimum(bounds * (1 + 1e-9), reach)
        for block in _blocks(np.arange(len(X)), 32):
            rows, cells = self.tree.within(at[block], bounds[block])
            shares, gaps = closest(self.coordinates[self.cells[cells]] - at[block[rows], None])
            best = _least(rows, gaps)
            found[block[rows[best]]] = cells[best]
            weights[block[rows[best]]] = shares[best]
        places = offsets(weights, self.coordinates[self.cells[found]])
        if self.sphere:
            places = self._coordinates(on_sphere(places))
        return found, weights, np.linalg.norm(places - at, axis=1)


def nearest_in(points: Array, cells: Indices, geometry: str, X: Array) -> Array:
    """The nearest locations to X in some cells, in the coordinates' own unit; NaN without cells."""
    if not len(cells):
        return np.full_like(X, np.nan)
    scale = np.full(points.shape[1], common_scale(points).max())
    return MeshLocator(points, cells, geometry, scale).nearest(X)


def _boxes(coordinates: Array, cells: Indices) -> tuple[Array, Array, Array]:
    """The least, largest and mean coordinates of each cell's corners."""
    low = coordinates[cells[:, 0]]
    high, total = low.copy(), low.copy()
    for nodes in cells.T[1:]:
        corner = coordinates[nodes]
        np.minimum(low, corner, out=low)
        np.maximum(high, corner, out=high)
        total += corner
    return low, high, total / cells.shape[1]


def _blocks(rows: Indices, size: int) -> Iterator[Indices]:
    return (rows[start : start + size] for start in range(0, len(rows), size))


def _least(groups: Indices, values: Array) -> Indices:
    """The position of the least value in each group."""
    order = np.lexsort((values, groups))
    return order[np.diff(groups[order], prepend=-1) != 0]
