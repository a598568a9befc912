"""The live simulator's time."""

from collections.abc import Callable

STALL = 0.003  # s that the process may be held up before simulated time pauses
JITTER = 0.0005  # s that a cycle may start late and stay on its grid


class PausingClock:
    """Follows the real clock, but pauses while the process is held up, and at `next_cycle`."""

    def __init__(self, monotonic: Callable[[], float]) -> None:
        self._monotonic = monotonic
        self._origin = self._looked = monotonic()
        self.waiting = 0.0  # s that the process means to sleep before it looks again
        self.next_cycle = 0.0  # s
        self.pauses = 0

    def now(self) -> float:
        """The simulated time, s."""
        real = self._monotonic()
        passed = real - self._looked
        if passed > self.waiting + STALL:
            # Half of the wait is given back too, for an answer that came during the stall.
            # Not of a short one: halves of halves would never add up to the next cycle.
            self._origin += passed - max(self.waiting / 2, min(self.waiting + JITTER, STALL))
            self.pauses += 1
        self._looked, self.waiting = real, 0.0
        return min(real - self._origin, self.next_cycle)

    def begin_cycle(self, due: float, next_cycle: float) -> None:
        """The cycle of `due` (s) has run. If it began late, the clock is set back."""
        self.next_cycle = next_cycle
        self.now()
        if self._looked - self._origin > due + JITTER:
            self._origin = self._looked - due
