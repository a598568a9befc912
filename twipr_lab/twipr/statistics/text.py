"""Numbers and users' names as plain text."""

import math

NO_VALUE = "\N{EN DASH}"


def number(value: float | None, form: str = ".3g") -> str:
    """A figure for a table; a dash where there is none."""
    return NO_VALUE if value is None else format(value, form)


def decimals(value: float) -> int:
    """How many give three significant digits."""
    return min(6, max(0, 2 - math.floor(math.log10(abs(value) or 1))))


def printable(text: str, substitute: str = " ") -> str:
    """A user's text on one line, without the control characters that a terminal would obey."""
    return "".join(letter if letter.isprintable() else substitute for letter in text)
