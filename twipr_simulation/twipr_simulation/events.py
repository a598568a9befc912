"""The discrete-event core: one queue that owns the time and the packets under way.

Lockstep trials run it as fast as they can, and the live simulator keeps it in step with a real
clock. Any number of robots and controllers can share one.
"""

import math
from heapq import heappop, heappush
from typing import Any

from twipr_simulation.network.datagram import Action, Carrier, Datagram, Transit
from twipr_simulation.network.medium.runner import Medium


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
            self.at(packet.time, self.medium.take, Transit(packet, receiver, delays, period))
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
