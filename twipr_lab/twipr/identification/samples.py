"""The part of a recording that a fit can use: both motors as one, on a grid of cycles."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np
from numpy.typing import NDArray

from twipr.recordings.recording import Array, Recording
from twipr.statistics.metrics import ending
from twipr_common.settings import InputError

# The columns of `Samples.table`. A row's voltage acts for its interval, up to the next row.
MOTOR, GYRO, VOLTAGE, INTERVAL, RESTART = range(5)

RELEASE_TIME = 2.0  # s after the loop closes in which someone may still hold the robot
FALL_TIME = 1.0  # s before a fall or a fault, in which the wheels may slip
SETTLING_TIME = 0.5  # s that the filter gets after a restart before it is judged
LONGEST_GAP = 4  # Lost samples in a row that the filter bridges.
LEAST_CHANGE = 2e-3  # V from cycle to cycle that count as exciting the motors
ECHO = 8  # Cycles for which such a change shows.
SPIN_RATE = 0.15  # rad/s of each motor against the other that count as turning on the spot
SPIN_WINDOW = 0.3  # s over which that rate is taken
MIN_SECONDS = 10.0
MAX_SECONDS = 120.0
MAX_ROWS = 8000


@dataclass(frozen=True)
class Samples:
    """Consecutive cycles. Lost ones are NaN; `judged` marks those predicted one step ahead.

    `held_out` marks the second half of each run.
    """

    table: Array
    judged: NDArray[np.bool_]
    time: Array
    held_out: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, rows: NDArray[np.bool_]) -> "Samples":
        return Samples(*(part[rows] for part in astuple(self)))

    @classmethod
    def joined(cls, runs: Sequence["Samples"]) -> "Samples":
        """One run after the other. Each begins with a restart."""
        return cls(*map(np.concatenate, zip(*map(astuple, runs), strict=True)))

    def excited(self) -> "Samples":
        """Judged only where the voltage has just changed: any model explains a robot at rest."""
        changed = abs(np.diff(self.table[:, VOLTAGE], prepend=np.nan)) > LEAST_CHANGE
        lately = np.convolve(changed, np.ones(ECHO))[: len(self)] > 0
        return replace(self, judged=self.judged & lately)


def _spinning(rows: Recording) -> NDArray[np.bool_]:
    """Where the motors run in opposite directions. Their dry frictions then cancel in the mean."""
    time, half = rows["time"], SPIN_WINDOW / 2
    if not len(time):
        return np.zeros(0, bool)
    left, right = (
        np.interp(time + half, time, rows[name]) - np.interp(time - half, time, rows[name])
        for name in ("motor_left", "motor_right")
    )
    spinning: NDArray[np.bool_] = (left * right < 0) & (
        abs(right - left) / 2 > SPIN_RATE * SPIN_WINDOW
    )
    return spinning


def usable_samples(recording: Recording, runs: int = 1) -> tuple[Samples, list[str]]:
    """The cycles of free balancing, and notes on what was left out, of one of so many `runs`."""
    rows, notes = recording.balancing(), []
    end = float(rows["time"].max(initial=0))
    if ending(recording.last_attempt())[0] in ("fell", "fault"):
        end -= FALL_TIME
    signals = np.column_stack(
        [
            (rows["motor_left"] + rows["motor_right"]) / 2,
            rows["gyro_rate"] - rows["gyro_offset"],
            (rows["voltage_left"] + rows["voltage_right"]) / 2,
        ]
    )
    usable = (
        (rows["time"] >= RELEASE_TIME) & (rows["time"] <= end) & np.isfinite(signals).all(axis=1)
    )
    period = float(np.clip(rows["period"][0], 0.002, 0.1)) if len(rows) else 1.0
    straight = usable & ~_spinning(rows)
    if straight.sum() * period >= 2 * MIN_SECONDS:  # A short run cannot spare them.
        usable = straight
    steps, time, signals = rows["step"][usable], rows["time"][usable], signals[usable]
    if len(steps) * period < MIN_SECONDS:
        raise InputError(
            f"{recording.name}: {len(steps) * period:.1f} s of balancing are usable, and a fit "
            f"needs {MIN_SECONDS:g} s after the first {RELEASE_TIME:g} s"
        )
    if len(steps) > (
        most := int(max(min(MAX_ROWS, MAX_SECONDS / period) / runs, 2 * MIN_SECONDS / period))
    ):
        steps, time, signals = steps[:most], time[:most], signals[:most]
        notes.append(f"The quick fit used only the first {time[-1]:.0f} s of {recording.name}.")

    jumps, elapsed = np.diff(steps), np.diff(time)
    broken = (
        (jumps < 1) | (jumps > LONGEST_GAP + 1) | (elapsed <= 0) | (elapsed > 3 * period * jumps)
    )
    places = np.append(0, np.where(broken, 1, jumps).cumsum()).astype(int)
    grid = np.arange(places[-1] + 1)
    table = np.full((len(grid), 5), np.nan)
    table[places, :INTERVAL] = signals
    clock = np.interp(grid, places, time)
    table[:, INTERVAL] = np.clip(np.diff(clock, append=clock[-1]), 1e-4, 3 * period)
    table[:, RESTART] = np.isin(grid, [0, *places[1:][broken]])
    known = np.isfinite(table[:, MOTOR])
    age = grid - np.maximum.accumulate(grid * table[:, RESTART])
    judged = known & np.roll(known, 1) & (age * period >= SETTLING_TIME)
    half = len(grid) // 2
    if min(judged[:half].sum(), judged[half:].sum()) * period < MIN_SECONDS / 4:
        raise InputError(f"{recording.name}: too many samples were lost for a fit")
    return Samples(table, judged, clock, grid >= half), notes
