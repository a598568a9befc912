"""What a user writes to model a network that sees the traffic."""

import random
from collections.abc import Iterable
from dataclasses import dataclass, field

from twipr_simulation.network.channel import Station
from twipr_simulation.network.datagram import Transit


@dataclass(frozen=True, eq=False)
class Packet:
    """A sample on its way up to the controller, or an answer on its way down to the robot."""

    time: float  # s; when it is sent, from the start of the first cycle that sends one
    robot: int  # Its robot's place in the fleet, from 0.
    direction: str  # "up" or "down"
    size: int  # bytes of UDP payload
    step: int = 0  # Of the sample, in cycles since that robot's loop closed.
    transit: Transit | None = field(default=None, repr=False)  # The simulator's own.


class Network:
    """One medium for all robots and both directions. Each trial gets a copy.

    Write `delay`; or write `send` and `advance`, to hold packets in queues.
    """

    random: random.Random  # It follows the trial's seed, and is there from `start` on.

    def start(self, station: Station, period: float) -> None:
        """Called before the first packet. `station.fleet` robots each sample every `period` (s)."""

    def delay(self, packet: Packet) -> float | None:
        """How long `packet` takes (s), or None if it is lost."""
        raise NotImplementedError("a network needs delay, or send and advance")

    def send(self, packet: Packet) -> None:
        """Take `packet`, at `packet.time`. One that `advance` never returns is lost."""
        raise NotImplementedError("a network with advance needs send too")

    def advance(self, until: float) -> Iterable[tuple[float, Packet]]:
        """Run on to `until` (s), but stop at the first arrival. Returns its time and its packet.

        Stopping there lets the answer to that packet be sent in time.
        """
        raise NotImplementedError("a network with send needs advance too")


class TimedNetwork(Network):
    """One that can say when it next has something to do, so that a live run need not poll it."""

    def next_time(self) -> float:
        """On its own clock, s; infinite while it holds no packet."""
        raise NotImplementedError
