"""One recording made ready for a report: its rows, its verdict and its statistics."""

import math
from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np

from twipr.recordings.interference import acting_on, in_words, numbered
from twipr.recordings.readers.provenance import SIMULATED, UNKNOWN, StoredRecording, origin_of
from twipr.recordings.recording import Array, Recording
from twipr.statistics.metrics import STOOD, percentiles_ms, rms, summarise
from twipr.statistics.results import too_slow
from twipr_brick import messages
from twipr_common.words import counted
from twipr_description.plant import load_plant

# The paper's timeline: each part's name, its symbol there, and its meaning.
DELAYS = {
    "read": ("d_c1", "reading the sensors"),
    "network": ("d_rh + d_hr", "network, there and back"),
    "host": ("d_c2", "on the host"),
    "hold": ("d_c3", "held until actuation"),
    "controller": ("", "of the host's time, the controller"),
    "sent_to_received": ("", "sample sent to reply received"),
    "round_trip": ("t_rr - t_m", "sample taken to reply received"),
    "actuation_delay": ("t_a - t_m", "actuation delay"),
    "period": ("T_s", "period"),
}
TIMELINE = ("read", "network", "host", "hold")


def json_safe(value: Any) -> Any:
    """`value` with None for each number that JSON cannot hold."""
    if isinstance(value, dict):
        return {key: json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_safe(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Run:
    """One attempt of a recording: by default the last in which the loop closed."""

    def __init__(self, recording: Recording, *, attempt_number: int = 0) -> None:
        self.recording = recording
        self.name = recording.name
        if recording.config.get("compared"):
            self.name += f": {recording.config.get('controller')}"
        attempts = recording.attempts()
        self.number, self.attempt = recording.pick_attempt(attempts, attempt_number)
        self._is_last = self.number == recording.pick_attempt(attempts)[0]
        ended = float(self.attempt["time"].max(initial=0))
        self.acts = acting_on(numbered(recording, attempts), self.number, ended)
        self.rows = self.attempt.select(self.attempt["phase"] == messages.BALANCING)
        self.duration = float(self.rows["time"].max(initial=0))
        self.origin = origin_of(recording)

    @cached_property
    def delays(self) -> dict[str, Array]:
        """Each of `DELAYS` for each cycle (s), NaN where it is unknown."""
        rows = self.rows
        trip = rows["round_trip"]
        # A lockstep trial takes no time to read or compute, and records none.
        read, host = np.nan_to_num(rows["read_time"]), np.nan_to_num(rows["host_time"])
        return {
            "read": rows["read_time"],
            "network": np.maximum(trip - read - host, 0),
            "host": rows["host_time"],
            "hold": rows["actuation_delay"]
            - trip
            + np.where(rows["source"] == messages.NETWORK, 0, np.nan),
            "controller": rows["compute_time"],
            "sent_to_received": trip - read,
            "round_trip": trip,
            "actuation_delay": rows["actuation_delay"],
            "period": rows["interval"],
        }

    @cached_property
    def withholds(self) -> bool:
        """Whether the robot went on through a sequence without having missed an answer."""
        return bool(((self.rows["age"] > 0) & (self.rows["lost"] == 0)).any())

    @cached_property
    def bursts(self) -> list[tuple[float, int]]:
        """Start (s) and length of each run of cycles without a new sequence."""
        rows = self.attempt.select(self.attempt["step"] >= 0)
        # The agent's counters tell of misses in cycles whose samples never came.
        totals, ages = np.nan_to_num(rows["lost_total"]), np.nan_to_num(rows["age"])
        ages = np.where(rows["lost"] == 0, 0, ages)  # Silence on purpose is no part of a burst.
        fresh, steps = np.diff(totals, prepend=totals[:1] - ages[:1]), rows["step"]
        # A late sequence that is applied ends a burst, though the one that was due is missed.
        taken = np.isfinite(rows["round_trip"]) & (ages > 0) & (rows["late_total"] > 0)
        fresh, ages = fresh - taken, np.where(taken, 0, ages)
        bursts: list[tuple[float, int]] = []
        for row in np.flatnonzero(fresh > 0).tolist():
            count, time, period = int(fresh[row]), rows["time"][row], rows["period"][row]
            gap = int(steps[row] - steps[row - 1]) if row else count
            going_on = bool(bursts) and ages[row - 1] > 0
            trailing = count if count >= gap else min(int(ages[row]), count)
            if earlier := (count if count >= gap else count - trailing):
                if going_on:
                    bursts[-1] = bursts[-1][0], bursts[-1][1] + earlier
                else:
                    bursts.append((float(time - (gap - 1) * period), earlier))
            if count < gap and trailing:
                bursts.append((float(time - (trailing - 1) * period), trailing))
        return bursts

    @cached_property
    def standby(self) -> list[tuple[float, float]]:
        """From when to when (s) the agent balanced by itself."""
        rows = self.rows
        edges = np.diff(rows["source"] == messages.STANDBY, prepend=0, append=0)
        starts, ends = np.flatnonzero(edges > 0), np.flatnonzero(edges < 0) - 1
        until = rows["time"][ends] + rows["period"][ends]
        return list(zip(rows["time"][starts].tolist(), until.tolist(), strict=True))

    def _losses(self, cycles: int, lost: int, late: int) -> dict[str, Any]:
        lengths = Counter(length for _, length in self.bursts)
        steps = self.rows["step"]
        unrecorded = int(steps[-1] - steps[0] + 1 - len(steps)) if len(steps) else 0
        if self.withholds:  # A real robot's record lacks those samples too.
            unrecorded = min(unrecorded, lost)
        return {
            "rate": min(1.0, lost / cycles) if cycles else None,
            "late_rate": min(1.0, late / cycles) if cycles else None,
            "samples_lost": unrecorded + int(np.nansum(self.rows["sample_lost"])),
            "bursts": len(self.bursts),
            "mean_burst": float(np.mean(list(lengths.elements()))) if lengths else None,
            "burst_lengths": {str(length): lengths[length] for length in sorted(lengths)},
        }

    def _effort(self) -> dict[str, float | None]:
        rows = self.rows.select(self.rows["source"] != messages.STANDBY)
        voltages = np.array([rows["voltage_left"], rows["voltage_right"]])
        sizes = abs(voltages[np.isfinite(voltages)])
        limit = np.fmin(rows["battery_voltage"], load_plant("ev3").voltage_limit)
        return {
            "voltage_peak": float(sizes.max()) if len(sizes) else None,
            "voltage_step_rms": rms(np.diff(voltages).ravel()),
            # Whole-percent duty may stop one step short of the limit.
            "saturated": float((abs(voltages) >= 0.99 * limit).mean()) if len(sizes) else None,
        }

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The figures of summary.json, and those that only the report gives."""
        summary = summarise(self.recording, attempt_number=self.number)
        notes = list(self.recording.notes)
        stored = self.recording.ending if isinstance(self.recording, StoredRecording) else None
        # An earlier release called each run completed that reached its end.
        if stored and stored[0] == "completed" and summary["outcome"] in STOOD:
            stored = None
        if self._is_last and stored and stored != (summary["outcome"], summary["reason"]):
            if len(self.attempt) and self.attempt["phase"][-1] == messages.IDLE and stored[1]:
                notes.append(f"The robot's own account: {summary['reason']}.")
            reason = stored[1] or (summary["reason"] if stored[0] == summary["outcome"] else "")
            summary |= {"outcome": stored[0], "reason": reason}
        if len(summary["attempts"]) > 1:
            notes.append(
                f"This is attempt {self.number} of {len(summary['attempts'])}. "
                f"They ended: {', '.join(summary['attempts'][-20:])}."
            )
        if summary["interfered"]:
            notes.append(
                f"The run was interfered with in this attempt ({in_words(self.acts)}), so these "
                "figures are not those of its settings alone."
            )
        if not len(self.rows):
            notes.append("The loop never closed, so there are no figures of balancing.")
        untold = np.nan_to_num(self.rows["faults"], nan=messages.UNTOLD) >= messages.UNTOLD
        if summary["lost"] and untold.all():
            notes.append("This recording does not tell late answers from lost ones.")
        if slow := too_slow(summary):
            notes.append(f"The trial did not wait for the controller, which is {slow}.")
        if summary["standby_cycles"]:
            notes.append(
                f"The robot balanced by itself for {counted(summary['standby_cycles'], 'cycle')} "
                "of standby. "
                "They are shaded in the plots, and count in neither RMSE nor control effort."
            )
        more = {
            "origin": self.origin,
            "simulated": None if self.origin == UNKNOWN else self.origin == SIMULATED,
            "losses": self._losses(summary["cycles"], summary["lost"], summary["late"]),
            "effort": self._effort(),
            "timing_ms": {name: percentiles_ms(each) for name, each in self.delays.items()},
            "notes": notes,
        }
        if len(self.rows) and not np.isfinite(self.rows["lost"]).any():
            more |= dict.fromkeys(("lost", "late", "missed", "longest_burst", "losses"))
        return dict(json_safe({"name": self.name} | summary | more))
