"""Interpolate values that belong to the cells of a mesh, as a finite-volume solver's do."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from phik_lib._checks import Array, Indices

from .geometry import east_of, embed
from .mesh import MeshLocator, nearest_in

_BLOCK = 4096
# Neighbors that spread less than this share of a cell along a direction show no slope along it.
_LEAST_SPREAD = 0.05


@dataclass(frozen=True, eq=False)
class Volumes:
    """The cells around an ensemble's points: simplices on ``nodes``, and the point owning each."""

    nodes: Array
    simplices: Indices
    owners: Indices


class VolumeLocator:
    """The value of the cell that holds a location, plus a slope fitted to the cells that touch it.

    That is exact for linear fields, up to the walls, and never reaches across a hole or a slit.
    The fit weighs a neighbor by the inverse fourth power of its distance from the location, so
    the value hardly jumps from one cell to the next.
    """

    def __init__(
        self, points: Array, volumes: Volumes, geometry: str, valid: np.ndarray | None = None
    ) -> None:
        self.geometry, self.owners = geometry, volumes.owners
        self.valid = np.ones(len(points), dtype=bool) if valid is None else valid
        self.mesh = MeshLocator(volumes.nodes, volumes.simplices, geometry)
        self.centers = embed(points, geometry)
        self.nodes = embed(volumes.nodes, geometry)
        corners = volumes.simplices.shape[1]
        self.dimension = corners - 1
        pairs = (np.repeat(volumes.owners, corners), volumes.simplices.ravel())
        shape = (len(points), len(volumes.nodes))
        self.nodes_of = csr_array((np.ones(len(pairs[0]), dtype=bool), pairs), shape=shape)
        self.cells_at = self.nodes_of.T.tocsr()

    def __call__(self, X: Array) -> tuple[Indices, Array]:
        found, shares = self.mesh.find(X)  # On a face, a walk might end in either cell.
        corners = self.mesh.cells[found]
        blocks = [
            self._weights(X[start : start + _BLOCK], corners[start : start + _BLOCK])
            for start in range(0, len(X), _BLOCK)
        ]
        width = max((cells.shape[1] for cells, _ in blocks), default=1)
        indices = np.zeros((len(X), width), dtype=np.intp)
        weights = np.zeros((len(X), width))
        for start, (cells, values) in zip(range(0, len(X), _BLOCK), blocks, strict=True):
            indices[start : start + _BLOCK, : cells.shape[1]] = cells
            weights[start : start + _BLOCK, : cells.shape[1]] = values
        weights[np.isnan(shares).any(axis=1)] = np.nan
        return indices, weights

    def nearest(self, X: Array, valid: np.ndarray | None = None) -> Array:
        """The nearest location in the cells, or in the `valid` ones."""
        if valid is None:
            return self.mesh.nearest(X)
        cells = self.mesh.cells[valid[self.owners]]
        border = nearest_in(self.mesh.points, cells, self.geometry, X)
        ahead = border - X
        if self.geometry == "sphere":
            ahead[:, 1] = east_of(-180, ahead[:, 1])
        return border + 1e-4 * ahead  # The border itself belongs to the missing cell too.

    def _weights(self, X: Array, corners: Indices) -> tuple[Indices, Array]:
        shared: Any = sum(self.cells_at[column].astype(np.int8) for column in corners.T)
        home = shared.argmax(axis=1)
        nodes, is_node = _padded(self.nodes_of[home])
        neighbors, is_neighbor = _padded(self.nodes_of[home] @ self.cells_at)
        is_neighbor &= neighbors != home[:, None]
        is_neighbor &= self.valid[neighbors] & self.valid[home, None]
        center = self.centers[home][:, None]

        # Measure in units of the cell itself, which may be a thousand times longer than thick.
        spokes = (self.nodes[nodes] - center) * is_node[..., None]
        _, spans, directions = np.linalg.svd(spokes, full_matrices=False)
        spans = spans[:, : self.dimension, None] / np.sqrt(is_node.sum(axis=1))[:, None, None]
        units = (directions[:, : self.dimension] / np.where(spans > 0, 2 * spans, np.inf)).mT
        offsets = (self.centers[neighbors] - center) @ units * is_neighbor[..., None]
        target = (embed(X, self.geometry)[:, None] - center) @ units

        _, spread, directions = np.linalg.svd(offsets, full_matrices=False)
        known = (directions * (spread > _LEAST_SPREAD)[..., None]).mT
        roots = 1 / np.maximum(((offsets - target) ** 2).sum(axis=2), 1e-3)
        fit = np.linalg.pinv(roots[..., None] * (offsets @ known), rcond=1e-10)
        weights = (target @ known @ fit)[:, 0] * roots * is_neighbor
        return (
            np.column_stack([home, neighbors]),
            np.column_stack([1 - weights.sum(axis=1), weights]),
        )


def _padded(matrix: csr_array) -> tuple[Indices, np.ndarray]:
    """The columns of each row's entries, as a table, and which places in that are used."""
    counts = np.diff(matrix.indptr)
    used = np.arange(max(counts.max(), 1)) < counts[:, None]
    columns = np.zeros(used.shape, dtype=np.intp)
    columns[used] = matrix.indices
    return columns, used
