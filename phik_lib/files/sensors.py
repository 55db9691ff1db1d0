"""Sensor tables: where each reading was taken, its noise and its station's name."""

import re
import warnings
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from phik_lib._checks import SensorError, as_number, listing
from phik_lib.files.tables.columns import assign_columns, columns_for
from phik_lib.files.tables.rows import parse_columns, sensor_rows
from phik_lib.files.tables.table import Table, read_table
from phik_lib.model.base import Model, quietly
from phik_lib.model.readings import MAX_SENSORS

from ._names import key, same_unit, split_unit
from ._plausibility import check_against
from .layout import LabeledEnsemble

_COMPASS = {"latitude": "NS", "longitude": "EW"}
_M = TypeVar("_M", bound=Model)


@dataclass(frozen=True, eq=False)
class Sensors:
    """The readings of N sensors, as :func:`read_sensors` returns them."""

    X: NDArray[np.float64]
    """Locations, (N, d), in the order of the ensemble's coordinates."""
    y: NDArray[np.float64]
    """Readings, (N,)."""
    noise: NDArray[np.float64]
    """Standard deviations of the readings, (N,); zero where the table gives none."""
    names: tuple[str, ...]
    """Station names; empty texts where the table gives none."""
    lines: tuple[int, ...]
    """The line of the table on which each sensor stands, counted from 1."""
    value_column: str
    """The heading of the column that the readings came from."""

    def label(self, index: int) -> str:
        """Name a sensor for a message, such as ``'Oslo' (line 4)``."""
        return _label(self.names[index], self.lines[index])

    def fit(self, model: _M) -> _M:
        """Fit ``model`` to these readings; errors and warnings name stations and lines."""
        try:
            with quietly():
                model.fit(self.X, self.y, noise=self.noise)
        except SensorError as error:
            error.args = (error.worded(self.label),)
            raise
        for warning in model.warnings_:
            warning.args = (warning.worded(self.label),)
            warnings.warn(warning, stacklevel=2)
        return model


def read_sensors(
    source: str | PathLike[str] | pd.DataFrame,
    ensemble: LabeledEnsemble,
    *,
    noise: float | None = None,
    value_column: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Sensors:
    """Read a table with a column for each coordinate, ``value``, and maybe ``noise`` and ``name``.

    The separator, the decimal mark and a title above the header are detected. A sensor outside the
    ensemble's domain is an error, and a reading far from every member brings a warning. A table
    may hold up to 5,000 sensors and 20 MB.

    Parameters
    ----------
    source
        A CSV or TSV file, or a data frame.
    ensemble
        From :func:`read_ensemble`. Its coordinates say which columns to look for.
    noise
        The standard deviation of readings for which the table gives none. By default, zero.
    value_column
        The heading of the readings, where more than one column could be meant.
    decimal
        ``"."`` or ``","``, for a table whose numbers can be read both ways.
    encoding
        The code page of a file that is not Unicode. It matters only for names.

    Examples
    --------
    >>> import xarray as xr
    >>> from phik_lib.files import read_ensemble
    >>> runs = xr.DataArray([[1.0, 2.0], [2.0, 4.0]], dims=("run", "x"), coords={"x": [0, 1]})
    >>> table = pd.DataFrame({"Station": ["inlet"], "X": [0.25], "Reading": [1.9]})
    >>> sensors = read_sensors(table, read_ensemble(runs))
    >>> sensors.X, sensors.y, sensors.names
    (array([[0.25]]), array([1.9]), ('inlet',))
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    if not isinstance(ensemble, LabeledEnsemble):
        raise ValueError("ensemble must come from read_ensemble, which knows its coordinates")
    if noise is not None:
        noise = as_number(noise, "noise", 0)
    if isinstance(source, pd.DataFrame):
        return _sensors(_from_frame(source), ensemble, noise, value_column, decimal)

    def score(cells: list[str]) -> int:
        return sum(bool(columns_for(axis, cells)) for axis in ensemble.layout.axes)

    try:
        table = read_table(Path(source), score, MAX_SENSORS, encoding)
        return _sensors(table, ensemble, noise, value_column, decimal)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def _from_frame(frame: pd.DataFrame) -> Table:
    """Number the rows of a data frame as the lines of its CSV file would be."""
    frame = frame.head(MAX_SENSORS + 2)
    if any(name and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    rows = {
        line: ["" if pd.isna(cell) else str(cell).strip() for cell in row]
        for line, row in enumerate(frame.itertuples(index=False), start=2)
    }
    return Table([str(heading).strip() for heading in frame.columns], rows)


def _label(name: str, line: int) -> str:
    return f"{name!r} (line {line})" if name else f"on line {line}"


def _sensors(
    table: Table,
    ensemble: LabeledEnsemble,
    default_noise: float | None,
    value_column: str | None,
    decimal: str | None,
) -> Sensors:
    layout = ensemble.layout
    columns = assign_columns(table, layout, value_column)
    location, (value,), noise = columns["location"], columns["value"], columns["noise"]
    units = [split_unit(heading)[1] for heading in table.headings]
    rows = sensor_rows(table, [*location, value], units)
    names = [row[columns["name"][0]] if columns["name"] else "" for row in rows.values()]
    labels = [_label(name, line) for name, line in zip(names, rows, strict=True)]

    texts = {i: [row[i] for row in rows.values()] for i in (*location, value)}
    texts |= {i: [row[i] or "0" for row in rows.values()] for i in noise}
    compass = {
        i: _COMPASS.get(axis.role or "", "") for i, axis in zip(location, layout.axes, strict=True)
    }
    numbers = parse_columns(table, texts, compass, labels, decimal)

    expected = {i: axis.units for i, axis in zip(location, layout.axes, strict=True)}
    for i, unit in (expected | dict.fromkeys([value, *noise], layout.units)).items():
        if compass.get(i):
            if re.fullmatch("(deg|degrees?)?(w|west|s|south)", key(units[i])):
                raise ValueError(
                    f"column {table.headings[i]!r} counts degrees west or south; "
                    "give degrees east and north, or put the letter in each cell"
                )
        elif unit and units[i] and not same_unit(unit, units[i]):
            warnings.warn(
                f"column {table.headings[i]!r} is in {units[i]} and the ensemble in {unit}; "
                "nothing is converted",
                stacklevel=3,
            )

    stated = np.array([bool(noise and row[noise[0]]) for row in rows.values()])
    deviations = np.where(stated, numbers[noise[0]] if noise else 0.0, default_noise or 0.0)
    if default_noise is None and stated.any() and not stated.all():
        blank = listing(np.array(labels)[~stated], 3)
        warnings.warn(f"sensor {blank} has no noise and is taken as exact", stacklevel=3)
    if (negative := np.flatnonzero(deviations < 0)).size:
        raise ValueError(f"sensor {labels[negative[0]]} has negative noise; give a deviation")
    X = np.column_stack([numbers[i] for i in location])
    check_against(ensemble, X, numbers[value], deviations, labels)
    return Sensors(X, numbers[value], deviations, tuple(names), tuple(rows), table.headings[value])
