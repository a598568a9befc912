"""One robot's run as columns of numbers, whatever it was read from."""

from collections.abc import MutableMapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twipr.recordings.packed import PackedColumns
from twipr_brick import messages

# That of summary.json.
# In version 1, `lost` holds the late answers too. Version 2 ends before `packets`, 3 lacks `cost`.
# Version 4 has no outcome `uncontrolled`, no `emulated`, and no `late` in `compute_ms`.
SUMMARY_FORMAT = 5

Array = NDArray[np.float64]

SAMPLE_COLUMNS = messages.Sample._fields[:-1]
TRUTH_COLUMNS = messages.TRUTH_FIELDS
HOST_COLUMNS = ("host_time", "compute_time")
# The fields of twipr_msgs/Telemetry, which says what each means.
COLUMNS = (*SAMPLE_COLUMNS, "late_total", *TRUTH_COLUMNS, "faults", *HOST_COLUMNS)

PACKED_FROM = 50_000  # rows


@dataclass
class Recording:
    """One row for each cycle that was heard of. A column that the source lacks is all NaN."""

    name: str
    columns: MutableMapping[str, Array]
    config: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # What a reader of the figures should know.
    # What was done to the robot from outside, as `interference.event_of` gives it.
    interference: list[dict[str, Any]] = field(default_factory=list, kw_only=True)
    # Of a lockstep trial. The controller's real times (s) are no column, since they never repeat.
    compute_times: Array | None = field(default=None, kw_only=True, compare=False, repr=False)
    repeatable: bool = field(default=False, kw_only=True)
    planned_cycles: int = field(default=0, kw_only=True)  # Of a lockstep trial that stands.
    # Of a lockstep trial, s: the longest round trip that is in time, and an answer's part in it.
    deadline: float = field(default=np.inf, kw_only=True)
    charged_time: float = field(default=0.0, kw_only=True)

    @property
    def emulated(self) -> bool:
        """Whether the real agent ran on the rig's devices."""
        return bool((np.nan_to_num(self["faults"][:1]).astype(int) & messages.EMULATED).any())

    def __post_init__(self) -> None:
        for name in COLUMNS:
            if name not in self.columns:
                self.columns[name] = np.full(len(self), np.nan)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    @classmethod
    def from_rows(cls, name: str, table: NDArray[Any]) -> "Recording":
        """From an array of `trial_log.ROW`."""
        names = table.dtype.names or ()
        if len(table) >= PACKED_FROM:  # The columns stay where they are, in `table`.
            return cls(name, PackedColumns({column: table[column] for column in names}))
        return cls(name, {column: table[column].astype(float) for column in names})

    @property
    def simulated(self) -> bool:
        """Whether the true state is known."""
        return bool(np.isfinite(self["true_pitch"]).any())

    def select(self, rows: NDArray[np.bool_]) -> "Recording":
        """These rows alone."""
        if isinstance(self.columns, PackedColumns):
            return Recording(self.name, self.columns.select(rows), self.config, self.notes)
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Recording(self.name, columns, self.config, self.notes)

    def attempts(self) -> list["Recording"]:
        """Each attempt from its start to the row that reports its end, oldest first."""
        found = []
        active = self["phase"] != messages.IDLE
        sessions = self["session"]
        numbers, starts = np.unique(sessions[active], return_index=True)
        for session in numbers[np.argsort(starts)]:
            rows = sessions == session
            last_active = np.flatnonzero(rows & active)[-1]
            ending = np.flatnonzero(rows[last_active + 1 :])[:1] + last_active + 1
            rows &= active
            rows[ending] = True
            found.append(self.select(rows))
        return found

    def last_attempt(self) -> "Recording":
        """The latest attempt in which the loop closed, else the latest, else no rows."""
        return self.pick_attempt(self.attempts())[1]

    def pick_attempt(self, attempts: list["Recording"], number: int = 0) -> tuple[int, "Recording"]:
        """That of `attempts` with this number, from 1, or else the last; and its number."""
        closed = [
            place
            for place, each in enumerate(attempts, 1)
            if (each["phase"] == messages.BALANCING).any()
        ]
        number = number or max(closed, default=len(attempts))
        return number, attempts[number - 1] if number else self.select(np.zeros(len(self), bool))

    def balancing(self) -> "Recording":
        """The rows of the last attempt in which the loop was closed."""
        attempt = self.last_attempt()
        return attempt.select(attempt["phase"] == messages.BALANCING)
