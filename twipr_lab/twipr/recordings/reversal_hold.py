"""A guard that some programs have against chattering: the motors may reverse only so often.

Such a program may log the voltage that its law asked for, and not the one that the motors got.
"""

from typing import NamedTuple

import numpy as np

from twipr.recordings.recording import Array


class ReversalHold(NamedTuple):
    """Of one recording."""

    duration: float  # s after a reversal in which the motors get 0 V in place of another
    asked: Array  # V; the motors' mean in each row, before the guard


def next_direction(
    asked: float, time: float, direction: float, since: float, duration: float
) -> tuple[float, float]:
    """The sign of the voltages that pass from `time` (s) on, and the time of the last reversal."""
    if asked * direction < 0 and time - since > duration - 1e-6:
        return -direction, time
    return direction, since


def passing(hold: ReversalHold, times: Array) -> Array:
    """1 for each row whose voltage reached the motors, and 0 for the others."""
    found, direction, since = [], -1.0, 0.0
    for asked, time in zip(hold.asked.tolist(), times.tolist(), strict=True):
        direction, since = next_direction(asked, time, direction, since, hold.duration)
        found.append(asked * direction > 0)
    return np.array(found, float)
