"""Numbers that are written with a unit, such as `35ms`, `650 g` or `10%`."""

import math
import re

# For each kind of quantity, the size of each unit.
_KINDS = (
    {"s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "min": 60.0},
    {"kg": 1.0, "g": 1e-3},
    {"m": 1.0, "cm": 1e-2, "mm": 1e-3},
    {"rad": 1.0, "deg": math.pi / 180, "°": math.pi / 180},
    {"rad/s": 1.0, "deg/s": math.pi / 180, "°/s": math.pi / 180, "rpm": math.tau / 60},
    {"v": 1.0, "mv": 1e-3},
    {"hz": 1.0},
    {"n": 1.0},
    {"ohm": 1.0},
    {"1": 1.0, "%": 0.01},
)
_SIZES = {unit: (place, size) for place, kind in enumerate(_KINDS) for unit, size in kind.items()}
_WITH_UNIT = re.compile(r"(.*[\d.])\s*([a-zµ°%/]+)", re.IGNORECASE)


def split_unit(text: str) -> tuple[str, str]:
    """The number's text, and the unit after it, if any."""
    match = _WITH_UNIT.fullmatch(text)
    return (match[1], match[2]) if match else (text, "")


def converted(number: float, given: str, wanted: str) -> float:
    """`number` in the unit `wanted`. Raises ValueError if `given` is not of that kind."""
    (kind, size), (own_kind, own_size) = (
        _SIZES.get(given.lower(), (-1, 1)),
        _SIZES.get(wanted.lower(), (-2, 1)),
    )
    if kind != own_kind:
        raise ValueError(given)
    return float(f"{number * size / own_size:.15g}")
