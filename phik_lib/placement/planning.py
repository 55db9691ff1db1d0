"""The variance that a set of locations would keep if some of them had sensors.

A Gaussian's variance does not depend on the readings, so it can be followed before any is taken.
Each sensor adds one row to a Cholesky factor of the covariance, whose pivots are the sensors.
"""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from phik_lib._checks import Array, Indices
from phik_lib.ensemble.sites import EnsembleSites
from phik_lib.ensemble.storage import gather, slices
from phik_lib.gaussian.conditioning import squared_norms
from phik_lib.space.geometry import embed, extents

#: A variance below this share of the largest at the start counts as none, like PhIK's nugget.
NEGLIGIBLE = 1e-8
#: Scores this close are tied. They are differences of large terms, and have lost some digits.
TIE = 1e-9


def first_best(scores: Array) -> int:
    """Index of the largest of some non-negative scores; ties go to the lowest index."""
    return int(np.argmax(scores >= scores.max() * (1 - TIE)))


class Candidates:
    """A model's covariance at n points: the posterior, or before a fit the ensemble's own."""

    def __init__(self, model: Any, points: Array) -> None:
        self.model = model
        self.points = points
        ensemble: Any = getattr(model, "ensemble", None)
        self.ensemble = ensemble
        self.fitted = model._is_fitted
        self.height = model._block_height()
        self.held: Any = None
        if len(list(slices(len(points), self.height))) == 1:
            self.held = model._sites_at(points, slice(0, len(points)))

    def blocks(self) -> Iterator[tuple[slice, Any]]:
        if self.held is not None:
            yield slice(None), self.held
            return
        for rows in slices(len(self.points), self.height):
            yield rows, self.model._sites_at(self.points, rows)

    def sites(self, indices: Indices) -> Any:
        if self.ensemble is None:
            return self.model._sites_at(self.points[indices], slice(None))
        if self.held is not None:
            return self.held.take(indices)
        if self.points is self.ensemble.points:
            runs = gather(self.ensemble.runs, indices)
        else:
            runs = self.ensemble.runs_at(self.points[indices], "point", strict=False)
        return self.model._joined(EnsembleSites(self.ensemble, self.points[indices], runs))

    def part(self, indices: Indices) -> "Candidates":
        """The same field at a few of the points, held in memory."""
        part = copy.copy(self)
        part.points, part.held = self.points[indices], self.sites(indices)
        return part

    def variance(self) -> Array:
        """(n,), NaN at missing points."""
        return np.concatenate(
            [
                self.model._moments(sites, True)[1] if self.fitted else sites.variance
                for _, sites in self.blocks()
            ]
        )

    def covariance(self, few: Any, block: Any) -> Array:
        """Between two sets of sites, with zeros for missing points."""
        values = (
            self.model._covariance(few, block) if self.fitted else block.project(few.anomalies.T)
        )
        values[:, ~block.valid] = 0
        return values


class SensorPlan:
    """Up to `capacity` sensors with the given noise, chosen among the points of a field.

    The covariance that remains is the field's less ``factor.T @ factor``, and `variance` is its
    diagonal. `nearest` is the distance from each point to a sensor, and -inf at missing points.
    """

    def __init__(self, field: Candidates, capacity: int, noise: float, spacing: float) -> None:
        self.field, self.noise = field, noise
        self.coordinates = embed(field.points, field.model.geometry)
        self.spacing = max(spacing * (1 - TIE), 1e-9 * extents(self.coordinates).min())
        variance = field.variance()
        self.nearest = np.where(np.isnan(variance), -np.inf, np.inf)
        self.variance = np.maximum(np.nan_to_num(variance), 0)
        # After a fit that left next to nothing, the yardstick is the variance before the fit.
        before = field.ensemble.typical_variance if field.ensemble else field.model.y_.var()
        self.floor = NEGLIGIBLE * max(self.variance.max(), before)
        self.picks: list[int] = []
        self._rows = np.empty((capacity, len(variance)))

    @property
    def factor(self) -> Array:
        return self._rows[: len(self.picks)]

    @property
    def free(self) -> np.ndarray:
        """Where a sensor may go."""
        return self.nearest >= self.spacing

    def useful_variance(self) -> Array:
        """The variance where a sensor may go and would tell something; zero elsewhere."""
        return np.where(self.free & (self.variance > self.floor), self.variance, 0)

    def keep_away_from(self, coordinates: Array) -> None:
        for columns in slices(len(self.nearest), len(coordinates), 2**16):
            distances = cdist(coordinates, self.coordinates[columns]).min(axis=0)
            np.minimum(self.nearest[columns], distances, out=self.nearest[columns])

    def add(self, picks: Indices, lower: Array) -> None:
        """Add sensors in one pass over the field, given the Cholesky factor of their covariance."""
        whiten = solve_triangular(lower, np.eye(len(picks)), lower=True, check_finite=False)
        sensors, known = self.field.sites(picks), self.factor[:, picks].T
        new = self._rows[len(self.picks) :][: len(picks)]
        for columns, block in self.field.blocks():
            left = self.field.covariance(sensors, block) - known @ self.factor[:, columns]
            new[:, columns] = whiten @ left
        self.variance -= squared_norms(new)
        self.keep_away_from(self.coordinates[picks])
        self.picks += picks.tolist()

    def add_one(self, pick: int) -> float:
        """Add a sensor, and return the standard deviation that its reading had."""
        deviation = float(np.sqrt(self.variance[pick] + self.noise**2))
        self.add(np.array([pick]), np.array([[deviation]]))
        return deviation

    def add_by_variance(self) -> None:
        """Add sensors at the largest variance, until the plan is full or no variance is left.

        A pass over the field for each sensor would spend its time waiting for memory. But variances
        only fall, so a short list of the largest can be worked alone for as long as its best beats
        what the others had when it was drawn up. One pass then brings those up to date.
        """
        while len(self.picks) < len(self._rows) and (scores := self.useful_variance()).any():
            size = min(max(len(scores) // 16, 256), 2**22 // self.field.height + 1, len(scores))
            bar = np.partition(scores, -size)[-size]
            listed = scores > bar
            listed[first_best(scores)] = True
            short, bar = np.flatnonzero(listed), scores[~listed].max(initial=0)
            part, start, deviations = self._part(short), len(self.picks), list[float]()
            while len(part.picks) < len(self._rows):
                scores = part.useful_variance()
                if deviations and scores.max() * (1 - TIE) <= bar:
                    break
                deviations.append(part.add_one(first_best(scores)))
            picks = part.picks[start:]
            self.add(short[picks], np.tril(part.factor[start:, picks].T, -1) + np.diag(deviations))

    def _part(self, indices: Indices) -> "SensorPlan":
        part = copy.copy(self)
        part.field, part.picks = self.field.part(indices), self.picks.copy()
        part.coordinates, part.variance = self.coordinates[indices], self.variance[indices]
        part.nearest, part._rows = self.nearest[indices], np.empty((len(self._rows), len(indices)))
        part.factor[:] = self.factor[:, indices]
        return part
