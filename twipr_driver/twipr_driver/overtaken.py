"""Counts the samples that arrived after a later one."""

REMEMBERED = 128  # Cycles after which a missing sample stays lost.


class Overtaken:
    """Nobody answers such a sample, so the agent takes it for lost. Only the host knows better."""

    def __init__(self) -> None:
        self.count = 0  # In the present attempt.
        self._session = self._newest = -1
        self._missing: set[int] = set()

    def note(self, session: int, cycle: int) -> bool:
        """Take note of a sample's arrival. True if it adds to `count`."""
        if cycle == self._newest + 1 and session == self._session:
            self._newest = cycle
            return False
        if session != self._session:
            self.count, self._session, self._newest, self._missing = 0, session, cycle, set()
        elif cycle > self._newest + 1:
            gap = range(max(self._newest + 1, cycle - REMEMBERED), cycle)
            self._missing = {old for old in self._missing if old >= cycle - REMEMBERED} | set(gap)
        elif cycle in self._missing:
            self._missing.remove(cycle)
            self.count += 1
            return True
        self._newest = max(self._newest, cycle)
        return False
