"""The corrected lift, against the fine runs that it never saw."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from phik_lib import AutoPhIK, Ensemble, PhIK, Selection, fit_series, place_sensors, select_runs
from phik_lib.ensemble.storage import gather, read
from phik_lib.fidelity.differences import Variogram, leave_one_out
from phik_lib.fidelity.transfer import BLOCK

pytestmark = pytest.mark.filterwarnings("error", "ignore::phik_lib.RankWarning")

COARSE, FINE = np.linspace(0, 1, 25), np.linspace(0, 1, 97)


def waves(seed=0, count=80):
    """Forty random waves. The coarse model has the first twenty, damped, and a bias."""
    k = np.arange(1, 41)[:, None]
    inputs = np.random.default_rng(seed).normal(size=(count, 40)) / k.T**1.2
    coarse = inputs[:, :20] @ (np.sin(np.pi * k * COARSE + k) * np.exp(-k / 40))[:20]
    return 2.5 + COARSE + coarse, 3 + inputs @ np.sin(np.pi * k * FINE + k)


def setting(coarse, fine, n_high, points=FINE, low_points=COARSE, **options):
    selection = select_runs(Ensemble(low_points, coarse, **options), n_high)
    return selection, Ensemble(points, fine[selection.indices])


def lift(*arguments, **options):
    selection, high = setting(*arguments, **options)
    return selection.lift(high, correct=True)


def distance(members, fine):
    return np.sqrt(np.mean((members - fine) ** 2) / fine.var(axis=0).mean())


@pytest.mark.parametrize("n_high", [2, 3, 6, 15])
def test_it_beats_the_paper_and_either_kind_alone_and_knows_by_how_much(n_high):
    coarse, fine = waves()
    selection, high = setting(coarse, fine, n_high)
    lifted = selection.lift(high, correct=True)
    ours = distance(lifted.members, fine)
    papers = distance(selection.lift(high).members, fine)
    alone = distance(selection.low.at(FINE), fine), distance(high.mean, fine)
    assert ours < min(papers, *alone)
    assert_allclose(lifted.members[selection.indices], high.members)
    gain = selection.lifting_gain(high, correct=True)
    estimates = [gain.lifted, selection.lifting_error(high).relative]
    estimates += [gain.coarse_alone, gain.fine_alone]
    assert np.abs(np.log2(np.divide(estimates, [ours, papers, *alone]))).max() < 1
    assert selection.lifting_error(high, correct=True).relative == gain.lifted


def test_the_power_two_from_zero_gives_the_papers_coefficients():
    coarse = waves()[0]
    selection = select_runs(Ensemble(COARSE, coarse), 6)
    runs = np.vstack([coarse[selection.indices], 0 * COARSE])
    distances = np.linalg.norm(coarse[:, None] - runs, axis=2)
    weights, variances, _ = Variogram(2, True).krige(distances, distances[selection.indices])
    assert_allclose(weights, selection.coefficients, atol=1e-10)
    assert_allclose(variances, 2 * np.sum((coarse - weights @ runs[:-1]) ** 2, axis=1), atol=1e-9)


@pytest.mark.parametrize("anchored", [False, True])
def test_leaving_each_run_out_is_kriging_it_from_the_others(anchored):
    runs = np.vstack([waves(count=6)[0], 0 * COARSE])
    distances = np.linalg.norm(runs[:-1, None] - runs, axis=2)
    variogram = Variogram(1.4, anchored)
    misses, deviations = leave_one_out(variogram.krige(distances, distances)[2])
    for j in range(6):
        to_others = np.delete(distances, j, axis=1)
        weights, variances, _ = variogram.krige(to_others[[j]], np.delete(to_others, j, axis=0))
        assert_allclose(misses[j] * deviations[j], np.insert(-weights[0], j, 1))
        assert_allclose(deviations[j] ** 2, variances[0])


def cooling(x, inputs):
    """A rod's temperature in space and time, by as many implicit steps as it has nodes."""
    n = len(x)
    second = (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)) / x[1] ** 2
    second[[0, -1], [1, -2]] *= 2
    runs = []
    for diffusivity, left, right in inputs:
        step = np.linalg.inv(np.eye(n) - 5 * x[1] * diffusivity * second)
        inflow = 10 * diffusivity * np.r_[left, np.zeros(n - 2), -right]
        states = [1.0 * (np.abs(x - 0.5) < 0.25)]
        for _ in x[1:]:
            states.append(step @ (states[-1] + inflow))
        runs.append(np.ravel(states))
    return np.stack(np.meshgrid(x, x, indexing="ij"), axis=-1).reshape(-1, 2), np.array(runs)


@pytest.mark.parametrize("n_high", [5, 8, 11, 14])
@pytest.mark.parametrize("correct", [False, True])
def test_the_estimate_holds_where_the_chosen_runs_miss_far_more_than_the_rest(n_high, correct):
    inputs = np.random.default_rng(0).uniform([0.01, 0, 0], [0.1, 1, 1], (100, 3))
    low_points, coarse = cooling(np.linspace(0, 1, 8), inputs)
    points, fine = cooling(np.linspace(0, 1, 24), inputs)
    selection, high = setting(coarse, fine, n_high, points, low_points)
    true = distance(selection.lift(high, correct=correct).members, fine)
    assert 1 / 4 < selection.lifting_error(high, correct=correct).relative / true < 4


def test_a_wall_that_only_the_fine_mesh_holds_at_zero_stays_there():
    coarse, fine = waves()
    wall = np.minimum(50 * FINE, 1)
    lifted = lift(coarse, fine * wall, 6)
    assert not lifted.members[:, 0].any()
    assert lifted.std[0] == 0
    assert distance(lifted.members, fine * wall) < 0.4


def test_a_place_where_no_chosen_run_has_a_pulse_keeps_the_other_members():
    centers = np.linspace(0.1, 0.9, 41)[:, None]
    coarse = np.exp(-(((FINE - centers) / 0.04) ** 2))
    fine = np.maximum(1 - ((FINE - centers) / 0.05) ** 2, 0)
    selection = Selection(Ensemble(FINE, coarse), [0, 8, 40])
    lifted = selection.lift(Ensemble(FINE, fine[selection.indices]), correct=True)
    assert lifted.members[25].max() > 0.8
    assert lifted.members[25].argmax() == fine[25].argmax()


def test_twins_that_hardly_differ_do_not_set_the_carry():
    coarse, fine = waves()
    coarse[1] = coarse[0] + 1e-8 * (fine[1] - fine[0])[::4]
    selection = Selection(Ensemble(COARSE, coarse), [0, 1])
    lifted = selection.lift(Ensemble(FINE, fine[:2]), correct=True)
    assert distance(lifted.members, fine) < 2


def test_ranges_single_points_and_statistics_agree_across_blocks():
    coarse, fine = waves()
    points = np.linspace(0, 1, 2 * BLOCK + 5)
    lifted = lift(coarse, Ensemble(FINE, fine).at(points) * points, 5, points)
    columns = np.arange(BLOCK - 3, 2 * BLOCK + 2)
    runs = read(lifted.runs, slice(columns[0], columns[-1] + 1))
    assert_allclose(runs[:, ::-7], gather(lifted.runs, columns[::-7]), atol=1e-12)
    mean, variance = lifted.moments_from(runs)
    assert_allclose(lifted.mean[columns], mean)
    assert_allclose(lifted.std[columns] ** 2, variance)


@settings(max_examples=30)
@given(seed=st.integers(0, 999), rank=st.integers(2, 7), extra=st.integers(0, 3))
def test_it_is_the_papers_lift_where_that_is_exact(seed, rank, extra):
    rng = np.random.default_rng(seed)
    inputs = rng.normal(size=(20, rank))
    fine = inputs @ rng.normal(size=(rank, len(FINE)))
    selection, high = setting(inputs @ rng.normal(size=(rank, len(COARSE))), fine, rank + extra)
    lifted = selection.lift(high, correct=True)
    assert_allclose(lifted.members, fine, atol=1e-9)
    assert_allclose(lifted.std, fine.std(axis=0, ddof=1), atol=1e-9)
    assert (selection.lifting_error(high).relative < 1e-9) == (extra > 0)


def test_a_linear_map_that_no_run_confirms_is_not_called_exact():
    centers = np.random.default_rng(0).random((30, 1))
    coarse, fine = (np.exp(-30 * (x - centers) ** 2) for x in (COARSE[::8], FINE))
    selection, high = setting(coarse, fine, 4, low_points=COARSE[::8])
    assert selection.lifting_error(high, correct=True).relative > 0.05


def test_runs_that_exhaust_the_coarse_rank_are_not_called_exact_for_that():
    coarse, fine = waves()
    fine = fine + np.random.default_rng(0).normal(size=(80, 1)) * np.sin(50 * FINE)
    selection, high = setting(coarse, fine, None)
    assert selection.expected_errors()[len(selection.indices) - 1] < 1e-4
    assert not selection.lifting_error(high).reliable


@pytest.mark.parametrize("case", ["plain", "symmetric", "beyond the rank", "repeated"])
def test_the_order_of_the_members_does_not_count(case):
    coarse, fine = waves(count=30)
    if case == "symmetric":  # Every member ties with its mirror image.
        coarse, fine = np.vstack([coarse, -coarse]), np.vstack([fine, 1 - fine])
    if case == "beyond the rank":
        coarse = coarse[:, :3] @ coarse[:3]
    if case == "repeated":
        coarse[15:] = coarse[:15]
    ids = np.arange(len(coarse))
    order = np.random.default_rng(0).permutation(ids)
    first = lift(coarse, fine, 7, ids=ids)
    second = lift(coarse[order], fine[order], 7, ids=order)
    assert_allclose(second.members, first.members[order], atol=1e-6)
    assert_allclose(second.std, first.std, atol=1e-6)


@pytest.mark.parametrize("offset", [1e5, 1e9])
@pytest.mark.parametrize("seed", range(3))
def test_nor_does_it_with_nearly_identical_coarse_runs_beyond_their_rank(offset, seed):
    rng = np.random.default_rng(seed)
    inputs = rng.normal(size=(20, 8))
    coarse = offset + np.outer(inputs[:, 0], [1, 1])
    fine = inputs @ rng.normal(size=(8, len(FINE)))
    first, second = (
        lift(coarse[ids], fine[ids], 4, low_points=[0, 1], ids=ids).members[np.argsort(ids)]
        for ids in (np.arange(20), rng.permutation(20))
    )
    assert_allclose(first, second, atol=1e-4)


def test_nearly_identical_coarse_runs_do_not_inflate_the_spread():
    coarse, fine = waves()
    fine = fine + np.random.default_rng(0).normal(size=fine.shape)
    assert 0.5 < lift(1 + 1e-8 * coarse, fine, 3).std.mean() / fine.std(axis=0).mean() < 2


def test_nor_does_an_offset_that_only_the_fine_runs_have():
    inputs = np.random.default_rng(0).normal(size=(40, 2))
    fine = 300 + 0.1 * inputs @ [FINE, FINE**2]
    selection, high = setting(inputs @ [COARSE, COARSE**2], fine, 2)
    assert selection.lift(high).std.max() > 100
    assert selection.lift(high, correct=True).std.max() < 3 * fine.std(axis=0).max()


def test_a_linear_map_that_a_run_nearly_confirms_is_not_called_exact():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(60, 3))
    fine = inputs @ [FINE**0, FINE, FINE**2] + 1e-3 * rng.normal(size=(60, len(FINE)))
    selection, high = setting(inputs @ [COARSE**0, COARSE, COARSE**2], fine, 5)
    lifted = selection.lift(high, correct=True)
    assert_array_equal(lifted.members, selection.lift(high).members)
    assert 0.7 < selection.lifting_error(high).relative / distance(lifted.members, fine) < 1.4


def test_the_order_and_units_of_many_points_do_not_count():
    coarse, fine = waves()
    points = np.linspace(0, 1, 5000)
    fine = Ensemble(FINE, fine).at(points)
    order = np.random.default_rng(0).permutation(5000)
    other = lift(coarse, fine[:, order], 6, 1e3 * points[order] + 7, 1e3 * COARSE + 7)
    assert_allclose(other.members, lift(coarse, fine, 6, points).members[:, order], atol=1e-8)


def test_given_ids_in_any_order():
    coarse, fine = waves()
    low = Ensemble(COARSE, coarse, ids=[f"run{m}" for m in range(80)])
    high = Ensemble(FINE, fine[:6], ids=low.ids[:6])
    first = Selection.from_ids(low, high.ids).lift(high, correct=True)
    second = Selection.from_ids(low, high.ids[::-1]).lift(high, correct=True)
    assert_allclose(first.members, second.members, atol=1e-9)
    assert distance(first.members, fine) < 0.4
    for ids, message in [(["run1", "x"], "no run with id 'x'"), (["run1"] * 2, "twice")]:
        with pytest.raises(ValueError, match=message):
            Selection.from_ids(low, ids)


@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (1e6, 0), (1, 273), (1.8, 1e5), (-1, 0)])
def test_coarse_runs_in_other_units(gain, offset):
    coarse, fine = waves()
    plain = distance(lift(coarse, fine, 8).members, fine)
    assert distance(lift(gain * coarse + offset, fine, 8).members, fine) < 1.2 * plain


def test_the_gain_over_coarse_runs_in_other_units_is_questioned():
    coarse, fine = waves()
    for offset in 0, 273:
        selection, high = setting(coarse + offset, fine, 5)
        assert ("units" in str(selection.lifting_gain(high))) == bool(offset)


def test_shuffled_coarse_runs_serve_alone():
    coarse, fine = waves()
    twins = coarse[::-1] + 0.5 - COARSE
    lifted = lift(twins, fine, 12)
    assert_allclose(np.median(lifted.at(COARSE) - twins, axis=0), 0, atol=0.1)
    assert distance(lifted.mean - fine.mean(axis=0) + fine, fine) < 0.25


def test_coarse_runs_that_predict_the_fine_ones_without_resembling_them():
    inputs = np.random.default_rng(0).normal(size=(60, 12)) * 0.5 ** (np.arange(12) // 2)
    angles = 2 * np.pi * np.outer(1 + np.arange(12) // 2, FINE) + np.pi / 2 * np.arange(12)[:, None]
    fine = inputs @ np.cos(angles)
    assert distance(lift(inputs @ np.sin(angles), fine, 9, low_points=FINE).members, fine) < 0.2


def test_coarse_runs_of_noise_give_way_to_the_fine_runs():
    fine = waves()[1]
    selection, high = setting(np.random.default_rng(50).normal(size=(80, 25)), fine, 10)
    lifted = selection.lift(high, correct=True)
    misses = [np.linalg.norm(runs.mean - fine.mean(axis=0)) for runs in (lifted, high)]
    assert misses[0] < 1.5 * misses[1]
    assert 0.7 < lifted.std.mean() / high.std.mean() < 1.3
    assert not selection.lifting_error(high, correct=True).reliable


@pytest.mark.parametrize("points", [COARSE + 50, np.column_stack([COARSE, COARSE**2])])
def test_coarse_points_elsewhere(points):
    coarse, fine = waves()
    selection, high = setting(coarse, fine, 10, low_points=points)
    with pytest.warns(UserWarning, match="cannot be put on 100% of the fine points") as said:
        lifted = selection.lift(high, correct=True)
    assert said[0].filename == __file__
    assert distance(lifted.members, fine) < 1.1 * distance(selection.lift(high).members, fine)
    assert selection.lifting_gain(high).coarse_alone is None


def test_masks_and_a_smaller_coarse_domain():
    coarse, fine = waves()
    coarse[:, 10] = fine[:, 70:75] = np.nan
    lifted = lift(coarse[:, 1:], fine, 6, low_points=COARSE[1:])
    assert_array_equal(np.isnan(lifted.std), np.isnan(fine[0]))
    assert distance(lifted.members[:, lifted.valid], fine[:, lifted.valid]) < 0.4


def test_the_covariance_is_the_members_and_the_errors():
    coarse, fine = waves()
    lifted = lift(coarse, fine, 8, member_weights=np.arange(1, 81))
    members = Ensemble(FINE, lifted.members, member_weights=np.arange(1, 81))
    assert_allclose(lifted.mean, members.mean)
    allowance = np.mean(lifted.std**2 - members.std**2)
    assert 0.5 < allowance / np.mean((lifted.members - fine) ** 2) < 2
    runs = read(lifted.runs, slice(None))
    others, truths = lifted.cross_validation_from(runs)
    assert 0.5 < np.mean((truths - others) ** 2) / allowance < 2
    known = np.vstack([others, lifted.known_error_from(runs)])
    assert np.linalg.matrix_rank(np.vstack([known, truths])) > np.linalg.matrix_rank(known)


def test_models_series_placement_and_pickles():
    coarse, fine = waves()
    lifted = lift(coarse[:70], fine[:70], 5)
    X, Y = FINE[5::12], fine[70:, 5::12]
    lower, upper = np.array(
        [AutoPhIK(lifted).fit(X, y, noise=0).interval() for y in Y[:4]]
    ).swapaxes(0, 1)
    assert np.mean((lower - 1e-6 <= fine[70:74]) & (fine[70:74] <= upper + 1e-6)) > 0.85
    model = PhIK(lifted).fit(X, Y[0])
    assert_allclose(model.predict(FINE[::7]), model.predict()[::7])
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(), model.predict())
    assert_allclose(fit_series(PhIK(lifted), X, Y).predict()[0], model.predict())
    assert len(place_sensors(model, 3)) == 3


def test_spare_runs_judge_the_corrected_lift():
    coarse, fine = waves()
    selection, high = setting(coarse, fine, 5)
    rest = np.setdiff1d(range(80), selection.indices)
    found = selection.lifting_error(high, spare=Ensemble(FINE, fine[rest], ids=rest), correct=True)
    misses = (selection.lift(high, correct=True).members - fine)[rest]
    assert_allclose(found.errors, np.linalg.norm(misses, axis=1))


def test_it_stays_factored():
    coarse, fine = waves(count=2000)
    points = np.linspace(0, 1, 100_000)
    selection = select_runs(Ensemble(COARSE, coarse), 5)
    high = Ensemble(points, Ensemble(FINE, fine[selection.indices]).at(points))
    tracemalloc.start()
    assert np.isfinite(selection.lift(high, correct=True).std).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.15 * 2000 * 100_000 * 8


@pytest.mark.parametrize("value", [0.0, 0.1])
def test_identical_members(value):
    assert_allclose(lift(np.ones((7, 25)), np.full((7, 97), value), 3).members, value, atol=1e-12)


def test_one_run_is_too_few():
    with pytest.raises(ValueError, match="at least 2"):
        lift(*waves(), 1)


def test_the_errors_to_expect_are_those_of_lifting_the_coarse_runs():
    coarse = waves()[0]
    low = Ensemble(COARSE, coarse)
    errors = select_runs(low, 3).expected_errors(25)
    for count in (1, 3, 9, 21):
        selection, high = setting(coarse, coarse, count, points=COARSE)
        misses = np.delete(selection.lift(high).members - coarse, selection.indices, axis=0)
        assert errors[count - 1] == pytest.approx(
            np.sqrt(np.mean(misses**2) / np.mean(low.std**2)), abs=1e-9
        )
    assert select_runs(Ensemble(COARSE, coarse[:, ::6] @ np.eye(5, 25)), 1).suggest() == 5
    noise = np.random.default_rng(0).normal(size=(30, 500))
    assert select_runs(Ensemble(np.arange(500), noise), 1).suggest() == 2


def test_more_runs_help_only_while_the_coarse_runs_explain_the_difference():
    a = np.random.default_rng(0).uniform(1, 9, (60, 1))
    selection, high = setting(np.sin(a * COARSE), np.sin(1.3 * a * FINE), 3)
    assert "twice as many fine runs would help" in str(selection.lifting_gain(high, correct=True))
    coarse, fine = waves()
    selection, high = setting(coarse, fine + np.random.default_rng(1).normal(0, 0.3, fine.shape), 8)
    assert not selection.lifting_gain(high, correct=True).more_would_help
