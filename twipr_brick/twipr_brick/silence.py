"""An answer's permission for the robot to withhold its next samples, and its layout in bytes.

A triggered sequence is a sequence, then any thresholds and expected readings as floats, and last
two bytes: how many samples may be skipped, and flags.
"""

import struct
from array import array
from typing import Sequence, Tuple

from twipr_brick.messages import MalformedError

# The agent gives its place to another driver after a second without a packet.
LONGEST_SILENCE = 0.85  # s
_PATIENT, _WATCHED = 1, 2
# The thresholds come first. Then come the expected gyro rates, and then the mean motor angles.
_RATE_THRESHOLD, _PITCH_THRESHOLD, _ANGLE_THRESHOLD, _THRESHOLDS = range(4)


class Silence:
    """For the samples after that of `cycle`. twipr_msgs/TriggeredSequence explains the numbers."""

    def __init__(self, cycle: int, skip: int, numbers: Sequence[float]) -> None:
        self._cycle, self._skip, self._numbers = cycle, skip, numbers
        self._pitch_error = 0.0

    def holds(self, cycle: int, rate: float, both: float, interval: float) -> bool:
        """Whether that cycle's sample may stay unsent. `both` is the sum of the motors' angles."""
        ahead, numbers = cycle - self._cycle, self._numbers
        if ahead > self._skip:
            return False
        if not numbers:
            return True
        place = _THRESHOLDS + ahead - 1
        error = rate - numbers[place]
        self._pitch_error += interval * error
        # A number that is NaN fails its comparison, and so has the robot speak.
        return (
            abs(error) < numbers[_RATE_THRESHOLD]
            and abs(self._pitch_error) < numbers[_PITCH_THRESHOLD]
            and abs(both * 0.5 - numbers[place + self._skip]) < numbers[_ANGLE_THRESHOLD]
        )


def encode_silence(
    patient: bool, skip: int, thresholds: Sequence[float], expected: Sequence[float]
) -> bytes:
    """What follows the sequence. Raises MalformedError."""
    if (len(thresholds), len(expected)) not in ((0, 0), (_THRESHOLDS, 2 * skip)):
        raise MalformedError("the thresholds or the expected readings have the wrong size")
    numbers = list(thresholds) + list(expected)
    flags = _PATIENT * bool(patient) + _WATCHED * bool(numbers)
    try:
        return struct.pack("<%dfBB" % len(numbers), *numbers, skip, flags)
    except (OverflowError, struct.error):
        raise MalformedError("a number is out of range") from None


def split_triggered(body: bytes) -> Tuple[bytes, bool, int, Sequence[float]]:
    """The sequence, which is empty if `body` is too short; patience; skip; and the numbers."""
    if len(body) > 2:
        skip, flags = body[-2], body[-1]
        end = len(body) - 2 - (12 + 8 * skip if flags & _WATCHED else 0)
        if end > 0:
            return body[:end], bool(flags & _PATIENT), skip, array("f", body[end:-2])
    return b"", False, 0, ()
