"""trials.csv: one row for each trial. A row holds all that its cell's result is made of."""

import contextlib
import csv
import io
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from twipr.statistics.metrics import STOOD, TRACKED
from twipr.statistics.results import look_up
from twipr_common.settings import InputError

FILE = "trials.csv"
LABEL = "label_"  # Before the name of each axis of the grid.
# Each column's keys in a trial's summary.
_FIGURES: dict[str, tuple[str, ...]] = {
    "cost": ("cost",),
    **{f"{kind}_{name}": (kind, name) for kind in ("rmse_true", "rmse") for name in TRACKED},
    **{
        name: (name,)
        for name in (
            "pitch_deviation", "filtered_pitch_rms", "voltage_rms", "cycles", "missed", "lost",
            "late", "longest_burst", "standby_cycles", "overruns",
        )
    },
    **{f"rmse_standby_{name}": ("rmse_standby", name) for name in TRACKED},
    **{f"round_trip_{key}_ms": ("round_trip_ms", key) for key in ("p50", "p99", "max")},
    **{f"packets_{way}": ("packets", way) for way in ("up", "down")},
    **{name: ("packets", name) for name in ("bytes_up", "bytes_down")},
    **{
        f"age_{place}_{kind}_ms": ("age_ms", place, kind)
        for place in ("controller", "motors")
        for kind in ("mean", "peak")
    },
    **{f"compute_{key}_ms": ("compute_ms", key) for key in ("p50", "p99", "max")},
    "compute_late": ("compute_ms", "late"),
    **{name: (name,) for name in ("repeatable", "simulated_seconds", "trace_start")},
}  # fmt: skip
TIMED = tuple(name for name in _FIGURES if name.startswith("compute_"))  # These never repeat.
_ALWAYS_THERE = ("rmse", "rmse_true")
_FORMULA = re.compile(r"'*[-=+@]")  # A spreadsheet would run such text.


def figures_of(summary: Mapping[str, Any], timed: bool = True) -> dict[str, Any]:
    """A trial's outcome and figures by their columns; a fleet's robots under `per_robot`."""
    fell = summary["outcome"] not in STOOD
    return {
        "outcome": summary["outcome"],
        "reason": summary["reason"],
        "fall_time": summary["duration"] if fell else None,
        **{
            name: look_up(summary, *keys)
            for name, keys in _FIGURES.items()
            if timed or name not in TIMED
        },
        "per_robot": {
            name: figures_of(each, False) for name, each in summary.get("robots", {}).items()
        }
        or None,
    }


def _nested(figures: Mapping[str, Any]) -> dict[str, Any]:
    summary = {key: figures[key] for key in ("outcome", "reason")}
    summary["duration"] = figures["fall_time"]
    for name, (*groups, key) in _FIGURES.items():
        if figures.get(name) is not None or not groups or groups[0] in _ALWAYS_THERE:
            place = summary
            for group in groups:
                place = place.setdefault(group, {})
            place[key] = figures.get(name)
    robots = figures["per_robot"] or {}
    return summary | {"robots": {name: _nested(each) for name, each in robots.items()}}


def summary_of(row: Mapping[str, str]) -> dict[str, Any]:
    """As much of the trial's summary as its row holds. Raises ValueError or KeyError."""
    row = {"compute_late": "", **row}  # Format 4 lacks it.
    figures = {
        name: json.loads(row[name].lower() or "null") for name in ("fall_time", "seed", *_FIGURES)
    }
    figures["per_robot"] = json.loads(row["per_robot"] or "null")
    return _nested({**row, **figures}) | {"seed": figures["seed"]}


def row_of(
    place: Mapping[str, int],
    labels: Mapping[str, str],
    settings: Mapping[str, Any],
    summary: Mapping[str, Any],
) -> dict[str, Any]:
    """`place` has the numbers of the row and of its cell."""
    named = {LABEL + axis: label for axis, label in labels.items()}
    which = {key: summary[key] for key in ("seed", "robot")}
    return {**place, **named, **settings, **which, **figures_of(summary)}


def _text(value: object) -> str:
    """Numbers keep every digit."""
    if isinstance(value, str):
        return "'" * bool(_FORMULA.match(value)) + value
    if isinstance(value, tuple | list):
        return " ".join(map(_text, value))
    return "" if value is None else json.dumps(value)


def line_of(values: Any) -> bytes:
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

    with path.open("rb") as file, contextlib.closing(lines(file)) as source:  # type: ignore[type-var]
        rows = csv.reader(source)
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
