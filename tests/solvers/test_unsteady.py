"""The six unsteady problems, against closed forms, what they conserve, and finer meshes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from phik_lib import Ensemble
from solvers import unsteady

ZEROS = np.zeros((1, unsteady.N_INPUTS))
INPUTS = np.random.default_rng(0).uniform(-1, 1, (2, unsteady.N_INPUTS))
NAMES = ["dam_break", "shock_tube", "string", "infiltration", "phase_separation", "vortices"]


@pytest.mark.parametrize("name", NAMES)
def test_finer_meshes_agree_better(name):
    solve = getattr(unsteady, name)
    runs = [Ensemble(*solve(n, INPUTS)) for n in (24, 48, 96)]
    X = np.random.default_rng(1).uniform(0.05, 0.95, (500, runs[0].points.shape[1]))
    changes = np.linalg.norm(np.diff([each.at(X) for each in runs], axis=0), axis=(1, 2))
    assert changes[1] < 0.85 * changes[0]


def test_the_basin_keeps_its_water_and_a_central_column_its_symmetry():
    inputs = ZEROS.copy()
    inputs[0, 1] = 0.5
    points, (depth,) = unsteady.dam_break(40, inputs)
    column = 1 + 0.3 * (1 + np.tanh((0.18 - np.linalg.norm(points - 0.5, axis=1)) / 0.03))
    assert depth.sum() == pytest.approx(column.sum())
    assert depth.max() < column.max() - 0.3
    depth = depth.reshape(40, 40)
    assert_allclose(depth, depth[::-1, ::-1])
    assert_allclose(depth, depth.T, atol=0.01)


def test_the_tube_has_the_densities_of_sods_exact_solution():
    density = Ensemble(*unsteady.shock_tube(1000, ZEROS)).at([0.1, 0.57, 0.75, 0.9])
    assert_allclose(density[0], [1, 0.42632, 0.26557, 0.125], rtol=0.01)


def test_an_even_string_follows_dalembert():
    points, (shapes,) = unsteady.string(200, ZEROS)
    t, x = points.T
    pulses = [
        sign * np.exp(-(((x + way * t - sign * 0.3 - period) / 0.1) ** 2)) / 2
        for way in (-1, 1)
        for sign in (-1, 1)
        for period in (0, 2)
    ]
    assert_allclose(shapes, np.sum(pulses, axis=0), atol=0.003)


def test_the_wetting_front_moves_at_the_speed_of_a_shock():
    moisture = unsteady.infiltration(100, ZEROS)[1].reshape(100, 100)
    depths = (moisture.mean(axis=1) - 0.15) / 0.7
    assert (depths[80] - depths[40]) / 0.4 == pytest.approx((0.85**3 - 0.15**3) / 0.7, rel=0.01)


def test_a_faint_mixture_grows_at_the_linear_rate():
    inputs = ZEROS.copy()
    inputs[0, 2] = 1e-4
    points, (phase,) = unsteady.phase_separation(40, inputs)
    growth = np.exp(3.6 * (1 - 0.0012 * (2 * np.pi) ** 2))
    assert_allclose(phase, 1.7e-4 / 8 * growth * np.cos(2 * np.pi * points[:, 1]), rtol=0.03)


def test_waves_of_one_length_only_decay():
    inputs = ZEROS.copy()
    inputs[0, 8] = 1
    points, (vorticity,) = unsteady.vortices(16, inputs)
    x, y = 4 * np.pi * points.T
    assert_allclose(vorticity, (2 * np.sin(y) + np.cos(x) / 2) * np.exp(-0.08 * 3.2), atol=1e-5)


def test_bad_input():
    for n, inputs, message in [(2, ZEROS, "n must"), (8, [0], "shape"), (8, ZEROS + 2, "reach 2")]:
        with pytest.raises(ValueError, match=message):
            unsteady.dam_break(n, inputs)
