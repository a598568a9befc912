"""Channels that come from measurements: the authors' Wi-Fi, and traces."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twipr_simulation.network.channel import LOST, Fate, Station

# From the NCSbench recording of 2018-10-09 (MIT licence): sample sent to reply received, for
# the 1385 of 1389 replies that came in time. Its two clocks do not tell the directions apart.
WIFI_PERCENTILES = (0, 1, 5, 10, 25, 50, 75, 90, 95, 99, 100)
WIFI_ROUND_TRIP_MS = (10.58, 12.6, 13.66, 14.22, 16.05, 17.15, 18.05, 18.98, 19.65, 22.03, 27.66)
WIFI_LOSS = 4 / 1389

TRACE_COLUMNS = ("uplink_ms", "downlink_ms")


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


class FateColumns(Sequence[Fate]):
    """Fates as columns of delays (s), with NaN for a loss. Tuples would take 20 times the room.

    Without `up`, a sample takes as long as its answer, and every loss is the answer's.
    """

    def __init__(self, up: NDArray[np.float64] | None, down: NDArray[np.float64]) -> None:
        self._up, self._down = up, down

    def round_trips(self) -> NDArray[np.float64]:
        """A new array, s."""
        return self._down + (self._down if self._up is None else self._up)

    def __len__(self) -> int:
        return len(self._down)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return FateColumns(None if self._up is None else self._up[place], self._down[place])
        down = float(self._down[place])
        up = (0.0 if math.isnan(down) else down) if self._up is None else float(self._up[place])
        return LOST if math.isnan(up) else (up,), LOST if math.isnan(down) else (down,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)


class RecordedFates(list[Fate]):
    """Those of a recording, as against those that a program has arranged."""


@dataclass(frozen=True)
class Trace:
    """Given fates, started again when they run out."""

    cycles: Sequence[Fate]
    understood: str = field(default="", compare=False)  # What a file was read as, in words.

    def fates(self, station: Station, period: float) -> Iterator[Fate]:
        return itertools.cycle(self.cycles)

    def _cycles(self, period: float) -> float:
        return len(self.cycles)

    def _fates_from(self, first: int, period: float) -> Iterator[Fate]:
        return (self.cycles[each % len(self.cycles)] for each in itertools.count(first))


def write_trace(trace: Trace, path: Path) -> None:
    """Write the file that `--channel` reads. Of duplicates, the first copy is kept."""
    rows = [
        ",".join(f"{delays[0] * 1e3:.6f}" if delays else "lost" for delays in fate)
        for fate in trace.cycles
    ]
    path.write_text("\n".join([",".join(TRACE_COLUMNS), *rows, ""]))
