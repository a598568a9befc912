"""trials.csv: one row for each trial. A row holds all that its cell's result is made of.

It is written and read a row at a time, with the csv module. pandas takes 2 ms, 26 times as long, to
write one row, and does not tell at which byte a row ends, which resuming needs.
"""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from twipr.statistics.trial import COLUMNS, Trial
from twipr_common.settings import InputError

FILE = "trials.csv"
LABEL = "label_"  # Before the name of each axis of the grid.
_FORMULA = re.compile(r"'*[-=+@]")  # A spreadsheet would run such text.


def trial_in(row: Mapping[str, str]) -> Trial:
    """The trial in a row of the file. Raises ValueError, KeyError or TypeError."""
    row = {"compute_late": "", **row}  # Format 4 lacks it.
    trial: Trial = {name: row[name] for name in ("robot", "outcome", "reason")}
    numbers = ("seed", "fall_time", *COLUMNS)
    trial |= {name: json.loads(row[name].lower() or "null") for name in numbers}
    trial["per_robot"] = json.loads(row["per_robot"] or "null")
    for figures in (trial, *map(dict, dict(trial["per_robot"] or {}).values())):
        if not all(isinstance(figures.get(name), int | float | None) for name in numbers):
            raise ValueError("a figure is no number")
    return trial


def _text(value: object) -> str:
    """Numbers keep every digit."""
    if isinstance(value, str):
        return "'" * bool(_FORMULA.match(value)) + value
    if isinstance(value, tuple | list):
        return " ".join(map(_text, value))
    return "" if value is None else json.dumps(value)


def line_of(values: Iterable[object]) -> bytes:
    """One row of the file."""
    csv.writer(line := io.StringIO()).writerow(map(_text, values))
    return line.getvalue().encode(errors="backslashreplace")


def table_in(path: Path) -> Path:
    """trials.csv, given that, its folder or the results.json beside it."""
    path = path.expanduser()
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    table = (
        path / FILE if path.is_dir() else path.with_name(FILE) if path.suffix == ".json" else path
    )
    if not table.is_file():
        raise InputError(f"{path}: has no {FILE}; run twipr bench with --out to get one")
    return table


def read_rows(path: Path) -> Iterator[tuple[dict[str, str], int]]:
    """Each row, and the byte at which it ends. A last row that a crash cut short is left out."""
    end = 0

    def lines(file: io.BufferedReader) -> Iterator[str]:
        nonlocal end
        for line in file:
            end += len(line)
            yield line.decode("utf-8-sig", "replace")

    with path.open("rb") as file:
        rows = csv.reader(lines(file))
        try:
            names = next(rows, [])
            if names and not {"row", "cell", "seed", "outcome", "per_robot"} <= set(names):
                raise InputError(f"{path}:1: not the {FILE} that twipr bench writes")
            for cells in filter(any, rows):
                if {"row", "cell", "seed"} <= {cell.lstrip("\ufeff") for cell in cells}:
                    names = cells  # Of a file that was appended.
                elif len(cells) == len(names):
                    texts = (
                        cell[cell[:1] == "'" and bool(_FORMULA.match(cell)) :] for cell in cells
                    )
                    yield dict(zip(names, texts, strict=True)), end
                elif file.peek(1):
                    raise csv.Error(f"{len(cells)} cells under a header of {len(names)}")
        except csv.Error as error:
            raise InputError(f"{path}:{rows.line_num}: {error}") from None
