r"""Steady nonlinear heat conduction in a plate with two holes, by linear finite elements.

This is the paper's second experiment (Section 3.2): :math:`\nabla\cdot(\kappa(T)\nabla T) = 0`,
with the temperature given on the bottom and top edges, Neumann values of -20 on the left edge and
20 on the right, and insulated holes. The fidelity is the size of the mesh.
"""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from skfem import Basis, ElementTriP1, FacetBasis, MeshTri

from solvers import mesh
from solvers._common import Array, Progress, SolverError, finite_array, frozen
from solvers._conduction import Conduction, Conductivity, evaluate
from solvers._nonlinear import Root, newton, picard

__all__ = [
    "COARSE_H",
    "FINE_H",
    "SENSORS",
    "XI_RANGE",
    "HeatProblem",
    "model_conductivity",
    "true_conductivity",
]

#: The size of the fine mesh: 1338 nodes, against the paper's 1319.
FINE_H = 0.0167
#: The size of the coarse mesh: 102 nodes, against the paper's 96.
COARSE_H = 0.068
#: The paper draws the parameter of :func:`model_conductivity` uniformly from this range.
XI_RANGE = (0.0012, 0.0108)
#: The paper's six sensors, shape (6, 2). They are not nodes of the meshes.
SENSORS = frozen([(x, y) for x in (-0.4, -0.05, 0.4) for y in (-0.1, 0.1)])

_CENTROID_RULE = (np.full((2, 1), 1 / 3), np.array([0.5]))


def true_conductivity(temperature: ArrayLike) -> Array:
    """Return the conductivity of the "real" plate, 1 + exp(0.02 T).

    Examples
    --------
    >>> true_conductivity([0.0])
    array([2.])
    """
    return 1.0 + np.exp(0.02 * np.asarray(temperature, dtype=np.float64))


def model_conductivity(xi: float) -> Conductivity:
    """Return the modeler's conductivity 0.1 + `xi` T, as a function of T.

    Examples
    --------
    >>> model_conductivity(0.01)(np.array([40.0]))
    array([0.5])
    """
    return lambda temperature: 0.1 + xi * temperature


class HeatProblem:
    r"""The heat problem on one mesh, ready to be solved for any conductivity.

    Parameters
    ----------
    h : float
        The typical edge length, from 0.001 to 0.1; see :data:`FINE_H` and :data:`COARSE_H`.
    neumann : {"flux", "gradient"}
        What the Neumann values prescribe: :math:`\kappa\,\partial T/\partial n`, as in the solver
        that the paper used, or :math:`\partial T/\partial n`, as its text reads.

    Attributes
    ----------
    points : ndarray, shape (n, 2)
        The nodes.
    cells : ndarray of int, shape (n_cells, 3)
        The triangles.
    dirichlet : ndarray of int
        The nodes on the bottom and top edges.
    dirichlet_values : ndarray
        The temperatures prescribed there.

    Examples
    --------
    >>> problem = HeatProblem(FINE_H)
    >>> temperature = problem.solve(true_conductivity)
    >>> problem.interpolate(temperature, SENSORS).round()
    array([56., 40., 31., 56., 53., 27.])
    """

    def __init__(self, h: float, neumann: str = "flux") -> None:
        if neumann not in ("flux", "gradient"):
            raise ValueError(f"neumann must be 'flux' or 'gradient', got {neumann!r}")
        self.neumann = neumann
        self.points, self.cells = mesh.plate(h)

        x, y = self.points.T
        fixed = np.abs(y) == mesh.HALF_HEIGHT
        bottom, top = 40 - 30 * np.cos(2 * np.pi * x), 40 + 30 * np.cos(2 * np.pi * (x + 0.1))
        self.dirichlet = np.flatnonzero(fixed)
        self.dirichlet_values = np.where(y < 0, bottom, top)[fixed]

        triangles = MeshTri(self.points.T.copy(), self.cells.T.copy())
        sides = triangles.facets_satisfying(lambda p: np.abs(p[0]) == mesh.HALF_WIDTH)
        self._basis = Basis(triangles, ElementTriP1(), quadrature=_CENTROID_RULE)
        side_basis = FacetBasis(triangles, ElementTriP1(), facets=sides)
        self._equations = Conduction(
            self._basis,
            (self.dirichlet, self.dirichlet_values),
            (side_basis, 20 * side_basis.normals[0]),
            times_kappa=neumann == "gradient",
        )

    def solve(self, kappa: Conductivity) -> Array:
        """Return the steady temperature at the nodes.

        Parameters
        ----------
        kappa : callable
            Maps an array of temperatures to positive conductivities, element by element.

        Returns
        -------
        ndarray, shape (n,)

        Raises
        ------
        solvers.SolverError
            If the iteration finds no solution with a positive, finite conductivity.
        """
        _check_callable("kappa", kappa)
        return self._equations.field(self._solve(kappa, None)[0])

    def solve_many(
        self, kappas: Iterable[Conductivity], *, progress: Progress | None = None
    ) -> Array:
        """Solve for many conductivities, much faster than one at a time.

        Similar conductivities are solved in turn, and each starts from the solution and the
        factorized Jacobian of the last. The results equal those of :meth:`solve` to about 1e-12,
        relative.

        Parameters
        ----------
        kappas : iterable of callable, length M
        progress : callable, optional
            Wraps the loop over the samples, like ``tqdm.tqdm``.

        Returns
        -------
        ndarray, shape (M, n)
            In the order of `kappas`.

        Raises
        ------
        solvers.SolverError
            If a solve fails. Its message and its ``sample`` say which.
        """
        kappas = list(kappas)
        for sample, kappa in enumerate(kappas):
            _check_callable(f"kappas[{sample}]", kappa)
        typical = np.array([self.dirichlet_values.mean()])
        order = np.argsort([evaluate(kappa, typical)[0] for kappa in kappas], kind="stable")
        members = np.empty((len(kappas), len(self.points)))
        state = None
        for sample in progress(order.tolist()) if progress else order.tolist():
            try:
                state = self._solve(kappas[sample], state)
            except SolverError as error:
                raise SolverError(str(error), sample) from None
            members[sample] = self._equations.field(state[0])
        return members

    def interpolate(self, temperature: ArrayLike, locations: ArrayLike) -> Array:
        """Evaluate a solution between the nodes, as a sensor would.

        Parameters
        ----------
        temperature : array_like, shape (n,) or (M, n)
        locations : array_like, shape (N, 2)

        Returns
        -------
        ndarray, shape (N,) or (M, N)
        """
        temperature = finite_array("temperature", temperature)
        locations = finite_array("locations", locations)
        n = len(self.points)
        if temperature.ndim not in (1, 2) or temperature.shape[-1] != n:
            raise ValueError(
                f"temperature must have shape ({n},) or (M, {n}), got {temperature.shape}"
            )
        if locations.ndim != 2 or locations.shape[1] != 2:
            raise ValueError(f"locations must have shape (N, 2), got {locations.shape}")
        rows = []
        for index, location in enumerate(locations):
            try:
                rows.append(self._basis.probes(location[:, None]))
            except ValueError:
                where = tuple(location.tolist())
                raise ValueError(f"location {index} at {where} lies outside the plate") from None
        return (sparse.vstack(rows) @ temperature.T).T

    def _solve(self, kappa: Conductivity, neighbor: Root | None) -> Root:
        residual = partial(self._equations.residual, kappa)
        jacobian = partial(self._equations.jacobian, kappa)
        guess = self._equations.guess
        # From the fastest start to the most robust. Overflow on the way shows up as a failure.
        with np.errstate(all="ignore"):
            if neighbor is not None:
                with suppress(SolverError):
                    return newton(residual, jacobian, *neighbor)
            with suppress(SolverError):
                return newton(residual, jacobian, guess)
            with suppress(SolverError):
                frozen_kappa = partial(jacobian, with_slope=False)
                return newton(residual, jacobian, picard(residual, frozen_kappa, guess))
        raise SolverError(
            "the heat solve diverged; kappa must be positive and finite at every temperature "
            "that the plate reaches, and large enough to carry the flux through its sides"
        )


def _check_callable(name: str, kappa: object) -> None:
    if not callable(kappa):
        raise ValueError(f"{name} must be a function of the temperature, got {kappa!r}")
