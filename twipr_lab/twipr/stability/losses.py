"""Packet loss as a Markov chain whose state is the number of sequences missed in a row."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from twipr.recordings.recording import Array
from twipr_simulation.world import World

FITTED_CYCLES = 100_000
SHORTEST_RUN = 500  # cycles
DEVIATIONS = 4.0  # A count this far from a common hazard's shows that its state has its own.
MAX_STATES = 66


@dataclass(frozen=True)
class LossChain:
    """`hazards[j]`: the chance to lose a sequence after j losses. The last holds from there on."""

    hazards: tuple[float, ...]

    @classmethod
    def independent(cls, loss: float) -> "LossChain":
        """Each sequence is lost with the same probability."""
        return cls((loss, loss))

    @classmethod
    def fit(cls, runs: Iterable[Iterable[bool]]) -> "LossChain":
        """The chain that bursts as these runs do. Each says of every cycle whether it was lost."""
        visits, losses = np.zeros(MAX_STATES), np.zeros(MAX_STATES)
        for run in runs:
            state = 0
            for missed in run:
                visits[state] += 1
                losses[state] += missed
                state = min(state + 1, MAX_STATES - 1) if missed else 0
        # The fewest states that explain the counts, since a hazard from few visits is mostly noise.
        for last in range(MAX_STATES):
            hazard = float(losses[last:].sum() / max(1, visits[last:].sum()))
            expected = hazard * visits[last:]
            allowed = DEVIATIONS * np.sqrt(expected * (1 - hazard)) + 1
            if (abs(losses[last:] - expected) <= allowed).all():
                break
        own = (losses[:last] / visits[:last]).tolist()
        return cls((*own, hazard)) if own else cls.independent(hazard)

    @property
    def transitions(self) -> Array:
        """Row i, column j: the probability to go from state i to state j."""
        size = len(self.hazards)
        matrix = np.zeros((size, size))
        for state, hazard in enumerate(self.hazards):
            matrix[state, 0] = 1 - hazard
            matrix[state, min(state + 1, size - 1)] = hazard
        return matrix

    @property
    def loss(self) -> float:
        """The share of sequences lost in the long run."""
        reach = np.cumprod((1.0, *self.hazards[:-1]))
        if reach[-1]:
            if self.hazards[-1] == 1:
                return 1.0
            reach[-1] /= 1 - self.hazards[-1]
        return float(1 - 1 / reach.sum())

    def exhaustion_risk(self, horizon: int, cycles: int) -> float:
        """The chance that more than `horizon` sequences in a row are lost within `cycles`."""
        last = len(self.hazards) - 1
        onset = math.prod(self.hazards[min(missed, last)] for missed in range(horizon + 1))
        if self.loss == 1:
            return 1.0
        return -math.expm1(-cycles * (1 - self.loss) * onset)

    def horizon_for(self, risk: float, cycles: int, longest: int) -> int | None:
        """The least horizon up to `longest` with at most this risk of running out, if any."""
        enough = (m for m in range(longest + 1) if self.exhaustion_risk(m, cycles) <= risk)
        return next(enough, None)


def missed_deadlines(
    world: World, period: float, deadline: float, cycles: int
) -> Iterator[list[bool]]:
    """For runs of `cycles`, whether each answer is missing `deadline` (s) after its sample.

    Many runs and not one long one, in which an outage at a set time would be all but lost.
    """
    length = min(max(cycles, SHORTEST_RUN), FITTED_CYCLES)
    for run in range(FITTED_CYCLES // length):
        station = world.station._replace(seed=world.station.seed + run)
        delays = itertools.islice(world.channel.fates(station, period), length)
        yield [not (up and down and min(up) + min(down) < deadline) for up, down in delays]
