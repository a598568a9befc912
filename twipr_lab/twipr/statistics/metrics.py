"""The figures of one run, as summary.json holds them."""

from typing import Any

import numpy as np

from twipr.recordings import traffic
from twipr.recordings.interference import MAX_LISTED, acting_on, numbered
from twipr.recordings.recording import SUMMARY_FORMAT, Array, Recording
from twipr_brick import messages

STOOD = ("completed", "uncontrolled")  # The outcomes of a robot that stood to the end.
RAN_OUT = messages.REASONS[messages.EXHAUSTED][1]  # Of a fall: the motors were switched off.
TRACKED = ("wheel_angle", "pitch", "yaw")
# With less of a run under the controller than this, its errors would describe the standby.
LEAST_SHARE = 0.1
SETTLING_TIME = 3.5  # s after the loop closes that `pitch_deviation` leaves out
# Of the quadratic cost, by Bryson's rule: 1 over the square of 1 rad, 0.02 rad, 0.1 rad and 2 V.
_STATE_WEIGHTS, _INPUT_WEIGHT = {"wheel_angle": 1.0, "pitch": 2500.0, "yaw": 100.0}, 0.25
_FALLEN_COST = _STATE_WEIGHTS["pitch"] * 0.6**2  # Of each cycle after a fall: a pitch of 0.6 rad.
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


def _cost(closed: Recording, stood: bool, planned_cycles: int) -> float | None:
    """The mean of x'Qx + u'Ru over a trial's cycles, with x the true state's error.

    A trial that ends early pays for the cycles that it missed, so a fall is never cheap.
    """
    if not (stood or planned_cycles):
        return None
    errors = tracking_errors(closed, "true_")
    figures = [(weight, errors[name]) for name, weight in _STATE_WEIGHTS.items()]
    figures += [(_INPUT_WEIGHT, rms(closed[f"voltage_{side}"])) for side in ("left", "right")]
    mean = sum(weight * (value or 0.0) ** 2 for weight, value in figures)
    share = 1.0 if stood else min(1.0, len(closed) / planned_cycles)
    return share * mean + (1 - share) * _FALLEN_COST


def percentiles_ms(seconds: Array) -> dict[str, float | None]:
    """Median, 99th percentile and maximum of the known values, in milliseconds."""
    known = seconds[np.isfinite(seconds)] * 1e3
    return {
        name: float(np.percentile(known, rank)) if len(known) else None
        for name, rank in (("p50", 50), ("p99", 99), ("max", 100))
    }


def _compute_ms(recording: Recording, closed: Recording) -> dict[str, float] | None:
    """`late` is the share of answers that were in time only since the trial did not wait."""
    seconds = closed["compute_time"] if recording.compute_times is None else recording.compute_times
    known = np.sort(seconds[np.isfinite(seconds)]) * 1e3
    if not len(known):
        return None
    # Never the very worst, which on a short run may be the computer's doing.
    slow = known[max(0, min(int(0.99 * len(known)), len(known) - 2))]
    median, trips = float(known[len(known) // 2]), closed["round_trip"]
    uncharged = median / 1e3 - recording.charged_time
    late = (trips <= recording.deadline) & (trips + uncharged > recording.deadline)
    return {"p50": median, "p99": float(slow), "max": float(known[-1]), "late": float(late.mean())}


def verdict(reason: int, cycles: int, missed: int, standby: int) -> tuple[str, str]:
    """`ending`, from the robot's code for its `reason` and its counts of cycles."""
    most = (1 - LEAST_SHARE) * cycles
    # In a short run, the last sequence lasts for a good part of the cycles.
    if reason == messages.COMPLETED and (
        standby > most or (missed > most and 2 * standby > cycles)
    ):
        counts = f"{standby} of {cycles} cycles were in standby"
        return "uncontrolled", f"the network did not control the robot: {counts}"
    return messages.REASONS[reason]


def ending(attempt: Recording) -> tuple[str, str]:
    """The outcome of an attempt, and its reason in words."""
    if not len(attempt):
        return "stopped", "no attempt was started"
    if attempt["phase"][-1] != messages.IDLE:
        return "stopped", UNFINISHED
    reason = int(attempt["reason"][-1])
    cycles = _count(attempt["step"][attempt["phase"] == messages.BALANCING] + 1)
    return verdict(reason, cycles, _count(attempt["lost_total"]), _count(attempt["standby_total"]))


def _count(column: Array) -> int:
    return int(np.nanmax(column, initial=0))


def missed_answers(missed: int, late: int, last_age: int) -> dict[str, int]:
    """The answers that were not there in time: all, those that came late, and those never.

    `missed` and `late` are the robot's totals at the end. On a link that is always late, as many
    were still on their way as the `last_age` at which it took one.
    """
    late = min(missed, late + last_age)
    return {"lost": missed - late, "late": late, "missed": missed}


def _missed_answers(attempt: Recording) -> dict[str, int]:
    ages = attempt["age"][np.isfinite(attempt["round_trip"])]
    return missed_answers(*map(_count, (attempt["lost_total"], attempt["late_total"], ages[-1:])))


def _account(attempt: Recording, number: int, events: list[dict[str, Any]]) -> dict[str, Any]:
    outcome, reason = ending(attempt)
    duration = float(np.max(attempt["time"], initial=0))
    interfered = bool(acting_on(events, number, duration))
    return {"outcome": outcome, "reason": reason, "duration": duration, "interfered": interfered}


def summarise(recording: Recording, *, attempt_number: int = 0) -> dict[str, Any]:
    """The figures of one attempt: by default the last in which the loop closed.

    Cycles in standby count in none but their own.
    """
    attempts = recording.attempts()
    number, attempt = recording.pick_attempt(attempts, attempt_number)
    events = numbered(recording, attempts)
    accounts = [_account(each, place, events) for place, each in enumerate(attempts, 1)]
    closed = attempt.select(attempt["phase"] == messages.BALANCING)
    on_standby = closed["source"] == messages.STANDBY
    rows = closed.select(~on_standby & ((~on_standby).sum() >= LEAST_SHARE * len(closed)))
    outcome, reason = ending(attempt)
    planned = recording.planned_cycles
    prefix = "true_" if recording.simulated else ""
    settled = rows["true_pitch"][rows["time"] > SETTLING_TIME]
    return {
        "format": SUMMARY_FORMAT,
        "outcome": outcome,
        "reason": reason,
        "simulated": recording.simulated,
        "emulated": recording.emulated,
        # The agent counts these itself, so they hold even where samples went missing.
        "cycles": _count(closed["step"] + 1),
        **_missed_answers(attempt),
        "longest_burst": _count(attempt["longest_burst"]),
        "standby_cycles": _count(attempt["standby_total"]),
        "overruns": _count(attempt["overruns"] - attempt["overruns"][:1]),
        "recorded_cycles": len(closed),
        "duration": float(np.max(attempt["time"], initial=0)),
        "cost": _cost(closed, outcome in STOOD, planned) if recording.simulated else None,
        "rmse": tracking_errors(rows),
        "rmse_true": tracking_errors(rows, "true_") if recording.simulated else None,
        "pitch_deviation": rms(settled - settled.mean()) if len(settled) else None,
        "filtered_pitch_rms": rms(rows["filtered_pitch"]),
        "rmse_standby": (
            tracking_errors(closed.select(on_standby), prefix) if on_standby.any() else None
        ),
        "voltage_rms": rms(np.concatenate([rows["voltage_left"], rows["voltage_right"]])),
        "round_trip_ms": percentiles_ms(closed["round_trip"]),
        "packets": traffic.packets(closed),
        "age_ms": traffic.ages(closed),
        "compute_ms": _compute_ms(recording, closed) if len(closed) else None,
        "repeatable": recording.repeatable,
        "attempt": number,
        "attempts": [each["outcome"] for each in accounts],
        "each_attempt": accounts,
        "interfered": accounts[number - 1]["interfered"] if number else bool(events),
        "interference": events[:MAX_LISTED],
        "config": recording.config,
    }
