"""Locating points on a line or a tensor grid."""

import itertools
import math

import numpy as np
from scipy.spatial import KDTree

from phik_lib._checks import Array, Indices

from .geometry import TOLERANCE, cut_circle, distances, east_of, embed


class GridLocator:
    """Multilinear interpolation on a line or a tensor grid, whatever the order of its points.

    Where the points are the centers of cells, the outermost values hold out to the cells' `edges`,
    (d, 2). An axis without edges is taken for centers if it lies at half steps: 0.5, 1.5, 2.5.
    """

    def __init__(
        self, axes: list[Array], table: Indices, sphere: bool, edges: Array | None = None
    ) -> None:
        self.sphere = sphere
        edges = np.full((len(axes), 2), np.nan) if edges is None else edges
        margins = [_margins(axis, ends, sphere) for axis, ends in zip(axes, edges, strict=True)]
        if sphere:
            west, closed = cut_circle(axes[1])
            longitudes = east_of(west, axes[1])
            order = np.argsort(longitudes)
            longitudes = longitudes[order]
            if closed:
                order = np.r_[order, order[0]]
                longitudes = np.r_[longitudes, longitudes[0] + 360]
                margins[1] = np.zeros(2)
                if len(order) > 8:  # A pole within a step is interpolated across, by a polar cap.
                    margins[0] *= 90 - np.abs(axes[0][[0, -1]]) > 2.01 * margins[0]
            elif (order != np.arange(len(order))).any():  # The file's ends are not the region's.
                centered = margins[1].any() or np.isfinite(edges[1]).all()
                margins[1] = np.diff(longitudes)[[0, -1]] / 2 * centered
            axes = [axes[0], longitudes]
            table = table[:, order]
        self.axes, self.table = axes, np.ascontiguousarray(table)
        self.ends = np.array([axis[[0, -1]] for axis in axes]) + np.array(margins) * [-1, 1]

    def __call__(self, X: Array) -> tuple[Indices, Array]:
        places = np.zeros((1, len(X)), dtype=np.intp)  # In the flattened table.
        weights = np.ones((1, len(X)))
        for axis, (low, high), x in zip(self.axes, self.ends, self._turned(X).T, strict=True):
            slack = TOLERANCE * (axis[-1] - axis[0] or abs(axis[0]))
            right = np.minimum(np.searchsorted(axis, x), len(axis) - 1)
            left = np.maximum(right - 1, 0)
            step = axis[right] - axis[left]
            share = np.clip((x - axis[left]) / np.where(step > 0, step, np.inf), 0, 1)
            share[(x < low - slack) | (x > high + slack)] = np.nan
            corners = 2 * len(places), len(X)
            places = (len(axis) * places[:, None] + [left, right]).reshape(corners)
            weights = (weights[:, None] * [1 - share, share]).reshape(corners)
        return self.table.take(places).T, weights.T

    def nearest(self, X: Array, valid: np.ndarray | None = None) -> Array:
        """The nearest location on the grid, or on its lines and cells between `valid` points."""
        X = self._turned(X)
        if valid is None:
            return self._clip(X, *self.ends.T)
        geometry = "sphere" if self.sphere else "euclidean"
        usable = valid[self.table]
        places = np.argwhere(usable)
        tree = KDTree(embed(self._location(places), geometry), balanced_tree=False)
        start = places[tree.query(embed(X, geometry))[1]]
        best = self._location(start)
        if self.sphere:
            X[:, 1] = east_of(best[:, 1] - 180, X[:, 1])
        towards = np.sign(X - best).astype(np.intp)
        moves = np.array(list(itertools.product((0, 1), repeat=len(self.axes))))
        last = np.array(usable.shape) - 1
        for move in moves:
            corners = [np.clip(start + towards * move * part, 0, last) for part in moves]
            whole = np.all([usable[tuple(corner.T)] for corner in corners], axis=0)
            box = np.sort([self._location(corners[0]), self._location(corners[-1])], axis=0)
            trial = self._clip(X, *box)
            better = whole & (distances(trial, X, geometry) < distances(best, X, geometry))
            best[better] = trial[better]
        return best

    def _location(self, places: Indices) -> Array:
        return np.column_stack([axis[i] for axis, i in zip(self.axes, places.T, strict=True)])

    def _turned(self, X: Array) -> Array:
        """A copy, with longitudes within half a turn of the grid's middle."""
        X = X.copy()
        if self.sphere:
            X[:, 1] = east_of(self.ends[1].mean() - 180, X[:, 1])
        return X

    def _clip(self, X: Array, low: Array, high: Array) -> Array:
        """The nearest location in a box of coordinates."""
        inside = np.clip(X, low, high)
        if self.sphere:  # The way to a meridian bends towards the pole.
            latitude = np.radians(X[:, 0])
            across = np.cos(np.radians(X[:, 1] - inside[:, 1]))
            foot = np.degrees(np.arctan2(np.sin(latitude), np.cos(latitude) * across))
            inside[:, 0] = np.clip(foot, np.maximum(low[..., 0], -90), np.minimum(high[..., 0], 90))
        return inside


def as_grid(points: Array) -> tuple[list[Array], Indices] | None:
    """The sorted axes and the index of the point at each crossing, if the points form a grid."""
    axes, indices = zip(*map(_levels, points.T), strict=True)
    if math.prod(map(len, axes)) != len(points):
        return None
    table = np.full([len(axis) for axis in axes], -1, dtype=np.intp)
    table[indices] = np.arange(len(points))
    return (list(axes), table) if table.min() >= 0 else None


def _margins(axis: Array, edges: Array, sphere: bool) -> Array:
    """How far the domain reaches before an axis's first value and after its last."""
    if np.isfinite(edges).all():
        margins = np.array([axis[0] - edges[0], edges[1] - axis[-1]])
        if sphere and len(axis) > 1:  # Bounds may be written in another turn of the circle.
            margins = np.minimum(east_of(-180, margins), np.diff(axis)[[0, -1]])
        return np.maximum(margins, 0)
    if len(axis) < 3:
        return np.zeros(2)
    step = np.median(np.diff(axis))
    at_half_steps = np.abs(axis / step % 1 - 0.5).max() < 0.01
    # An even number of nodes around zero lies at half steps too.
    around_zero = not sphere and abs(axis[0] + axis[-1]) < step / 2
    return np.full(2, step / 2 if at_half_steps and not around_zero else 0.0)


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
