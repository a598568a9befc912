"""The default channel: the delays and losses of the authors' Wi-Fi."""

import itertools
import random
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from twipr_simulation.network.channel import LOST, CycleDelays, Delays, Station

# From the NCSbench recording of 2018-10-09 (MIT licence): sample sent to reply received, for
# the 1385 of 1389 replies that came in time. Its two clocks do not tell the directions apart.
WIFI_PERCENTILES = (0, 1, 5, 10, 25, 50, 75, 90, 95, 99, 100)
WIFI_ROUND_TRIP_MS = (10.58, 12.6, 13.66, 14.22, 16.05, 17.15, 18.05, 18.98, 19.65, 22.03, 27.66)
WIFI_LOSS = 4 / 1389
_BLOCK = 256  # cycles


def _block(draw: random.Random) -> Iterator[CycleDelays]:
    """Many cycles at once, since one by one they would take a tenth of an engine's step."""
    for_delays, for_losses = np.fromiter(iter(draw.random, -1), float, 2 * _BLOCK).reshape(2, -1)
    delays = np.interp(100 * for_delays, WIFI_PERCENTILES, WIFI_ROUND_TRIP_MS) / 2e3
    samples: list[Delays] = list(zip(delays.tolist()))
    answers = samples.copy()
    for cycle in np.flatnonzero(for_losses < WIFI_LOSS):
        answers[cycle] = LOST
    return zip(samples, answers, strict=True)


@dataclass(frozen=True)
class Wifi:
    """Independent draws from the recorded round trips, split evenly between the directions."""

    def fates(self, station: Station, period: float) -> Iterator[CycleDelays]:
        return itertools.chain.from_iterable(
            map(_block, itertools.repeat(station.generator("wifi")))
        )
