"""How late the answers reach the robot, as its samples tell."""

from typing import Any

import numpy as np

from twipr_description.compiling import njit

WINDOW = 0.5  # s of answers that count
# The plan allows for the lateness that this fraction of them stay within. Waiting for the very
# slowest would cost every other answer its head start.
QUANTILE = 0.6
_RECENT = 3  # It is never more than the worst of so many last answers.
_LARGEST_WINDOW = 256  # answers; enough for the shortest period

LATENESS = np.dtype(
    [
        ("periods", "i8"),  # How much later than the nominal delay a sequence is expected to act.
        ("most", "i8"),  # The limit of `periods`.
        ("window", "i8"),  # So many of `ages` are used, as a ring.
        ("count", "i8"),
        ("ages", "i8", _LARGEST_WINDOW),
    ],
    align=True,
)


def start(lateness: Any, period: float, most: int) -> None:
    """Know nothing of the link."""
    lateness["periods"] = lateness["count"] = 0
    lateness["most"] = most
    lateness["window"] = min(_LARGEST_WINDOW, max(_RECENT, round(WINDOW / period)))


@njit(cache=True)
def note(lateness: Any, age: int) -> None:
    """Take note of a sequence that started to act so many periods late."""
    lateness.ages[lateness.count % lateness.window] = age
    lateness.count += 1
    if not (lateness.periods or age):
        return
    known = min(lateness.count, lateness.window)
    # Planning for a delay that has ended would hold back inputs that could act.
    limit = 0
    for back in range(min(_RECENT, known)):
        limit = max(limit, lateness.ages[(lateness.count - 1 - back) % lateness.window])
    # The quantile is the least age that enough answers stay within.
    for periods in range(min(limit, lateness.most) + 1):
        lateness.periods, within = periods, 0
        for place in range(known):
            within += lateness.ages[place] <= periods
        if within > int(QUANTILE * known):
            return


@njit(cache=True)
def update(lateness: Any, sample: Any) -> None:
    """Take note of the sequence that starts to act at `sample`, if one does."""
    # A loss raises the age too, but brings no round trip, and says nothing of the delay.
    if sample.round_trip > 0 or (sample.round_trip == 0 and not sample.age):
        note(lateness, int(sample.age))
