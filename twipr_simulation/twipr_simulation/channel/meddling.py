"""Loss, delay and cuts that are added to a channel while it runs."""

import random
from typing import NamedTuple

from twipr_simulation.channel.model import LOST, Fate, Station


class Meddling(NamedTuple):
    """A further chance to lose an answer, seconds added to the round trip, and a cut link."""

    loss: float = 0.0
    delay: float = 0.0
    cut: bool = False

    def of(self, fate: Fate, station: Station, step: int) -> Fate:
        """What becomes of `fate`. Robots with one seed lose the answers of the same steps."""
        if self.cut:
            return LOST, LOST
        up, down = (tuple(each + self.delay / 2 for each in way) for way in fate)
        if self.loss and random.Random(f"{station.name}/meddling/{step}").random() < self.loss:
            down = LOST
        return up, down
