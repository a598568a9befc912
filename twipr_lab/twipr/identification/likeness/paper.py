"""What the paper reports of its robot, as conditions on a plant.

A recording under one controller allows robots that fall on board, or under the paper's own scheme.
The real robot stood under both, with the pitch errors of the paper's table, and it came through
three lost packets in a row.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from twipr.identification.likeness.search import Range, ranges
from twipr.recordings.recording import Array
from twipr.statistics.metrics import TRACKED
from twipr.statistics.results import PAPER_RMSE
from twipr.sweeps.lockstep import in_engine
from twipr_brick.messages import BALANCING, COMPLETED
from twipr_controller.responder import Responder
from twipr_description.plant import Plant, load_plant
from twipr_simulation.channel_text import load_channel
from twipr_simulation.network.channel import AT_ONCE, LOST, Channel, Station
from twipr_simulation.network.recorded import Trace
from twipr_simulation.network.wifi import Wifi
from twipr_simulation.world import World


class Row(NamedTuple):
    """A way in which the real robot ran."""

    controller: str
    mode: str

    @property
    def pitch(self) -> float:
        """Its RMSE, rad."""
        return PAPER_RMSE[self.mode][TRACKED.index("pitch")]


# On board the two presets are one law. The paper does not say which of them ran over Wi-Fi.
TABLE = (Row("paper", "local"), Row("paper", "networked"), Row("ncsbench", "networked"))
TOLERANCE = 0.2  # Of a pitch error.
BURST = 3  # Lost answers in a row.

PERIOD = 0.035  # s
# Of each run in a search. Standing so long gives the pitch errors of the whole tracking experiment.
CYCLES = 700
BURST_EVERY = 70  # cycles
BURSTS = Trace([(AT_ONCE, AT_ONCE)] * (BURST_EVERY - BURST) + [(AT_ONCE, LOST)] * BURST)
# Below and above a pitch error. A search aims low, since a robot that shakes more may fall.
SLACK = (0.14, 0.03)
WEIGHT = 1.8  # Units of distance for each share beyond that.


def paper_ranges() -> dict[str, Range]:
    """Where such a robot is sought. Without a gyro mount that bends, none comes within 1.6."""
    wider = {"bearing_friction": Range(0.003, 0.045), "torsion_damping": Range(0.05, 1.0)}
    return ranges(load_plant("brick"), bending_mount=True) | wider


class _Run(NamedTuple):
    stood: bool
    pitch: Array  # rad; the true one, in each cycle of balancing

    @property
    def error(self) -> float:
        """The pitch's RMSE, rad."""
        return float(np.sqrt(np.mean(self.pitch**2)))


@functools.cache
def _responder(row: Row, experiment: str, duration: float) -> Responder:
    timed = {"experiment": experiment, "duration": duration, "on_exhausted": "stop"}
    return Responder(row._asdict() | timed)


def _runs(responder: Responder, plant: Plant, channel: Channel, seeds: Iterable[int]) -> list[_Run]:
    worlds = [World(plant, channel, responder.design.experiment, Station(seed)) for seed in seeds]
    return [
        _Run(rows["reason"][-1] == COMPLETED, rows["true_pitch"][rows["phase"] == BALANCING])
        for rows in (log.rows for log in in_engine(responder, worlds))
    ]


def paper_misfit(seeds: Sequence[int], plant: Plant) -> float:
    """How far it is from the paper's reports in short runs, in units of distance."""
    seeds = seeds[:2]  # Each takes three times as long as a run of the recording.
    responders, cost = {row: _responder(row, "balance", CYCLES * PERIOD) for row in TABLE}, 0.0
    for row, responder in responders.items():
        for run in _runs(responder, plant, Wifi(), seeds):
            if run.stood:
                gap = math.log(run.error / row.pitch)
                cost += min(1.0, max(0.0, -gap - SLACK[0], gap - SLACK[1]))
            else:
                cost += 2 - len(run.pitch) / CYCLES
    # Of the two presets, `paper` falls first.
    for run in _runs(responders[TABLE[1]], plant, BURSTS, seeds):
        cost += (1 - len(run.pitch) / CYCLES) / 5
    return WEIGHT * cost / len(seeds)


def agrees_with_paper(plant: Plant, seeds: Sequence[int]) -> bool:
    """Whether it does what the real robot did, with a whole trial of each for each seed."""
    for row in TABLE:
        runs = _runs(_responder(row, "tracking", 0.0), plant, Wifi(), seeds)
        if not all(run.stood for run in runs):
            return False
        if abs(np.mean([run.error for run in runs]) / row.pitch - 1) > TOLERANCE:
            return False
    # A trial of 9 s has one burst, after the robot has settled.
    once = load_channel(f"wifi+outage:{(BURST - 0.01) * PERIOD:g}:6")
    return all(
        np.mean([run.stood for run in _runs(_responder(row, "tracking", 9.0), plant, once, seeds)])
        > 0.5
        for row in TABLE
        if row.mode == "networked"
    )
