"""How late the answers reach the robot, as its samples tell."""

from collections import deque

from twipr_controller.interface import Sample

WINDOW = 0.5  # s of answers that count
# The plan allows for the lateness that this fraction of them stay within. Waiting for the very
# slowest would cost every other answer its head start.
QUANTILE = 0.6
_RECENT = 3  # It is never more than the worst of so many last answers.


class Lateness:
    """`periods` is how much later than the nominal delay a sequence can be expected to act."""

    def __init__(self, period: float, most: int) -> None:
        self._ages: deque[int] = deque(maxlen=max(3, round(WINDOW / period)))
        self._most = most
        self.reset()

    def reset(self) -> None:
        """Forget the link."""
        self._ages.clear()
        self.periods = 0

    def update(self, sample: Sample) -> None:
        """Take note of the sequence that starts to act at `sample`, if one does."""
        # A loss raises the age too, but brings no round trip, and says nothing of the delay.
        if sample.round_trip > 0 or (sample.round_trip == 0 and not sample.age):
            self.note(sample.age)

    def note(self, age: int) -> None:
        """Take note of a sequence that started to act so many periods late."""
        self._ages.append(age)
        if self.periods or age:
            ages = sorted(self._ages)
            # Planning for a delay that has ended would hold back inputs that could act.
            recent = max(list(self._ages)[-_RECENT:])
            self.periods = min(self._most, ages[int(QUANTILE * len(ages))], recent)
