"""A small random problem, and every model built on it."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import phik_lib
from phik_lib import Ensemble, select_runs

ENSEMBLE_MODELS = ["PhIK", "CoPhIK", "BiPhIK", "CoBiPhIK", "CalibratedPhIK", "AutoPhIK"]


@dataclass
class Problem:
    points: np.ndarray
    members: np.ndarray
    truth: np.ndarray
    sensors: np.ndarray

    but = replace

    @property
    def X(self):
        return self.points[self.sensors]

    @property
    def y(self):
        return self.truth[self.sensors]

    @property
    def ensemble(self):
        return Ensemble(self.points, self.members)

    def model(self, name, **options):
        build = getattr(phik_lib, name)
        if name == "Kriging":
            return build(**options)
        if name == "CoKriging":
            return build([(self.points[::5], self.members[0][::5])], **options)
        if "Bi" in name:
            selection = select_runs(self.ensemble, min(14, len(self.members)))
            high = Ensemble(self.points, np.asarray(self.members)[selection.indices])
            return build(selection, high, **options)
        return build(self.ensemble, **options)

    def fitted(self, name, noise=0.0, **options):
        return self.model(name, **options).fit(self.X, self.y, noise=noise)


@pytest.fixture(scope="session")
def make_problem():
    def make(seed=0, n_members=30, n_sensors=7):
        """Sums of plane waves on an 11 x 9 grid. The truth is one more, with a bias."""
        rng = np.random.default_rng(seed)
        axes = np.meshgrid(np.linspace(0, 1, 11), np.linspace(0, 2, 9), indexing="ij")
        points = np.stack(axes, axis=-1).reshape(-1, 2)
        waves = np.cos(rng.normal(0, 2.5, (40, 2)) @ points.T + rng.uniform(0, 6, (40, 1)))
        mean = 3 + 4 * np.sin(2 * points[:, 0] + points[:, 1])
        fields = mean + rng.normal(0, 0.2, (n_members + 1, 40)) @ waves
        truth = 1.1 * fields[0] + points[:, 0]
        return Problem(points, fields[1:], truth, rng.choice(len(points), n_sensors, replace=False))

    return make


@pytest.fixture
def problem(make_problem):
    return make_problem()


@pytest.fixture(scope="session", params=["Kriging", "CoKriging", *ENSEMBLE_MODELS])
def name(request):
    return request.param


@pytest.fixture(scope="session", params=ENSEMBLE_MODELS)
def ensemble_name(request):
    return request.param
