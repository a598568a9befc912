"""A trace in a table, read in columns. A block that is not plain is read cell by cell."""

import csv
import itertools
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from operator import methodcaller
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twipr_common.files import cell_number, split_cells
from twipr_common.progress import progress
from twipr_common.settings import AMBIGUOUS_COMMA, InputError, parse_number
from twipr_simulation.channel.recorded import TRACE_COLUMNS

Array = NDArray[np.float64]

MISSING = {"", "lost", "nan", "na", "n/a", "#n/a", "#nv", "null", "none", "timeout", "-"}
SECONDS_IN = {"": 1e-3, "ms": 1e-3, "s": 1.0, "us": 1e-6}
BLOCK = 1 << 18  # characters
HEADER_LINES = 50  # The header is among so many first lines.
_AS_NAN = dict.fromkeys(MISSING, "nan")
_ROUND_TRIP = re.compile(r"(?:rtt|round[ _]?trip|latency|delay|ping)[ _(\[]*(ms|s|us)?[)\]]?")
_TIME = re.compile(r"(?:time|timestamp|t)[ _(\[]*(ms|s|us)?[)\]]?")


class Table(NamedTuple):
    """Delays (s; NaN for a loss) in one column of round trips or two of ways, and times (s)."""

    delays: list[Array]
    times: Array | None


class _Rows(NamedTuple):
    """A block's delays and then its times, and how many rows at its end are bare separators."""

    columns: list[Array]
    blank_at_end: int


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.lower() for cell in split_cells(line, delimiter)]


def _header(lines: list[str]) -> tuple[int, str, list[str], list[int]] | None:
    """The line, its delimiter, its names, and the places of the delays."""
    splits = [
        (index, delimiter, _cells(line[:4096], delimiter))
        for index, line in enumerate(lines)
        for delimiter in ";\t,|"
    ]
    # These first, since a title above them may look like the name of a round trip.
    for index, delimiter, names in splits:
        if all(column in names for column in TRACE_COLUMNS):
            return index, delimiter, names, [names.index(column) for column in TRACE_COLUMNS]
    for index, delimiter, names in splits:
        if places := [at for at, name in enumerate(names) if _ROUND_TRIP.fullmatch(name)]:
            return index, delimiter, names, places[:1]
    return None


def _time(text: str) -> float:
    try:
        return parse_number(text)
    except ValueError:
        return math.nan


@dataclass(frozen=True)
class _Reader:
    path: Path
    delimiter: str
    names: list[str]
    places: list[int]
    clock: int | None
    commas_are_decimal: bool

    def _delay(self, line: int, place: int, text: str) -> float:
        if AMBIGUOUS_COMMA.fullmatch(text) and not self.commas_are_decimal:
            raise InputError(f"{self.path}:{line}: a comma here could mark thousands or decimals")
        value = cell_number(self.path, line, self.names[place], text, MISSING)
        if value < 0:
            raise InputError(f"{self.path}:{line}: a delay cannot be negative")
        return value

    def carefully(self, block: str, first_line: int) -> _Rows:
        """Reads whatever a table may hold, or says what is wrong with it."""
        names, clock, rows, blank = self.names, self.clock, [], 0
        for number, line in enumerate(block.split("\n"), first_line):
            try:
                cells = _cells(line, self.delimiter)
            except csv.Error as error:
                raise InputError(f"{self.path}:{number}: {error}") from None
            # An empty line is nothing. Bare separators are how a missing value is saved.
            if not line.strip(" ") or (cells[0].startswith("#") and cells[0] not in MISSING):
                continue
            if clock is not None and not any(cells):
                continue
            if any(cells[len(names) :]) or len(cells) <= max(*self.places, clock or 0):
                hint = "; with decimal commas, separate cells by ';'" * (self.delimiter == ",")
                raise InputError(
                    f"{self.path}:{number}: {len(cells)} cells under a header of {len(names)}{hint}"
                )
            rows.append([self._delay(number, at, cells[at]) for at in self.places])
            if clock is not None:
                rows[-1].append(_time(cells[clock]))
            blank = 0 if any(cells) else blank + 1
        width = len(self.places) + (clock is not None)
        return _Rows(list(np.array(rows, float).reshape(-1, width).T), blank)

    def quickly(self, block: str) -> _Rows | None:
        """The same as `carefully`, if each line is a full row of plain numbers and losses."""
        delimiter, width, block = self.delimiter, len(self.names), block.lower()
        if "_" in block or "#" in block.replace("#n/a", "") or "\n\n" in f"\n{block}\n":
            return None
        if '"' in block:
            parts = block.split('"')
            if delimiter in (quoted := "".join(parts[1::2])) or "\n" in quoted:
                return None
            block = "".join(parts)
        lines = (block.replace(",", ".") if self.commas_are_decimal else block).split("\n")
        bare = delimiter * (width - 1)
        if set(map(methodcaller("count", delimiter), lines)) != {width - 1}:
            return None
        empty_row = f"\n[ \t'{delimiter}]*\n"
        if self.clock is not None and re.search(empty_row, f"\n{block}\n"):
            return None
        cells = delimiter.join(lines).split(delimiter)
        texts = [cells[at::width] for at in self.places]
        try:
            columns = [np.fromiter(map(float, map(_AS_NAN.get, t, t)), float) for t in texts]
        except ValueError:
            return None
        if any((column < 0).any() or np.isinf(column).any() for column in columns):
            return None
        if self.clock is not None:
            columns.append(np.fromiter(map(_time, cells[self.clock :: width]), float))
        return _Rows(columns, len(list(itertools.takewhile(bare.__eq__, reversed(lines)))))


def _blocks(text: str, start: int) -> Iterator[str]:
    """Whole lines, without the last line end."""
    while start < len(text):
        end = text.find("\n", start + BLOCK)
        end = len(text) if end < 0 else end
        yield text[start:end]
        start = end + 1


def _reader(path: Path, text: str) -> tuple[_Reader, int, int]:
    """The reader, and the line and the character at which the rows begin."""
    lines = text[: 4 * BLOCK].split("\n", HEADER_LINES)[:HEADER_LINES]
    header = _header(lines)
    if (
        header is None
        and re.fullmatch(r"\s*[\d.,]+\s*", lines[0])
        and len(lines[0].split(",")) < 3 - ("." in text)
    ):
        header = -1, ";", ["rtt_ms"], [0]
    if header is None:
        raise InputError(
            f"{path}:1: expected a header with the columns {', '.join(TRACE_COLUMNS)}, or rtt_ms; "
            "or the output of ping or irtt, or a Mahimahi trace"
        )
    index, delimiter, names, places = header
    start = sum(len(line) + 1 for line in lines[: index + 1])
    clock = next((at for at, name in enumerate(names) if _TIME.fullmatch(name)), None)
    # Beside a decimal point, a comma may mark thousands.
    decimal = delimiter != "," and not re.compile(r"\.(?<=\d\.)\d").search(text, start)
    return _Reader(path, delimiter, names, places, clock, decimal), index + 2, start


def _unit(pattern: re.Pattern[str], column: str, usual: str) -> float:
    match = pattern.fullmatch(column)
    return SECONDS_IN[(match[1] if match else "") or usual]


def _times(path: Path, column: str, values: Array) -> Array | None:
    times = (values - values[:1]) * _unit(_TIME, column, "s")
    steps = np.diff(times)
    if np.isfinite(times).all() and ((steps >= 0) & (steps < 1e6)).all():
        return times
    warnings.warn(f"{path}: {column} is ignored, since it is not a rising number", stacklevel=1)
    return None


def read_table(path: Path, text: str) -> Table:
    """The table that is the `text` of the file at `path`."""
    text = text.rstrip("\n")
    reader, line, start = _reader(path, text)
    stores = [bytearray() for _ in range(len(reader.places) + (reader.clock is not None))]
    blank = 0
    with progress(f"reading {path}", len(text)) as advance, np.errstate(all="ignore"):
        for block in _blocks(text, start):
            rows = reader.quickly(block) or reader.carefully(block, line)
            for store, column in zip(stores, rows.columns, strict=True):
                store += column.tobytes()
            blank = rows.blank_at_end + blank * (rows.blank_at_end == len(rows.columns[0]))
            line += block.count("\n") + 1
            advance(len(block))
        columns = [np.frombuffer(store) for store in stores]
        if blank and len(reader.places) == 2:  # A spreadsheet's unused rows, or losses.
            warnings.warn(
                f"{path}: the {blank} empty rows at its end are left out; "
                "write lost in them if they are losses",
                stacklevel=1,
            )
            columns = [column[:-blank] for column in columns]
        clock = reader.clock
        times = None if clock is None else _times(path, reader.names[clock], columns.pop())
    if len(columns) == 1:
        columns[0] *= _unit(_ROUND_TRIP, reader.names[reader.places[0]], "ms")
    else:
        for column in columns:
            column /= 1e3
    return Table(columns, times)
