"""The unit of a table's column: as its header spells it, or as its values show it."""

import math
import re

import numpy as np

from twipr.recordings.recording import Array
from twipr_common.settings import parse_number
from twipr_common.units import converted, split_unit
from twipr_description.plant import Plant

COUNTS = "counts"  # A sensor's own steps, of unknown size.
# What a message offers for each quantity. The first is the SI unit.
UNITS = {
    "time": ("s", "ms", "us", "ns"),
    "gyro": ("rad/s", "deg/s"),
    "motor": ("rad", "deg", "rev", "counts", "rad/s", "deg/s", "rpm"),
    "voltage": ("V", "mV", "%", "fraction", "counts", "/255"),
    "reference": ("rad", "deg", "rev", "counts"),
}
SHORTEST_PERIOD, LONGEST_PERIOD = 0.0005, 0.2  # s
MAX_VOLTAGE = 30.0  # V
# A balancing robot's gyro deviates by 0.03 to 1 rad/s, which is 2 to 60 deg/s.
MOST_RADIANS, LEAST_DEGREES, MOST_DEGREES = 1.0, 2.0, 120.0

_SPELLINGS = {
    "s": "s sec secs second seconds",
    "ms": "ms msec millis millisecond milliseconds",
    "us": "us µs μs usec micros microsecond microseconds",
    "ns": "ns nsec nanos nanosecond nanoseconds",
    "rad": "rad radian radians",
    "deg": "deg ° degree degrees",
    "rev": "rev revs revolutions rotations turns",
    "rad/s": "rad/s rads radps",
    "deg/s": "deg/s dps degs degps",
    "rpm": "rpm",
    "V": "v volt volts",
    "mV": "mv millivolt millivolts",
    "%": "% pct percent",
    "fraction": "fraction",
    COUNTS: "count counts tick ticks lsb",
}
_UNIT_OF = {each: unit for unit, spellings in _SPELLINGS.items() for each in spellings.split()}
RATES = ("rad/s", "deg/s", "rpm")
_MULTIPLES = {"ns": (1e-9, "s"), "rev": (math.tau, "rad"), "fraction": (100.0, "%")}


def spelled_unit(text: str) -> str:
    """The unit that `text` spells, as in `degrees per second`; empty if it is none."""
    # So the degree sign arrives from a CSV that Excel saved for MS-DOS or Macintosh.
    text = re.sub("^[\xf8\xa1](?=/|$)", "°", text.strip().lower())
    parts = re.split(r"\s*/\s*|\s+per\s+|\s+", text)
    return _UNIT_OF.get("/".join(_UNIT_OF.get(part, part).lower() for part in parts), "")


def _full_count(robot: Plant) -> float:
    """The PWM value of full duty. A `duty_step` such as 0.004 stands for 8 bits."""
    count = 1 / robot.duty_step
    binary = 2 ** round(math.log2(count)) - 1
    return float(binary if abs(binary / count - 1) < 0.03 else round(count))


def unit_size(quantity: str, unit: str, robot: Plant) -> tuple[float, str]:
    """One `unit`, such as `deg` or `0.25deg`, in SI, and the unit that it is a multiple of.

    A duty is in `%`, of the robot's supply. Raises ValueError if it is no unit of that quantity.
    """
    if quantity == "voltage" and unit.startswith("/"):
        unit = f"{100 / max(1.0, parse_number(unit[1:]))}%"
    number, name = split_unit(unit)
    count, name = (parse_number(number), name) if name else (1.0, unit)
    if not 1e-12 <= count <= 1e12:
        raise ValueError(unit)
    name = spelled_unit(name) or name
    multiple, name = _MULTIPLES.get(name, (1.0, name))
    if name == COUNTS and quantity == "voltage" and robot.duty_step:
        multiple, name = 100 / _full_count(robot), "%"
    elif name == COUNTS and UNITS[quantity][0] == "rad" and robot.encoder_step:
        multiple, name = robot.encoder_step, "rad"
    if quantity == "voltage" and name == "%":
        return count * multiple * robot.battery_voltage / 100, name
    wanted = "rad/s" if quantity == "motor" and name in RATES else UNITS[quantity][0]
    return converted(count * multiple, name, wanted), name


def _on_grid(values: Array, spacing: float, tolerance: float) -> bool:
    """Whether the values move in whole steps, each to within `tolerance` of a step."""
    steps = (values - values[0]) / spacing
    return bool(np.ptp(steps) > 1.5 and (abs(steps - steps.round()) <= tolerance).all())


def _time_unit(values: Array) -> str:
    step = np.median(np.diff(values))
    if SHORTEST_PERIOD <= step <= LONGEST_PERIOD:
        return "s"
    # A step of 1 may just count the rows.
    sizes = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}
    return next((unit for unit, size in sizes.items() if 0.0015 < step * size <= 0.2), "")


def _gyro_unit(values: Array) -> str:
    # The standard deviation from percentiles, which a fall at the end does not sway.
    deviation = np.ptp(np.percentile(values, [5, 95])) / 3.29
    if deviation > MOST_DEGREES:
        return ""
    if deviation >= LEAST_DEGREES or _on_grid(values, 1, 1e-6):
        return "deg/s"
    return "rad/s" if deviation <= MOST_RADIANS else ""


def _motor_unit(values: Array) -> str:
    # The mean of two encoders moves in half counts.
    if _on_grid(values, 0.5, 1e-6):
        return COUNTS
    return "rad" if _on_grid(values, math.radians(0.5), 0.15) else ""


def inferred_unit(quantity: str, values: Array, words: frozenset[str]) -> str:
    """The unit that the values and the name's `words` show; empty where that is unsafe."""
    if quantity != "voltage":
        return {"time": _time_unit, "gyro": _gyro_unit}.get(quantity, _motor_unit)(values)
    peak = abs(values).max()
    if "pwm" in words and peak > 1:  # Its full scale may be 100, 255 or anything else.
        return COUNTS if _on_grid(values, 1, 1e-6) else ""
    if words & {"duty", "dutycycle", "pwm", "power"}:
        return "fraction" if peak <= 1 else "%" if peak <= 100 else ""
    if "voltage" in words:
        return "V" if peak <= MAX_VOLTAGE else "mV" if 500 <= peak <= 1e3 * MAX_VOLTAGE else ""
    return ""
