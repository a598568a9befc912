"""Runs a channel, which knows its fates in advance, as a network that is handed each packet."""

import itertools
from collections.abc import Callable, Iterator

from twipr_simulation.events import DOWN, Datagram
from twipr_simulation.network.channel import LOST, Delays, Fate


class Resumable(Iterator[Fate]):
    """Fates that can be copied and pickled in mid-stream, as no generator can.

    `start` gives the same stream each time, and can be pickled.
    """

    def __init__(self, start: Callable[[], Iterator[Fate]], used: int = 0) -> None:
        self._start, self._used = start, used
        self._stream: Iterator[Fate] = itertools.islice(start(), used, None)

    def __next__(self) -> Fate:
        self._used += 1
        return next(self._stream)

    def __reduce__(self) -> tuple[object, ...]:
        return Resumable, (self._start, self._used)

    def __deepcopy__(self, _memo: object) -> "Resumable":
        """A planner copies at each step, so this does not start again."""
        twin = object.__new__(Resumable)
        twin._start, twin._used = self._start, self._used
        self._stream, twin._stream = itertools.tee(self._stream)
        return twin


class FatedNetwork:
    """For one attempt of one robot. The sample of step k, and its answer, get fate k."""

    def __init__(self, fates: Iterator[Fate]) -> None:
        self._fates, self._step = fates, -1

    def carry(self, packet: Datagram) -> Delays:
        if packet.direction == DOWN:
            return packet.answer_delays
        delays = LOST
        while self._step < packet.step:  # A cycle that sent nothing uses up its fate too.
            delays, packet.answer_delays = next(self._fates)
            self._step += 1
        return delays
