"""Linear interpolation from an ensemble's points to other locations.

A locator returns, for each location, the points around it and their weights. Weights of NaN mark
a location outside the domain. Its `nearest` gives the closest location that is inside.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Protocol

import numpy as np

from phik_lib._checks import Array, Indices, SensorError

from .geometry import TOLERANCE, distances, east_of, embed, on_sphere
from .grid import GridLocator, as_grid
from .mesh import MeshLocator
from .triangulation import polar_cap, triangulate
from .volumes import VolumeLocator, Volumes

__all__ = ["TOLERANCE", "Domain", "GridLocator", "MeshLocator", "OutsideError", "locator"]

#: Beside missing points, the valid ones serve alone while they carry this much of the weight.
ENOUGH = 0.5 - 1e-9


class OutsideError(SensorError):
    """A location where the ensemble has no value; `index` is its row among those asked for.

    With a `noun`, the message starts with that and the index.
    """

    def __init__(self, message: str, index: int = 0, *, noun: str | None = None) -> None:
        super().__init__(*([f"{noun} ", [index]] if noun else []), message)
        self.index = index


class Locator(Protocol):
    def __call__(self, X: Array) -> tuple[Indices, Array]: ...
    def nearest(self, X: Array, valid: np.ndarray | None = None) -> Array: ...


def locator(
    points: Array, cells: Indices | None, geometry: str, edges: Array | None = None
) -> GridLocator | MeshLocator:
    """Use the cells if given, else the grid if the points form one, else triangulate them."""
    if cells is not None:
        return MeshLocator(points, cells, geometry)
    if grid := as_grid(points):
        return GridLocator(*grid, geometry == "sphere", edges)
    return MeshLocator(points, triangulate(points, geometry), geometry, scattered=True)


class Domain:
    """Where a field on some points has a value, and how it is interpolated there.

    The arguments are those of `Ensemble`, with `valid` marking the points that are not missing.
    """

    def __init__(
        self,
        points: Array,
        valid: np.ndarray,
        *,
        cells: Indices | None = None,
        volumes: Volumes | None = None,
        edges: Array | None = None,
        geometry: str = "euclidean",
    ) -> None:
        self.points, self.valid, self.geometry = points, valid, geometry
        self.cells, self.volumes, self.edges = cells, volumes, edges

    @cached_property
    def _between_points(self) -> Locator:
        return locator(self.points, self.cells, self.geometry, self.edges)

    @cached_property
    def _in_volumes(self) -> Locator:
        assert self.volumes is not None
        return VolumeLocator(self.points, self.volumes, self.geometry, self.valid)

    @cached_property
    def _caps(self) -> list[Locator]:
        scattered = self.cells is None and isinstance(self._between_points, MeshLocator)
        caps = [polar_cap(self.points, pole, whole=scattered) for pole in (-90, 90)]
        return [MeshLocator(self.points, cells, "sphere") for cells in caps if len(cells)]

    def _locators(self) -> Iterator[Locator]:
        """Each takes the locations that the earlier ones miss, and is built only for those."""
        if self.cells is not None or self.volumes is None:
            yield self._between_points
        if self.volumes is not None:
            yield self._in_volumes
        elif self.geometry == "sphere":
            yield from self._caps

    def weights(self, X: Array) -> tuple[Indices, Array]:
        """Points and their weights, each (N, c): NaN outside, and zero for missing points."""
        locators = self._locators()
        indices, weights = next(locators)(X)
        todo = np.flatnonzero(np.isnan(np.einsum("ij->i", weights)))
        while todo.size and (part := next(locators, None)):
            found, shares = part(X[todo])
            width = found.shape[1]
            more = (0, 0), (0, max(width - indices.shape[1], 0))
            indices = np.pad(indices, more)
            weights = np.pad(weights, more)
            weights[todo] = 0
            indices[todo, :width] = found
            weights[todo, :width] = shares
            todo = todo[np.isnan(shares).any(axis=1)]
        return indices, weights * self.valid[indices]

    def has_value(self, X: Array) -> np.ndarray:
        """Which locations are inside, and not among missing points."""
        return self.weights(X)[1].sum(axis=1) >= ENOUGH

    def nearest_inside(self, X: Array) -> tuple[Array, Array]:
        """The nearest locations that have a value, (N, d), and how far away they are, (N,)."""
        inside = X.copy()
        rows = np.flatnonzero(~self.has_value(X))
        if rows.size:
            inside[rows] = self._nearest(X[rows], None)
        masked = rows[~self.has_value(inside[rows])]
        if masked.size:
            inside[masked] = self._to_the_coast(self._nearest(X[masked], self.valid), X[masked])
        if self.geometry == "sphere":
            west = -180 if X[:, 1].max(initial=0) <= 180 else 0
            inside[rows, 1] = east_of(west, inside[rows, 1])
        return inside, distances(inside, X, self.geometry)

    def _nearest(self, X: Array, valid: np.ndarray | None) -> Array:
        trials = np.array([part.nearest(X, valid) for part in self._locators()])
        gaps = np.array([distances(trial, X, self.geometry) for trial in trials])
        return trials[np.nan_to_num(gaps, nan=np.inf).argmin(axis=0), np.arange(len(X))]

    def _to_the_coast(self, start: Array, X: Array) -> Array:
        """Go from locations among valid points towards X, by bisection, while there is a value."""
        good = np.where(np.isnan(start), X, start)
        for row in np.flatnonzero(~self.has_value(good)):  # As when it slipped off a corner.
            points = self.points[self.valid]
            good[row] = points[distances(points, X[[row]], self.geometry).argmin()]
        bad = self._nearest(X, None)
        for _ in range(20):
            middle: Array = (embed(good, self.geometry) + embed(bad, self.geometry)) / 2
            if self.geometry == "sphere":
                middle = on_sphere(middle)
            # Stop short of the very limit, which rounding the coordinates could cross.
            holds = self.weights(middle)[1].sum(axis=1) >= 0.5001
            good[holds] = middle[holds]
            bad[~holds] = middle[~holds]
        return good
