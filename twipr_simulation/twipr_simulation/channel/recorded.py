"""Channels that come from measurements: the authors' Wi-Fi, and traces."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from twipr_common.files import read_table
from twipr_common.settings import InputError
from twipr_simulation.channel.model import LOST, Delays, Fate, Station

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


@dataclass(frozen=True)
class Trace:
    """Given fates, started again when they run out."""

    cycles: Sequence[Fate]

    def fates(self, station: Station, period: float) -> Iterator[Fate]:
        return itertools.cycle(self.cycles)


def _delays(milliseconds: float) -> Delays:
    return LOST if math.isnan(milliseconds) else (milliseconds / 1e3,)


def read_trace(path: Path) -> Trace:
    """A CSV file with one row for each cycle: two delays in ms, or the word `lost`."""
    lines, rows = read_table(path, TRACE_COLUMNS, missing=("lost",))
    if not rows:
        raise InputError(f"{path}: the trace has no rows")
    for line, row in zip(lines, rows, strict=True):
        if any(delay < 0 for delay in row):
            raise InputError(f"{path}:{line}: a delay cannot be negative")
    return Trace([(_delays(up), _delays(down)) for up, down in rows])


def write_trace(trace: Trace, path: Path) -> None:
    """Write the file that `read_trace` reads. Of duplicates, the first copy is kept."""
    rows = [
        ",".join(f"{delays[0] * 1e3:.6f}" if delays else "lost" for delays in fate)
        for fate in trace.cycles
    ]
    path.write_text("\n".join([",".join(TRACE_COLUMNS), *rows, ""]))
