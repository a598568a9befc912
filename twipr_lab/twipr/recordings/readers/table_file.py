"""The named columns of a delimited or JSON file, whatever they mean."""

import csv
import json
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from twipr.recordings.recording import Array
from twipr_common.files import MAX_TABLE_BYTES, cell_number, read_text, split_cells
from twipr_common.settings import AMBIGUOUS_COMMA, InputError

HEADER_LINES = 200  # The header is sought among so many lines.
MAX_MAGNITUDE = 1e20  # Leaves room for nanoseconds since 1970.
_ABSENT = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_COMMENT = re.compile(r"\s*\"?(#(?!N/A)|//|```|%(?=\s*\w))+")
_NUMBER = re.compile(r"[-+\u2212]?\d*[.,]?\d+(e[-+]?\d+)?", re.IGNORECASE)
# Between spaces, a unit in brackets still belongs to the name before it.
_SPACED_CELL = re.compile(r"\"[^\"]*\"|\S+(?:\s+[\[(][^\])]*[\])])?")


@dataclass
class Table:
    """Columns as text, so that those which nobody asks for may hold anything."""

    path: Path
    names: list[str]
    cells: list[list[str]]  # One list for each name.
    lines: list[int] = field(default_factory=list)  # Of each row; empty for JSON.
    notes: list[str] = field(default_factory=list)

    def error(self, row: int, cause: str) -> InputError:
        """An error at that row, counted from 0."""
        place = f"{self.lines[row]}" if self.lines else f" row {row + 1}"
        return InputError(f"{self.path}:{place}: {cause}")

    def numbers(self, column: int) -> Array:
        """A column's values; NaN where a cell is empty."""
        name, cells = self.names[column], self.cells[column]
        if (at := _first_thousands(cells)) is not None:
            raise self.error(
                at, f"{cells[at]!r} in {name} could be thousands or decimals; save plain numbers"
            )
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = cell_number(self.path, row, name, cell, _ABSENT)
            except InputError:
                raise self.error(row, f"{name} must be a number, not {cell[:40]!r}") from None
        if len(wild := np.flatnonzero(abs(values) > MAX_MAGNITUDE)):
            raise self.error(int(wild[0]), f"{name} is beyond {MAX_MAGNITUDE:g}")
        return values


def _first_thousands(cells: list[str]) -> int | None:
    """The first row like `1,020` or `1.020`, in a column that otherwise has numbers like `990`."""
    if not any(re.fullmatch(r"[-+]?[5-9]\d\d", cell) for cell in cells):
        return None
    marked = [row for row, cell in enumerate(cells) if "," in cell or "." in cell]
    grouped = all(AMBIGUOUS_COMMA.fullmatch(cells[row].replace(".", ",")) for row in marked)
    return marked[0] if marked and grouped else None


def open_table(path: Path, recognised: Callable[[str], bool]) -> Table:
    """The file's columns. The header is the line with the most `recognised` names."""
    text = read_text(path, MAX_TABLE_BYTES)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    if path.suffix.lower() == ".json" or re.match(r"\s*(\{|\[\s*[\[{\]])", text):
        return _json_table(path, text)
    return _delimited_table(path, text.split("\n"), recognised)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip("'\"") for cell in _SPACED_CELL.findall(line)]
    return split_cells(line, delimiter)


def _count_numbers(cells: list[str]) -> int:
    return sum(len(cell) < 50 and bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _find_header(
    path: Path, lines: list[str], recognised: Callable[[str], bool]
) -> tuple[int, str, list[str]]:
    """The header's index, the delimiter, and the names."""
    # numpy.savetxt writes the header as a comment.
    top = [line[mark.end() if (mark := _COMMENT.match(line)) else 0 :][:8192] for line in lines]
    splits = {each: [_split(line, each) for line in top] for each in ";\t|, "}
    counts = {each: list(map(_count_numbers, rows)) for each, rows in splits.items()}
    delimiter = max(splits, key=lambda each: sum(count for count in counts[each] if count > 1))
    rows, numbers = splits[delimiter], counts[delimiter]
    if max(numbers) < 2:
        raise InputError(f"{path}: not a table; expected a header, and rows of numbers below it")
    width = len(rows[numbers.index(max(numbers))])
    last_row = max(index for index, count in enumerate(numbers) if count > 1)
    ranks = [
        (len(cells) >= max(numbers), sum(map(recognised, cells)), len(cells) == width, -index)
        for index, cells in enumerate(rows[:last_row])
        if sum(map(bool, cells)) > max(1, 2 * numbers[index])
    ]
    if not ranks:
        raise InputError(f"{path}:1: expected a header that names the columns")
    index = -max(ranks)[-1]
    return index, delimiter, rows[index]


def _delimited_table(path: Path, lines: list[str], recognised: Callable[[str], bool]) -> Table:
    start, delimiter, names = _find_header(path, lines[:HEADER_LINES], recognised)
    while not names[-1]:
        names.pop()
    table = Table(path, names, [[] for _ in names])
    for number, line in enumerate(lines[start + 1 :], start + 2):
        if _COMMENT.match(line):
            continue
        try:
            cells = _split(line, delimiter)
        except csv.Error as error:
            raise InputError(f"{path}:{number}: {error}") from None
        if not any(cell.strip("-=:") for cell in cells):
            continue
        if number == len(lines) and len(cells) < len(names):
            table.notes.append(f"Line {number} is cut short and was left out.")
        elif any(cells[len(names) :]) or len(cells) < len(names):
            raise InputError(
                f"{path}:{number}: {len(cells)} cells under a header of {len(names)}"
                + ("; with decimal commas, separate cells by ';'" if delimiter == "," else "")
            )
        elif number == start + 2 and not any(map(str.isdigit, line)):  # A row of units.
            table.names = [
                name
                if unit.lower() in _ABSENT or name.endswith(("]", ")"))
                else f"{name} [{unit.strip('[]()')}]"
                for name, unit in zip(names, cells, strict=False)
            ]
        else:
            table.lines.append(number)
            for column, cell in zip(table.cells, cells, strict=False):
                column.append(cell)
    return table


def _json_table(path: Path, text: str) -> Table:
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
        keys = dict.fromkeys(key for row in document[:HEADER_LINES] for key in row)
        columns = {key: [row.get(key) for row in document] for key in keys}
    if not columns:
        raise InputError(f"{path}:1: expected an object of lists, or a list of row objects")
    cells = [[str(cell).strip() for cell in column] for column in columns.values()]
    return Table(path, [name.strip() for name in columns], cells)
