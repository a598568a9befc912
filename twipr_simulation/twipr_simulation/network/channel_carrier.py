"""Applies a channel's delays and losses to the packets that are sent."""

from collections.abc import Iterator

from twipr_simulation.network.channel import LOST, CycleDelays, Delays
from twipr_simulation.network.datagram import DOWN, Datagram


class ChannelCarrier:
    """For one attempt of one robot. Step k gets the channel's k-th pair of delays."""

    def __init__(self, fates: Iterator[CycleDelays]) -> None:
        self._fates, self._step = fates, -1

    def carry(self, packet: Datagram) -> Delays:
        if packet.direction == DOWN:
            return packet.answer_delays
        delays = LOST
        while self._step < packet.step:  # A cycle that sent nothing uses up its pair too.
            delays, packet.answer_delays = next(self._fates)
            self._step += 1
        return delays
