"""Linear interpolation from an ensemble's points to other locations.

A locator returns, for each location, the points around it and their weights. Weights of NaN mark
a location outside the domain. Locations within a millionth of the extent count as inside, so
that coordinates stored in single precision still reach the edge.
"""

import itertools
import math

import numpy as np
from scipy.spatial import Delaunay, KDTree

from phik_lib._checks import Array, Indices, SensorError

from .geometry import embed, extents

TOLERANCE = 1e-6


class OutsideError(SensorError):
    """A location where the ensemble has no value; `index` is its row among those asked for.

    With a `noun`, the message starts with that and the index.
    """

    def __init__(self, message: str, index: int = 0, *, noun: str | None = None) -> None:
        super().__init__(*([f"{noun} ", [index]] if noun else []), message)
        self.index = index


def _unwrap(longitudes: Array) -> tuple[Array, bool]:
    """Cut the circle at the widest gap. Also say whether that gap is just one more step."""
    ring = np.unique(longitudes % 360)
    gaps = np.diff(ring, append=ring[0] + 360)
    start = ring[(gaps.argmax() + 1) % len(ring)]
    closed = len(ring) > 2 and gaps.max() < min(180, 1.5 * np.sort(gaps)[-2])
    return start + (longitudes % 360 - start) % 360, bool(closed)


class GridLocator:
    """Multilinear interpolation on a line or a tensor grid, whatever the order of its points."""

    def __init__(self, axes: list[Array], table: Indices, sphere: bool) -> None:
        self.sphere = sphere
        if sphere:
            longitudes, closed = _unwrap(axes[1])
            order = np.argsort(longitudes)
            longitudes = longitudes[order]
            if closed:
                order, longitudes = np.r_[order, order[0]], np.r_[longitudes, longitudes[0] + 360]
            axes, table = [axes[0], longitudes], table[:, order]
        self.axes, self.table = axes, table

    def __call__(self, X: Array) -> tuple[Indices, Array]:
        sides = []
        for j, (axis, x) in enumerate(zip(self.axes, X.T, strict=True)):
            slack = TOLERANCE * (axis[-1] - axis[0] or abs(axis[0]))
            if self.sphere and j == 1:
                x = axis[0] - slack + (x - axis[0] + slack) % 360
            right = np.minimum(np.searchsorted(axis, x), len(axis) - 1)
            left = np.maximum(right - 1, 0)
            step = axis[right] - axis[left]
            share = np.clip((x - axis[left]) / np.where(step > 0, step, np.inf), 0, 1)
            share[(x < axis[0] - slack) | (x > axis[-1] + slack)] = np.nan
            sides.append([(left, 1 - share), (right, share)])
        corners = list(itertools.product(*sides))
        indices = [self.table[tuple(index for index, _ in corner)] for corner in corners]
        weights = [np.prod([weight for _, weight in corner], axis=0) for corner in corners]
        return np.column_stack(indices), np.column_stack(weights)


class MeshLocator:
    """Barycentric interpolation in segments, triangles or tetrahedra."""

    def __init__(self, points: Array, cells: Indices, geometry: str) -> None:
        self.points, self.cells, self.geometry = points, cells, geometry
        self.scale = _common_scale(points)
        corners = self._search_coordinates(points)[cells]
        centers = corners.mean(axis=1)
        self.radii = np.linalg.norm(corners - centers[:, None], axis=2).max(axis=1)
        self.tree = KDTree(centers)

    def _search_coordinates(self, X: Array) -> Array:
        return embed(X, "sphere") if self.geometry == "sphere" else X / self.scale

    def _try(self, X: Array, cells: Indices) -> tuple[Array, Array]:
        """Weights of each location in its trial cell, and by how far it misses that cell."""
        offsets = self.points[self.cells[cells]] - X[:, None]
        if self.geometry == "sphere":
            first = (offsets[:, :1, 1] + 180) % 360 - 180
            offsets[..., 1] = first + (offsets[..., 1] - first + 180) % 360 - 180
        offsets /= self.scale
        edges = offsets[:, 1:] - offsets[:, :1]
        rest = -(offsets[:, :1] @ np.linalg.pinv(edges))[:, 0]
        weights = np.maximum(np.column_stack([1 - rest.sum(axis=1), rest]), 0)
        weights /= weights.sum(axis=1, keepdims=True)
        return weights, np.linalg.norm(np.einsum("ic,icd->id", weights, offsets), axis=1)

    def __call__(self, X: Array) -> tuple[Indices, Array]:
        search = self._search_coordinates(X)
        found = np.zeros(len(X), dtype=np.intp)
        weights = np.full((len(X), self.cells.shape[1]), np.nan)
        todo = np.arange(len(X))
        nearest = self.tree.query(search, k=range(1, min(12, len(self.cells)) + 1))[1]
        for trial in nearest.T:
            candidate, miss = self._try(X[todo], trial[todo])
            hit = miss < 1e-13
            found[todo[hit]], weights[todo[hit]] = trial[todo[hit]], candidate[hit]
            todo = todo[~hit]
        for i in todo:  # On the edge, in a long thin cell, or outside: try every cell in reach.
            reach = np.linalg.norm(self.tree.data - search[i], axis=1) <= 1.5 * self.radii
            cells = np.union1d(np.flatnonzero(reach), nearest[i])
            candidate, miss = self._try(X[[i]], cells)
            if miss.min() > TOLERANCE:
                break  # The caller reports the first location outside.
            found[i], weights[i] = cells[miss.argmin()], candidate[miss.argmin()]
        return self.cells[found], weights


def _common_scale(points: Array) -> Array:
    """One scale for all coordinates, unless their extents suggest different units."""
    extent = extents(points)
    return extent if extent.max() > 100 * extent.min() else np.full_like(extent, extent.max())


def _triangulate(points: Array, geometry: str) -> Indices:
    """Delaunay cells of scattered points, within the line or plane that they span."""
    n = len(points)
    if geometry == "sphere":
        longitudes, _ = _unwrap(points[:, 1])
        points = np.column_stack([points[:, 0], longitudes])
        if np.ptp(longitudes) > 330:  # All around the globe: join the two ends.
            points = np.concatenate([points, points + [0, 360], points - [0, 360]])
    scaled = (points - points.mean(axis=0)) / _common_scale(points)
    _, spans, directions = np.linalg.svd(scaled, full_matrices=False)
    rank = np.count_nonzero(spans > 1e-8 * spans[0])
    if rank < 2:
        order = np.argsort(scaled @ directions[0])
        return np.column_stack([order[:-1], order[1:]]) % n
    cells = Delaunay(scaled if rank == scaled.shape[1] else scaled @ directions[:rank].T).simplices
    if len(points) > n:
        cells = cells[(cells < n).any(axis=1) & (np.ptp(points[cells, 1], axis=1) < 180)]
    return cells % n


def _levels(column: Array) -> tuple[Array, Indices]:
    """The distinct values in order, and the index of each entry among them.

    Most grids come from nested loops, so a coordinate repeats each value and then the whole cycle.
    Only that cycle needs sorting.
    """
    repeat = int((column != column[0]).argmax()) or len(column)
    cycle = column[::repeat]
    if (again := cycle[1:] == cycle[0]).any():
        cycle = cycle[: again.argmax() + 1]
    count, rest = divmod(len(column), len(cycle) * repeat)
    if rest or (column.reshape(count, -1, repeat) != cycle[:, None]).any():
        cycle, repeat, count = column, 1, 1
    axis, indices = np.unique(cycle, return_inverse=True)
    return axis, np.tile(np.repeat(indices, repeat), count)


def locator(points: Array, cells: Indices | None, geometry: str) -> GridLocator | MeshLocator:
    """Use the cells if given, else the grid if the points form one, else triangulate them."""
    if cells is not None:
        return MeshLocator(points, cells, geometry)
    axes, indices = zip(*map(_levels, points.T), strict=True)
    if math.prod(map(len, axes)) == len(points):
        table = np.full([len(axis) for axis in axes], -1, dtype=np.intp)
        table[indices] = np.arange(len(points))
        if table.min() >= 0:
            return GridLocator(list(axes), table, geometry == "sphere")
    return MeshLocator(points, _triangulate(points, geometry), geometry)
