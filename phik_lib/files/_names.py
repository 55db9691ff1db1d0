"""Recognize coordinates and units under the names that people give them."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

from phik_lib._checks import listing

_ROLES = {
    "latitude": {"lat", "latitude", "lats", "navlat", "xlat"},
    "longitude": {"lon", "long", "lng", "longitude", "lons", "navlon", "xlong"},
    "x": {"x", "easting", "xcoord", "xcoordinate"},
    "y": {"y", "northing", "ycoord", "ycoordinate"},
    "z": {"z", "zcoord", "zcoordinate"},
}
_STANDARD_NAMES = {
    "latitude": "latitude",
    "longitude": "longitude",
    "grid_latitude": "grid_latitude",
    "grid_longitude": "grid_longitude",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
}
_UNITS = {
    "k": {"kelvin", "degk", "degreek", "degreesk"},
    "c": {"celsius", "degc", "degreec", "degreesc", "degreecelsius", "degreescelsius"},
    "f": {"fahrenheit", "degf", "degreef", "degreesf"},
    "m": {"meter", "meters", "metre", "metres"},
    "km": {"kilometer", "kilometers", "kilometre", "kilometres"},
    "ms": {"ms1"},
}


def key(name: object) -> str:
    """Reduce a name to its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(name)).casefold())


def role(name: object, attrs: Mapping[Any, Any] | None = None) -> str | None:
    """Say which spatial coordinate a variable is, from its CF attributes or else its name."""
    attrs = attrs or {}
    if found := _STANDARD_NAMES.get(str(attrs.get("standard_name"))):
        return found
    if match := re.fullmatch("degrees?(n|north|e|east)", key(attrs.get("units", ""))):
        return "latitude" if match[1].startswith("n") else "longitude"
    for found, names in _ROLES.items():
        if key(name) in names:
            return found
    return {"X": "x", "Y": "y", "Z": "z"}.get(str(attrs.get("axis")))


def split_unit(heading: str) -> tuple[str, str]:
    """Split ``"depth (m)"`` or ``"depth [m]"`` into a name and a unit, which may be empty."""
    match = re.fullmatch(r"(.+?)[(\[]([^(\[]*)[)\]]", heading, flags=re.DOTALL)
    return (match[1].strip(), match[2].strip()) if match else (heading, "")


def same_unit(first: str, second: str) -> bool:
    """Say whether two texts are spellings of one unit."""
    spellings = {key(first), key(second)}
    return len(spellings) == 1 or any(spellings <= {a, *b} for a, b in _UNITS.items())


def choose_variable(fields: list[str], variable: str | None) -> str:
    """Return the field asked for, or the only one."""
    if not fields:
        raise ValueError("there is no field of real numbers in it")
    if variable is None and len(fields) > 1:
        raise ValueError(f"which variable is the field? Give --variable: {listing(fields, 30)}")
    if variable is not None and variable not in fields:
        raise ValueError(f"no variable {variable!r}; the choices are {listing(fields, 30)}")
    return variable or fields[0]
