"""The ensemble models at scale. Every timing starts from plain arrays and builds its Ensemble."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import qr

import phik_lib
from phik_lib import BiPhIK, Ensemble, PhIK, select_runs
from phik_lib.validation.scores import relative_error

from .fields import grid, random_fields, readings
from .measure import Row, Run, at_most, close, faster, once, run, within


def _reconstruct(method: str, members: np.ndarray, nx: int, ny: int, noise: float = 0.0) -> Run:
    points, (truth, rows, X) = grid(nx, ny), readings(nx, ny)

    def work() -> Any:
        model = getattr(phik_lib, method)(Ensemble(points, members))
        return model.fit(X, truth[rows], noise=noise).predict(return_std=True)

    return run(method, work)


def _dense_phik(members: np.ndarray, rows: np.ndarray, y: np.ndarray, subset: slice) -> list:
    """The textbook formulas on some of the points."""
    columns = np.r_[rows, np.arange(members.shape[1])[subset]]
    n, mean, k = len(rows), members[:, columns].mean(axis=0), np.cov(members[:, columns].T)
    gain = np.linalg.solve(k[:n, :n] + 1e-8 * k.diagonal()[:n].mean() * np.eye(n), k[:n, n:])
    variance = k.diagonal()[n:] - (gain * k[:n, n:]).sum(axis=0)
    return [mean[n:] + (y - mean[:n]) @ gain, np.sqrt(variance)]


def phik() -> Iterator[Row]:
    work, members = "PhIK, 400 × 1,000,000, 50 sensors", random_fields(400, 1000, 1000)
    truth, rows, _ = readings(1000, 1000)
    left = np.random.default_rng(0).standard_normal((50, 400))
    ours = _reconstruct("PhIK", members, 1000, 1000)
    product = run("the product (50 × 400)(400 × n)", lambda: (left @ members).shape)
    subset = slice(None, None, 997)
    dense = _dense_phik(members, rows, truth[rows], subset)
    check = close("dense formulas", np.array(ours.result)[:, subset], dense, 1e-8)
    yield within(work, ours, product, 3, check)
    yield at_most(
        work, "extra memory, % of the ensemble", 1e8 * ours.megabytes / members.nbytes, 15
    )

    members = members.astype(np.float32)
    single = _reconstruct("PhIK", members, 1000, 1000)
    share = 1e8 * single.megabytes / members.nbytes
    check = close("float64", single.result, ours.result, 1e-5)
    yield at_most(f"{work}, float32", "extra memory, % of the ensemble", share, 15, check)


def biphik() -> Iterator[Row]:
    """An ensemble of rank 20, so that lifting is exact and the two answers must agree."""
    mixing = np.random.default_rng(3).standard_normal((400, 20)) / 20**0.5
    members = mixing @ random_fields(20, 1000, 1000)
    low = Ensemble(grid(30, 30), mixing @ random_fields(20, 30, 30))
    high = members[select_runs(low, 20).indices]
    points, (truth, rows, X) = grid(1000, 1000), readings(1000, 1000)

    def work() -> Any:
        model = BiPhIK(select_runs(low, 20), Ensemble(points, high))
        return model.fit(X, truth[rows], noise=0.1).predict(return_std=True)

    ours, peer = run("BiPhIK", work), _reconstruct("PhIK", members, 1000, 1000, noise=0.1)
    check = close("mean and deviation", ours.result, peer.result, 1e-8)
    yield faster("BiPhIK, 20 fine runs × 1,000,000", ours, peer, 8, check)


def calibrated() -> Iterator[Row]:
    """The two models differ, so the check is that each halves the error of the ensemble's mean."""
    members, truth = random_fields(400, 400, 250), readings(400, 250)[0]
    ours, peer = (_reconstruct(name, members, 400, 250) for name in ("CalibratedPhIK", "CoPhIK"))
    error, peer_error = (relative_error(r.result[0], truth) for r in (ours, peer))
    baseline = relative_error(members.mean(axis=0), truth)
    check = (
        f"error {error:.3f} against {peer_error:.3f}; the ensemble's mean has {baseline:.3f}",
        max(error, peer_error) <= baseline / 2,
    )
    yield within("CalibratedPhIK, 400 × 100,000, 50 sensors", ours, peer, 5, check)


def placement() -> Iterator[Row]:
    from pysensors import SSPOR
    from pysensors.basis import SVD

    points, members = grid(400, 250), random_fields(400, 400, 250)
    ensemble = Ensemble(points, members)

    def refit() -> np.ndarray:
        rows = [int(ensemble.std.argmax())]
        while len(rows) < 100:
            model = PhIK(ensemble).fit(points[rows], ensemble.mean[rows])
            rows.append(int(model.predict(return_std=True)[1].argmax()))
        return points[rows]

    def pysensors() -> np.ndarray:
        model = SSPOR(SVD(n_basis_modes=100, random_state=0), n_sensors=100)
        return points[model.fit(members - ensemble.mean, quiet=True).selected_sensors]

    def spread_left(X: np.ndarray) -> float:
        std = PhIK(ensemble).fit(X, ensemble.at(X)[0]).predict(return_std=True)[1]
        return float(np.sqrt(np.mean(std**2)))

    work = "Placing 100 sensors among 100,000"
    ours = run("place_sensors", lambda: phik_lib.place_sensors(PhIK(ensemble), 100))
    peer = once("refitting at each step", refit)
    same = int((ours.result == peer.result).all(axis=1).sum())
    yield faster(work, ours, peer, 10, (f"{same} of 100 locations are the same", same == 100))
    peer = run("PySensors' QR", pysensors)
    left, peer_left = spread_left(ours.result), spread_left(peer.result)
    check = f"deviation left {left:.3f} against {peer_left:.3f}", left <= 1.2 * peer_left
    yield faster(work, ours, peer, None, check)


def selection() -> Iterator[Row]:
    work, points = "Selecting 30 runs of 5,000 × 10,000", grid(100, 100)
    members = random_fields(5000, 100, 100, modes=80)
    ours = run("select_runs", lambda: select_runs(Ensemble(points, members), 30).indices)
    peer = once("a full pivoted QR", lambda: qr(members.T, mode="r", pivoting=True)[1][:30])
    same = int(np.sum(ours.result == peer.result))
    yield faster(work, ours, peer, 5, (f"{same} of 30 pivots are the same", same == 30))
    yield at_most(work, "extra memory, % of an M × M matrix", 1e8 * ours.megabytes / 2e8, 50)


def scaling() -> Iterator[Row]:
    """Ten times the points or members may cost ten times as much, with a fifth more for caches."""
    sizes = {"usual": (400, 400, 250), "points": (400, 1000, 1000), "members": (4000, 400, 250)}
    runs: dict[str, list[Run]] = {}
    for size, (count, nx, ny) in sizes.items():
        members = random_fields(count, nx, ny)
        methods = ("PhIK", "CoPhIK", "CalibratedPhIK")
        runs[size] = [_reconstruct(method, members, nx, ny) for method in methods]
        runs[size].append(_select(Ensemble(grid(nx, ny), members)))
    for size in ("points", "members"):
        for small, large in zip(runs["usual"], runs[size], strict=True):
            work = f"{small.name}, 10 times the {size} of 400 × 100,000"
            yield at_most(work, "times the time", large.seconds / small.seconds, 12)
            yield at_most(work, "times the extra memory", large.megabytes / small.megabytes, 12)


def _select(low: Ensemble) -> Run:
    return run("select_runs", lambda: select_runs(low, 20))
