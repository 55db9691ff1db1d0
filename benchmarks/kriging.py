"""Kriging and CoKriging beside SMT and scikit-learn, on the Branin function."""

from collections.abc import Iterator

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from smt.applications import MFK
from smt.surrogate_models import KRG

from phik_lib import CoKriging, Kriging
from phik_lib.gaussian.kernels import KERNELS
from phik_lib.gaussian.likelihood import fit_stationary
from phik_lib.validation.scores import relative_error
from solvers import branin

from .measure import Row, faster, once, run

POINTS = branin.grid(41)
TRUTH = branin.truth(POINTS)


def _kriging(count: int) -> Iterator[Row]:
    X = np.random.default_rng(0).random((count, 2))
    y = branin.truth(X)

    # Each program returns its length scales and its mean, and computes its deviation.
    def cobiphik() -> tuple[np.ndarray, np.ndarray]:
        model = Kriging().fit(X, y)
        return model.length_scale_, model.predict(POINTS, return_std=True)[0]

    def smt() -> tuple[np.ndarray, np.ndarray]:
        model = KRG(print_global=False)
        model.set_training_values(X, y)
        model.train()
        model.predict_variances(POINTS)
        return model.X_scale / np.sqrt(2 * model.optimal_theta), model.predict_values(POINTS)[:, 0]

    def scikit_learn() -> tuple[np.ndarray, np.ndarray]:
        model = GaussianProcessRegressor(
            ConstantKernel() * RBF([1.0, 1.0], (0.01, 10.0)),
            normalize_y=True,
            n_restarts_optimizer=4,
            random_state=0,
        ).fit(X, y)
        return model.kernel_.k2.length_scale, model.predict(POINTS, return_std=True)[0]

    def likelihood_at(scales: np.ndarray | None) -> float:
        # Jitters differ between libraries, so all length scales are scored by one likelihood. It
        # has the jitter that our search begins with: under less, round-off would decide.
        options: dict = {"kernel": KERNELS["gaussian"], "geometry": "euclidean"}
        return fit_stationary(X, y, np.zeros(count), length_scale=scales, **options).log_likelihood

    ours = run("cobiphik", cobiphik)
    likelihood = likelihood_at(None)
    error = relative_error(ours.result[1], TRUTH)
    for name, work, times in [("SMT's KRG", smt, 5), ("scikit-learn", scikit_learn, 2)]:
        peer = (run if count < 500 else once)(name, work)
        peer_likelihood = likelihood_at(peer.result[0])
        peer_error = relative_error(peer.result[1], TRUTH)
        check = (
            f"log likelihood {likelihood:.2f} against {peer_likelihood:.2f}; "
            f"error {error:.1e} against {peer_error:.1e}",
            likelihood >= peer_likelihood - 0.01 and error <= 2 * peer_error,
        )
        yield faster(f"Kriging, {count} sensors", ours, peer, times, check)


def kriging() -> Iterator[Row]:
    for count in (24, 200, 800):
        yield from _kriging(count)


def cokriging() -> Iterator[Row]:
    """The low fidelity is one member of the paper's random Branin model."""
    rng = np.random.default_rng(0)
    X_low = rng.random((200, 2))
    y_low = branin.random_field(X_low, rng.standard_normal((1, branin.N_VARIABLES)))[0]
    X, y = X_low[:30], branin.truth(X_low[:30])

    def cobiphik() -> np.ndarray:
        return CoKriging([(X_low, y_low)]).fit(X, y).predict(POINTS, return_std=True)[0]

    def smt() -> np.ndarray:
        model = MFK(print_global=False)
        model.set_training_values(X_low, y_low, name=0)
        model.set_training_values(X, y)
        model.train()
        model.predict_variances(POINTS)
        return model.predict_values(POINTS)[:, 0]

    ours, peer = run("cobiphik", cobiphik), run("SMT's MFK", smt)
    error, peer_error = (relative_error(r.result, TRUTH) for r in (ours, peer))
    check = f"error {error:.3e} against {peer_error:.3e}", error <= 1.01 * peer_error
    yield faster("CoKriging, 200 low and 30 high points", ours, peer, 3, check)
