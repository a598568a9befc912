"""The health of link, loop and each device over the last second (REP 107)."""

import math
from collections.abc import Sequence

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from twipr_brick import messages
from twipr_brick.limits import EV3_LIMITS
from twipr_common.ros.cdr import Record

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
LOW_VOLTAGE = 6.8  # V on an EV3; another battery's is in proportion to its flat voltage.
HIGH_LOSS = 0.1
PARTS = ("link", "loop", "battery", "gyro", "left motor", "right motor")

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


def _device(failed: int, reading: float, values: dict[str, float]) -> Finding:
    if failed:
        return ERROR, "failed or unplugged", {}
    return (OK, "reading", values) if math.isfinite(reading) else (ERROR, "no reading", {})


def _battery(cycles: Sequence[Record], flat: float) -> Finding:
    known = [each.battery_voltage for each in cycles if math.isfinite(each.battery_voltage)]
    if cycles[-1].faults & messages.BATTERY or not known:
        return ERROR, "no reading", {}
    voltage = sum(known) / len(known)
    values = {"voltage (V)": voltage}
    if voltage < flat:
        return ERROR, "flat", values
    low = LOW_VOLTAGE * flat / EV3_LIMITS.flat_voltage
    return (WARN, "low", values) if voltage < low else (OK, "charged", values)


def _gyro(last: Record) -> Finding:
    values = {"offset at rest (rad/s)": last.gyro_offset, "rate (rad/s)": last.gyro_rate}
    return _device(last.faults & messages.GYRO, last.gyro_rate, values)


def _motor(failed: int, angle: float, voltage: float) -> Finding:
    return _device(failed, angle, {"angle (rad)": angle, "voltage (V)": voltage})


def _findings(cycles: Sequence[Record], flat_voltage: float) -> list[Finding]:
    """One for each of `PARTS`."""
    if not cycles:
        levels = [ERROR if part == "link" else DiagnosticStatus.STALE for part in PARTS]
        return [(level, "the robot is silent", {}) for level in levels]
    last = cycles[-1]
    return [
        _link(cycles),
        _loop(cycles),
        _battery(cycles, flat_voltage),
        _gyro(last),
        _motor(last.faults & messages.LEFT_MOTOR, last.motor_left, last.voltage_left),
        _motor(last.faults & messages.RIGHT_MOTOR, last.motor_right, last.voltage_right),
    ]


def diagnose(
    robot: str, cycles: Sequence[Record], flat_voltage: float = EV3_LIMITS.flat_voltage
) -> list[DiagnosticStatus]:
    """One status for each part, from the cycles heard since the last call."""
    return [
        DiagnosticStatus(
            level=level,
            name=f"{robot}: {part}",
            message=text,
            hardware_id=robot,
            values=[KeyValue(key=key, value=f"{value:.4g}") for key, value in values.items()],
        )
        for part, (level, text, values) in zip(PARTS, _findings(cycles, flat_voltage), strict=True)
    ]
