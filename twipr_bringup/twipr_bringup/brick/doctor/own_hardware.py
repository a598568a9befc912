"""Judges a user's hardware class against the plant file: units, signs, timing, and `stop`."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from twipr_bringup.brick.doctor.connection import Connection
from twipr_bringup.brick.doctor.findings import Finding
from twipr_bringup.brick.doctor.rehearsal import rehearse
from twipr_bringup.brick.doctor.signs import SIDES, ask
from twipr_common.settings import InputError
from twipr_description.plant import Plant, agent_limits, free_speed

_SPIN_SHARE = 0.35  # Of the highest voltage.
_STILL_TURNING = 0.3  # Of its driven speed, a wheel that `stop` has not stopped keeps more.
# What a wrong unit makes of a figure.
_ANGLES = {math.degrees(1): "degrees", 1 / math.tau: "turns", 1e3 * math.degrees(1): "millidegrees"}


def _unit_error(ratio: float, known: Mapping[float, str], tolerance: float) -> str:
    """Empty if `ratio`, of what was read to what was expected, is near enough to 1."""
    if 1 / tolerance < ratio < tolerance:
        return ""
    likely = [name for size, name in known.items() if 1 / tolerance < ratio / size < tolerance]
    return f"it seems to be in {likely[0]}" if likely else f"that is {ratio:.3g} times as much"


def _at_rest(result: Mapping[str, Any], plant: Plant) -> Iterator[Finding]:
    limits, volts = agent_limits(plant, is_ev3=False), result["battery"]
    yield Finding("agent", f"runs on Python {result['python']}, and built your class")
    if not math.isfinite(volts + result["bias"] + result["creep"]):
        yield Finding(
            "read", "it returns NaN or infinity", "raise an exception for a failed reading"
        )
        return
    text = f"{volts:.4g} V; the plant has {plant.battery_voltage:g} V"
    if wrong := _unit_error(volts / plant.battery_voltage, {1e3: "mV"}, 1.5):
        yield Finding("battery", text, f"{wrong}; read must give V, and the plant must be yours")
    else:
        yield Finding("battery", text, "charge it" * (volts < 1.05 * limits["flat_voltage"]))
    text = f"bias {result['bias']:.3g} rad/s at rest, spread {result['spread']:.3g} rad/s"
    restless = result["spread"] > limits["still_rate"] or result["creep"] > limits["still_angle"]
    remedy = "keep it still; read must give rad/s and rad; or state the noise in the plant file"
    yield Finding("gyro", text, remedy * restless)


def _wheel(connection: Connection, side: str, plant: Plant) -> Iterator[Finding]:
    highest = min(plant.voltage_limit, plant.battery_voltage)
    voltage, own = _SPIN_SHARE * highest + plant.coulomb_voltage, SIDES.index(side)
    result = connection.probe(side, f"--probe-voltage={voltage}")
    if result.get("problem"):
        yield Finding(side, "it failed", result["problem"])
        return
    rate, other = result["rates"][own], result["rates"][1 - own]
    if abs(result["applied"] - voltage) > 0.15 * highest:
        text = f"asked for {voltage:.3g} V, drive returned {result['applied']:.3g}"
        yield Finding(side, text, "drive takes and returns volts, not a duty")
    if abs(other) >= abs(rate):
        text = "the other encoder counted" if other else "its encoder did not count"
        yield Finding(side, text, "read gives left and then right, and drive takes them so")
        return
    expected = _SPIN_SHARE * free_speed(plant)
    text = f"{abs(rate):.3g} rad/s at {voltage:.3g} V; the plant would make {expected:.3g}"
    wrong = _unit_error(abs(rate) / expected, _ANGLES, 1.6)
    remedy = f"{wrong}; read must give the wheel's rad: check counts per turn and gear ratio"
    yield Finding(side, text, remedy * bool(wrong))
    left_over = abs(result["stopped_rates"][own] / rate)
    text = f"after stop, the {side} wheel kept {left_over:.0%} of its speed"
    yield Finding("stop", text, "stop must switch both motors off" * (left_over > _STILL_TURNING))

    if ask("Which wheel turned?", *SIDES) != side:
        yield Finding("signs", f"the {side} motor is the other wheel's", "swap both in your class")
    forward = ask("Which way would it have driven the robot?", "forward", "backward") == "forward"
    wrong_ones = ["the voltage in drive"] * (not forward) + ["the angle in read"] * (
        (rate > 0) != forward
    )
    way, count = "forward" if forward else "backward", "up" if rate > 0 else "down"
    text = f"the {side} motor drives {way} and counts {count}"
    remedy = f"for the {side} motor, change the sign of {' and of '.join(wrong_ones)}"
    yield Finding("signs", text, remedy * bool(wrong_ones))


def _tilt(connection: Connection, plant: Plant) -> Finding:
    ask("Lay it down as for a start, and press Enter. Raise it upright when you are told to.")
    result = connection.probe("tilt")
    if result.get("problem"):
        return Finding("tilt", "it failed", result["problem"])
    angle, expected = result["tilted"], max(0.1, -plant.rest_pitch)
    text = f"the gyro saw {angle:.3g} rad; from the plant's rest_pitch it is {expected:.3g}"
    remedies = ["change the gyro's sign in read"] * (angle < -0.01 * expected)
    if wrong := _unit_error(abs(angle) / expected, _ANGLES, 1.5):
        remedies.append(f"{wrong}; read must give rad/s about the axle, and rest_pitch be right")
    return Finding("tilt", text, "; ".join(remedies))


def examine(connection: Connection, seconds: float, signs: bool) -> Iterator[Finding]:
    """No wheel turns before the person has said that it may."""
    plant = connection.brick.plant()
    try:
        result = connection.probe("devices")
    except InputError:  # The agent has said why.
        result = {"problem": "mend what the line above says"}
    if result.get("problem"):
        yield Finding("class", "it cannot be built or read", result["problem"])
        return
    findings = list(_at_rest(result, plant))
    yield from findings
    if not any(each.remedy for each in findings):  # Else the agent would not calibrate.
        yield from rehearse(connection, seconds)
    if not signs:
        return
    try:
        print("\nLeft and right are the robot's own. Forward is the way that it rises.")
        ask("Hold it with both wheels off the ground. Each will turn for a second. Press Enter.")
        for side in SIDES:
            yield from _wheel(connection, side, plant)
        yield _tilt(connection, plant)
    except EOFError:
        print()
        yield Finding("signs", "not checked", "answer in a terminal, or give --no-signs")
