"""Gaussian conditioning on N readings, from their covariance matrix or from a factor of it.

With C the readings' covariance, r their departure from the prior mean and c the covariance between
them and a new location, the posterior mean moves by c.T C^-1 r and the variance drops by
c.T C^-1 c = |whiten(c)|^2 (the paper's equations 2.5 and 2.6).
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import lapack, qr, svd

from phik_lib._checks import Array


def squared_norms(columns: Array) -> Array:
    """The squared length of each column."""
    return np.einsum("i...,i...->...", columns, columns)


class Gaussian(ABC):
    """A zero-mean Gaussian distribution of N readings, with covariance C."""

    log_det: float

    @abstractmethod
    def whiten(self, values: Array) -> Array:
        """Multiply (N,) or (N, b) by a matrix W with W.T @ W = C^-1."""

    @abstractmethod
    def solve(self, values: Array) -> Array:
        """Multiply (N,) or (N, b) by C^-1."""

    def log_density(self, residuals: Array) -> Array:
        """The log likelihood (equation 2.4) of one residual, (N,), or of each column of (N, b)."""
        constant = self.log_det + len(residuals) * np.log(2 * np.pi)
        return -0.5 * (squared_norms(self.whiten(residuals)) + constant)

    def leave_one_out(self, residuals: Array) -> tuple[Array, Array]:
        """Each reading less its prediction from the others, and the variance of that difference."""
        precision = squared_norms(self.whiten(np.eye(len(residuals))))
        return self.solve(residuals) / precision, 1 / precision


class DenseGaussian(Gaussian):
    """C is given, and factored by Cholesky's method at a cost of O(N^3)."""

    def __init__(self, covariance: Array) -> None:
        # LAPACK is called directly: for ten sensors, SciPy's checks would cost more than the work.
        self.lower, failed = lapack.dpotrf(covariance.T, lower=True, clean=True)
        if failed:
            raise ValueError(
                "the covariance of the readings is not positive definite; check the kernel, or "
                "give the readings some noise"
            )
        self.log_det = 2 * float(np.log(self.lower.diagonal()).sum())

    def whiten(self, values: Array) -> Array:
        return lapack.dtrtrs(self.lower, values, lower=True)[0]

    def solve(self, values: Array) -> Array:
        return lapack.dpotrs(self.lower, values, lower=True)[0]

    def covariance_gradient(self, residuals: Array) -> Array:
        """G such that a small symmetric change dC moves the log density by sum(G * dC) / 2."""
        weights = self.solve(residuals)
        # LAPACK fills one triangle of the inverse. Doubling it serves as well as mirroring it.
        triangle = lapack.dpotri(self.lower, lower=True)[0].T
        triangle *= -2
        triangle.flat[:: len(triangle) + 1] /= 2
        triangle += np.outer(weights, weights)
        return triangle

    slope = covariance_gradient  # Its released name.


def _real_part(factor: Array, round_off: float) -> tuple[Array, Array]:
    """`factor` as basis @ coordinates, without the directions that exist only as round-off.

    Those must not be used to match a reading.
    """
    left, singular, right = svd(factor, full_matrices=False, lapack_driver="gesvd")
    real = singular > round_off
    return left[:, real], singular[real, None] * right[real]


def _plain_svd(factor: Array, deviations: Array, round_off: float) -> tuple[Array, Array, Array]:
    """The SVD of factor / deviations: r left vectors, r values and N right vectors, in rows."""
    basis, coordinates = _real_part(factor, round_off)
    turn, singular, directions = svd(coordinates / deviations, lapack_driver="gesvd")
    return (basis @ turn).T, singular, directions


def _pivoted_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The full SVD of a wide matrix whose columns differ greatly in size.

    With the large ones first, a pivoted QR keeps the round-off of each in proportion to it.
    """
    rank = len(matrix)
    order = np.argsort(-np.abs(matrix).max(axis=0), kind="stable")
    q, r, pivots = qr(matrix.T[order], pivoting=True)
    left, singular, right = svd(r[:rank].T, lapack_driver="gesvd")
    q[:, :rank] = q[:, :rank] @ right.T
    return left[np.argsort(pivots)], singular, q[np.argsort(order)].T


def _graded_svd(factor: Array, deviations: Array, round_off: float) -> tuple[Array, Array, Array]:
    """As `_plain_svd`, where round-off in the exact readings would drown the noisy ones.

    The exact readings are decomposed first, so that they are strictly zero along the modes that
    they do not see, and their combinations that see nothing are set aside.
    """
    exact = deviations < 10 * deviations.min()
    seen, sharp, combinations = _plain_svd(factor[:, exact], deviations[exact], round_off)
    rank = len(sharp)
    noisy = factor[:, ~exact]
    rest = noisy - seen.T @ (seen @ noisy)
    unseen, beyond = _real_part(rest - seen.T @ (seen @ rest), round_off)
    basis = np.hstack([seen.T, unseen])
    if not basis.size:
        return basis.T, np.empty(0), np.eye(len(deviations))
    scaled = np.vstack([seen @ noisy, beyond]) / deviations[~exact]
    remaining = np.hstack([np.eye(len(scaled), rank) * sharp, scaled])
    turn, singular, right = _pivoted_svd(remaining)
    directions = np.zeros((len(deviations), len(deviations)))
    directions[: len(right), exact] = right[:, :rank] @ combinations[:rank]
    directions[: len(right), ~exact] = right[:, rank:]
    directions[len(right) :, exact] = combinations[rank:]
    return (basis @ turn).T, singular, directions


class FactorGaussian(Gaussian):
    """C = A.T @ A + diag(variances), through the SVD of A, (R, N), in units of the deviations.

    Forming C would square the condition number. The field is ``z @ A`` for a standard normal z,
    so conditioning the field is conditioning z: along row j of `modes`, the readings shrink the
    deviation of z by the factor ``shrink[j]``, and leave all other directions alone.
    """

    def __init__(self, factor: Array, variances: Array, round_off: float = 0.0) -> None:
        self.deviations = np.sqrt(variances)
        graded = self.deviations.max() > 1e3 * self.deviations.min()
        decompose = _graded_svd if graded else _plain_svd
        self.modes, self.singular, self.directions = decompose(factor, self.deviations, round_off)
        self.shrink = 1 / np.hypot(1, self.singular)
        self._whitener = self.directions / self.deviations
        self._whitener[: len(self.shrink)] *= self.shrink[:, None]
        self.log_det = float(np.log(variances).sum() - 2 * np.log(self.shrink).sum())

    def whiten(self, values: Array) -> Array:
        return self._whitener @ values

    def solve(self, values: Array) -> Array:
        return self._whitener.T @ self.whiten(values)

    def latent_mean(self, residuals: Array) -> Array:
        """The posterior mean of z, (R,)."""
        return (
            self.singular * self.shrink * self.whiten(residuals)[: len(self.modes)]
        ) @ self.modes

    def latent_explained(self) -> Array:
        """E such that the posterior covariance of z is I - E.T @ E."""
        return (self.singular * self.shrink)[:, None] * self.modes

    def latent_root(self, rows: Array) -> Array:
        """Multiply rows, (b, R), by the square root of the posterior covariance of z."""
        return rows - (rows @ self.modes.T * (1 - self.shrink)) @ self.modes
