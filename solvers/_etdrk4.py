"""The fourth-order exponential Runge-Kutta scheme of Cox and Matthews, for Kuramoto-Sivashinsky.

The state is the spectrum of the slope w = u_x, which has no mean to drift. In Fourier space,
w' = (alpha k^2 - 4 k^4) w - (i k alpha / 2) FFT(w^2).
"""

from math import factorial

import numpy as np
from numpy.typing import NDArray

from solvers._common import Array

Spectrum = NDArray[np.complex128]


def wavenumbers(n_modes: int) -> Array:
    """Return k for each entry of a real FFT, with 0 for the last, which has no derivative."""
    return np.append(np.arange(n_modes // 2, dtype=np.float64), 0.0)


class Stepper:
    """Steps of one size for a block of values of alpha.

    The transforms set the floor of the cost. To stay near it, every constant factor is folded into
    the weights, the weights are stored as complex so that nothing is cast, and all arithmetic is
    in place on arrays that fit in the cache.
    """

    def __init__(self, alpha: Array, n_modes: int, dt: float) -> None:
        k, a = wavenumbers(n_modes), alpha[:, None]
        z = dt * (a * k**2 - 4 * k**4)
        gain = -0.5j * a * k * dt / n_modes
        phi1, phi2, phi3 = (_phi(order, z) for order in (1, 2, 3))
        self._decay, self._half_decay = _decay(z), _decay(z / 2)
        self._half_weight = gain * _phi(1, z / 2) / 2
        self._first_weight = gain * (phi1 - 3 * phi2 + 4 * phi3)
        self._middle_weight = gain * (2 * phi2 - 4 * phi3)
        self._last_weight = gain * (4 * phi3 - phi2)
        self._on_grid = np.empty((len(alpha), n_modes))

    def advance(self, w: Spectrum, n_steps: int) -> None:
        """Take `n_steps` steps, overwriting `w`."""
        n1, n2, n3, n4, decayed, first, stage = np.empty((7, *w.shape), dtype=np.complex128)
        for _ in range(n_steps):
            np.multiply(self._half_decay, w, out=decayed)
            self._square(w, out=n1)

            np.multiply(self._half_weight, n1, out=first)
            first += decayed
            self._square(first, out=n2)

            np.multiply(self._half_weight, n2, out=stage)
            stage += decayed
            self._square(stage, out=n3)

            np.add(n3, n3, out=stage)
            stage -= n1
            stage *= self._half_weight
            stage += np.multiply(self._half_decay, first, out=first)
            self._square(stage, out=n4)

            n2 += n3
            w *= self._decay
            w += np.multiply(self._first_weight, n1, out=n1)
            w += np.multiply(self._middle_weight, n2, out=n2)
            w += np.multiply(self._last_weight, n4, out=n4)

    def _square(self, w: Spectrum, out: Spectrum) -> None:
        values = np.fft.irfft(w, norm="forward", out=self._on_grid)
        np.fft.rfft(np.square(values, out=values), out=out)


def _decay(z: Array) -> Spectrum:
    # Factors this small change nothing, and their subnormal products are slow on some processors.
    return np.where(z < -100, 0.0, np.exp(z)).astype(np.complex128)


def _phi(order: int, z: Array) -> Array:
    """Return the sum of z^j / (j + order)!, by its series where the closed form would cancel."""
    small = np.abs(z) < 1
    near, far = np.where(small, z, 0.0), np.where(small, 1.0, z)
    closed = np.exp(far)
    for j in range(order):
        closed = (closed - 1 / factorial(j)) / far
    series = np.polyval([1 / factorial(j + order) for j in reversed(range(18))], near)
    return np.where(small, series, closed)
