"""A link with a bit rate and a finite queue."""

import math
from collections import deque

from twipr_simulation.network.medium.interface import Packet, TimedNetwork

_HEADERS = 28  # bytes of IP and UDP


class Link(TimedNetwork):
    """One packet at a time, in either direction, in the order of sending.

    A packet that finds `queue` others waiting is dropped.
    """

    def __init__(self, bit_rate: float, queue: int) -> None:
        self._bit_rate, self._room = bit_rate, queue
        self._under_way: deque[tuple[float, Packet]] = deque()  # The first is on the air.

    def send(self, packet: Packet) -> None:
        if len(self._under_way) <= self._room:
            start = max(packet.time, self._under_way[-1][0]) if self._under_way else packet.time
            self._under_way.append((start + (packet.size + _HEADERS) * 8 / self._bit_rate, packet))

    def advance(self, until: float) -> list[tuple[float, Packet]]:
        return [self._under_way.popleft()] if self.next_time() <= until else []

    def next_time(self) -> float:
        return self._under_way[0][0] if self._under_way else math.inf
