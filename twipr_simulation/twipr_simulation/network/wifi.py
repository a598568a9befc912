"""The default channel: the delays and losses of the authors' Wi-Fi."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from twipr_simulation.network.channel import LOST, Fate, Station

# From the NCSbench recording of 2018-10-09 (MIT licence): sample sent to reply received, for
# the 1385 of 1389 replies that came in time. Its two clocks do not tell the directions apart.
WIFI_PERCENTILES = (0, 1, 5, 10, 25, 50, 75, 90, 95, 99, 100)
WIFI_ROUND_TRIP_MS = (10.58, 12.6, 13.66, 14.22, 16.05, 17.15, 18.05, 18.98, 19.65, 22.03, 27.66)
WIFI_LOSS = 4 / 1389


@dataclass(frozen=True)
class Wifi:
    """Independent draws from the recorded round trips, split evenly between the directions."""

    def fates(self, station: Station, period: float) -> Iterator[Fate]:
        draw = station.generator("wifi")
        while True:
            percentiles = [100 * draw.random() for _ in range(256)]
            for delay in (
                np.interp(percentiles, WIFI_PERCENTILES, WIFI_ROUND_TRIP_MS) / 2e3
            ).tolist():
                yield (delay,), LOST if draw.random() < WIFI_LOSS else (delay,)
