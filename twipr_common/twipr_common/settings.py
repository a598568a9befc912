"""Values that users set, each declared once with its default, meaning, range and unit.

The same declaration checks a command-line flag, a launch argument, a ROS parameter and a key
in a file, and is the source of the reference page.
"""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from twipr_common.units import converted, split_unit

# Such as 1,500: one and a half to some, fifteen hundred to others.
AMBIGUOUS_COMMA = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class InputError(ValueError):
    """Bad input from a user. The message names the cause and is shown without a traceback."""


def describe_failure(error: OSError) -> str:
    """A failure of the operating system in one line."""
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{error.strerror or error}"


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the likeliest correction."""
    names = list(known)
    close = difflib.get_close_matches(name, names, n=1)
    hint = f"did you mean '{close[0]}'?" if close else "known: " + (", ".join(names) or "none")
    return InputError(f"unknown {kind} {name!r}; {hint}")


def parse_number(text: str) -> float:
    """Read a number with a decimal point or a decimal comma. Raises ValueError."""
    if "_" in text:
        raise ValueError(text)
    return float(text.replace("\u2212", "-").replace(",", "."))


@dataclass(frozen=True)
class Setting:
    """One value. Its type is that of `default`; a tuple stands for a list of numbers."""

    name: str
    default: Any
    description: str
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    unit: str = field(default="", kw_only=True)  # `1` for a probability, which may be a percentage.

    @property
    def meaning(self) -> str:
        """The description, with the unit after its first clause."""
        first, *others = self.description.split("; ")
        unit = self.unit * (self.unit != "1")
        return "; ".join([", ".join(filter(None, (first, unit))), *others])

    @property
    def allowed(self) -> str:
        """The choices or the range in words; empty where anything goes."""
        if self.choices:
            return ", ".join(self.choices)
        if math.isfinite(self.low):
            return f"{self.low:.10g} to {self.high:.10g}"
        return ""

    @property
    def default_text(self) -> str:
        """The default as a user would write it."""
        if isinstance(self.default, bool):
            return str(self.default).lower()
        return "" if self.default == () else str(self.default).removesuffix(".0")

    def parse(self, value: object) -> Any:
        """Convert text or a typed value to this setting's type, or raise InputError."""
        if isinstance(self.default, bool):
            return self._flag(value)
        if isinstance(self.default, str):
            if self.choices and value not in self.choices:
                for choice in self.choices:
                    if choice.lower() == str(value).strip().lower():
                        return choice
                raise InputError(f"{self.name} must be one of {self.allowed}, not {value!r}")
            return str(value)
        if isinstance(self.default, tuple):
            if isinstance(value, str):
                value = [item for item in re.split(r"[\s,;\[\]]+", value) if item]
            if not isinstance(value, Iterable):
                raise InputError(f"{self.name} must be a list of numbers, not {value!r}")
            return tuple(self._number(item) for item in value)
        number = self._number(value)
        if isinstance(self.default, int):
            if not number.is_integer():
                raise InputError(f"{self.name} must be a whole number, not {value}")
            return int(number)
        return number

    def _flag(self, value: object) -> bool:
        word = str(value).strip().lower()
        if word not in ("true", "false", "yes", "no", "on", "off", "1", "0"):
            raise InputError(f"{self.name} must be true or false, not {value!r}")
        return word in ("true", "yes", "on", "1")

    def _number(self, value: object) -> float:
        text = str(value).strip()
        digits, given = split_unit(text)
        unit = self.unit
        try:
            number = parse_number(digits)
            number = converted(number, given, unit) if given else number
        except ValueError:
            expected = f" (its unit is {unit})" if unit not in ("", "1") else ""
            raise InputError(f"{self.name} must be a number, not {text!r}{expected}") from None
        if not (math.isfinite(number) and self.low <= number <= self.high):
            limits = f"from {self.allowed}" if self.allowed else "finite"
            raise InputError(f"{self.name} must be {limits}, not {text} ({self.meaning})")
        if AMBIGUOUS_COMMA.fullmatch(digits) and (self.low <= number * 1000 <= self.high):
            raise InputError(
                f"{self.name}: {text} could be {number:g} or {number * 1000:g}; write one of these"
            )
        return number


def unique(*groups: Iterable[Setting]) -> tuple[Setting, ...]:
    """The settings of all groups, each name once."""
    return tuple({setting.name: setting for group in groups for setting in group}.values())


def resolve(
    settings: Iterable[Setting], given: Mapping[str, object], kind: str = "setting"
) -> dict[str, Any]:
    """Every setting's checked value: the one given, else its default."""
    by_name = {setting.name: setting for setting in settings}
    for name in given:
        if name not in by_name:
            raise unknown(kind, name, by_name)
    return {
        name: setting.parse(given[name]) if name in given else setting.default
        for name, setting in by_name.items()
    }


def parse_pairs(pairs: Iterable[str]) -> dict[str, str]:
    """Turn `name=value` words into a mapping."""
    result = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"expected name=value, not {pair!r}")
        result[name.strip()] = value.strip()
    return result


def parse_options(text: str) -> dict[str, str]:
    """`a=1,b=2` as a mapping. A value may be a list: `q=1,2,3,r=4` or `q=[1,2,3]`."""
    return parse_pairs(filter(None, re.split(r",+(?=[^,=]*=|$)", text.strip(","))))
