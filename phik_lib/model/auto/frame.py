"""Units and subsets that depend on the problem alone, and not on how it was written down."""

import copy
from dataclasses import dataclass

import numpy as np

from phik_lib._checks import Array, Indices
from phik_lib.ensemble.ensemble import Ensemble
from phik_lib.ensemble.sites import EnsembleSites
from phik_lib.ensemble.storage import gather
from phik_lib.space.geometry import embed, extents
from phik_lib.space.scatter import scattered, shuffled

PROBES = 1000  # points that stand for a whole field


class Frame:
    """The units of the coordinates, and of each of V variables.

    Coordinates are centered on the domain, and measured in its extent. Values are departures from
    the ensemble's mean, in its typical spread, `unit`. So one set of constants serves every field.
    """

    def __init__(self, parts: list[Ensemble], is_number: np.ndarray) -> None:
        self.is_number = is_number
        means = [part.mean[part.valid] for part in parts]
        self.center = np.array([mean.mean() for mean in means])
        self.relief = np.array([mean.std() for mean in means])
        self.largest = np.array([np.abs(mean).max() for mean in means])
        self.unit = np.sqrt([np.mean(part.std[part.valid] ** 2) for part in parts])
        self.unit[self.unit <= 1e-13 * self.largest] = 0

        fields = [part for part, number in zip(parts, is_number, strict=True) if not number]
        self.geometry = fields[0].geometry
        self.meridian = _meridian(fields) if self.geometry == "sphere" else 0.0
        dimension = max(field.points.shape[1] for field in fields)
        corners = []
        for field in fields:
            columns = self._embedded(_padded(field.points, dimension)).T
            corners.append([column.min() for column in columns])
            corners.append([column.max() for column in columns])
        box = np.array([np.nanmin(corners, axis=0), np.nanmax(corners, axis=0)])
        self.origin = box.mean(axis=0)
        self.extent = extents(box, self.geometry)

    def with_units_from(self, sensors: EnsembleSites, y: Array) -> "Frame":
        """Identical members leave only the readings to give a unit."""
        frame = copy.copy(self)
        frame.unit = self.unit.copy()
        for index in np.flatnonzero(self.unit == 0):
            residuals = (y - sensors.mean)[sensors.variable == index]
            size = np.linalg.norm(residuals) / np.sqrt(max(len(residuals), 1))
            frame.unit[index] = max(size, 1e-9 * self.largest[index]) or 1.0
        return frame

    def coordinates(self, points: Array) -> Array:
        """A coordinate that a point lacks, as a number lacks all, is the domain's center."""
        if self.geometry != "sphere":
            points = _padded(points, len(self.origin))
        coordinates = (self._embedded(points) - self.origin) / self.extent
        coordinates[np.isnan(coordinates)] = 0
        return coordinates

    def level(self, sites: EnsembleSites) -> Array:
        """The ensemble's mean, standardized over the field."""
        contrast = np.hypot(self.relief, self.unit)
        return (sites.mean - self.center[sites.variable]) / contrast[sites.variable]

    def probes(self, part: Ensemble, is_number: bool) -> EnsembleSites:
        """Some of a variable's points, held in memory. Any first few are spread like all."""
        columns = np.flatnonzero(part.valid)
        if not is_number:
            columns = scattered(self.coordinates(part.points), part.valid, PROBES)
        return EnsembleSites(part, part.points[columns], gather(part.runs, columns))

    def _embedded(self, points: Array) -> Array:
        if self.geometry == "sphere":
            points = points - [0, self.meridian]
        return embed(points, self.geometry)


@dataclass(frozen=True, eq=False)
class Places:
    """What a discrepancy needs to know of b sites. Each array has b rows."""

    coordinates: Array
    level: Array
    variable: Indices
    is_number: np.ndarray

    @classmethod
    def of(cls, sites: EnsembleSites, frame: Frame) -> "Places":
        is_number = frame.is_number[sites.variable]
        return cls(frame.coordinates(sites.points), frame.level(sites), sites.variable, is_number)

    def take(self, rows: slice | Indices) -> "Places":
        return Places(*(values[rows] for values in vars(self).values()))

    def order(self, noise: Array) -> Indices:
        """An order as if at random, the same however the sites were listed."""
        return np.lexsort((noise, self.variable, shuffled(self.coordinates).round(9)))


def _padded(points: Array, dimension: int) -> Array:
    if points.shape[1] == dimension:
        return points
    return np.pad(points, [(0, 0), (0, dimension - points.shape[1])], constant_values=np.nan)


def _meridian(fields: list[Ensemble]) -> float:
    """The longitude around which the fields vary most, or zero if they vary alike all around."""
    pull = 1e-9 + 0j
    for field in fields:
        variance = np.nan_to_num(field.std**2)
        if variance.any():
            pull += np.exp(1j * np.radians(field.points[:, 1])) @ variance / variance.sum()
    return float(np.angle(pull, deg=True))
