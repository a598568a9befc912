"""Wording that several commands share."""

import os
import shlex
import subprocess


def counted(number: float, noun: str, thousands: str = "") -> str:
    """`1 trial`, `2 trials`; with `thousands=","`, `2,000 trials`."""
    return f"{number:{thousands}.0f} {noun}{'s' * (number != 1)}"


def as_typed(*words: object) -> str:
    """These words of a command, quoted for this system's shell."""
    texts = list(map(str, words))
    return subprocess.list2cmdline(texts) if os.name == "nt" else shlex.join(texts)
