"""The likeness of plants to a recording, beside that of the recording's halves to each other."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from twipr.identification.likeness.replica import Replica
from twipr.identification.likeness.statistics import (
    UNITS,
    Log,
    describe,
    deviations,
    distance,
    statistics,
)
from twipr_description.plant import Plant

LISTED = 5  # The statistics that differ most.
# A plant is close up to this distance, or up to this many times that between the halves.
CLOSE, CLOSE_TO_HALVES = 1.3, 1.6


def distance_between_halves(replica: Replica) -> float:
    """The distance of the recording's first half from its second."""
    first, second = replica.log.halves()
    return distance(statistics(first), statistics(second))


@dataclass(frozen=True)
class Likeness:
    """Runs of a plant, or of a set of robots, under a recording's controller."""

    replica: Replica
    logs: list[Log]  # Of the runs that did not end in a fall.
    falls: int

    def distances(self, half: int | None = None) -> list[float]:
        """Of each run from the recording, or from its first (0) or second (1) half."""
        recorded = statistics(self.replica.log if half is None else self.replica.log.halves()[half])
        # Where the reference moves, only the same stretch of the experiment compares.
        whole = half is None or not self.replica.moves
        logs = self.logs if whole else [each.halves()[half or 0] for each in self.logs]
        return [distance(statistics(each), recorded) for each in logs]

    def median(self, half: int | None = None) -> float:
        """Of `distances`, with a fall as infinitely far."""
        return float(np.median([*self.distances(half), *[math.inf] * self.falls]))

    @property
    def is_close(self) -> bool:
        """Whether it is about as near to the second half as the first half is."""
        return self.median(1) <= max(CLOSE, CLOSE_TO_HALVES * distance_between_halves(self.replica))

    @property
    def typical(self) -> Log:
        """The run whose distance is the median."""
        return self.logs[int(np.argsort(self.distances())[len(self.logs) // 2])]

    def differences(self) -> list[dict[str, Any]]:
        """The statistics whose medians are furthest off: their values, and the gap in units."""
        if not self.logs:
            return []
        recorded = statistics(self.replica.log)
        simulated = np.median([statistics(each) for each in self.logs], axis=0)
        gaps, meanings = (simulated - recorded) / UNITS, describe(self.replica.log.period)
        found = []
        for index in np.argsort(-abs(gaps))[:LISTED]:
            plain = math.exp if meanings[index].logarithmic else float
            found.append(
                {
                    "statistic": meanings[index].name,
                    "recorded": plain(recorded[index]),
                    "simulated": plain(simulated[index]),
                    "difference": float(gaps[index]),
                }
            )
        return found

    def deviations(self) -> dict[str, dict[str, float | None]]:
        """Those of the pitch (rad) and the voltage (V): recorded, and the runs' median."""
        recorded = deviations(self.replica.log).tolist()
        simulated = [None] * len(recorded)
        if len(self.logs) > self.falls:
            simulated = np.median([deviations(each) for each in self.logs], axis=0).tolist()
        return {
            name: {"recorded": first, "simulated": second}
            for name, first, second in zip(("pitch", "voltage"), recorded, simulated, strict=True)
        }

    def document(self) -> dict[str, Any]:
        """For JSON. Distances are over the runs that stood, and null if none did."""
        spreads = {
            name: {"median": float(np.median(each)), "worst": max(each)} if each else None
            for name, each in (("distance", self.distances()), ("second_half", self.distances(1)))
        }
        counts = {"runs": len(self.logs) + self.falls, "falls": self.falls}
        rest = {"differences": self.differences(), "deviations": self.deviations()}
        return counts | spreads | {"close": self.is_close} | rest


def measure(
    replica: Replica,
    robots: Sequence[Plant],
    seeds: Sequence[int],
    engine: str = "own",
    on_run: Callable[[], object] = lambda: None,
) -> Likeness:
    """One run for each seed, which also picks the robot, as in a benchmark."""
    logs = []
    for seed in seeds:
        logs.append(replica.run(robots[seed % len(robots)], seed, engine=engine))
        on_run()
    stood = [each for each in logs if replica.stood(each)]
    return Likeness(replica, stood, len(logs) - len(stood))


def likeness_text(name: str, found: dict[str, Any]) -> str:
    """A `Likeness.document` in words."""
    head = f"{name}: {found['falls']} of {found['runs']} runs fall"
    if found["distance"] is None:
        return head
    lines = [
        head
        + "; distance {median:.2f} (worst {worst:.2f})".format(**found["distance"])
        + ", from the second half {median:.2f} (worst {worst:.2f})".format(**found["second_half"]),
        f"  {'differs most in':<64}{'recorded':>9}{'simulated':>10}{'units':>7}",
        *(
            "  {statistic:<64}{recorded:>9.3g}{simulated:>10.3g}{difference:>+7.1f}".format(**each)
            for each in found["differences"]
        ),
    ]
    return "\n".join(lines)
