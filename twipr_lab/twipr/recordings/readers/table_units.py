"""The unit of a table's column: as its header spells it, or as its values show it."""

import math
import re

import numpy as np

from twipr.recordings.recording import Array
from twipr_common.settings import parse_number
from twipr_common.units import converted, split_unit

COUNTS = "counts"  # A sensor's own steps, of unknown size.
# What a message offers for each quantity. The first is the SI unit.
UNITS = {
    "time": ("s", "ms", "us", "ns"),
    "gyro": ("rad/s", "deg/s"),
    "motor": ("rad", "deg", "rev"),
    "voltage": ("V", "mV", "%", "fraction"),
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
_MULTIPLES = {"ns": (1e-9, "s"), "rev": (math.tau, "rad"), "fraction": (100.0, "%")}


def spelled_unit(text: str) -> str:
    """The unit that `text` spells, as in `degrees per second`; empty if it is none."""
    # So the degree sign arrives from a CSV that Excel saved for MS-DOS or Macintosh.
    text = re.sub("^[\xf8\xa1](?=/|$)", "°", text.strip().lower())
    parts = re.split(r"\s*/\s*|\s+per\s+|\s+", text)
    return _UNIT_OF.get("/".join(_UNIT_OF.get(part, part).lower() for part in parts), "")


def unit_size(quantity: str, unit: str, supply: float) -> tuple[float, bool]:
    """One `unit`, such as `deg` or `0.25deg`, in SI, and whether it is a share of `supply` (V).

    Raises ValueError if it is no unit of that quantity.
    """
    number, name = split_unit(unit)
    count, name = (parse_number(number), name) if name else (1.0, unit)
    if not 1e-12 <= count <= 1e12:
        raise ValueError(unit)
    name = spelled_unit(name) or name
    multiple, name = _MULTIPLES.get(name, (1.0, name))
    if quantity == "voltage" and name == "%":
        return count * multiple * supply / 100, True
    return converted(count * multiple, name, UNITS[quantity][0]), False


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
    # The mean of two encoders moves in half degrees.
    if _on_grid(values, 0.5, 1e-6):
        return "deg"
    return "rad" if _on_grid(values, math.radians(0.5), 0.15) else ""


def inferred_unit(quantity: str, values: Array, words: frozenset[str]) -> str:
    """The unit that the values and the name's `words` show; empty where that is unsafe."""
    if quantity != "voltage":
        return {"time": _time_unit, "gyro": _gyro_unit, "motor": _motor_unit}[quantity](values)
    peak = abs(values).max()
    if words & {"duty", "dutycycle", "pwm", "power"}:
        return "fraction" if peak <= 1 else "%" if peak <= 100 else ""
    if "voltage" in words:
        return "V" if peak <= MAX_VOLTAGE else "mV" if 500 <= peak <= 1e3 * MAX_VOLTAGE else ""
    return ""
