"""The finite-element equations of steady conduction, with their Jacobian."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve
from skfem import AbstractBasis

from solvers._common import Array

Conductivity = Callable[[Array], ArrayLike]


class Conduction:
    """The weak form (kappa(T) grad T, grad v) = <g, v>, or <kappa(T) g, v> if `times_kappa`.

    The unknowns are the temperatures off the Dirichlet nodes. The bases are tabulated once as
    sparse matrices, so a residual costs three products and no assembly.
    """

    def __init__(
        self,
        basis: AbstractBasis,
        dirichlet: tuple[NDArray[np.intp], Array],
        neumann: tuple[AbstractBasis, Array],
        *,
        times_kappa: bool,
    ) -> None:
        self._fixed, self._fixed_values = dirichlet
        self._free = np.setdiff1d(np.arange(basis.N), self._fixed)
        self._times_kappa = times_kappa

        self._value, dx, dy = _tabulate(basis)
        self._gradient = sparse.vstack([dx, dy], format="csr")
        areas = sparse.diags_array(np.tile(basis.dx.ravel(), 2))
        self._against_gradients = (self._gradient.T @ areas).tocsr()[self._free]

        side_basis, g = neumann
        self._side_value = _tabulate(side_basis)[0]
        weighted_g = sparse.diags_array((g * side_basis.dx).ravel())
        self._against_sides = (self._side_value.T @ weighted_g).tocsr()[self._free]
        self._load = self._against_sides.sum(axis=1)

        # With constant conductivity and g = 0, the solution stays within the Dirichlet values.
        laplace = self._against_gradients @ self._gradient
        self.guess = spsolve(laplace[:, self._free], -laplace[:, self._fixed] @ self._fixed_values)

    def field(self, unknowns: Array) -> Array:
        """Return the temperature at every node."""
        temperature = np.empty(self._value.shape[1])
        temperature[self._free] = unknowns
        temperature[self._fixed] = self._fixed_values
        return temperature

    def residual(self, kappa: Conductivity, unknowns: Array) -> Array:
        """Return the left side minus the right, for each test function."""
        temperature = self.field(unknowns)
        gradient = (self._gradient @ temperature).reshape(2, -1)
        flux = evaluate(kappa, self._value @ temperature) * gradient
        load = self._load
        if self._times_kappa:
            load = self._against_sides @ evaluate(kappa, self._side_value @ temperature)
        return self._against_gradients @ flux.ravel() - load

    def jacobian(
        self, kappa: Conductivity, unknowns: Array, with_slope: bool = True
    ) -> sparse.csc_array:
        """Differentiate the residual. Without the slope of kappa, this is Picard's matrix."""
        temperature = self.field(unknowns)
        inside = self._value @ temperature
        flux = sparse.diags_array(np.tile(evaluate(kappa, inside), 2)) @ self._gradient
        if with_slope:
            change = np.tile(_slope(kappa, inside), 2) * (self._gradient @ temperature)
            flux += sparse.diags_array(change) @ sparse.vstack([self._value, self._value])
        jacobian = self._against_gradients @ flux
        if with_slope and self._times_kappa:
            slope = _slope(kappa, self._side_value @ temperature)
            jacobian -= self._against_sides @ sparse.diags_array(slope) @ self._side_value
        return jacobian.tocsc()[:, self._free]


def evaluate(kappa: Conductivity, temperature: Array) -> Array:
    """Return kappa(T), with NaN wherever it is not a usable conductivity."""
    values = np.asarray(kappa(temperature), dtype=np.float64)
    if values.shape not in ((), temperature.shape):
        raise ValueError(
            f"kappa must return one value for each temperature, got shape {values.shape} "
            f"for shape {temperature.shape}"
        )
    return np.where((values > 0) & (values < np.inf), values, np.full_like(temperature, np.nan))


def _slope(kappa: Conductivity, temperature: Array, step: float = 1e-5) -> Array:
    return (evaluate(kappa, temperature + step) - evaluate(kappa, temperature - step)) / (2 * step)


def _tabulate(basis: AbstractBasis) -> list[sparse.csr_array]:
    """Return the matrices from nodal values to T, dT/dx and dT/dy at the quadrature points."""
    # Each table has the axes (shape function, element, quadrature point).
    tables = np.stack([[np.asarray(phi), *phi.grad] for (phi,) in basis.basis], axis=1)
    rows, columns = np.broadcast_arrays(
        np.arange(basis.dx.size).reshape(basis.dx.shape), basis.element_dofs[:, :, None]
    )
    index, shape = (rows.ravel(), columns.ravel()), (basis.dx.size, basis.N)
    return [sparse.csr_array((table.ravel(), index), shape=shape) for table in tables]
