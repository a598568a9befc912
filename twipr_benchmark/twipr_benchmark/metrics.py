"""The figures of one run, as summary.json holds them."""

from typing import Any

import numpy as np

from twipr_benchmark.interference import MAX_LISTED
from twipr_benchmark.recording import Array, Recording
from twipr_brick import messages

SUMMARY_FORMAT = 2  # In version 1, `lost` holds the late answers too.
TRACKED = ("wheel_angle", "pitch", "yaw")
# With less of a run under the controller than this, its errors would describe the standby.
LEAST_SHARE = 0.1
SETTLING_TIME = 3.5  # s after the loop closes that `pitch_deviation` leaves out
UNFINISHED = "the recording ends before the run does"


def rms(values: Array) -> float | None:
    """Root mean square of the known values; None if there are none."""
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else None


def tracking_errors(rows: Recording, prefix: str = "") -> dict[str, float | None]:
    """The paper's three RMSE figures (rad): on the estimates, or with `true_` on the truth."""
    return {
        name: rms(rows[prefix + name] - (0 if name == "pitch" else rows[f"reference_{name}"]))
        for name in TRACKED
    }


def percentiles_ms(seconds: Array) -> dict[str, float | None]:
    """Median, 99th percentile and maximum of the known values, in milliseconds."""
    known = seconds[np.isfinite(seconds)] * 1e3
    return {
        name: float(np.percentile(known, rank)) if len(known) else None
        for name, rank in (("p50", 50), ("p99", 99), ("max", 100))
    }


def ending(attempt: Recording) -> tuple[str, str]:
    """The outcome of an attempt, and its reason in words."""
    if not len(attempt):
        return "stopped", "no attempt was started"
    if attempt["phase"][-1] != messages.IDLE:
        return "stopped", UNFINISHED
    return messages.REASONS[int(attempt["reason"][-1])]


def _count(column: Array) -> int:
    return int(np.nanmax(column, initial=0))


def _missed_answers(attempt: Recording) -> dict[str, int]:
    """The answers that were not there in time: all, those that came late, and those never."""
    missed = _count(attempt["lost_total"])
    late = min(missed, _count(attempt["late_total"]))
    # On a link that is always late, the last few were still on their way at the end.
    taken = np.flatnonzero(np.isfinite(attempt["round_trip"]))
    under_way = _count(attempt["age"][taken[-1:]])
    late = min(missed, late + under_way)
    return {"lost": missed - late, "late": late, "missed": missed}


def summarise(recording: Recording) -> dict[str, Any]:
    """The last attempt's figures. Cycles in standby count in none but their own."""
    attempt = recording.last_attempt()
    closed = attempt.select(attempt["phase"] == messages.BALANCING)
    on_standby = closed["source"] == messages.STANDBY
    rows = closed.select(~on_standby & ((~on_standby).sum() >= LEAST_SHARE * len(closed)))
    outcome, reason = ending(attempt)
    prefix = "true_" if recording.simulated else ""
    settled = rows["true_pitch"][rows["time"] > SETTLING_TIME]
    return {
        "format": SUMMARY_FORMAT,
        "outcome": outcome,
        "reason": reason,
        "simulated": recording.simulated,
        # The agent counts these itself, so they hold even where samples went missing.
        "cycles": _count(closed["step"] + 1),
        **_missed_answers(attempt),
        "longest_burst": _count(attempt["longest_burst"]),
        "standby_cycles": _count(attempt["standby_total"]),
        "overruns": _count(attempt["overruns"] - attempt["overruns"][:1]),
        "recorded_cycles": len(closed),
        "duration": float(np.max(attempt["time"], initial=0)),
        "rmse": tracking_errors(rows),
        "rmse_true": tracking_errors(rows, "true_") if recording.simulated else None,
        "pitch_deviation": rms(settled - settled.mean()) if len(settled) else None,
        "filtered_pitch_rms": rms(rows["filtered_pitch"]),
        "rmse_standby": (
            tracking_errors(closed.select(on_standby), prefix) if on_standby.any() else None
        ),
        "voltage_rms": rms(np.concatenate([rows["voltage_left"], rows["voltage_right"]])),
        "round_trip_ms": percentiles_ms(closed["round_trip"]),
        "attempts": [ending(each)[0] for each in recording.attempts()],
        "interfered": bool(recording.interference),
        "interference": recording.interference[:MAX_LISTED],
        "config": recording.config,
    }
