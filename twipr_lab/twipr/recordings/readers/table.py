"""A plain table of time, gyro, encoders and voltage from any balancer, as a recording."""

import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from twipr.recordings.readers import bag, ncsbench
from twipr.recordings.readers.provenance import UNKNOWN, StoredRecording
from twipr.recordings.readers.table_file import Table, open_table
from twipr.recordings.readers.table_roles import PAIRED, Column, find_columns, is_wanted_name
from twipr.recordings.readers.table_units import (
    COUNTS,
    LONGEST_PERIOD,
    SHORTEST_PERIOD,
    UNITS,
    inferred_unit,
    unit_size,
)
from twipr.recordings.recording import Array
from twipr_brick import messages
from twipr_common.settings import InputError, describe_failure

_RUN_FILES = ("summary.json", "metadata.yaml")
_COMPANIONS = (".", "license", "licence", "copying", "readme")
_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".jsonl", ".dat", ".log")


def _table_file(path: Path) -> Path | None:
    if not path.is_dir():
        plain = path.is_file() and not bag.is_storage(path) and path.name not in _RUN_FILES
        return path if plain else None
    if any((path / name).exists() for name in ("bag", *_RUN_FILES)):
        return None
    if bag.storage_files(path) or ncsbench.find_runs(path):
        return None
    files = [
        each
        for each in path.iterdir()
        if each.is_file() and not each.name.lower().startswith(_COMPANIONS)
    ]
    # A plant file or a figure may have been saved beside the table.
    tables = [each for each in files if each.suffix.lower() in _SUFFIXES] or files
    return tables[0] if len(tables) == 1 else None


def is_table(path: Path) -> bool:
    """Whether `path` is a file of no other recording, or a folder with just one such file."""
    try:
        return _table_file(path) is not None
    except OSError:
        return False


def _driven_rows(table: Table, values: dict[str, Array]) -> NDArray[np.intp]:
    """The complete rows from the first to the last in which a motor is on."""
    complete = np.flatnonzero(np.isfinite(list(values.values())).all(axis=0))
    if len(complete) < 2:
        emptiest = min(values, key=lambda role: np.isfinite(values[role]).sum())
        raise InputError(
            f"{table.path}: a run needs at least two rows with a number for {emptiest} and for "
            "every other role"
        )
    voltages = np.array([each for role, each in values.items() if role.startswith("voltage")])
    driven = np.flatnonzero(voltages[:, complete].any(axis=0))
    if len(driven) < 2:
        raise InputError(f"{table.path}: the voltage is zero throughout, so nothing balances")
    if incomplete := len(values["time"]) - len(complete):
        table.notes.append(f"Rows with an empty cell were left out: {incomplete}.")
    before, after = driven[0], len(complete) - 1 - driven[-1]
    if before or after:
        table.notes.append(
            f"Rows with the motors off were left out: {before} at the start, {after} at the end."
        )
    return complete[driven[0] : driven[-1] + 1]


def _in_si_units(
    table: Table, role: str, column: Column, values: Array, supply: float
) -> tuple[Array, str]:
    """The values in SI units, and the words that say how they were read."""
    quantity = role.partition("_")[0]
    flag = f"--column {role}=NAME:UNIT, where UNIT is one of {', '.join(UNITS[quantity])}"
    if quantity == "voltage" and not column.chosen and not values.min() < 0 < values.max():
        raise InputError(
            f"{table.path}: {column.name!r} never changes sign, unlike the voltage at a balancing "
            f"robot's motors; confirm it or name another column with {flag}"
        )
    # An EV3's encoder counts degrees, whereas a gyro's counts may have any size.
    given = "" if (quantity, column.unit) == ("motor", COUNTS) else column.unit
    unit = given or inferred_unit(quantity, values, column.words)
    if not unit:
        raise InputError(f"{table.path}: the unit of {column.name!r} is unclear; give {flag}")
    try:
        size, is_duty = unit_size(quantity, unit, supply)
    except ValueError:
        raise InputError(
            f"{table.path}: {unit!r} is no unit for the {role} in {column.name!r}; give {flag}"
        ) from None
    if quantity in ("time", "motor"):
        values = values - values[0]
    values = values * size * column.sign
    if is_duty:
        if not 0 < supply < math.inf:
            raise InputError(f"{table.path}: a duty needs a supply above 0 V, not {supply:g}")
        unit += f" of {supply:g} V"
        # Controllers often log what they ask for, before the limit.
        if beyond := np.count_nonzero(abs(values) > supply * (1 + 1e-9)):
            table.notes.append(f"Rows in which {column.name} was cut to the full duty: {beyond}.")
        values = values.clip(-supply, supply)
    remarks = [unit] + ["assumed"] * (not given) + ["sign flipped"] * (column.sign < 0)
    return values, f"{role} from {column.name!r} ({', '.join(remarks)})"


def _read_signals(
    table: Table, columns: dict[str, Column], supply: float
) -> tuple[dict[str, Array], str]:
    """Each role's values in SI units, and the sentence that says where they came from."""
    values = {role: table.numbers(column.index) for role, column in columns.items()}
    if len({len(each) for each in values.values()}) > 1:
        lengths = ", ".join(f"{columns[role].name} has {len(values[role])}" for role in values)
        raise InputError(f"{table.path}: the lists differ in length: {lengths}")
    rows = _driven_rows(table, values)
    if len(back := np.flatnonzero(np.diff(values["time"][rows]) * columns["time"].sign <= 0)):
        time = columns["time"]
        raise table.error(time.index, int(rows[back[0] + 1]), f"{time.name} does not increase")
    signals, phrases = {}, []
    for role, column in columns.items():
        signals[role], phrase = _in_si_units(table, role, column, values[role][rows], supply)
        phrases.append(phrase)
    return signals, f"Took {', '.join(phrases[:-1])} and {phrases[-1]}; --column changes this."


def read_table_recording(path: Path, columns: Mapping[str, str], supply: float) -> StoredRecording:
    """The table at `path`. `columns` maps roles to `[-]NAME[:UNIT]`; full duty is `supply` (V)."""
    try:
        file = _table_file(path) if path.is_dir() else path
    except OSError as error:
        raise InputError(describe_failure(error)) from None
    if file is None:
        raise InputError(f"{path}: expected exactly one table in this folder; name the file")
    table = open_table(file, partial(is_wanted_name, columns))
    found = find_columns(table, columns)
    signals, summary = _read_signals(table, found, supply)

    gaps = np.diff(signals["time"])
    period = float(np.median(gaps))
    if not SHORTEST_PERIOD <= period <= LONGEST_PERIOD:
        raise InputError(
            f"{file}: by {found['time'].name!r}, the rows lie {period:g} s apart, which is no "
            "balancer's period; give its unit with --column time=NAME:UNIT"
        )
    steps = np.append(0, np.maximum(1, np.round(gaps / period)).cumsum())
    signals["gyro_rate"] = signals.pop("gyro")
    for quantity in PAIRED:
        if (both := signals.pop(quantity, None)) is not None:
            signals |= {f"{quantity}_left": both, f"{quantity}_right": both.copy()}
    constants = {
        "session": 1, "phase": messages.BALANCING, "reason": messages.NO_REASON,
        "period": period, "gyro_offset": 0,
        "reference_wheel_angle": 0, "reference_wheel_rate": 0,
        "reference_yaw": 0, "reference_yaw_rate": 0,
    }  # fmt: skip
    signals |= {name: np.full(len(steps), float(value)) for name, value in constants.items()}
    # Across missing rows, the length of the last cycle is unknown.
    interval = np.append(np.nan, np.where(np.diff(steps) == 1, gaps, np.nan))
    signals |= {"step": steps, "cycle": steps + 1, "interval": interval}
    return StoredRecording(
        path.resolve().name if path.is_dir() else path.stem,
        signals,
        {},
        [summary, *table.notes],
        UNKNOWN,
        ("stopped", "the table ends; it does not record why"),
    )
