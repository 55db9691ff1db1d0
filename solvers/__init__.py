"""The paper's three test problems and some more, as functions from parameters to plain arrays."""

from solvers._common import SolverError

__all__ = ["SolverError"]
