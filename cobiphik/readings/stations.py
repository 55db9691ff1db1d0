"""Give readings the columns of their stations, which stand in a second table."""

import os
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cobiphik.cf.names import key, split_unit
from cobiphik.readings.columns import (
    column_for,
    columns_named,
    compasses,
    find_column,
    header_score,
    is_flag,
    location_columns,
    seen,
    table_axes,
    usual_columns,
    without,
)
from cobiphik.readings.options import Options
from cobiphik.readings.problems import Log, Problem
from cobiphik.readings.time_columns import TimeColumns, table_times
from cobiphik.runs.layout import Layout
from cobiphik.tables.clock import read_times
from cobiphik.tables.numbers import looks_numeric
from cobiphik.tables.sources import MAX_ROWS, Source, read_table
from cobiphik.tables.table import Column, Table
from phik_lib._checks import Array, listing
from phik_lib._spelling import option

#: The heading of a joined column that says whether a row's station is listed, and at its time.
LISTED = "\0listed"
_EDGE = re.compile(r"\b|(?<=_)|(?=_)|(?<=\d)(?=\D)|(?<=\D)(?=\d)|$")  # of a word or a number


@dataclass(frozen=True)
class Stations:
    """A table of stations, whose coordinates and noise are numbers already."""

    table: Table
    places: Array
    names: list[int]  # the columns that may name them
    period: dict[str, int]  # the columns "start" and "end"

    @cached_property
    def keys(self) -> list[dict[str, list[int]]]:
        """For each column that may name the stations, the rows that have each name."""
        keys: list[dict[str, list[int]]] = []
        for i in self.names:
            keys.append({})
            for k, text in enumerate(self.table.columns[i].texts(slice(None))):
                for spelling in {text, loosely(text)} - {""}:
                    keys[-1].setdefault(spelling, []).append(k)
        return keys

    def match(self, names: list[str]) -> tuple[int, list[list[int]]]:
        """The column that knows the most of some names, and the rows of each name."""
        spellings = [(name, loosely(name), loosely(split_unit(name)[0])) for name in names]
        ways = [[next((k[s] for s in each if s in k), []) for each in spellings] for k in self.keys]
        pairs = zip(self.names, ways, strict=True)
        nowhere: list[list[int]] = [[]] * len(names)
        return max(pairs, key=lambda pair: sum(map(bool, pair[1])), default=(0, nowhere))

    def count(self, names: list[str]) -> int:
        """How many of these are names of stations."""
        return sum(map(bool, self.match(names)[1]))

    def in_file_name(self, path: Path) -> str | None:
        """The longest name that stands in a file's name, as in 41001h2020.txt, or its folder's."""
        for text in path.stem, path.resolve().parent.name:
            edges = [match.start() for match in _EDGE.finditer(text)]
            pieces = [text[a:b] for a in edges for b in edges if a < b]
            pieces += [piece.replace("_", " ").strip() for piece in pieces]
            pairs = zip(pieces, self.match(pieces)[1], strict=True)
            found = {piece: rows for piece, rows in pairs if rows}
            longest = [piece for piece in found if len(piece) == max(map(len, found))]
            if len({found[piece][0] for piece in longest}) > 1:
                raise ValueError(f"the file's name could mean station {seen(longest)}; rename it")
            if longest:
                return longest[0]
        return None


def loosely(name: str) -> str:
    """Forgive letter case, spaces, and the zeros that a spreadsheet drops before a number."""
    name = unicodedata.normalize("NFC", name)
    return " ".join(name.casefold().split()).lstrip("0") or name[:1]


def read_stations(
    source: Source, layout: Layout, given: Mapping[str, str], options: Options
) -> Stations:
    """Read a table with a row for each station, or for each place of one that moved."""
    names = {axis.name for axis in table_axes(layout, [], given)}
    axes = {role: heading for role, heading in given.items() if role in names}
    table = read_table(
        source, lambda cells: header_score(cells, layout, axes), encoding=options.encoding
    )
    if not len(table):
        raise ValueError("the table has a header but no stations")
    table.check_whole()
    headings = table.headings
    own = {r: name for r, name in given.items() if not name or columns_named(name, headings)}
    location = location_columns(headings, layout, own | axes)
    free = without(headings, location.values())
    wanted = compasses(location)
    if (noise := column_for("noise", free, own)) is not None:
        wanted[noise] = ""
    columns = list(table.columns)
    numbers = table.numbers(wanted, options.decimal)
    for i, values in numbers.items():  # What is no number stays, for a message to quote.
        texts = np.array(columns[i].texts(slice(None)), object)
        columns[i] = Column(np.arange(len(table)), np.where(np.isnan(values), texts, values))
    places = np.column_stack([numbers[i] for i in location.values()])
    found = {part: column_for(part, free, own) for part in ("start", "end", "name")}
    others = [i for i in range(len(headings)) if i not in wanted][:1]
    named = [i for i in [found.pop("name"), *usual_columns("name", free), *others] if i is not None]
    period = {part: i for part, i in found.items() if i is not None}
    return Stations(replace(table, columns=columns), places, list(dict.fromkeys(named)), period)


def with_names(
    table: Table,
    source: Any,
    stations: Stations,
    time: TimeColumns,
    given: Mapping[str, str],
    log: Log,
) -> tuple[Table, dict[str, str]]:
    """Return a long table with a column of stations' names, and the roles that this settles."""
    headings = list(table.headings)
    free = [i for i in range(len(headings)) if i not in time.values()]
    headed = [i for i in usual_columns("name", headings) if i in free and given.get("name") != ""]
    if given.get("name") and columns_named(given["name"], headings):
        headed = [find_column(given["name"], headings)]
    elif not headed and stations.count([headings[i] for i in free]):
        if given.get("value"):
            text = f"the table has a column for each station, so {given['value']!r} chooses none"
            way = "to use only some stations, leave the others out of the table"
            log.warn(Problem("wide table", text, way))
        return _melted(table, stations, time, log)

    counts = {i: stations.count(table.sample(i)) for i in free}
    texts = [i for i in free if not all(map(looks_numeric, table.sample(i)))]
    texts = [i for i in texts if counts[i] > len(table.sample(i)) / 2 and not is_flag(headings[i])]
    candidates = [i for i in headed if counts.get(i)] or texts
    if not (candidates or headed) and isinstance(source, str | os.PathLike):
        path = Path(source)
        name = stations.in_file_name(path)
        if name not in (None, path.stem):
            log.note(f"A file's name gives its station, as {name!r} in {path.name}", "file name")
        if name or log.has_several_files:
            return named_after(table, name or path.stem), {"name": "file name"}
    if log.has_several_files:  # One file may hold only stations that are not listed.
        candidates = candidates or headed
    candidates = candidates or [i for i in free if counts[i]]
    if not candidates:
        known = stations.table.sample([*stations.names, 0][0])
        raise ValueError(
            "no column, no heading and no part of the file's name has the name of a station, "
            f"such as {seen(known[:4])}. Name the column with {option('column', {'name': 'NAME'})}"
        )
    column = max(candidates, key=lambda i: counts.get(i, 0))
    headings[column] = headings[column] or "station"
    return replace(table, headings=headings), {"name": headings[column]}


def named_after(table: Table, name: str) -> Table:
    """Add the column ``file name``, for a file that holds one station."""
    names = Column(np.zeros(len(table), np.int32), np.array([name], object))
    return table.with_column("file name", names)


def _melted(
    table: Table, stations: Stations, time: TimeColumns, log: Log
) -> tuple[Table, dict[str, str]]:
    """Turn a column for each station into columns of names, readings and units; update `time`."""
    free = [i for i in range(len(table.headings)) if i not in time.values()]
    _, found = stations.match([table.headings[i] for i in free])
    wide = [i for i, rows in zip(free, found, strict=True) if rows]
    roles = ("unit", "variable", "level", "noise")
    shared = {i for role in roles for i in usual_columns(role, table.headings)}
    unknown = without(table.headings, {*wide, *shared})
    if unknown := [unknown[i] for i in free if unknown[i]]:
        text = f"column {seen(unknown)} is not among the stations, and is not used"
        log.warn(Problem("unknown station", text, "add to them what is a station"))
    if len(table) * len(wide) > 2 * MAX_ROWS:
        raise ValueError(f"the table has more than {2 * MAX_ROWS:,} cells, which is the limit")
    parts = [table.columns[i] for i in wide]
    starts = np.cumsum([0, *(len(part.values) for part in parts)], dtype=np.int32)
    codes = np.column_stack([part.codes for part in parts]) + starts[:-1]
    kind: type = object
    if all(part.values.dtype.kind == "f" for part in parts):
        kind = float
    values = np.concatenate([np.asarray(part.values, kind) for part in parts])
    station = np.tile(np.arange(len(wide), dtype=np.int32), len(table))

    kept = sorted(set(range(len(table.columns))) - {*wide, *columns_named("value", table.headings)})
    long = replace(table, headings=[], units=[], columns=[], lines=table.lines.repeat(len(wide)))
    for i in kept:
        repeated = Column(table.columns[i].codes.repeat(len(wide)), table.columns[i].values)
        long = long.with_column(table.headings[i], repeated, table.units[i])
    time.update({part: kept.index(i) for part, i in time.items()})
    names = np.array([table.headings[i] for i in wide], object)
    long = long.with_column("station", Column(station, names))
    long = long.with_column("value", Column(codes.ravel(), values))
    log.note(f"A wide table, with a column for each of {listing(map(repr, names), 10)}")
    given = {"name": "station", "value": "value"}
    units = []
    for i in wide:  # Brackets may be a part of the name, as in "Frankfurt (Oder)".
        is_name = any(loosely(table.headings[i]) in known for known in stations.keys)
        units.append(table.units[i])
        if not is_name and not table.units[i]:
            units[-1] = split_unit(table.headings[i])[1]
    if any(units):
        long = long.with_column("heading's unit", Column(station, np.array(units, object)))
        given["unit"] = "heading's unit"
    return long, given


def joined(
    table: Table, name: int, stations: Stations, time: TimeColumns, options: Options, log: Log
) -> Table:
    """Add the stations' columns to a long table. What stands beside a reading comes first."""
    names, like = table.cells(name)
    column, found = stations.match(names)
    station = np.array([[*rows, -1][0] for rows in found], np.int32)[like]
    listed = stations.table
    is_known = station >= 0
    moved = {k: rows for k, rows in enumerate(found) if len(rows) > 1}
    moved = {k: rows for k, rows in moved.items() if np.ptp(stations.places[rows], axis=0).any()}
    used = {column}
    log.note(f"Stations: matched by {listed.headings[column]!r}")
    if moved and not (time and stations.period):
        k, rows = next(iter(moved.items()))
        raise ValueError(
            f"{names[k]!r} has several places among the stations, on lines "
            f"{listing(listed.lines[rows])}. Keep one; or, for readings with times, give each "
            f"its first and last day in columns 'start' and 'end', or name those with "
            f"{option('column', {'start': 'NAME', 'end': 'NAME'})}"
        )
    if moved:
        times, _, when = table_times(table, time, options)
        starts, ends = _periods(stations, options, times.utc.dtype)
        for k, rows in moved.items():
            own = np.flatnonzero(like == k)
            instants = times.local[when[own]]
            station[own[~np.isnan(instants)]] = -1
            for row in sorted(rows, key=lambda row: (~np.isnan(starts[row]), starts[row])):
                station[own[~(instants < starts[row]) & ~(instants >= ends[row])]] = row
        used |= set(stations.period.values())
        periods = seen([listed.headings[i] for i in stations.period.values()])
        log.note(f"Moved: {seen([names[k] for k in moved])}, placed by {periods}")

    own_keys = set(map(key, table.headings))
    states = np.array(["no", "not then", "yes"], object)
    table = table.with_column(LISTED, Column(is_known.astype(np.int8) + (station >= 0), states))
    for i, (codes, values) in enumerate(listed.columns):
        heading = listed.headings[i]
        if i in used or not heading:
            continue
        if key(heading) in own_keys:
            heading = f"stations' {heading}"
        padded = Column(np.append(codes, len(values))[station], np.append(values, np.nan))
        table = table.with_column(heading, padded, listed.units[i])
    return table


def _periods(stations: Stations, options: Options, kind: np.dtype) -> tuple[Any, Any]:
    """When each row begins to hold, and when it has ceased to. A blank leaves that end open."""
    table = stations.table
    texts = []
    for part in "start", "end":
        if part in stations.period:
            texts += table.columns[stations.period[part]].texts(slice(None))
        else:
            texts += [""] * len(table)
    heading = ", ".join(table.headings[i] for i in stations.period.values())
    # Databases write such dates for "always" and "never".
    texts = [re.sub(r"^(9999|0001).*|.*\D9999$", "", text) for text in texts]
    are_years = kind.kind == "M" and all(re.fullmatch(r"\d{4}|\D*", text) for text in texts)
    times = read_times(texts, "year" if are_years else heading, date_order=options.date_order)
    odd = [text for text, bad in zip(texts, np.isnan(times.utc), strict=True) if bad]
    if times.utc.dtype != kind or any(re.search(r"\d", text) for text in odd):
        raise ValueError(
            f"to place a station that moved, the readings' times and the stations' {heading!r} "
            f"must both be dates, or both numbers; the latter has {seen(odd + texts)}"
        )
    starts, ends = times.local.reshape(2, -1)
    if not times.are_dates:
        return starts, np.nextafter(ends, np.inf)
    if times.form == "years":
        return starts, ends.astype("M8[Y]") + 1
    if times.has_clock:
        return starts, ends + np.timedelta64(1, "us")
    return starts, ends + np.timedelta64(1, "D")
