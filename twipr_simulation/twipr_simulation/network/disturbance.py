"""Loss, delay and cuts that are added to a link while it runs."""

import random
from typing import NamedTuple

from twipr_simulation.network.channel import LOST, Delays, Station
from twipr_simulation.network.datagram import DOWN, Carrier, Datagram


class LinkDisturbance(NamedTuple):
    """A further chance to lose an answer, seconds added to the round trip, and a cut link."""

    loss: float = 0.0
    delay: float = 0.0
    cut: bool = False

    def loses_answer(self, station: Station, step: int) -> bool:
        """Robots with one seed lose the answers of the same steps."""
        name = f"{station.name}/meddling/{step}"  # Another name would draw other losses.
        return bool(self.loss) and random.Random(name).random() < self.loss


class DisturbedNetwork:
    """`network`, and the `disturbance` that is in force when a packet is sent."""

    def __init__(self, network: Carrier, station: Station) -> None:
        self.network, self.disturbance, self._station = network, LinkDisturbance(), station

    def carry(self, packet: Datagram) -> Delays:
        delays, disturbance = self.network.carry(packet), self.disturbance
        if disturbance.cut or (
            packet.direction == DOWN and disturbance.loses_answer(self._station, packet.step)
        ):
            return LOST
        return tuple(each + disturbance.delay / 2 for each in delays)
