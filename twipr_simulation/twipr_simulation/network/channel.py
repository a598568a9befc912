"""What a channel is: for each cycle, the delay of the sample and of its answer, or a loss.

These do not depend on what was sent or when they were asked for, so a live run and a lockstep
run with one seed lose the same packets.
"""

import functools
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from twipr_common.settings import InputError
from twipr_common.user_code import failure_text

# The delay (s) of each copy of a packet that arrives: none if lost, two if duplicated.
Delays = tuple[float, ...]
# The delays of a cycle's sample, and those of the control sequence that answers it.
CycleDelays = tuple[Delays, Delays]

AT_ONCE: Delays = (0.0,)
LOST: Delays = ()


class Station(NamedTuple):
    """One robot among the `fleet` that share a channel."""

    seed: int = 0
    number: int = 0
    fleet: int = 1

    @property
    def name(self) -> str:
        """A seed of this robot's own."""
        return f"{self.seed}/{self.number}"

    def generator(self, purpose: str) -> random.Random:
        """Random numbers that are independent of every other robot's and purpose's."""
        return random.Random(f"{self.name}/{purpose}")


class Channel(Protocol):
    """A network."""

    def fates(self, station: Station, period: float) -> Iterator[CycleDelays]:
        """Without end, for each cycle of `period` (s): the sample's delays and the answer's (s).

        Each is a tuple: empty for a loss, and with two delays for a duplicate.
        """


def _added(first: Delays, second: Delays) -> Delays:
    if len(first) == len(second) == 1:  # As nearly always.
        return (first[0] + second[0],)
    return tuple(one + other for one in first for other in second)


def _in_series(first: CycleDelays, second: CycleDelays) -> CycleDelays:
    (up, down), (next_up, next_down) = first, second
    return _added(up, next_up), _added(down, next_down)


@dataclass(frozen=True)
class Series:
    """Channels that a packet crosses one after the other."""

    parts: Sequence[Channel]

    def fates(self, station: Station, period: float) -> Iterator[CycleDelays]:
        streams = [
            # Two parts of one kind must not draw the same numbers.
            part.fates(station._replace(seed=station.seed + (place << 32)), period)
            for place, part in enumerate(self.parts)
        ]
        return functools.reduce(functools.partial(map, _in_series), streams)


@dataclass
class CheckedChannel:
    """A user's `channel`, called `name`. Its mistakes would else show far from their cause."""

    name: str
    channel: Channel

    def fates(self, station: Station, period: float) -> Iterator[CycleDelays]:
        try:
            for up, down in self.channel.fates(station, period):
                up, down = tuple(map(float, up)), tuple(map(float, down))
                if not all(0 <= delay < 1e6 for delay in up + down):
                    raise ValueError(f"delays must be finite and not negative: {up, down}")
                yield up, down
        except Exception as error:
            raise InputError(f"channel {self.name!r} failed{failure_text(error)}") from error
        raise InputError(f"channel {self.name!r} ran out; its fates must be endless")
