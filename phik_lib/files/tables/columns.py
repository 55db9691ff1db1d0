"""Decide which column of a sensor table holds what."""

import re

from phik_lib._checks import listing
from phik_lib.files._names import key, role, split_unit
from phik_lib.files.layout import Axis, Layout

from .numbers import looks_numeric
from .table import Table

_NOISE = ["noise", "noisestd", "sigma", "uncertainty"]
_NAME = ["name", "stationname", "sensorname", "station", "sensor", "site", "label"]
_NAME += ["stationid", "sensorid", "siteid", "id"]


def columns_for(axis: Axis, headings: list[str]) -> list[int]:
    """Return the columns headed by an axis's own name or, failing that, by another name for it."""
    names = [split_unit(heading)[0] for heading in headings]
    exact = [i for i, name in enumerate(names) if key(name) == key(axis.name)]
    names = [re.sub(r"(?i)[ _](deg|degrees|dd)$", "", name) for name in names]
    return exact or [i for i, name in enumerate(names) if axis.role and role(name) == axis.role]


def assign_columns(table: Table, layout: Layout, value_column: str | None) -> dict[str, list[int]]:
    """Return the columns of the ``location``, ``value``, ``noise`` and ``name``, where present."""
    headings = table.headings
    seen = listing(repr(heading[:40]) for heading in headings if heading)
    location = []
    for axis in layout.axes:
        found = _single(columns_for(axis, headings), headings)
        if not found:
            needed = listing(axis.name for axis in layout.axes)
            rotated = " (rotated-pole coordinates)" if axis.role == "grid_latitude" else ""
            raise ValueError(
                f"no column for {axis.name!r}; the header must name {needed}{rotated} "
                f"and value, but has {seen}"
            )
        location += found
    free = [i for i, heading in enumerate(headings) if heading and i not in location]

    def take(*names: str) -> list[int]:
        for name in names:
            found = [i for i in free if headings[i] == name] if name == value_column else []
            found = found or [i for i in free if key(split_unit(headings[i])[0]) == key(name)]
            if found:
                free.remove(_single(found, headings)[0])
                return found
        return []

    value = take(value_column or "value")
    if value_column and not value:
        raise ValueError(f"no column {value_column!r} to take readings from; there are {seen}")
    value = value or take(layout.name)
    noise, name = take(*_NOISE), take(*_NAME)
    if not value:
        value = [
            i
            for i in free
            if key(split_unit(headings[i])[0]) not in {*_NAME, *layout.flat_axes}
            and any(looks_numeric(row[i]) for row in table.rows.values() if i < len(row))
        ]
    if not value:
        raise ValueError(f"no column of readings among {seen}; head one 'value'")
    if len(value) > 1:
        choices = listing(repr(headings[i]) for i in value)
        raise ValueError(f"which column holds the readings? Give --value-column: {choices}")
    return {"location": location, "value": value, "noise": noise, "name": name}


def _single(found: list[int], headings: list[str]) -> list[int]:
    if len(found) > 1:
        both = listing(f"{headings[i]!r} (column {i + 1})" for i in found)
        raise ValueError(f"several columns could mean the same: {both}; rename all but one")
    return found
