"""A folder of logs from NCSbench, the code of the paper's authors, as a recording."""

import math
from pathlib import Path
from types import SimpleNamespace
from typing import cast

import numpy as np

from twipr.recordings.readers.provenance import REAL, StoredRecording
from twipr.recordings.recording import Array
from twipr_brick import messages
from twipr_brick.estimator import Estimator
from twipr_common.settings import InputError
from twipr_common.tables import read_table
from twipr_description.plant import load_plant

# Each column's log, and the factor from the log's unit to SI.
SIGNALS = {
    "gyro_rate": ("gyro_rate", math.pi / 180),
    "gyro_offset": ("gyro_offset", math.pi / 180),
    "motor_left": ("motor_position_left", math.pi / 180),
    "motor_right": ("motor_position_right", math.pi / 180),
    "voltage_left": ("motor_voltage_applied_left", 1.0),
    "voltage_right": ("motor_voltage_applied_right", 1.0),
}
# The events of one cycle. The sample's arrival and the reply's departure are on the host's clock.
EVENTS = {
    "sampled": "tsr_k",
    "sent": "tsstx_k",
    "arrived": "tssrx_k",
    "answered": "tastx_k",
    "received": "tasrx_k",
    "actuated": "taw_k",
}
# NCSbench's robot stops waiting 6 ms before the period ends, by a timer that starts just before
# the sample. It then writes the motors at once; a reply that came is held back first.
DEADLINE_MARGIN = 6.2e-3  # s
MOTOR_WRITE_TIME = 5e-3  # s at most
PERIOD_GRID = 5e-3  # s; the nominal period is not logged, and the real one runs a little over.
SAME_INSTANT = 1e-3  # s; allows for a spreadsheet that rounded the timestamps.
MAX_MAGNITUDE = 1e12
_ENDING = "_logger.csv"


def find_runs(folder: Path) -> list[str]:
    """The start of the file names, usually date and time, of each run in the folder."""
    ending = "gyro_rate" + _ENDING
    names = [each.name for each in folder.iterdir()] if folder.is_dir() else []
    return sorted(
        name.removesuffix(ending)
        for name in names
        if name.endswith(ending) and not name.startswith("._")
    )


def _read_log(path: Path) -> Array:
    """Rows of timestamp and value."""
    lines, table = read_table(path, ("timestamp", "value"))
    if len(huge := np.flatnonzero(abs(table).max(axis=1) > MAX_MAGNITUDE)):
        raise InputError(f"{path}:{lines[huge[0]]}: a number beyond {MAX_MAGNITUDE:g}")
    # Once its predictions run out, the robot goes on reporting the times of its last reply.
    repeats = path.name.endswith((EVENTS["received"] + _ENDING, EVENTS["actuated"] + _ENDING))
    steps = np.diff(table[:, 0])
    if len(back := np.flatnonzero(steps < 0 if repeats else steps <= 0)):
        raise InputError(f"{path}:{lines[back[0] + 1]}: the timestamp does not increase")
    return table


def _read_together(paths: dict[str, Path], notes: list[str]) -> dict[str, Array]:
    """Logs that get a row each at the same moment, cut to the rows that all of them have."""
    logs = {name: _read_log(path) for name, path in paths.items()}
    shortest = min(logs, key=lambda name: len(logs[name]))
    count, most = len(logs[shortest]), max(map(len, logs.values()))
    if count < most:
        notes.append(f"{paths[shortest].name} ends after {count} of {most} rows, as does this.")
    return {name: log[:count] for name, log in logs.items()}


def _read_signals(paths: dict[str, Path], notes: list[str]) -> tuple[Array, dict[str, Array]]:
    """When each sample reached the host (s), and its readings in SI units."""
    logs = _read_together(paths, notes)
    clock = logs["gyro_rate"][:, 0]
    if len(clock) < 2:
        emptiest = min(paths.values(), key=lambda path: path.stat().st_size)
        raise InputError(f"{emptiest}: a run needs at least two samples")
    for name, log in logs.items():
        if len(odd := np.flatnonzero(abs(log[:, 0] - clock) > SAME_INSTANT)):
            raise InputError(
                f"{paths[name]}: sample {odd[0] + 1} has timestamp {log[odd[0], 0]:.6f}, but "
                f"{clock[odd[0]]:.6f} in {paths['gyro_rate'].name}; one of them lacks a row"
            )
    return clock, {name: log[:, 1] * SIGNALS[name][1] for name, log in logs.items()}


def _read_events(paths: dict[str, Path], clock: Array, notes: list[str]) -> dict[str, Array]:
    """The time of each event in each sample's cycle; NaN where it was not logged."""
    events = {name: np.full(len(clock), np.nan) for name in EVENTS}
    if absent := [path.name for path in paths.values() if not path.exists()]:
        notes.append(f"Delays and losses are unknown: {absent[0]} is missing.")
        return events
    logs = {name: log[:, 1] for name, log in _read_together(paths, notes).items()}
    logs = {name: log[logs["arrived"] < clock[-1] + SAME_INSTANT] for name, log in logs.items()}
    # The nearest sample, since after a stall they arrive in a rush.
    rows = np.searchsorted((clock[1:] + clock[:-1]) / 2, logs["arrived"])
    host_time = logs["answered"] - logs["arrived"]
    # The six logs share no key, so a row missing from one shows only in the order of events.
    sound = (abs(clock[rows] - logs["arrived"]) <= SAME_INSTANT) & (host_time >= 0)
    sound &= logs["sampled"] <= logs["sent"]
    sound[:-1] &= (logs["sent"][:-1] < logs["sampled"][1:]) & (
        logs["actuated"][:-1] <= logs["sampled"][1:]
    )
    sound[:-1] &= (logs["answered"][:-1] <= logs["arrived"][1:] + SAME_INSTANT) & (
        (logs["received"] <= logs["actuated"]) | (logs["actuated"] < logs["sent"])
    )[:-1]
    if not sound.all():
        raise InputError(
            f"{paths['arrived']}: row {np.argmin(sound) + 1} of the six timing logs does not "
            "describe one cycle; one of them lacks a row or is from another run"
        )
    for name, log in logs.items():
        events[name][rows] = log
    # Those are repeats of the last reply's times.
    for name in ("received", "actuated"):
        events[name][rows[logs[name] < logs["sent"]]] = np.nan
    return events


def _previous(column: Array) -> Array:
    """Our rows describe the sequence that falls due, which answers the sample before."""
    return np.append(np.nan, column[:-1])


def _timing(
    events: dict[str, Array], signals: dict[str, Array], period: float, unheard: Array
) -> dict[str, Array]:
    """The columns on delays and losses. Before each row, `unheard` samples never arrived."""
    before = {name: _previous(column) for name, column in events.items()}
    round_trip = before["received"] - before["sampled"]
    known = np.isfinite(before["sampled"])
    # The motors are written at once, or with no prediction left, not at all.
    at_deadline = (round_trip >= period - DEADLINE_MARGIN) & ~(
        before["actuated"] - before["received"] >= MOTOR_WRITE_TIME
    )
    # A reply in the last moment looks the same, but a first miss repeats the voltages.
    repeated = (signals["voltage_left"] == _previous(signals["voltage_left"])) & (
        signals["voltage_right"] == _previous(signals["voltage_right"])
    )
    age = unheard.copy()  # A sample that never arrived got no answer.
    for row in np.flatnonzero(known):
        if np.isnan(round_trip[row]) or (at_deadline[row] and (repeated[row] or age[row - 1])):
            age[row] = age[row - 1] + 1
    host_time = before["answered"] - before["arrived"]
    applied_from = np.maximum(np.arange(len(age)) - age.astype(int), 0)
    return {
        "lost": np.where(known | (unheard > 0), age > 0, np.nan),
        "age": age,
        "lost_total": np.cumsum(np.maximum(age > 0, unheard), dtype=float),
        "longest_burst": np.maximum.accumulate(age),
        "interval": events["sampled"] - before["sampled"],
        "read_time": before["sent"] - before["sampled"],
        "round_trip": round_trip,
        "actuation_delay": before["actuated"] - before["sampled"][applied_from],
        "host_time": host_time,
        "compute_time": host_time.copy(),
    }


def _estimates(signals: dict[str, Array], closing: int, period: float) -> dict[str, Array]:
    """The paper's estimates. Like the paper, they take each step for one nominal period."""
    plant = load_plant("ideal")
    rate = signals["gyro_rate"] - signals["gyro_offset"]
    pitch = plant.rest_pitch + period * np.cumsum(rate)
    names = ("wheel_angle", "pitch", "wheel_rate", "pitch_rate", "yaw", "yaw_rate")
    table = np.zeros((len(rate), len(names)))
    table[:, names.index("pitch")], table[:, names.index("pitch_rate")] = pitch, rate
    if closing < len(rate):
        geometry = SimpleNamespace(wheel_radius=plant.wheel_radius, track=plant.track)
        estimator = Estimator(cast(messages.Program, geometry), pitch[closing], rate[closing])
        readings = np.column_stack([rate, signals["motor_left"], signals["motor_right"]])
        for row, (gyro, left, right) in enumerate(readings[closing:].tolist(), closing):
            if row > closing:
                estimator.update(gyro, left, right, period)
            table[row] = [getattr(estimator, name) for name in names]
    return dict(zip(names, table.T.copy(), strict=True))


def read_run(folder: Path, prefix: str, one_of_several: bool = False) -> StoredRecording:
    """The run whose file names start with `prefix`."""
    notes: list[str] = []
    clock, signals = _read_signals(
        {name: folder / f"{prefix}{log}{_ENDING}" for name, (log, _) in SIGNALS.items()}, notes
    )
    events = _read_events(
        {name: folder / f"{prefix}{log}{_ENDING}" for name, log in EVENTS.items()}, clock, notes
    )
    count, timed = len(clock), np.isfinite(events["sampled"])
    driven = (signals["voltage_left"] != 0) | (signals["voltage_right"] != 0)
    closing = int(np.argmax(np.append(timed, True) | np.append(driven[1:], [False, True])))
    gaps = np.diff(clock)
    usual = float(np.median(gaps[closing:] if closing < len(gaps) else gaps))
    if not 0.002 <= usual <= 0.2:
        raise InputError(
            f"{folder / prefix}gyro_rate{_ENDING}: samples lie {usual:g} apart; "
            "timestamps must be in seconds"
        )
    period = round(max(1, round(usual / PERIOD_GRID)) * PERIOD_GRID, 6)

    # A cycle's times travel with the next sample, so where they exist, that sample came.
    cycles = np.append(1, np.where(timed[:-1], 1, np.maximum(1, np.round(gaps / usual)))).cumsum()
    closed = np.arange(count) >= closing
    start = min(closing, count - 1)
    for name in ("motor_left", "motor_right"):
        signals[name] -= signals[name][start]
    if timed.any():
        clock = clock - np.interp(clock, clock[timed], (clock - events["sampled"])[timed])
        unheard = (np.diff(cycles, prepend=0) - 1.0) * (np.arange(count) > closing)
        signals |= _timing(events, signals, period, unheard)
    constants = {
        "session": 1, "reason": messages.NO_REASON, "delay": 1, "period": period,
        "reference_wheel_angle": 0, "reference_wheel_rate": 0,
        "reference_yaw": 0, "reference_yaw_rate": 0,
    }  # fmt: skip
    columns = signals | _estimates(signals, closing, period)
    columns |= {name: np.full(count, float(value)) for name, value in constants.items()}
    columns |= {
        "cycle": cycles,
        "step": np.where(closed, cycles - cycles[start], -1),
        "time": np.where(closed, clock - clock[start], 0),
        "phase": np.where(closed, messages.BALANCING, messages.LIFTING),
        "source": np.where(np.arange(count) > closing, messages.NETWORK, messages.OFF),
    }
    notes += [
        "NCSbench logs no estimates or references. These are the paper's estimates, rebuilt from "
        "the readings, against a zero reference. The pitch carries the offset of the gyro's bias.",
        "For a missed reply NCSbench logs the moment at which the robot gave up, and the delays "
        "count it there: longer ones are cut off.",
    ]
    return StoredRecording(
        prefix.strip("_") if one_of_several else folder.resolve().name,
        {name: column.astype(float) for name, column in columns.items()},
        {"controller": "ncsbench", "mode": "networked", "period_ms": round(period * 1e3, 3)},
        notes,
        REAL,
        ("stopped", "the log ends; NCSbench does not record why"),
    )
