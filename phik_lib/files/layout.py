"""What an ensemble's file says beyond its numbers: coordinates, names and units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from phik_lib.ensemble.ensemble import Ensemble
from phik_lib.ensemble.storage import slices
from phik_lib.space.cells import grid_cells, simplices

from ._blocks import allocate


@dataclass(frozen=True)
class Axis:
    """One coordinate of the points: its name in the file, what it is, and its unit."""

    name: str
    role: str | None
    units: str


@dataclass(frozen=True, eq=False)
class Layout:
    """The grid or mesh of a field, whose points run through ``dims`` in row-major order."""

    frame: xr.Dataset  # coordinates with their bounds and map projection, and any cells
    sizes: dict[str, int]
    axes: tuple[Axis, ...]
    name: str
    attrs: dict[str, Any]

    @property
    def units(self) -> str:
        return str(self.attrs.get("units", ""))

    @property
    def flat_axes(self) -> list[str]:
        """The coordinates that have one value for the whole field."""
        return [str(name) for name, values in self.frame.coords.items() if values.ndim == 0]

    @property
    def geometry(self) -> str:
        roles = [str(axis.role).removeprefix("grid_") for axis in self.axes]
        return "sphere" if roles == ["latitude", "longitude"] else "euclidean"

    @cached_property
    def points(self) -> NDArray[np.float64]:
        columns = []
        for axis in self.axes:
            values = self.frame[axis.name].variable
            if values.dtype == np.float32 and values.dims == (axis.name,):
                # The float32 nearest to 0.1 stands for 0.1, where a sensor may well sit.
                values = xr.Variable(values.dims, values.to_numpy().astype(str).astype(float))
            columns.append(values.set_dims(self.sizes).to_numpy().astype(float).ravel())
        return np.column_stack(columns)

    @cached_property
    def cells(self) -> NDArray[np.intp] | None:
        """Simplices of a mesh or a curvilinear grid; a rectilinear grid needs none."""
        if "cells" in self.frame:
            return self.frame["cells"].to_numpy()
        if any(self.frame[axis.name].ndim > 1 for axis in self.axes):
            return simplices(*grid_cells(tuple(self.sizes.values())))
        return None


class LabeledEnsemble(Ensemble):
    """An :class:`~phik_lib.Ensemble` that remembers its source's coordinates, names and units.

    :func:`read_ensemble` makes one, and every model takes it.
    """

    def __init__(
        self,
        layout: Layout,
        members: Any,
        ids: list[Any] | None,
        member_weights: ArrayLike | None = None,
    ) -> None:
        self.layout = layout
        self.has_own_ids = ids is not None
        self._read_with: dict[str, Any] = {}
        super().__init__(
            layout.points,
            members,
            cells=layout.cells,
            ids=list(range(members.shape[0])) if ids is None else ids,
            member_weights=member_weights,
            geometry=layout.geometry,
        )

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The names of the columns of ``points``."""
        return tuple(axis.name for axis in self.layout.axes)

    def subset(self, rows: slice | list[int] | NDArray[Any]) -> "LabeledEnsemble":
        """Return some of the members, by position, with their ids."""
        chosen = np.atleast_1d(np.arange(self.n_members)[rows])
        members = allocate((len(chosen), len(self.points)), self.members.dtype)
        for columns in slices(len(self.points), self.n_members):
            members[:, columns] = self.members[:, columns][chosen]
        weights = None if self.member_weights is None else self.member_weights[chosen]
        return LabeledEnsemble(self.layout, members, np.asarray(self.ids)[chosen].tolist(), weights)

    def to_xarray(self, values: ArrayLike) -> xr.DataArray:
        """Put a field (n,), or several (k, n), on the source's coordinates and in its units."""
        values, layout = np.asarray(values), self.layout
        if values.ndim not in (1, 2) or values.shape[-1] != len(layout.points):
            n = len(layout.points)
            raise ValueError(f"values must have shape ({n},) or (k, {n}), not {values.shape}")
        dims = ["member", *layout.sizes][2 - values.ndim :]
        coords = {k: c for k, c in layout.frame.coords.items() if set(c.dims) <= set(dims)}
        shaped = values.reshape(*values.shape[:-1], *layout.sizes.values())
        return xr.DataArray(shaped, coords, dims, layout.name, dict(layout.attrs))
