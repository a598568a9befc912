"""Reads tools/ranges.txt. Standard library only: it runs while the wheel is built."""

import re
from pathlib import Path


def name_of(requirement: str) -> str:
    """The library that a line of a requirements file asks for."""
    return re.split(r"[^\w.-]", requirement, maxsplit=1)[0].lower()


def ranges() -> dict[str, str]:
    """Each library's requirement, such as `viser>=1.1.1,<1.2`, by its name."""
    lines = Path(__file__).with_name("ranges.txt").read_text().splitlines()
    return {name_of(each): each for line in lines if (each := line.partition("#")[0].strip())}


def lowest() -> dict[str, str]:
    """Each library's lower bound, by its name."""
    return {name: each.partition(">=")[2].partition(",")[0] for name, each in ranges().items()}
