"""Find the field, its members and its coordinates in an xarray dataset."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from phik_lib._checks import listing
from phik_lib.files.formats.netcdf import from_ugrid

from ._blocks import members_of
from ._names import choose_variable, key, role
from .layout import Axis, Layout

_MEMBER_NAMES = {"member", "members", "memberid", "ensemble", "ensemblemember", "ens", "number"}
_MEMBER_NAMES |= {"realization", "realisation", "run", "runs", "runid", "sample", "samples"}
_VERTICAL_NAMES = {"depth", "height", "altitude", "level", "lev", "plev"}
_LINKS = ("bounds", "climatology", "grid_mapping")
_ROLE_SETS = (("latitude", "longitude"), ("grid_latitude", "grid_longitude"), ("x", "y", "z"))


@dataclass(frozen=True, eq=False)
class Runs:
    """The contents of one source: members (M, n), with their ids and weights where it has any."""

    layout: Layout
    members: Any
    ids: list[Any] | None
    weights: NDArray[Any] | None = None


def runs_in(
    dataset: xr.Dataset,
    variable: str | None = None,
    member_dim: str | None = None,
    coordinates: Sequence[str] | None = None,
    isel: Mapping[str, Any] | None = None,
) -> Runs:
    """Interpret a dataset. A field with no dimension of members is a single run."""
    coordinates = coordinates or dataset.attrs.get("location_coordinates")
    if isinstance(coordinates, str):
        coordinates = [coordinates]
    dataset = _promote_coordinates(dataset, variable, coordinates or [])
    name = choose_variable(_fields(dataset, variable), variable)
    dataset = _take(from_ugrid(dataset, name), name, isel or {})
    if member_dim is not None and member_dim not in (*dataset[name].dims, *dataset[name].coords):
        raise ValueError(f"no dimension {member_dim!r}; the choices are {_sizes(dataset[name])}")
    if member_dim in dataset[name].coords and dataset[member_dim].ndim == 1:
        member_dim = str(dataset[member_dim].dims[0])
    dataset = dataset.squeeze([d for d, n in dataset[name].sizes.items() if n == 1])
    field = dataset[name]
    if field.size == 0:
        raise ValueError(f"{name} is empty: {_sizes(field)}")

    member_dim = member_dim or _member_dim(field, coordinates or [])
    ids = _ids(field, member_dim)
    sizes = {str(dim): size for dim, size in field.sizes.items() if dim != member_dim}
    frame = _frame(dataset, field, sizes)
    axes = _axes(frame, sizes, coordinates)
    attrs = {k: field.attrs[k] for k in ("units", "long_name", "standard_name") if k in field.attrs}
    if (mapping := _linked(field, "grid_mapping")) in frame.variables:
        attrs["grid_mapping"] = mapping
    layout = Layout(frame, sizes, axes, name, attrs)

    if member_dim not in field.dims:
        return Runs(layout, members_of(field.variable, None), ids)
    weights = dataset["member_weights"].to_numpy() if "member_weights" in dataset else None
    return Runs(layout, members_of(field.variable, member_dim), ids, weights)


def _linked(variable: xr.DataArray | xr.Variable, link: str) -> str:
    return str(variable.attrs.get(link) or variable.encoding.get(link) or "")


def _sizes(field: xr.DataArray) -> str:
    return listing(f"{dim} ({size})" for dim, size in field.sizes.items())


def _promote_coordinates(
    dataset: xr.Dataset, variable: str | None, coordinates: Sequence[str]
) -> xr.Dataset:
    """Many files store x and y, or latitude and longitude, as ordinary variables."""
    if missing := [name for name in coordinates if name not in dataset.variables]:
        raise ValueError(f"no coordinate {missing[0]!r} among {listing(dataset.variables, 30)}")
    fields = [variable] if variable else _fields(dataset, None)
    found = [name for name, values in dataset.data_vars.items() if role(name, values.attrs)]
    if set(fields) <= set(found):  # The field itself may be called y or z.
        found = [name for name in found if name not in fields]
    return dataset.set_coords([*found, *coordinates])


def _fields(dataset: xr.Dataset, variable: str | None) -> list[str]:
    """List the variables that could be the field, leaving out those that describe others."""
    described = {_linked(v, link) for v in dataset.variables.values() for link in _LINKS}
    described |= {"cells", "member_weights"}
    fields = {
        str(name): sum(size > 1 for size in values.shape)
        for name, values in dataset.data_vars.items()
        if values.ndim
        and values.dtype.kind in "iuf"
        and name not in described
        and "cf_role" not in values.attrs
        and not str(name).endswith(("_bnds", "_bounds"))
    }
    # A mask or a run's parameter has fewer dimensions than the ensemble beside it.
    least = 0 if variable else max(fields.values(), default=0)
    return [name for name, rank in fields.items() if rank >= least]


def _take(dataset: xr.Dataset, name: str, isel: Mapping[str, Any]) -> xr.Dataset:
    for dim, index in isel.items():
        if dim not in dataset[name].dims:
            raise ValueError(f"no dimension {dim!r} to index; there are {_sizes(dataset[name])}")
        if dim == "point" and "cells" in dataset:
            raise ValueError("the points of a mesh cannot be indexed, as its cells refer to them")
        try:
            np.arange(dataset.sizes[dim])[index]
        except IndexError:
            raise ValueError(f"{dim} has {dataset.sizes[dim]} entries, and no {index}") from None
    return dataset.isel(isel)


def _counts_members(name: object, field: xr.DataArray) -> bool:
    attrs = field[name].attrs
    return key(name) in _MEMBER_NAMES or attrs.get("standard_name") == "realization"


def _member_dim(field: xr.DataArray, coordinates: Sequence[str]) -> str | None:
    spatial = {
        dim
        for name, values in field.coords.items()
        if name in coordinates or role(name, values.attrs)
        for dim in values.dims
    }
    spatial |= {dim for dim in field.dims if role(dim) or key(dim) in _VERTICAL_NAMES}
    others = [str(dim) for dim in field.dims if dim not in spatial]
    named = [str(dim) for dim in field.dims if _counts_members(dim, field)]
    # Beside members, time might be a coordinate, more members, or a step still to be chosen.
    has_time = any("time" in key(dim) or field[dim].attrs.get("axis") == "T" for dim in others)
    if len(named) == 1 and not has_time:
        return named[0]
    if others == ["component"]:
        raise ValueError(f"{field.name} is a vector; choose one part with --isel component=0")
    if len(others) > 1:
        spare = next((dim for dim in reversed(others) if dim not in named), others[-1])
        raise ValueError(
            f"which dimension counts the runs? Give --member-dim: {_sizes(field)}; "
            f"or keep one entry of another, as in --isel {spare}=0"
        )
    return others[0] if others else None


def _ids(field: xr.DataArray, member_dim: str | None) -> list[Any] | None:
    dims = (member_dim,) if member_dim in field.dims else ()
    labels = [
        name
        for name, values in field.coords.items()
        if values.dims == dims and (key(name) in ("id", "ids") or _counts_members(name, field))
    ]
    label = member_dim if member_dim in field.coords else next(iter(labels), None)
    if label is None:
        return None
    values = np.atleast_1d(field[label].to_numpy())
    if values.dtype.kind == "f" and (values % 1 == 0).all():
        values = values.astype(np.int64)
    if values.dtype.kind in "iuf":
        return values.tolist()
    return [
        (v.decode(errors="replace") if isinstance(v, bytes) else str(v)).strip() for v in values
    ]


def _frame(dataset: xr.Dataset, field: xr.DataArray, sizes: dict[str, int]) -> xr.Dataset:
    """Collect what locates one member: coordinates, their bounds, the projection and the cells."""
    coords = {
        name: values.variable.copy(deep=False)
        for name, values in field.coords.items()
        if set(values.dims) <= set(sizes)
        and (values.ndim or not (_counts_members(name, field) or name == "member_weights"))
    }
    extras = {_linked(values, link) for values in coords.values() for link in _LINKS}
    extras |= {_linked(field, "grid_mapping"), "cells"}
    variables = {name: dataset[name].variable for name in sorted(extras) if name in dataset}
    for name in variables:
        coords.pop(name, None)
    frame = xr.Dataset(variables, coords).compute()
    for values in frame.variables.values():
        values.attrs = values.attrs | {
            link: name for link in _LINKS if (name := _linked(values, link))
        }
        for link in _LINKS:
            if link in values.attrs and values.attrs[link] not in frame.variables:
                del values.attrs[link]
        values.encoding = {k: v for k, v in values.encoding.items() if k in ("units", "calendar")}
    return frame


def _axes(
    frame: xr.Dataset, sizes: dict[str, int], coordinates: Sequence[str] | None
) -> tuple[Axis, ...]:
    def axis(name: object) -> Axis:
        attrs = frame[name].attrs
        return Axis(str(name), role(name, attrs), str(attrs.get("units", "")))

    located = [axis(name) for name, values in frame.coords.items() if values.ndim]
    if coordinates:
        if unfit := [name for name in coordinates if name not in {a.name for a in located}]:
            raise ValueError(f"{unfit[0]!r} does not vary over the points of a run")
        axes = [axis(name) for name in coordinates]
    else:
        by_role = {found.role: found for found in reversed(located)}
        roles = next(r for r in _ROLE_SETS if "x" in r or set(r) <= set(by_role))
        axes = [by_role[name] for name in roles if name in by_role]
        for dim in sizes:
            if not any(dim in frame[found.name].dims for found in axes):
                along = [found for found in located if frame[found.name].dims == (dim,)]
                if not along:
                    warnings.warn(
                        f"dimension {dim!r} has no coordinate, so its points lie at 0, 1, 2, ...",
                        stacklevel=4,
                    )
                    frame.coords[dim] = np.arange(sizes[dim])
                axes += [axis(dim)] if dim in frame.coords else along
    return _checked(axes, frame, sizes)


def _checked(axes: list[Axis], frame: xr.Dataset, sizes: dict[str, int]) -> tuple[Axis, ...]:
    names = listing(axis.name for axis in axes)
    by_role = {axis.role: axis for axis in axes}
    sphere = next((pair for pair in _ROLE_SETS[:2] if set(pair) <= set(by_role)), None)
    spare = [d for d in sizes if not any(d in frame[axis.name].dims for axis in axes)]
    spare += [axis.name for axis in axes if axis.role not in sphere] if sphere else []
    if spare or len(axes) > 3:
        extra = (spare or [axes[-1].name])[0]
        raise ValueError(
            "a field has up to three coordinates, or latitude and longitude alone, but this one "
            f"also varies along {extra}; keep one entry with --isel {extra}=0, or give "
            f"--member-dim {extra} if it counts the runs"
        )
    if not axes:
        raise ValueError("the field has only one point")
    for axis in axes:
        if frame[axis.name].dtype.kind not in "iuf":
            raise ValueError(f"of the coordinates {names}, {axis.name} is not a number")
    return tuple(by_role[name] for name in sphere) if sphere else tuple(axes)
