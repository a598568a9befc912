"""A plain table of time, gyro, encoders and voltage from any balancer, as a recording."""

from collections.abc import Mapping
from dataclasses import dataclass, field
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
    RATES,
    SHORTEST_PERIOD,
    UNITS,
    inferred_unit,
    spelled_unit,
    unit_size,
)
from twipr.recordings.recording import Array
from twipr.recordings.reversal_hold import ReversalHold, passing
from twipr_brick import messages
from twipr_common.settings import InputError, describe_failure
from twipr_description.plant import Plant, load_plant

_RUN_FILES = ("summary.json", "metadata.yaml")
_COMPANIONS = (".", "license", "licence", "copying", "readme")
_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".jsonl", ".dat", ".log")
FALL_TILT, FALL_SPAN = 0.7, 2.0  # A robot that ends so far (rad) from where it was before (s) fell.


@dataclass(frozen=True)
class Hints:
    """What a table cannot say itself."""

    columns: Mapping[str, str] = field(default_factory=dict)  # From roles to `[-]NAME[:UNIT]`.
    period: float = 0.0  # s between the rows, in place of a column for the time
    robot: Plant | None = None  # It gives the supply and the size of counts. Else an EV3 does.
    reversal_hold: float = 0.0  # s; see `recordings.reversal_hold`.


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
    if incomplete := len(values["gyro"]) - len(complete):
        table.notes.append(f"Rows with an empty cell were left out: {incomplete}.")
    before, after = driven[0], len(complete) - 1 - driven[-1]
    if before or after:
        table.notes.append(
            f"Rows with the motors off were left out: {before} at the start, {after} at the end."
        )
    return complete[driven[0] : driven[-1] + 1]


def _in_si_units(
    table: Table, role: str, column: Column, values: Array, hints: Hints
) -> tuple[Array, bool, str]:
    """The values in SI units, whether they are a motor's rate, and how they were read in words."""
    quantity, robot = role.partition("_")[0], hints.robot or load_plant("ev3")
    flag = f"--column {role}=NAME:UNIT, where UNIT is one of {', '.join(UNITS[quantity])}"
    if quantity == "voltage" and not column.chosen and not values.min() < 0 < values.max():
        raise InputError(
            f"{table.path}: {column.name!r} never changes sign, unlike the voltage at a balancing "
            f"robot's motors; confirm it or name another column with {flag}"
        )
    unit = column.unit or inferred_unit(quantity, values, column.words)
    if not unit:
        raise InputError(f"{table.path}: the unit of {column.name!r} is unclear; give {flag}")
    # Whole numbers with no word about them are most likely an EV3's degrees.
    unsaid = quantity == "voltage" or (column.unit and quantity != "gyro")
    if spelled_unit(unit) == COUNTS and unsaid and not hints.robot:
        example = "/255" if quantity == "voltage" else "0.25deg"
        raise InputError(
            f"{table.path}: the size of a count in {column.name!r} is unknown; give the robot's "
            f"plant file, or the size as in --column {role}={column.name}:{example}"
        )
    try:
        size, base_unit = unit_size(quantity, unit, robot)
    except ValueError:
        raise InputError(
            f"{table.path}: {unit!r} is no unit for the {role} in {column.name!r}; give {flag}"
        ) from None
    is_rate = quantity == "motor" and base_unit in RATES
    if quantity not in ("gyro", "voltage") and not is_rate:
        values = values - values[0]
    values = values * size * column.sign
    if spelled_unit(unit) == COUNTS:
        unit = f"counts of {size:.4g} {UNITS[quantity][0]}"
    elif base_unit == "%":
        unit += f" of {robot.battery_voltage:g} V"
    if quantity == "voltage" and (base_unit == "%" or hints.robot):
        # Controllers often log what they ask for, before the limit.
        supply = robot.battery_voltage
        if beyond := np.count_nonzero(abs(values) > supply * (1 + 1e-9)):
            table.notes.append(f"Rows in which the {role} was cut to the full duty: {beyond}.")
        values = values.clip(-supply, supply)
    remarks = [unit] + ["assumed"] * (not column.unit) + ["sign flipped"] * (column.sign < 0)
    return values, is_rate, f"{role} from {column.name!r} ({', '.join(remarks)})"


def _read_signals(
    table: Table, columns: dict[str, Column], hints: Hints
) -> tuple[dict[str, Array], str]:
    """Each role's values in SI units, and the sentence that says where they came from."""
    values = {role: table.numbers(column.index) for role, column in columns.items()}
    if len({len(each) for each in values.values()}) > 1:
        lengths = ", ".join(f"{columns[role].name} has {len(values[role])}" for role in values)
        raise InputError(f"{table.path}: the lists differ in length: {lengths}")
    rows = _driven_rows(table, values)
    time = columns.get("time")
    if time and len(back := np.flatnonzero(np.diff(values["time"][rows]) * time.sign <= 0)):
        raise table.error(time.index, int(rows[back[0] + 1]), f"{time.name} does not increase")
    signals, phrases = {"time": hints.period * (rows - rows[0])}, []
    for role, column in columns.items():  # The time comes first.
        found, is_rate, phrase = _in_si_units(table, role, column, values[role][rows], hints)
        if is_rate:  # A program takes it over its nominal period, whatever its clock says.
            gaps = np.diff(signals["time"], prepend=0.0)
            period = np.median(gaps)
            found = np.cumsum(found * period * np.round(gaps / period))
        signals[role] = found
        phrases.append(phrase)
    return signals, f"Took {', '.join(phrases[:-1])} and {phrases[-1]}; --column changes this."


def _estimates(signals: dict[str, Array], period: float) -> tuple[dict[str, Array], bool]:
    """The state that the readings give, and whether the robot falls at the end."""
    time, gyro = signals["time"], signals["gyro_rate"]
    tilt = np.cumsum(gyro * np.diff(time, prepend=-period))
    earlier = time <= max(time[1], time[-1] - FALL_SPAN)
    # A balancing robot stays upright, so the line through its integrated gyro is the drift.
    line = np.polyfit(time[earlier], tilt[earlier], 1)
    pitch = tilt - np.polyval(line, time)
    wheel_angle = (signals["motor_left"] + signals["motor_right"]) / 2 + pitch
    state = {"pitch": pitch, "pitch_rate": gyro - line[0], "wheel_angle": wheel_angle}
    state["wheel_rate"] = np.gradient(wheel_angle, time)
    return state, bool(abs(pitch[-1] - pitch[earlier][-1]) > FALL_TILT)


def read_table_recording(path: Path, hints: Hints) -> StoredRecording:
    """The table at `path`, or the only one in that folder."""
    try:
        file = _table_file(path) if path.is_dir() else path
    except OSError as error:
        raise InputError(describe_failure(error)) from None
    if file is None:
        raise InputError(f"{path}: expected exactly one table in this folder; name the file")
    table = open_table(file, partial(is_wanted_name, hints.columns))
    if hints.period and "time" in hints.columns:
        raise InputError("give --period-ms or --column time=NAME, not both")
    found = find_columns(table, hints.columns, timed=not hints.period)
    signals, summary = _read_signals(table, found, hints)

    gaps = np.diff(signals["time"])
    period = float(np.median(gaps))
    if not SHORTEST_PERIOD <= period <= LONGEST_PERIOD:
        raise InputError(
            f"{file}: the rows lie {period:g} s apart, which is no balancer's period; give the "
            "time's unit with --column time=NAME:UNIT"
        )
    steps = np.append(0, np.maximum(1, np.round(gaps / period)).cumsum())
    signals["gyro_rate"] = signals.pop("gyro")
    for quantity in PAIRED:
        if (both := signals.pop(quantity, None)) is not None:
            signals |= {f"{quantity}_left": both, f"{quantity}_right": both.copy()}
    hold, sides = None, ("voltage_left", "voltage_right")
    if hints.reversal_hold:
        hold = ReversalHold(hints.reversal_hold, np.mean([signals[side] for side in sides], 0))
        signals |= {side: signals[side] * passing(hold, signals["time"]) for side in sides}
    constants = {
        "session": 1, "phase": messages.BALANCING, "reason": messages.NO_REASON,
        "period": period, "gyro_offset": 0, "reference_yaw": 0, "reference_yaw_rate": 0,
    }  # fmt: skip
    state, fell = _estimates(signals, period)
    reference = signals.pop("reference", np.zeros(len(steps)))
    signals |= state | {"reference_wheel_angle": reference}
    signals["reference_wheel_rate"] = np.diff(reference, prepend=0.0) / period
    signals |= {name: np.full(len(steps), float(value)) for name, value in constants.items()}
    # Across missing rows, the length of the last cycle is unknown.
    interval = np.append(np.nan, np.where(np.diff(steps) == 1, gaps, np.nan))
    signals |= {"step": steps, "cycle": steps + 1, "interval": interval}
    if fell:
        signals["phase"][-1], signals["reason"][-1] = messages.IDLE, messages.FELL
    return StoredRecording(
        path.resolve().name if path.is_dir() else path.stem,
        signals,
        {},
        [summary, *table.notes],
        UNKNOWN,
        None if fell else ("stopped", "the table ends; it does not record why"),
        hold,
    )
