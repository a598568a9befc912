"""The buffer that holds the actuation delay constant and applies a sequence through losses."""

from typing import Optional, Sequence, Tuple

NAN = float("nan")
REMEMBERED = 128  # Cycles after which an answer counts as lost, even if it still comes.
_SLOT = REMEMBERED - 1


class Playback:
    """Column j of the sequence that answers cycle k acts from sample k + delay + j on.

    A `timeout` (s) under the period is the paper's rule: an answer that misses it is dropped.
    With a timeout of a whole period, a late answer is applied from the column of its age on.
    """

    def __init__(self, period: float, delay: int, timeout: float) -> None:
        self._delay = delay
        self._takes_late = timeout >= period
        self._deadline = (delay - 1) * period + timeout
        self._allowance, self._allowed_until = 0.0, -1
        # When each recent sample was taken; None once it has been answered.
        self._sample_times = [None] * REMEMBERED  # type: list[Optional[float]]
        self._cycle = -1
        self._first = None  # type: Optional[int]
        # By the cycle whose answer is due when it starts to act: the sequence, the time of its
        # sample, its round trip and its first column.
        self._waiting = {}  # type: dict[int, Tuple[Sequence[float], float, float, int]]
        self._voltages = ()  # type: Sequence[float]
        self._columns = 0
        self.newest = -1  # The last cycle whose answer was taken.
        self.sampled_at = NAN  # When the sample behind the applied sequence was taken, s.
        self.round_trip = NAN  # Sample to arrival for a sequence that starts to act now, s.
        self.age = 0  # The column that is applied.
        self.silence = 0  # Cycles in a row in which no new sequence started to act.
        self.lost = False  # The answer that is due has not come in time.
        self.lost_total = self.longest_burst = 0
        self.late_total = 0  # Those of `lost_total` that came after all.
        self.patient_until = -1  # Up to this cycle, the controller may be silent on purpose.
        self._withheld = set()  # type: set[int]
        self._excused = -1  # The last cycle whose sample was withheld, and whose answer fell due.

    def sampled(self, cycle: int, now: float) -> None:
        """Note that the sample of `cycle` was taken at `now` (s) and awaits an answer."""
        if self._first is None:
            self._first = cycle
            self.newest = cycle - 1
        self._cycle = cycle
        self._sample_times[cycle & _SLOT] = now

    def allow(self, seconds: float) -> None:
        """Wait that much longer for the answers so far, since their samples leave that late.

        At the start and in standby the estimates come before the sample. Under the paper's rule
        alone, a sound network might then never get the robot.
        """
        if seconds:
            self._allowance, self._allowed_until = seconds, self._cycle

    def offer(self, cycle: int, voltages: Sequence[float], now: float) -> bool:
        """Keep the answer to `cycle`, unless it is too late, repeated, overtaken or unasked for."""
        behind, slot = self._cycle - cycle, cycle & _SLOT
        sampled_at = self._sample_times[slot]
        if sampled_at is None or not 0 <= behind < REMEMBERED:
            return False
        self._sample_times[slot] = None
        round_trip, age = now - sampled_at, behind + 1 - self._delay
        if cycle <= self.newest or (
            not self._takes_late
            and (age > 0 or round_trip >= self._deadline)
            and not (cycle <= self._allowed_until and round_trip < self._deadline + self._allowance)
        ):
            self.late_total += 1
            return False
        if age > 0:
            self.late_total += 1
            if 2 * age >= len(voltages):
                return False
        else:
            age = 0
        self.newest = cycle
        self._waiting[cycle + age] = (voltages, sampled_at, round_trip, age)
        return True

    def advance(self, cycle: int) -> Optional[Tuple[float, float]]:
        """The left and right voltage from sample `cycle` on, or None if there is none."""
        due = cycle - self._delay
        if self._first is None or due < self._first:
            return None
        answer = self._waiting.pop(due, None)
        if answer is None:
            self.round_trip = NAN
            age = self.age + 1
            self.silence += 1
        else:
            self._voltages, self.sampled_at, self.round_trip, age = answer
            self._columns = len(self._voltages) >> 1
            self.silence = 0
        self.age = age
        self.lost = False
        if age:
            if due in self._withheld:
                self._withheld.remove(due)
                self._excused, self.silence = due, 0
            else:
                self.count_miss()
        if age >= self._columns:
            return None
        return self._voltages[age], self._voltages[self._columns + age]

    def withhold(self, cycle: int) -> None:
        """Note that the sample of `cycle` was not sent, so that no answer to it is missed."""
        self._withheld.add(cycle)

    def overdue(self) -> Tuple[int, int]:
        """`age` and `silence` in the cycle that is under way, without silence on purpose."""
        if self._cycle < self.patient_until:
            return 0, 0
        return min(self.age, self._cycle + 1 - self._delay - self._excused), self.silence

    def count_miss(self) -> None:
        self.lost = True
        self.lost_total += 1
        if self.silence > self.longest_burst:
            self.longest_burst = self.silence

    @property
    def started(self) -> bool:
        """Whether any sequence has fallen due."""
        return self._columns > 0
