"""Root finding for a family of nearby problems, which share solutions and factorizations."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import SuperLU, splu

from solvers._common import Array, SolverError

Root = tuple[Array, SuperLU]

_TOLERANCE = 1e-12  # on the last correction, relative to the solution
_MAX_ITERATIONS = 200
_MAX_HALVINGS = 30
_GOOD_CONTRACTION = 0.03


def newton(
    residual: Callable[[Array], Array],
    jacobian: Callable[[Array], csc_array],
    x: Array,
    factors: SuperLU | None = None,
) -> Root:
    """Solve ``residual(x) = 0`` from `x`; return the root and the last factorized Jacobian.

    A factorization costs as much as dozens of iterations, so it is kept, and can be handed on to
    the next problem, for as long as the corrections shrink quickly. `residual` returns NaN where
    it is undefined, and the step is then shortened.
    """
    fresh = factors is None
    if factors is None:
        factors = _factorize(jacobian(x))
    step = factors.solve(residual(x))
    for _ in range(_MAX_ITERATIONS):
        size = np.abs(step).max()
        if size <= _TOLERANCE * np.abs(x).max():
            return x - step, factors
        # Only a true Newton direction is sure to improve once it is short enough.
        for halvings in range(_MAX_HALVINGS if fresh else 1):
            trial = x - step / 2**halvings
            next_step = factors.solve(residual(trial))
            contraction = np.abs(next_step).max() / size
            if contraction < 1:
                x, step = trial, next_step
                break
        else:
            if fresh:
                raise SolverError("Newton's method stalled")
        fresh = not contraction < _GOOD_CONTRACTION
        if fresh:
            factors = _factorize(jacobian(x))
            step = factors.solve(residual(x))
    raise SolverError(f"Newton's method did not converge in {_MAX_ITERATIONS} iterations")


def picard(
    residual: Callable[[Array], Array], matrix: Callable[[Array], csc_array], x: Array
) -> Array:
    """Approach a root by damped fixed-point steps: slow, but at home far from the solution."""
    for _ in range(_MAX_ITERATIONS):
        step = _factorize(matrix(x)).solve(residual(x))
        x = x - step / 2
        if np.abs(step).max() <= np.sqrt(_TOLERANCE) * np.abs(x).max():
            break
    return x


def _factorize(matrix: csc_array) -> SuperLU:
    try:
        return splu(matrix, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    except RuntimeError as error:
        raise SolverError("the Jacobian is singular") from error
