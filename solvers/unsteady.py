"""Six small unsteady simulations, for trying a lift on problems that it was not designed on.

Each takes the size n of its mesh and the `inputs` of M runs, (M, 25), from -1 to 1. It uses the
first few of them, and returns the points, (P, d), and the runs, (M, P). The schemes are plain
explicit ones, whose coarse runs are smeared or late as real ones are. None is in the paper.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from solvers._common import Array, check_count, finite_array

N_INPUTS = 25


def dam_break(n: int, inputs: ArrayLike) -> tuple[Array, Array]:
    """The depth of shallow water in a square basin, after a round column of it collapses."""
    height, east, north, radius = _checked(n, inputs).T[:4, :, None, None]
    x, y = np.meshgrid(_centers(n), _centers(n), indexing="ij")
    inside = 0.18 + 0.04 * radius - np.hypot(x - 0.45 - 0.1 * east, y - 0.5 - 0.1 * north)
    depth = 1 + (0.3 + 0.15 * height) * (1 + np.tanh(inside / 0.03))
    state = np.array([depth, 0 * depth, 0 * depth])

    def flux(state: Array) -> tuple[Array, Array]:
        depth, discharge, _ = state
        velocity = discharge / depth
        fluxes = state * velocity
        fluxes[1] += depth**2 / 2
        return fluxes, np.abs(velocity) + np.sqrt(depth)

    for _ in range(2 * n):  # Along each axis in turn, up to a time of 0.25.
        state = state - 0.25 * _outflow(state, flux)
        state = state[[0, 2, 1]].swapaxes(2, 3)
    return _grid(_centers(n)), state[0].reshape(len(depth), -1)


def shock_tube(n: int, inputs: ArrayLike) -> tuple[Array, Array]:
    """The density of a gas in Sod's tube at a time of 0.18. Inputs of zero give his case."""
    membrane, dense, thin, high = _checked(n, inputs).T[:4, :, None]
    left = np.clip(n * (0.5 + 0.05 * membrane - _centers(n)) + 0.5, 0, 1)
    density = left * (1 + 0.2 * dense) + (1 - left) * (0.125 + 0.04 * thin)
    pressure = left * (1 + 0.3 * high) + (1 - left) * 0.1
    state = np.array([density, 0 * density, pressure / 0.4])

    def flux(state: Array) -> tuple[Array, Array]:
        density, momentum, energy = state
        velocity = momentum / density
        pressure = 0.4 * (energy - momentum * velocity / 2)
        fluxes = state * velocity + [0 * pressure, pressure, pressure * velocity]
        return fluxes, np.abs(velocity) + np.sqrt(1.4 * pressure / density)

    for _ in range(n):
        state = state - 0.18 * _outflow(state, flux)
    return _centers(n)[:, None], state[0]


def string(n: int, inputs: ArrayLike) -> tuple[Array, Array]:
    """A plucked string whose wave speed varies along it, at each time and place."""
    waves = np.arange(1, 11)[:, None]
    amplitudes = _checked(n, inputs)[:, :10]
    x = np.linspace(0, 1, n)
    speed = 1 + 0.08 * amplitudes @ (np.sin(np.pi * waves * x) / np.sqrt(waves))
    shape = np.zeros_like(speed)
    shape[:, 1:-1] = np.exp(-(((x[1:-1] - 0.3) / 0.1) ** 2))
    change = np.zeros_like(shape)
    shapes = [shape]
    for step in range(2 * (n - 1)):  # Leapfrog, which starts from rest with half a step.
        change[:, 1:-1] += (1 if step else 0.5) * (speed[:, 1:-1] / 2) ** 2 * np.diff(shape, 2)
        shape = shape + change
        shapes.append(shape)
    return _grid(x), np.hstack(shapes[::2])


def infiltration(n: int, inputs: ArrayLike) -> tuple[Array, Array]:
    """The moisture of a column of soil under rain, at each time and depth (Richards' equation)."""
    initial, surface, exponent, gravity = _checked(n, inputs).T[:4, :, None]
    moisture = np.repeat(0.15 + 0.05 * initial, n, axis=1)
    steps = max(40, n)
    profiles = []
    for _ in range(n):
        for _ in range(steps):
            column = np.hstack([0.85 + 0.1 * surface, moisture, moisture[:, -1:]])
            mobility = column ** (3 + 0.7 * exponent)
            flux = (1 + 0.3 * gravity) * mobility[:, :-1] - 0.03 * n * np.diff(mobility)
            moisture = moisture - np.diff(flux) / steps
        profiles.append(moisture)
    return _grid(_centers(n)), np.hstack(profiles)


def phase_separation(n: int, inputs: ArrayLike) -> tuple[Array, Array]:
    """A random mixture that has separated into two phases, -1 and 1 (the Allen-Cahn equation)."""
    waves = np.arange(5)
    sizes = 1.7 / (4 + np.add.outer(waves**2, waves**2))
    sizes[0, 0] = 0
    amplitudes = sizes * _checked(n, inputs).reshape(-1, 5, 5)
    cosines = np.cos(np.pi * np.outer(_centers(n), waves))
    second = np.diff(np.eye(n), axis=0)
    second = -0.0012 * n**2 * second.T @ second  # Diffusion, with no flux through the walls.
    phase = cosines @ amplitudes @ cosines.T
    steps = max(300, n**2 // 20)
    for _ in range(steps):
        phase = phase + 3.6 / steps * (second @ phase + phase @ second + phase * (1 - phase**2))
    return _grid(_centers(n)), phase.reshape(len(phase), -1)


def vortices(n: int, inputs: ArrayLike) -> tuple[Array, Array]:
    """The vorticity of a disturbed shear flow on a periodic square, by a spectral method."""
    amplitudes = _checked(n, inputs)[:, :16]
    points = _grid(np.arange(n) / n)
    waves = np.array([(1, 0), (0, 1), (1, 1), (1, -1), (2, 0), (0, 2), (2, 1), (1, 2)])
    angles = 2 * np.pi * waves @ points.T
    disturbance = amplitudes[:, ::2] @ np.cos(angles) + amplitudes[:, 1::2] @ np.sin(angles)
    vorticity = 2 * np.sin(4 * np.pi * points[:, 1]) + disturbance / 2
    kx, ky = np.meshgrid(np.fft.fftfreq(n, 1 / n), np.fft.rfftfreq(n, 1 / n), indexing="ij")
    squares = kx**2 + ky**2
    unaliased = np.maximum(np.abs(kx), ky) < n / 3
    to_slopes = 1j * np.array([kx, ky])[:, None]

    def rate(spectrum: np.ndarray) -> np.ndarray:
        slopes = np.fft.irfft2(to_slopes * spectrum, (n, n))
        stream = np.fft.irfft2(to_slopes / np.maximum(squares, 1) * spectrum, (n, n))
        advection = np.fft.rfft2(stream[1] * slopes[0] - stream[0] * slopes[1])
        return -0.02 * squares * spectrum - unaliased * advection

    spectrum = np.fft.rfft2(vorticity.reshape(-1, n, n))
    steps = max(80, 5 * n // 2, n**2 // 40)
    for _ in range(steps):  # The midpoint rule, up to a time of 3.2.
        spectrum = spectrum + 3.2 / steps * rate(spectrum + 1.6 / steps * rate(spectrum))
    return points, np.fft.irfft2(spectrum, (n, n)).reshape(len(spectrum), -1)


def _outflow(state: Array, flux: Callable[[Array], tuple[Array, Array]]) -> Array:
    """What leaves each cell along the last axis, by Rusanov's flux between reflecting walls.

    The second of the quantities in `state` is the momentum along that axis. `flux` gives their
    fluxes, and the fastest wave's speed.
    """
    padded = np.concatenate([state[..., :1], state, state[..., -1:]], axis=-1)
    padded[1, ..., [0, -1]] *= -1
    fluxes, speed = flux(padded)
    fastest = np.maximum(speed[..., 1:], speed[..., :-1])
    return np.diff(fluxes[..., 1:] + fluxes[..., :-1] - fastest * np.diff(padded)) / 2


def _checked(n: int, inputs: ArrayLike) -> Array:
    check_count("n", n, 6)
    values = finite_array("inputs", inputs)
    if values.ndim != 2 or values.shape[1] != N_INPUTS or not len(values):
        raise ValueError(f"inputs has shape {values.shape}; expected (M, {N_INPUTS})")
    if np.abs(values).max() > 1:
        raise ValueError(f"inputs must be from -1 to 1, but reach {np.abs(values).max():g}")
    return values


def _centers(n: int) -> Array:
    return (np.arange(n) + 0.5) / n


def _grid(axis: Array) -> Array:
    return np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
