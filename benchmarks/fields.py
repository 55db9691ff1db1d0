"""Synthetic ensembles of any size."""

import numpy as np


def grid(nx: int, ny: int) -> np.ndarray:
    """nx by ny points on the unit square, (nx ny, 2)."""
    axes = np.meshgrid(np.linspace(0, 1, nx), np.linspace(0, 1, ny), indexing="ij")
    return np.stack(axes, axis=-1).reshape(-1, 2)


def random_fields(count: int, nx: int, ny: int, *, modes: int = 20, seed: int = 0) -> np.ndarray:
    """Smooth random cosine series of rank `modes` squared on ``grid(nx, ny)``, (count, nx ny)."""
    k = np.arange(modes)
    across, along = (np.cos(np.pi * np.outer(np.linspace(0, 1, n), k)) for n in (nx, ny))
    weights = np.random.default_rng(seed).standard_normal((count, modes, modes))
    weights /= (1 + (k[:, None] ** 2 + k**2) / 9) ** 1.5
    return (across @ weights @ along.T).reshape(count, -1)


def readings(nx: int, ny: int, count: int = 50) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A biased field from the same family, and `count` random grid points: truth, rows, X."""
    points = grid(nx, ny)
    truth = random_fields(1, nx, ny, seed=1)[0] + 2 * points[:, 0]
    rows = np.random.default_rng(2).choice(len(points), count, replace=False)
    return truth, rows, points[rows]
