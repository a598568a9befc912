"""The health of link, loop and each device over the last second (REP 107)."""

import functools
import math
from collections.abc import Callable, Sequence

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from twipr_brick import messages
from twipr_brick.guard import FLAT_VOLTAGE
from twipr_common.ros.cdr import Record

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
LOW_VOLTAGE = 6.8  # V
HIGH_LOSS = 0.1

Finding = tuple[bytes, str, dict[str, float]]


def _link(cycles: Sequence[Record]) -> Finding:
    last = cycles[-1]
    # A late sequence that is applied comes with its round trip.
    late = sum(cycle.lost and cycle.round_trip >= 0 for cycle in cycles) / len(cycles)
    loss = sum(cycle.lost for cycle in cycles) / len(cycles) - late
    trips = [cycle.round_trip for cycle in cycles if cycle.round_trip >= 0]
    values = {"loss": loss, "longest burst": last.longest_burst, "rejected": last.rejected}
    values["late"] = late
    if trips:
        values["longest round trip (ms)"] = 1e3 * max(trips)
    if last.reason == messages.EXHAUSTED:
        return ERROR, messages.REASONS[last.reason][1], values
    if last.source == messages.STANDBY:
        return WARN, "no sequences: the robot balances by itself", values
    if last.phase == messages.BALANCING and loss > HIGH_LOSS:
        return WARN, "many sequences are lost", values
    if last.phase == messages.BALANCING and late > HIGH_LOSS:
        return WARN, "many sequences are late", values
    return OK, "connected", values


def _loop(cycles: Sequence[Record]) -> Finding:
    last = cycles[-1]
    values = {
        "least slack (ms)": 1e3 * min(cycle.slack for cycle in cycles),
        "overruns": last.overruns,
    }
    outcome, reason = messages.REASONS[last.reason]
    if outcome in ("fell", "fault"):
        return ERROR, reason, values
    if last.overruns > cycles[0].overruns:
        return WARN, "the cycle overran its period", values
    return OK, messages.PHASE_NAMES[last.phase], values


def _failure(last: Record, device: int) -> Finding | None:
    """What the agent says is wrong with a device, if anything."""
    if last.faults & device:
        return ERROR, "failed or unplugged", {}
    # While such an agent is not idle, all is well, or it would have stopped.
    if last.faults & messages.UNTOLD and last.phase == messages.IDLE:
        return DiagnosticStatus.STALE, "unknown: this agent does not say; deploy again", {}
    return None


def _battery(cycles: Sequence[Record], flat: float = FLAT_VOLTAGE) -> Finding:
    known = [each.battery_voltage for each in cycles if math.isfinite(each.battery_voltage)]
    if cycles[-1].faults & messages.BATTERY or not known:
        return ERROR, "no reading", {}
    voltage = sum(known) / len(known)
    values = {"voltage (V)": voltage}
    if voltage < flat:
        return ERROR, "flat", values
    low = LOW_VOLTAGE * flat / FLAT_VOLTAGE
    return (WARN, "low", values) if voltage < low else (OK, "charged", values)


def _gyro(cycles: Sequence[Record]) -> Finding:
    last = cycles[-1]
    values = {"offset at rest (rad/s)": last.gyro_offset, "rate (rad/s)": last.gyro_rate}
    if not math.isfinite(last.gyro_rate):
        return _failure(last, messages.GYRO) or (ERROR, "no reading", {})
    return _failure(last, messages.GYRO) or (OK, "reading", values)


def _motor(side: str, device: int, cycles: Sequence[Record]) -> Finding:
    last = cycles[-1]
    angle = getattr(last, f"motor_{side}")
    values = {"angle (rad)": angle, "voltage (V)": getattr(last, f"voltage_{side}")}
    if not math.isfinite(angle):
        return _failure(last, device) or (ERROR, "no reading", {})
    return _failure(last, device) or (OK, "reading", values)


PARTS: dict[str, Callable[[Sequence[Record]], Finding]] = {
    "link": _link,
    "loop": _loop,
    "battery": _battery,
    "gyro": _gyro,
    "left motor": functools.partial(_motor, "left", messages.LEFT_MOTOR),
    "right motor": functools.partial(_motor, "right", messages.RIGHT_MOTOR),
}


def diagnose(
    robot: str, cycles: Sequence[Record], flat_voltage: float = FLAT_VOLTAGE
) -> list[DiagnosticStatus]:
    """One status for each part, from the cycles heard since the last call."""
    statuses = []
    for part, check in PARTS.items():
        check = functools.partial(_battery, flat=flat_voltage) if check is _battery else check
        silent = ERROR if part == "link" else DiagnosticStatus.STALE
        level, text, values = check(cycles) if cycles else (silent, "the robot is silent", {})
        statuses.append(
            DiagnosticStatus(
                level=level,
                name=f"{robot}: {part}",
                message=text,
                hardware_id=robot,
                values=[KeyValue(key=key, value=f"{value:.4g}") for key, value in values.items()],
            )
        )
    return statuses
