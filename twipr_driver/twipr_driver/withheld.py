"""Takes the answers that a controller withheld on purpose out of the agent's count of losses."""

from collections import deque
from collections.abc import Sequence

from twipr_brick.messages import BALANCING


class WithheldAnswers:
    """The agent cannot tell such an answer from a lost one. Only the host knows better."""

    def __init__(self) -> None:
        self._noted: deque[tuple[int, int]] = deque(maxlen=1024)  # Session and cycle.
        self._begin(-1)

    def _begin(self, session: int) -> None:
        self._session = session
        self._first_cycle = self._count = self._total = self._burst = self._longest = 0

    def note(self, session: int, cycle: int) -> None:
        """The sample of that cycle is left unanswered. Safe beside a thread that corrects."""
        self._noted.append((session, cycle))

    def corrected(
        self, place: Sequence[int], losses: tuple[bool, int, int]
    ) -> tuple[bool, int, int]:
        """A sample's `lost`, `lost_total` and `longest_burst`. Give the samples in order.

        `place` holds its session, cycle, step, phase and delay.
        """
        session, cycle, step, phase, delay = place
        if session != self._session:
            self._begin(session)
        if phase == BALANCING:
            self._first_cycle = cycle - step
        # The step stands still once the attempt has ended, and then no answer falls due.
        (lost, total, longest), due, noted = losses, self._first_cycle + step - delay, self._noted
        while noted and (noted[0][0] != session or noted[0][1] <= due):
            withheld = noted.popleft()
            self._count += withheld[0] == session
            lost = lost and withheld != (session, due)
        total = max(self._total, total - self._count)
        burst, self._total = self._burst + total - self._total, total
        self._burst = burst if lost else 0
        self._longest = max(self._longest, burst) if self._count else longest
        return lost, total, self._longest
