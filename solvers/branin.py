"""The modified Branin function on the unit square, and a biased random model of it.

This is the paper's first experiment (Section 3.1). The fidelity is the size of the grid.
"""

import numpy as np
from numpy.typing import ArrayLike

from solvers._common import Array, check_count, finite_array, frozen

__all__ = ["N_VARIABLES", "SENSORS", "grid", "random_field", "truth"]

#: The number of standard normal variables in the random model.
N_VARIABLES = 12

#: The paper's eight sensors, shape (8, 2). All are points of ``grid(41)``.
SENSORS = frozen(
    [
        (0.1, 0.225),
        (0.475, 0.2),
        (0.625, 0.5),
        (0.675, 0.55),
        (0.7, 0.0),
        (0.775, 0.1),
        (0.8, 0.9),
        (0.925, 0.9),
    ]
)

_B = 5.1 / (4 * np.pi**2)
_Q = 5.0


def grid(size: int) -> Array:
    """Return a uniform grid on the unit square.

    Parameters
    ----------
    size : int
        Points along each side. The paper uses 41 (fine) and 21 (coarse).

    Returns
    -------
    ndarray, shape (size**2, 2)
        x varies fastest, so ``field.reshape(size, size)`` has one row for each y.

    Examples
    --------
    >>> grid(2).tolist()
    [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]]
    """
    check_count("size", size, 2)
    axis = np.arange(size) / (size - 1)
    return np.column_stack([np.tile(axis, size), np.repeat(axis, size)])


def truth(points: ArrayLike) -> Array:
    """Evaluate the modified Branin function, the paper's Eq. (3.1).

    Parameters
    ----------
    points : array_like, shape (n, 2)

    Returns
    -------
    ndarray, shape (n,)

    Examples
    --------
    >>> truth([[0.0, 0.0]]).round(2)
    array([308.13])
    """
    x, y = _coordinates(points)
    return _branin(x, y, b=_B, q=_Q, offset=10.0)


def random_field(points: ArrayLike, xi: ArrayLike) -> Array:
    """Evaluate the random model, the paper's Eq. (3.2), at a cost of O(M n).

    Two coefficients of the function become random fields. The model is wrong on purpose: one of
    them is 10% too low on average, and the constant term is 20 instead of 10.

    Parameters
    ----------
    points : array_like, shape (n, 2)
    xi : array_like, shape (M, 12)
        One row of standard normal variables for each member.

    Returns
    -------
    ndarray, shape (M, n)

    Examples
    --------
    >>> xi = np.random.default_rng(0).standard_normal((300, N_VARIABLES))
    >>> random_field(grid(21), xi).shape
    (300, 441)
    """
    x, y = _coordinates(points)
    xi = finite_array("xi", xi)
    if xi.ndim != 2 or xi.shape[1] != N_VARIABLES:
        raise ValueError(f"xi must have shape (M, {N_VARIABLES}), got {xi.shape}")

    # The modes alternate between x and y, and mode m is f(m pi s / 2) / m.
    s = np.array([x, y] * 3)
    m_b = np.array([3, 5, 7, 9, 11, 13])[:, None]
    m_q = np.array([1, 3, 5, 7, 9, 11])[:, None]
    b = _B * (0.9 + 0.2 / np.pi * xi[:, :6] @ (np.sin(m_b * np.pi * s / 2) / m_b))
    q = _Q * (1.0 + 0.6 / np.pi * xi[:, 6:] @ (np.cos(m_q * np.pi * s / 2) / m_q))
    return _branin(x, y, b=b, q=q, offset=20.0)


def _branin(x: Array, y: Array, b: Array | float, q: Array | float, offset: float) -> Array:
    x_bar, y_bar = 15 * x - 5, 15 * y
    valley = (y_bar - b * x_bar**2 + 5 / np.pi * x_bar - 6) ** 2
    return valley + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x_bar) + offset + q * x


def _coordinates(points: ArrayLike) -> tuple[Array, Array]:
    points = finite_array("points", points)
    if points.ndim != 2 or points.shape[1] != 2:
        raise ValueError(f"points must have shape (n, 2), got {points.shape}")
    return points[:, 0], points[:, 1]
