"""Released forms that `twipr_common._released` lists. Skip this."""

from twipr_simulation.channel.disturbance import LinkDisturbance
from twipr_simulation.channel.model import LOST, Fate, Station

__all__ = ["Meddling"]


class Meddling(LinkDisturbance):
    def of(self, fate: Fate, station: Station, step: int) -> Fate:
        if self.cut:
            return LOST, LOST
        up, down = (tuple(each + self.delay / 2 for each in way) for way in fate)
        return up, LOST if self.loses_answer(station, step) else down
