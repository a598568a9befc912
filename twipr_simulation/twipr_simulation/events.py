"""The discrete-event core: one queue that owns the time and the packets under way.

Lockstep trials run it as fast as they can, and the live simulator keeps it in step with a real
clock. Any number of robots and controllers can share one.
"""

import math
from collections.abc import Callable
from heapq import heappop, heappush
from typing import TYPE_CHECKING, Any, Protocol

from twipr_simulation.network.channel import LOST, Delays

if TYPE_CHECKING:
    from twipr_simulation.network.shared_medium import Medium


UP, DOWN = "up", "down"  # Up is from the robot to the controller.
# It is given the time (s) and its argument. If it returns true, `run` pauses.
Action = Callable[[float, Any], object]


class Datagram:
    """A sample on its way up, or the answer to one on its way down."""

    __slots__ = (
        "answer_delays", "body", "direction", "lost", "message", "robot", "sampled_at", "size",
        "step", "time",
    )  # fmt: skip

    message: Any  # What the receiver needs beside `body`.

    def __init__(
        self,
        time: float,
        robot: int,
        direction: str,
        size: int,
        step: int,
        sampled_at: float,
        body: bytes,
        answer_delays: Delays = LOST,
    ) -> None:
        self.time = time  # s, when it is sent
        self.robot = robot  # Its robot's place in the fleet, from 0.
        self.direction = direction
        self.size = size  # bytes
        self.step, self.sampled_at = step, sampled_at  # Of the sample, and its cycle's start (s).
        self.body = body
        self.answer_delays = answer_delays  # For a carrier that decides both ways at once.
        self.lost = False  # As far as is known.


class Carrier(Protocol):
    """One robot's own part of the network."""

    def carry(self, packet: Datagram) -> Delays:
        """The delay (s) of each copy of `packet` that arrives."""


class EventQueue:
    """Events of the same time run in the order in which they were made, cycles before packets."""

    def __init__(self) -> None:
        self.medium: Medium | None = None  # What all robots share, if anything.
        self._events: list[tuple[float, int, Action, Any]] = []
        # Not `itertools.count`, which Python is ceasing to copy.
        self._packet_order, self._cycle_order = iter(range(2**62)), iter(range(-(2**62), 0))

    @property
    def next_time(self) -> float:
        """Of the next event, s."""
        own = self._events[0][0] if self._events else math.inf
        return own if self.medium is None else min(own, self.medium.next_time)

    def at(self, time: float, action: Action, argument: object) -> None:
        """Have `action` run at `time` (s)."""
        heappush(self._events, (time, next(self._packet_order), action, argument))

    def cycle_at(self, time: float, action: Action) -> None:
        """`at`, for a robot's cycle: a packet that arrives at that very time is too late for it."""
        heappush(self._events, (time, next(self._cycle_order), action, None))

    def send(self, packet: Datagram, carrier: Carrier, receiver: Action, period: float) -> None:
        """Have `packet` cross the medium and then `carrier`, to `receiver`."""
        delays = carrier.carry(packet)
        if not delays:
            packet.lost = True
        if self.medium is not None:
            # Not now: a medium gets the packets in the order of their times.
            self.at(packet.time, self.medium.take, (packet, receiver, delays, period))
            return
        for delay in delays:
            heappush(
                self._events, (packet.time + delay, next(self._packet_order), receiver, packet)
            )

    def run(self, until: float = math.inf) -> None:
        """Run the events before `until` (s), or up to one whose action asks for a pause."""
        events = self._events
        medium = self.medium if self.medium is not None and self.medium.holds else None
        while True:
            if medium is not None and (events or until < math.inf):
                medium.advance(min(events[0][0], until) if events else until)
            if not events or events[0][0] >= until:
                return
            time, _, action, argument = heappop(events)
            if action(time, argument):
                return
