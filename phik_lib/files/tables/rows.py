"""Turn the rows of a sensor table into numbers."""

import math
import re
import warnings

import numpy as np
from numpy.typing import NDArray

from phik_lib._checks import listing
from phik_lib.model.readings import MAX_SENSORS

from .numbers import looks_numeric, number, possible_marks
from .table import Table

_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average|median):?", re.IGNORECASE)


def sensor_rows(table: Table, needed: list[int], units: list[str]) -> dict[int, list[str]]:
    """Return the rows that describe sensors, at full width; a row of units goes to ``units``."""
    width = max(i for i, heading in enumerate(table.headings) if heading) + 1
    rows: dict[int, list[str]] = {}
    for position, (line, cells) in enumerate(table.rows.items()):
        row = cells + [""] * (len(table.headings) - len(cells))
        first = next(filter(None, cells), "")
        has_number = any(looks_numeric(row[i]) or possible_marks([row[i]], "NS") for i in needed)
        if not has_number and position == 0 and sum(bool(row[i]) for i in needed) > 1:
            for i, cell in enumerate(row[: len(units)]):
                units[i] = cell.strip("()[]-") or units[i]
        elif _SUMMARY.fullmatch(first) or not (has_number or any(cells[1:])):
            if not first.startswith("#"):
                warnings.warn(
                    f"line {line} ({first[:60]!r}) is not a sensor and was skipped", stacklevel=4
                )
        elif any(cells[width:]) or (table.separator == " " and len(cells) != width):
            raise ValueError(
                f"line {line} has {len(cells)} cells, but the header has {width}; "
                f"put quotation marks around a cell that contains {table.separator!r}"
            )
        else:
            rows[line] = row
    if not rows:
        raise ValueError("the table has a header but no sensors")
    if len(rows) > MAX_SENSORS:
        raise ValueError(f"the table has more than {MAX_SENSORS:,} sensors, which is the limit")
    return rows


def parse_columns(
    table: Table,
    texts: dict[int, list[str]],
    compass: dict[int, str],
    labels: list[str],
    decimal: str | None,
) -> dict[int, NDArray[np.float64]]:
    """Turn columns of text into numbers, and never guess what ``1,234`` means."""
    marks = {i: possible_marks(column, compass.get(i, "")) for i, column in texts.items()}
    shown = set().union(*(found for found in marks.values() if len(found) == 1))
    usual = shown or {"," if table.separator == ";" else "."}
    numbers = {}
    for i, column in texts.items():
        heading = table.headings[i]
        read = {m: [number(text, m, compass.get(i, "")) for text in column] for m in ".,"}
        mark = decimal or min(".,", key=lambda m: (read[m].count(None), m not in usual))
        bad = [k for k, found in enumerate(read[mark]) if found is None or not math.isfinite(found)]
        if bad:
            which = listing((f"sensor {labels[k]} has {column[k][:40]!r}" for k in bad), 5)
            mixed = any(possible_marks([column[k]]) - {mark} for k in bad)
            hint = f"the decimal mark here is {mark!r}" if mixed else "correct or remove the row"
            raise ValueError(f"column {heading!r} needs a number, but {which}; {hint}")
        if not decimal and len(marks[i]) == 2:
            for k, text in enumerate(column):
                if read["."][k] != read[","][k] and usual != {mark} & set(text):
                    raise ValueError(
                        f"sensor {labels[k]} has {text!r} in column {heading!r}, which could be "
                        f"{read['.'][k]:g} or {read[','][k]:g}; give --decimal . or --decimal ,"
                    )
        numbers[i] = np.array(read[mark], dtype=float)
    return numbers
