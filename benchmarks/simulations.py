"""The solvers beside plain implementations of the same equations."""

import os
from collections.abc import Callable, Iterator
from unittest.mock import patch

import numpy as np
import skfem
from skfem.helpers import dot, grad

from solvers import heat, kuramoto_sivashinsky

from .measure import Row, close, faster, once, run


def plain_etdrk4(alpha: np.ndarray, t_end: float, n: int = 256, dt: float = 1e-3) -> np.ndarray:
    """Cox and Matthews' scheme on all members at once, with contour means for its weights."""
    x, k, a = np.arange(n) * 2 * np.pi / n, np.arange(n // 2 + 1), alpha[:, None]
    start = np.cos(np.outer(x, [2, 4, 6, 8])) @ [2.9420, 0.4642, 0.0410, 0.0034]
    rate = dt * (a * k**2 - 4.0 * k**4)
    z = rate[..., None] + np.exp(1j * np.pi * (np.arange(32) + 0.5) / 32)
    whole, half, e = np.exp(rate), np.exp(rate / 2), np.exp(z)
    q, w1, w2, w3 = (
        dt * terms.mean(axis=-1).real
        for terms in (
            (np.exp(z / 2) - 1) / z,
            (-4 - z + e * (4 - 3 * z + z**2)) / z**3,
            (2 + z + e * (z - 2)) / z**3,
            (-4 - 3 * z - z**2 + e * (4 - z)) / z**3,
        )
    )

    def nonlinear(v: np.ndarray) -> np.ndarray:
        return -0.5 * a * np.fft.rfft(np.fft.irfft(1j * k * v, n) ** 2)

    v = np.tile(np.fft.rfft(start), (len(alpha), 1))
    for _ in range(round(t_end / dt)):
        n0 = nonlinear(v)
        first = half * v + q * n0
        n1 = nonlinear(first)
        n2 = nonlinear(half * v + q * n1)
        n3 = nonlinear(half * first + q * (2 * n2 - n0))
        v = whole * v + w1 * n0 + 2 * w2 * (n1 + n2) + w3 * n3
    v[:, 0] = 0
    return np.fft.irfft(v, n)


def ks() -> Iterator[Row]:
    """Timed to T = 5, but compared at t = 0.1, before round-off decides the state."""
    alpha = np.random.default_rng(0).uniform(*kuramoto_sivashinsky.ALPHA_RANGE, 400)
    ours = run("cobiphik", lambda: kuramoto_sivashinsky.solve(alpha))
    peer = once("plain NumPy ETDRK4", lambda: plain_etdrk4(alpha, 5.0))
    early = kuramoto_sivashinsky.solve(alpha, t_end=0.1)
    check = close("field at t = 0.1", early, plain_etdrk4(alpha, 0.1), 1e-9)
    yield faster("Kuramoto-Sivashinsky, 400 × 256 modes", ours, peer, 2, check)
    with patch.dict(os.environ, OMP_NUM_THREADS="1"):
        alone = run("cobiphik", ours.work)
    check = close("with all threads", alone.result, ours.result, 0)
    yield faster("Kuramoto-Sivashinsky, on one thread like the peer", alone, peer, None, check)


def cold_picard(problem: heat.HeatProblem, kappas: list[Callable]) -> np.ndarray:
    """Assemble and solve with the last conductivity, from a uniform plate, until nothing moves."""
    mesh = skfem.MeshTri(problem.points.T.copy(), problem.cells.T.copy())
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    sides = basis.boundary(mesh.facets_satisfying(lambda p: np.abs(p[0]) == 0.5))
    load = skfem.LinearForm(lambda v, w: 20 * w.n[0] * v).assemble(sides)
    form = skfem.BilinearForm(lambda u, v, w: w.kappa * dot(grad(u), grad(v)))
    fields = np.full((len(kappas), basis.N), 40.0)
    fields[:, problem.dirichlet] = problem.dirichlet_values
    for kappa, field in zip(kappas, fields, strict=True):
        for _ in range(200):
            matrix = form.assemble(basis, kappa=kappa(np.asarray(basis.interpolate(field))))
            last = field.copy()
            field[:] = skfem.solve(*skfem.condense(matrix, load, x=last, D=problem.dirichlet))
            if np.abs(field - last).max() < 1e-8:
                break
    return fields


def heat_plate() -> Iterator[Row]:
    problem = heat.HeatProblem(heat.FINE_H)
    xi = np.random.default_rng(0).uniform(*heat.XI_RANGE, 400)
    kappas = [heat.model_conductivity(value) for value in xi]
    ours = run("cobiphik", lambda: problem.solve_many(kappas))
    peer = once("cold-started Picard iteration", lambda: cold_picard(problem, kappas))
    check = close("temperatures", ours.result, peer.result, 1e-8)
    yield faster("Heat, 400 fine solves", ours, peer, 3, check)
