"""The named columns of a robot's log, in a delimited or JSON file, whatever they mean."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from twipr.recordings.recording import Array
from twipr_common import tables
from twipr_common.settings import AMBIGUOUS_COMMA, InputError
from twipr_common.text_files import MAX_TABLE_BYTES, read_text

if TYPE_CHECKING:
    import pandas

MAX_MAGNITUDE = 1e20  # Leaves room for nanoseconds since 1970.
_MOST_ROWS_ABOVE = 5  # Below more full rows than these, a line of words is a damaged row.
_ABSENT = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}


@dataclass
class Table:
    """Columns as text, so that those which nobody asks for may hold anything."""

    path: Path
    names: list[str]
    columns: list["pandas.Series"]  # The index is what a message gives as each cell's place.
    notes: list[str] = field(default_factory=list)

    @property
    def has_header(self) -> bool:
        return not all(name.isdigit() for name in self.names)

    def error(self, column: int, row: int, cause: str) -> InputError:
        """An error at that cell, counted from 0."""
        return InputError(f"{self.path}:{self.columns[column].index[row]}: {cause}")

    def numbers(self, column: int) -> Array:
        """A column's values; NaN where a cell is empty."""
        name, cells = self.names[column], self.columns[column]
        name = name if self.has_header else f"column {name}"
        texts = [cell.strip() for cell in cells.tolist()]
        if (row := _first_thousands(texts)) is not None:
            cause = f"{texts[row]!r} in {name} could be thousands or decimals; save plain numbers"
            raise self.error(column, row, cause)
        convert = partial(tables.cell_number, name, missing=_ABSENT)
        values = tables.column_numbers(self.path, cells, convert)
        if len(huge := np.flatnonzero(abs(values) > MAX_MAGNITUDE)):
            raise self.error(column, int(huge[0]), f"{name} is beyond {MAX_MAGNITUDE:g}")
        return values


def _first_thousands(cells: list[str]) -> int | None:
    """The first row like `1,020` or `1.020`, in a column that otherwise has numbers like `990`."""
    if not any(re.fullmatch(r"[-+]?[5-9]\d\d", cell) for cell in cells):
        return None
    marked = [row for row, cell in enumerate(cells) if "," in cell or "." in cell]
    grouped = all(AMBIGUOUS_COMMA.fullmatch(cells[row].replace(".", ",")) for row in marked)
    return marked[0] if marked and grouped else None


def open_table(path: Path, is_wanted: Callable[[str], bool]) -> Table:
    """The file's columns. The header is the line with the most names that are wanted."""
    text = read_text(path, MAX_TABLE_BYTES)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    if path.suffix.lower() == ".json" or re.match(r"\s*(\{|\[\s*[\[{\]])", text):
        return _json_table(path, text)
    return _delimited_table(path, text, is_wanted)


def _find_header(path: Path, lines: list[str], is_wanted: Callable[[str], bool]) -> tables.Header:
    numbers = {
        delimiter: [tables.count_numbers(tables.cells_of(line, delimiter)) for line in lines]
        for delimiter in tables.DELIMITERS.values()
    }
    delimiter = max(numbers, key=lambda each: sum(count for count in numbers[each] if count > 1))
    counts = numbers[delimiter]
    if max(counts) < 2:
        raise InputError(f"{path}: not a table; expected a header, and rows of numbers below it")
    width = len(tables.cells_of(lines[counts.index(max(counts))], delimiter))
    headers = [
        header
        for header in tables.possible_headers(lines, delimiter)
        if sum(map(bool, header.names)) > max(1, 2 * counts[header.line])
        and max(counts[header.line + 1 :], default=0) > 1
        and counts[: header.line].count(max(counts)) < _MOST_ROWS_ABOVE
    ]
    if not headers:  # The columns then go by their numbers, from the first full row on.
        names = [str(place + 1) for place in range(width)]
        return tables.Header(counts.index(max(counts)) - 1, delimiter, names)

    def rank(header: tables.Header) -> tuple[bool, int, bool]:
        names = header.names
        return len(names) >= max(counts), sum(map(is_wanted, names)), len(names) == width

    header = max(headers, key=rank)
    while not header.names[-1]:
        header.names.pop()
    return header


def _delimited_table(path: Path, text: str, is_wanted: Callable[[str], bool]) -> Table:
    import pandas

    lines, notes = tables.first_lines(text), []
    header = _find_header(path, lines, is_wanted)
    header, units = tables.units_below(header, lines, lambda cell: cell.lower() not in _ABSENT)
    names = [
        name
        if unit.lower() in _ABSENT or name.endswith(("]", ")"))
        else f"{name} [{unit.strip('[]()')}]"
        for name, unit in zip(header.names, units, strict=True)
    ]
    *rows, last = (
        line if tables.holds_cells(line) else ""
        for line in tables.text_below(header, text).split("\n")
    )
    if any(cells := tables.cells_of(last, header.delimiter)) and len(cells) < len(names):
        notes.append(f"Line {header.line + len(rows) + 2} is cut short and was left out.")
        last = ""
    body = "\n".join([*rows, last])
    frame = pandas.concat(tables.read_rows(path, header, body, range(len(names))))
    return Table(path, names, [frame[at] for at in range(len(names))], notes)


def _json_table(path: Path, text: str) -> Table:
    import pandas

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if found.setdefault(key, value) != value:
                raise InputError(f"{path}: the key {key[:40]!r} is given twice")
        return found

    if re.match(r"\s*\{[^\n]*\}\s*\n\s*\{", text):  # One object a line.
        text = "[" + re.sub(r"\}(?=\s*\n\s*\{)", "},", text) + "]"
    try:
        document = json.loads(
            text, parse_int=str, parse_float=str, object_pairs_hook=without_repeats
        )
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: not valid JSON: too deep") from None
    columns: dict[str, list[Any]] = {}
    if isinstance(document, dict):
        columns = {key: value for key, value in document.items() if isinstance(value, list)}
    elif isinstance(document, list) and all(isinstance(row, dict) for row in document):
        keys = dict.fromkeys(key for row in document[: tables.HEADER_LINES] for key in row)
        columns = {key: [row.get(key) for row in document] for key in keys}
    if not columns:
        raise InputError(f"{path}:1: expected an object of lists, or a list of row objects")
    cells = [
        pandas.Series(
            {f" row {row}": str(cell) for row, cell in enumerate(column, 1)}, dtype=object
        )
        for column in columns.values()
    ]
    return Table(path, [name.strip() for name in columns], cells)
