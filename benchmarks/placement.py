"""The integrated criterion on large fields, against one prediction by the same fitted model."""

from collections.abc import Iterator

import numpy as np

import phik_lib
from phik_lib import Ensemble, place_sensors

from .fields import grid, random_fields, readings
from .measure import Row, run, within


def _ten_sensors(method: str, ensemble: Ensemble, nx: int, ny: int) -> Row:
    truth, rows, X = readings(nx, ny)
    model = getattr(phik_lib, method)(ensemble).fit(X, truth[rows])
    ours = run("place_sensors", lambda: place_sensors(model, 10, criterion="integrated"))
    peer = run("one prediction", lambda: model.predict(return_std=True)[1])

    def deviation_left(added: np.ndarray) -> float:
        """On a sample of the points, by the dense formula, with the fitted parameters held."""
        sample = np.random.default_rng(3).choice(ensemble.points, 2000, replace=False)
        covariance = model.predict(np.vstack([added, sample]), return_cov=True)[1]
        cross = covariance[:10, 10:]
        explained = np.sum(cross * np.linalg.solve(covariance[:10, :10], cross), axis=0)
        return float(np.sqrt(np.mean(covariance.diagonal()[10:] - explained)))

    left, by_variance = deviation_left(ours.result), deviation_left(place_sensors(model, 10))
    check = f"deviation left {left:.3f}, against {by_variance:.3f} by variance", left <= by_variance
    work = f"Ten more sensors for {method} by the integrated rule, 100 × {nx * ny:,}, 50 sensors"
    return within(work, ours, peer, 3, check)


def integrated() -> Iterator[Row]:
    ensemble = Ensemble(grid(400, 250), random_fields(100, 400, 250))
    for method in "AutoPhIK", "CalibratedPhIK", "PhIK":
        yield _ten_sensors(method, ensemble, 400, 250)
    ensemble = Ensemble(grid(1000, 1000), random_fields(100, 1000, 1000))
    yield _ten_sensors("AutoPhIK", ensemble, 1000, 1000)
