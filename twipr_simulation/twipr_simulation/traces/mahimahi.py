"""Mahimahi's traces, which list the moments at which a link can deliver, and their replay."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from twipr_simulation.network.channel import CycleDelays, Station
from twipr_simulation.traces.source import Array, Source

# A delivery opportunity carries 1500 bytes. With headers, our packets take 250 or fewer as a rule.
_PACKETS_PER_OPPORTUNITY = 6
_LEAST_LINES = 20  # Fewer round trips may rise by chance.


@dataclass(frozen=True)
class Opportunities:
    """Mahimahi's link: a packet waits for the next of `times` (s) that still has room."""

    times: Array
    delay: float = 0.0  # s each way, on top of the wait
    understood: str = ""

    def fates(self, station: Station, period: float) -> Iterator[CycleDelays]:
        return self.fates_from(0, period)

    def length_in_cycles(self, period: float) -> float:
        return float(self.times[-1]) / period

    def fates_from(self, first: int, period: float) -> Iterator[CycleDelays]:
        times, lap, used = self.times, float(self.times[-1]), [-1, -1]

        def leaves(way: int, ready: float) -> float:
            laps, rest = divmod(max(0.0, ready - 1e-9), lap)
            opportunity = int(laps) * len(times) + int(times.searchsorted(rest))
            used[way] = max(opportunity * _PACKETS_PER_OPPORTUNITY, used[way] + 1)
            laps, place = divmod(used[way] // _PACKETS_PER_OPPORTUNITY, len(times))
            return max(ready, laps * lap + float(times[place]))

        for cycle in itertools.count(first):
            arrival = leaves(0, cycle * period) + self.delay
            yield (arrival - cycle * period,), (leaves(1, arrival) + self.delay - arrival,)


def read_opportunities(source: Source, text: str) -> Array | None:
    """In s; None for another kind of file. Its lines are whole milliseconds that never fall."""
    named = source.options.kind == "mahimahi"
    times: Array = np.zeros(0)
    if text.strip() and not re.search(r"[^0-9 \t\n]|\d[ \t]+\d", text):
        times = np.fromstring(text, sep=" ")
        times /= 1e3
    rising = len(times) and 0 < times[-1] < 1e8 and (times[1:] >= times[:-1]).all()
    if named and not rising:
        raise source.refusal("a Mahimahi trace has whole milliseconds that never fall")
    if not named and not (rising and len(times) >= 3 and 1.5 * times[0] < times[-1]):
        return None
    if not named and len(times) < _LEAST_LINES:
        raise source.refusal("its numbers never fall, so it may be a Mahimahi trace", "--kind")
    return times
