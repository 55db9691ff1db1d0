"""Statistics, storage and interpolation of ensembles."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.tri import LinearTriInterpolator, Triangulation
from numpy.testing import assert_allclose
from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator

from phik_lib import Ensemble, PhIK, select_runs
from phik_lib.ensemble.storage import gather
from solvers import heat

seeds = st.integers(0, 10_000)


def grid(*axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def test_statistics_of_many_points():
    members = np.random.default_rng(0).normal(size=(100, 50_000))  # several blocks, each in parts
    ensemble = Ensemble(np.arange(50_000), members)
    assert_allclose(ensemble.mean, members.mean(axis=0), atol=1e-14)
    assert_allclose(ensemble.std, members.std(axis=0, ddof=1))


def test_statistics(problem):
    weights = np.linspace(0, 2, 30)
    assert_allclose(problem.ensemble.mean, problem.members.mean(axis=0))
    assert_allclose(problem.ensemble.std, problem.members.std(axis=0, ddof=1))
    weighted = Ensemble(problem.points, problem.members, member_weights=weights)
    assert_allclose(weighted.mean, np.average(problem.members, axis=0, weights=weights))
    assert_allclose(weighted.std**2, np.cov(problem.members.T, aweights=weights, ddof=0).diagonal())


@given(seed=seeds, d=st.integers(1, 3), layout=st.sampled_from(["any", "loops", "one swap"]))
def test_grids_in_any_order(seed, d, layout):
    rng = np.random.default_rng(seed)
    axes = [np.r_[0, np.sort(rng.random(2 + j)), 1] for j in range(d)]
    values, X = rng.normal(size=[len(axis) for axis in axes]), rng.random((20, d))
    order = rng.permutation(values.size)
    if layout != "any":  # Nested loops, in any nesting and over unsorted axes.
        table = np.arange(values.size).reshape(values.shape)
        table = table[np.ix_(*map(rng.permutation, values.shape))]
        order = table.transpose(rng.permutation(d)).flatten()
    if layout == "one swap":
        pair = rng.choice(values.size, 2, replace=False)
        order[pair] = order[pair[::-1]]
    ours = Ensemble(grid(*axes)[order], [values.ravel()[order]]).at(X)[0]
    assert_allclose(ours, RegularGridInterpolator(axes, values)(X), atol=1e-12)


@given(seed=seeds, d=st.integers(2, 3))
def test_scattered_points(seed, d):
    rng = np.random.default_rng(seed)
    points, values = rng.random((40, d)), rng.normal(size=40)
    X = np.vstack([rng.dirichlet(np.ones(40) / 20, 30) @ points, points])
    expected = np.r_[LinearNDInterpolator(points, values)(X[:30]), values]
    assert_allclose(Ensemble(points, [values]).at(X)[0], expected, atol=1e-8)


def test_a_mesh_with_holes():
    plate, rng = heat.HeatProblem(0.05), np.random.default_rng(0)
    values, X = rng.normal(size=len(plate.points)), rng.uniform([-0.5, -0.2], [0.5, 0.2], (300, 2))
    expected = LinearTriInterpolator(Triangulation(*plate.points.T, plate.cells), values)(*X.T)
    ensemble = Ensemble(plate.points, [values], cells=plate.cells)
    assert_allclose(ensemble.at(X[~expected.mask])[0], expected.compressed(), atol=1e-10)
    with pytest.raises(ValueError, match=r"sensor 1 at \(0.2, 0\).*hole.* 0.15 away"):
        ensemble.at([[0, 0], [0.2, 0]])


def test_points_on_a_slanted_line_or_plane():
    t = np.linspace(0, 1, 6)[:, None]
    line = Ensemble(t * [1, 2], t.T)
    assert line.at([0.25, 0.5])[0] == pytest.approx(0.25)
    with pytest.raises(ValueError, match="outside"):
        line.at([0.25, 0.6])
    flat = grid(t.ravel(), t.ravel())
    plane = Ensemble(np.column_stack([flat, flat.sum(axis=1)]), [flat @ [2, 3]])
    assert plane.at([0.1, 0.5, 0.6])[0] == pytest.approx(1.7)


@pytest.mark.parametrize("scattered", [False, True])
@pytest.mark.parametrize("longitudes", [np.arange(0, 360, 10), np.arange(-180, 181, 10)])
def test_longitudes_wrap_around_the_globe(longitudes, scattered):
    points = grid([20.0, 10.0, 0.0, -10.0], longitudes)[int(scattered) :]
    ensemble = Ensemble(
        points, [points[:, 0] + np.cos(np.radians(points[:, 1]))], geometry="sphere"
    )
    X = np.array([[5, -5], [5, 355], [5, 175], [5, -175], [5, 545]])
    assert_allclose(ensemble.at(X)[0], 5 + np.cos(np.radians(X[:, 1])), atol=0.005)


@pytest.mark.parametrize("scattered", [False, True])
def test_a_region_across_the_date_line(scattered):
    points = grid([0.0, 10.0, 20.0], [160, 170, -180, -170])[int(scattered) :]
    ensemble = Ensemble(points, [points[:, 1] % 360], geometry="sphere")
    assert_allclose(ensemble.at([[15, 175], [15, -175], [15, 160]])[0], [175, 185, 160])
    with pytest.raises(ValueError, match="outside"):
        ensemble.at([15, 0])


def test_the_coast():
    ensemble = Ensemble([0, 1, 2], [[5, 7, np.nan]])
    assert_allclose(ensemble.at([0.5, 1.0, 1.3])[0], [6, 7, 7])
    with pytest.raises(ValueError, match="missing points.* 0.8 away"):
        ensemble.at([1.8])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"members": np.ones((3, 2))}, r"\(3, 2\); expected \(M, 3\).*transpose"),
        ({"members": [1, 2, 3]}, r"\(3,\); expected \(M, 3\)"),
        ({"members": [[1, 2, 3], [1, np.nan, 3]]}, "member 1: NaN"),
        ({"members": [[np.inf, 2, 3], [1, 2, 3]], "ids": ["a", "b"]}, "member a: NaN or infinite"),
        ({"members": np.full((2, 3), np.nan)}, "every point"),
        ({"points": [0, np.nan, 2]}, "points is NaN or infinite at index 1"),
        ({"ids": [4, 4]}, "distinct"),
        ({"ids": [4]}, r"ids has shape \(1,\)"),
        ({"member_weights": [1, -1]}, "negative"),
        ({"member_weights": [0, 0]}, "all zero"),
        ({"cells": [[1, 2], [2, 3]]}, "from 0 to 2"),
        ({"cells": [[0, 1, 2]]}, "cells has shape"),
        ({"geometry": "sphere"}, "latitude, longitude"),
        ({"points": [[120, 0], [130, 0], [140, 0]], "geometry": "sphere"}, "beyond 90"),
    ],
)
def test_bad_ensembles(change, message):
    with pytest.raises(ValueError, match=message):
        Ensemble(**{"points": [0, 1, 2], "members": np.ones((2, 3)), **change})


class Lazy:
    """Gives out blocks of columns and nothing else, and remembers the widest."""

    def __init__(self, values):
        self.values, self.shape, self.widest = values, values.shape, 0

    def __getitem__(self, key):
        assert key[0] == slice(None) and isinstance(key[1], slice)
        self.widest = max(self.widest, self.values[key].shape[1])
        return self.values[key]


def test_lazy_columns_are_gathered_in_the_order_asked_for():
    members = np.random.default_rng(0).normal(size=(300, 20_000))
    columns = np.array([19_999, 3, 8000, 3, 0, 7999])
    assert_allclose(gather(Lazy(members), columns), members[:, columns])


@pytest.mark.slow
def test_lazy_and_mapped_members_are_streamed(tmp_path):
    x = np.linspace(0, 1, 100_000)
    members = np.random.default_rng(0).standard_normal((100, len(x)), dtype=np.float32)
    np.save(tmp_path / "members.npy", members)
    lazy, results = Lazy(members), []
    for source in (members.astype(float), lazy, np.load(tmp_path / "members.npy", mmap_mode="r")):
        ensemble = Ensemble(x, source)
        fields = PhIK(ensemble).fit([0.1, 0.52, 0.9], [1, 2, 3]).predict(return_std=True)
        results.append(np.r_[*fields, select_runs(ensemble, 3).indices])
    assert_allclose(results[1:], [results[0]] * 2, atol=1e-9)
    assert lazy.widest < len(x) / 4
