from math import cos, pi, sin

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solvers import branin


def printed_model(x, y, xi):
    """Equation (3.2) term by term, with the paper's one-based indices."""
    xi = [None, *xi]
    b_sum = q_sum = 0.0
    for i in (1, 2, 3):
        b_sum += sin((2 * i - 0.5) * pi * x) * xi[2 * i - 1] / (4 * i - 1)
        b_sum += sin((2 * i + 0.5) * pi * y) * xi[2 * i] / (4 * i + 1)
        q_sum += cos((2 * i - 1.5) * pi * x) * xi[2 * i + 5] / (4 * i - 3)
        q_sum += cos((2 * i - 0.5) * pi * y) * xi[2 * i + 6] / (4 * i - 1)
    b = 5.1 / (4 * pi**2) * (0.9 + 0.2 / pi * b_sum)
    q = 5 * (1 + 0.6 / pi * q_sum)
    u, v = 15 * x - 5, 15 * y
    return (v - b * u**2 + 5 / pi * u - 6) ** 2 + 10 * (1 - 1 / (8 * pi)) * cos(u) + 20 + q * x


def test_truth_has_the_classical_minima_plus_a_slope():
    minima = (np.array([(-pi, 12.275), (pi, 2.275), (3 * pi, 2.475)]) + [5, 0]) / 15
    np.testing.assert_allclose(branin.truth(minima) - 5 * minima[:, 0], 0.397887, atol=1e-6)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.floats(0, 1), st.floats(0, 1), st.lists(st.floats(-4, 4), min_size=12, max_size=12))
def test_random_field_is_the_printed_formula(x, y, xi):
    assert branin.random_field([[x, y]], [xi])[0, 0] == pytest.approx(printed_model(x, y, xi))


def test_ensemble_has_rank_34_and_a_biased_mean():
    points = branin.grid(41)
    members = branin.random_field(points, np.random.default_rng(0).standard_normal((300, 12)))
    truth = branin.truth(points)
    assert np.linalg.matrix_rank(members) == 34
    error = np.linalg.norm(members.mean(axis=0) - truth) / np.linalg.norm(truth)
    assert error == pytest.approx(0.185, abs=0.01)


def test_sensors_are_grid_points_and_cannot_be_changed():
    assert set(map(tuple, branin.SENSORS)) <= set(map(tuple, branin.grid(41)))
    with pytest.raises(ValueError, match="read-only"):
        branin.SENSORS[0] = 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: branin.grid(1), "size must be an integer of at least 2"),
        (lambda: branin.grid(2.5), "size must be an integer"),
        (lambda: branin.truth([0.1, 0.2]), r"shape \(n, 2\), got \(2,\)"),
        (lambda: branin.truth([[0.1, np.nan]]), r"points has NaN or infinity at index \[0, 1\]"),
        (lambda: branin.random_field([[0, 0]], np.zeros((12, 3))), r"\(M, 12\), got \(12, 3\)"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
