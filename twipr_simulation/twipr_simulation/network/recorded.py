"""A channel that replays given delays and losses."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twipr_simulation.network.channel import LOST, CycleDelays, Station

TRACE_COLUMNS = ("uplink_ms", "downlink_ms")


class DelayColumns(Sequence[CycleDelays]):
    """Columns of delays (s), with NaN for a loss. Tuples would take 20 times the room.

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
            return DelayColumns(None if self._up is None else self._up[place], self._down[place])
        down = float(self._down[place])
        up = (0.0 if math.isnan(down) else down) if self._up is None else float(self._up[place])
        return LOST if math.isnan(up) else (up,), LOST if math.isnan(down) else (down,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)


class RecordedDelays(list[CycleDelays]):
    """Those of a recording, as against those that a program has arranged."""


@dataclass(frozen=True)
class Trace:
    """Given cycles, started again when they run out."""

    cycles: Sequence[CycleDelays]
    understood: str = field(default="", compare=False)  # What a file was read as, in words.

    def fates(self, station: Station, period: float) -> Iterator[CycleDelays]:
        return itertools.cycle(self.cycles)

    def length_in_cycles(self, period: float) -> float:
        return len(self.cycles)

    def fates_from(self, first: int, period: float) -> Iterator[CycleDelays]:
        return (self.cycles[each % len(self.cycles)] for each in itertools.count(first))


def write_trace(trace: Trace, path: Path) -> None:
    """Write the file that `--channel` reads. Of duplicates, the first copy is kept."""
    rows = [
        ",".join(f"{delays[0] * 1e3:.6f}" if delays else "lost" for delays in cycle)
        for cycle in trace.cycles
    ]
    path.write_text("\n".join([",".join(TRACE_COLUMNS), *rows, ""]))
