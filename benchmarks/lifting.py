"""The corrected lift against the paper's, on a fine mesh of a million points."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import Delaunay

from phik_lib import AutoPhIK, Ensemble, select_runs

from .fields import grid, random_fields, readings
from .measure import Row, at_most, run, within


def corrected() -> Iterator[Row]:
    fine = random_fields(400, 40, 40)
    nodes = grid(14, 14)
    coarse = Ensemble(grid(40, 40), fine).at(nodes)
    selection = select_runs(Ensemble(nodes, coarse), 20)
    points = grid(1000, 1000)
    high = Ensemble(points, Ensemble(grid(40, 40), fine[selection.indices]).at(points))
    truth, rows, X = readings(1000, 1000)

    def lift(correct: bool) -> Ensemble:
        lifted = selection.lift(high, correct=correct)
        assert np.isfinite(lifted.std).all()
        return lifted

    def reconstruct(correct: bool) -> Any:
        return AutoPhIK(lift(correct)).fit(X, truth[rows]).predict(return_std=True)

    def compared() -> tuple[str, bool]:
        ours, papers = (
            np.sqrt(np.mean((lift(correct).at(grid(40, 40)) - fine) ** 2))
            for correct in (True, False)
        )
        return f"members' error {ours:.2f}, against {papers:.2f}", bool(ours < papers)

    check = compared()
    for name, work in {"its mean and std": lift, "AutoPhIK on it": reconstruct}.items():
        title = f"The corrected lift and {name}, 20 fine runs for 400 × 1,000,000"
        mine = run("the corrected lift", partial(work, True))
        peer = run("the paper's lift", partial(work, False))
        yield within(title, mine, peer, 2, check)
    yield at_most(title, "share of the memory of all members", mine.megabytes / 3200, 0.15, check)

    selection = select_runs(Ensemble(nodes, coarse, cells=Delaunay(nodes).simplices), 20)
    mine = run("the corrected lift", partial(reconstruct, True))
    yield within(f"{title}, from a coarse mesh of triangles", mine, peer, 2, compared())
