"""Split a text table into cells, whatever its encoding, separator and preamble."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

MAX_TABLE_BYTES = 20_000_000
_MAX_PREAMBLE_ROWS = 200
_SEPARATORS = ",;\t| "
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark is a prefix of this one
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_PADDING = re.compile(r"^[\s\ufeff\u200b\x1a]+|[\s\ufeff\u200b\x1a]+$")


@dataclass(frozen=True)
class Table:
    """Headings, and the cells below them by line number."""

    headings: list[str]
    rows: dict[int, list[str]]
    separator: str = ","


def read_table(
    path: Path, score: Callable[[list[str]], int], max_rows: int, encoding: str | None = None
) -> Table:
    """Read the table whose header is the first row with the highest ``score``."""
    text = _decode(path, encoding)
    best, header_line, headings, separator = (-1, False), 0, [], ","
    for candidate in _SEPARATORS:
        for line, cells in islice(_rows(text, candidate, strict=False), _MAX_PREAMBLE_ROWS):
            cells[0] = re.sub(r"^[#%]\s*", "", cells[0])  # as numpy.savetxt writes a header
            if candidate == " " and not cells[0]:
                del cells[0]
            # Spaces are the last resort, as any title splits at them.
            merit = (score(cells), len(cells) > 1 and candidate != " ")
            if merit > best:
                best, header_line, headings, separator = merit, line, cells, candidate
    if not headings:
        raise ValueError("the table is empty")

    rows = {}
    for line, cells in _rows(text, separator, strict=True, after=header_line):
        is_comment = cells[0].startswith("#") and len(cells) != len(headings)
        if not is_comment and cells != headings:
            rows[line] = cells
        if len(rows) > max_rows + _MAX_PREAMBLE_ROWS:
            raise ValueError(f"the table has more than {max_rows:,} sensors, which is the limit")
    return Table(headings, rows, separator)


def _decode(path: Path, encoding: str | None) -> str:
    with path.open("rb") as file:
        raw = file.read(MAX_TABLE_BYTES + 1)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("this is a workbook or an archive; save the sheet as CSV")
    if raw.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"MATLAB ", b"\x1f\x8b")):
        raise ValueError("this is not a text table; the sensors must be CSV or TSV")
    if len(raw) > MAX_TABLE_BYTES:
        raise ValueError(f"a sensor table may be at most {MAX_TABLE_BYTES // 10**6} MB")

    marked = next((name for bom, name in _BYTE_ORDER_MARKS.items() if raw.startswith(bom)), None)
    encoding = marked or encoding
    if encoding is None and raw.count(0) > len(raw) // 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"{encoding!r} is not the name of an encoding") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"not valid {encoding} at byte {error.start}") from None
        # Digits are the same in all code pages, so only names can come out wrong.
        warnings.warn(
            f"{path} is not UTF-8 and was read as Windows-1252; "
            "if names look wrong, give --encoding",
            stacklevel=2,
        )
        text = re.sub(
            "[\udc80-\udcff]",
            lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", errors="replace"),
            raw.decode("utf-8", errors="surrogateescape"),
        )
    if "\0" in text:
        raise ValueError("this is not a text table, or it is damaged: it contains zero bytes")
    return text


def _rows(
    text: str, separator: str, *, strict: bool, after: int = 0
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is not empty, with the line on which it ends."""
    lines = islice(io.StringIO(text, newline=None), after, None)
    if separator == " ":
        trimmed = (line.replace("\t", " ").strip() for line in lines)
    else:
        trimmed = (re.sub(rf'" +(?=[{separator}]|$)', '"', line) for line in lines)
    reader = csv.reader(trimmed, delimiter=separator, skipinitialspace=True, strict=strict)
    done = after
    try:
        for row in reader:
            done = after + reader.line_num
            cells = [_PADDING.sub("", cell) for cell in row]
            if any(cells):
                yield done, cells
    except csv.Error as error:
        if strict:
            raise ValueError(f"line {done + 1}: check the quotation marks ({error})") from None
