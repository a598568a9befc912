"""The one reader of delimited tables, as people, loggers and spreadsheets save them.

It finds the lines that may be a header, and cuts the rows below one into cells. What a column
means is for its callers: traces, logs of a balancing robot, and NCSbench's logs.
"""

import csv
import io
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twipr_common.settings import AMBIGUOUS_COMMA, InputError, parse_number
from twipr_common.text_files import MAX_TABLE_BYTES, read_text

if TYPE_CHECKING:
    import pandas

MAX_COLUMNS = 2000
HEADER_LINES = 200  # The header is among so many first lines.
DELIMITERS = {"semicolon": ";", "tab": "\t", "comma": ",", "bar": "|", "space": " "}
RULE = re.compile(r"[\s|+:]*(?:[-=]{3}[-=\s|+:,;]*)")  # A line drawn across the table.

_LONGEST_HEADER = 8192  # characters
_CELLS_AT_ONCE = 1_000_000  # As text, a cell takes ten times the memory of its number.
_NUMBER = re.compile(r"[-+\u2212]?[\d.,]+(e[-+]?\d+)?", re.IGNORECASE)
_COMMENT = re.compile(r"(?im)^[ \t\"']*(?:#(?!n/a|nv\b)|//|```|%(?= *\w)).*")
# A date keeps its time, and a name or a number its unit.
_BETWEEN_SPACES = re.compile(
    r'"[^"]*"|(?:request )?timed out\.?|\d+[-/]\d+[-/]\d+ \d+:\S+'
    r"|\S+(?: +[(\[][^\])]*[)\]]| ms\b)?",
    re.IGNORECASE,
)


class Header(NamedTuple):
    """`line` counts from 0, and is the last one above the rows."""

    line: int
    delimiter: str
    names: list[str]


def first_lines(text: str, count: int = HEADER_LINES) -> list[str]:
    """Those among which the header is."""
    lines = text[: 1 << 20].rstrip("\n").split("\n", count)[:count]
    return [line[:_LONGEST_HEADER] for line in lines]


def cells_of(line: str, delimiter: str, width: int = 0) -> list[str]:
    """Those of one line. Between spaces, each word is a cell if that makes `width` cells."""
    if delimiter != " ":
        cells = next(
            csv.reader([line[:_LONGEST_HEADER]], delimiter=delimiter, skipinitialspace=True)
        )
    elif len(cells := line.split()) != width:
        cells = _BETWEEN_SPACES.findall(line)
    return [cell.strip(" \t'\"") for cell in cells] or [""]


def count_numbers(cells: Iterable[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def holds_cells(line: str) -> bool:
    """Whether it is neither blank, nor a comment, nor a rule."""
    return bool(line.strip()) and not _COMMENT.match(line) and not RULE.fullmatch(line)


def possible_headers(lines: Sequence[str], delimiter: str = "") -> Iterator[Header]:
    """Each line, cut at `delimiter`, or else at each one that also cuts the row below it."""
    rows = [index for index, line in enumerate(lines) if holds_cells(line)]
    for index, line in enumerate(lines):
        row = next((lines[below] for below in rows if below > index), "")
        # numpy.savetxt writes the header as a comment.
        line = line.lstrip("#%/ ")
        for each in delimiter or DELIMITERS.values():
            width = len(cells_of(row, each))
            names = cells_of(line, each, width)
            several = len(names) > 1 and (width > 1 or (not row and each != " "))
            alone = len(names) == 1 and each != " " and not re.search("[;\t,|]", line)
            if delimiter or several or (alone and len(cells_of(row, " ")) == 1):
                yield Header(index, each, names)


def units_below(
    header: Header, lines: Sequence[str], is_unit: Callable[[str], object]
) -> tuple[Header, list[str]]:
    """The header moved past rules and a row of units, and that row's cell for each name."""
    last, width = header.line, len(header.names)
    units = [""] * width
    for line in lines[last + 1 : last + 4]:
        if not RULE.fullmatch(line):
            cells = cells_of(line, header.delimiter, width)
            fits = len(cells) >= width and not any(cells[width:])
            if not fits or re.search(r"\d", line) or not any(map(is_unit, cells)):
                break
            units = cells[:width]
        last += 1
    return header._replace(line=last), units


def _widths(data: bytes, delimiter: str) -> NDArray[np.intp]:
    """How many cells each line has. pandas pads a short row, which would pass for a loss."""
    if b'"' in data:
        data = re.sub(rf'"(?<![^{delimiter}\n ]")[^"\n]*"'.encode(), b"", data)
    characters = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(characters == ord("\n"))
    return np.diff(np.flatnonzero(characters == ord(delimiter)).searchsorted(ends), prepend=0) + 1


def _repeated_headers(
    frame: "pandas.DataFrame", names: Sequence[str], columns: Iterable[int]
) -> "pandas.Index":
    """Their lines, as in files that were appended to each other."""
    for at in columns:
        name = names[at].lower()
        spellings = (name, name.rpartition(" [")[0] or name)  # A caller may have added a unit.
        cells = [each for each in frame[at].unique() if each.strip(" '").lower() in spellings]
        frame = frame[frame[at].isin(cells)]
    return frame.index


def text_below(header: Header, text: str) -> str:
    return "".join(text.split("\n", header.line + 1)[header.line + 1 :])


def read_rows(
    path: Path,
    header: Header,
    body: str,
    needed: Collection[int],
    first_line: int = 1,
    keep_empty: bool = False,
) -> Iterator["pandas.DataFrame"]:
    """The rows in `body`, the text below the header, as data frames of text indexed by line.

    Each row must reach the `needed` columns. Comments and repeated headers are left out, and so are
    rows of bare delimiters unless `keep_empty`. The table's first line has the number `first_line`.
    """
    import pandas

    _, delimiter, names = header
    # Between spaces, nothing shows which cell is missing.
    least = len(names) if delimiter == " " else max(needed) + 1
    if any(mark in body for mark in "#/`%"):
        body = _COMMENT.sub("", body)
    if delimiter == " ":
        body = "\n".join("\t".join(cells_of(line, " ")) for line in body.split("\n"))
        delimiter = "\t"
    data = (body + "\n").encode(errors="replace")
    widths = _widths(data, delimiter)
    if (width := max(len(names), int(widths.max()))) > MAX_COLUMNS:
        raise InputError(f"{path}: more than the limit of {MAX_COLUMNS} columns")
    rows_read = 0
    try:
        for frame in pandas.read_csv(
            # With a header as wide as the widest row, pandas refuses none.
            io.BytesIO(delimiter.encode() * (width - 1) + b"x\n" + data),
            sep=delimiter,
            header=0,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            chunksize=_CELLS_AT_ONCE // width,
        ):
            counts, filled = widths[frame.index], frame.to_numpy() != ""
            rows_read += len(frame)
            frame.index += first_line + header.line + 1
            kept = filled.any(axis=1) | ((counts > 1) & keep_empty)
            kept &= ~frame.index.isin(_repeated_headers(frame, names, needed))
            if (wrong := kept & ((counts < least) | filled[:, len(names) :].any(axis=1))).any():
                raise InputError(
                    f"{path}:{frame.index[wrong][0]}: {counts[wrong][0]} cells under a header of "
                    f"{len(names)}"
                    + ("; with decimal commas, separate cells by ';'" if delimiter == "," else "")
                )
            yield frame[kept]
    except pandas.errors.ParserError as error:  # Such as for a quote that is never closed.
        raise InputError(f"{path}: not a table: {str(error).strip()}") from None
    if rows_read != len(widths):
        raise InputError(f"{path}: a quoted cell goes on past the end of its line")


def cell_number(
    name: str, text: str, missing: Collection[str] = (), decimal_commas: bool = True
) -> float:
    """The finite number in a cell of column `name`; NaN if its text is among the `missing`."""
    if text.lower() in missing:
        return math.nan
    if not decimal_commas and "," in text and AMBIGUOUS_COMMA.fullmatch(text):
        raise InputError("a comma here could mark thousands or decimals")
    try:
        if math.isfinite(value := parse_number(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"{name} must be a number, not {text[:40]!r}")


def column_numbers(
    path: Path, cells: "pandas.Series", convert: Callable[[str], float]
) -> NDArray[np.float64]:
    """`convert` reads each different text once. Its InputError gets the file and the line."""
    codes, texts = cells.factorize()
    numbers = np.zeros(len(texts))
    for code, text in enumerate(texts.tolist()):
        try:
            numbers[code] = convert(text.strip(" \t'\""))
        except InputError as error:
            raise InputError(f"{path}:{cells.index[np.argmax(codes == code)]}: {error}") from None
    return np.asarray(numbers[codes])


def read_table(path: Path, columns: Sequence[str]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Each row's line, and its numbers in the columns of these names."""
    text = read_text(path, MAX_TABLE_BYTES)
    for header in possible_headers(first_lines(text)):
        names = [name.lower() for name in header.names]
        if set(columns) <= set(names):
            break
    else:
        raise InputError(f"{path}:1: expected a header with the columns {', '.join(columns)}")
    places = {name: names.index(name) for name in columns}
    lines, blocks = [], []
    for frame in read_rows(path, header, text_below(header, text), places.values()):
        lines.append(frame.index.to_numpy())
        convert = partial(cell_number, decimal_commas=header.delimiter != ",")
        numbers = [column_numbers(path, frame[at], partial(convert, n)) for n, at in places.items()]
        blocks.append(np.column_stack(numbers))
    return np.concatenate(lines), np.concatenate(blocks)
