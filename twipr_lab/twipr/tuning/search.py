"""Searches for the default controller's tuned values by CMA-ES, on the trials of `cases`."""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from twipr.recordings.recording import Array
from twipr.sweeps.cluster import Cluster
from twipr.tuning import cases
from twipr.tuning.spread import spread
from twipr_common.extras import optional
from twipr_common.files import FORMAT, read_document
from twipr_controller.observer.tuning import TUNED, TUNING_FILE

_FIRST_STEP = 0.2
# A step of 1 adds this much to a value that may change sign.
_ADDED = {
    "flank_by_rate": 1.0, "friction_gain": 0.4, "crossing_gain": 5.0, "flank_by_voltage": 1.0,
    "force_exponent": 0.15,
}  # fmt: skip
# Any other it multiplies by e to the power of 1, or of this.
_POWERS = {"outlier": 0.4, "pitch_weight": 0.7, "start_pitch_error": 0.6}
_AVERAGED = 0.25  # The result is the centre's mean over this last share of the generations.


class Generation(NamedTuple):
    """The search's result after one generation, and the median cost of its candidates."""

    values: dict[str, float]
    cost: float


@functools.cache
def start_values() -> dict[str, float]:
    """The shipped ones, since from rough values the search takes hours."""
    return read_document(TUNING_FILE).values(TUNED, nested=("format",))


def _values(point: Array) -> dict[str, float]:
    values = {}
    for setting, step in zip(TUNED, point.tolist(), strict=True):
        kind, first = setting.name.removeprefix("sticky_"), start_values()[setting.name]
        if kind in _ADDED:
            value = first + _ADDED[kind] * step
        else:
            value = first * math.exp(_POWERS.get(kind, 1.0) * step)
        values[setting.name] = float(f"{min(setting.high, max(setting.low, value)):.3g}")
    return values


def candidate_cost(batch: int, seed: int, values: Mapping[str, float]) -> float:
    trials = cases.draw_trials(batch, seed)
    return cases.cost(cases.figures(values, trials), trials)


def search(
    generations: int,
    population: int,
    jobs: int = 1,
    cluster: Cluster | None = None,
    seed: int = 0,
) -> Iterator[Generation]:
    """Each generation gets new trials. Any number of workers gives one result."""
    cma, draw = optional("cma", "twipr tune"), np.random.default_rng(seed)
    # Only a diagonal covariance can be learnt for so many values in so few generations.
    options = {
        "popsize": max(4, population),
        "CMA_diagonal": True,
        "verbose": -9,
        "seed": np.nan,
        "randn": lambda *shape: draw.standard_normal(shape),
    }
    strategy, centres = cma.CMAEvolutionStrategy(np.zeros(len(TUNED)), _FIRST_STEP, options), []
    for generation in range(generations):
        points, cost = strategy.ask(), functools.partial(candidate_cost, generation, seed)
        costs = list(spread(cost, [_values(each) for each in points], jobs, cluster))
        strategy.tell(points, costs)
        centres.append(strategy.mean.copy())
        recent = centres[-math.ceil(_AVERAGED * len(centres)) :]
        yield Generation(_values(np.mean(recent, axis=0)), float(np.median(costs)))


def tuning_text(values: Mapping[str, float], command: str) -> str:
    """The contents of the default controller's `tuning.yaml`."""
    lines = [
        f"# Written by `{command}`. tuning.py says what each value means.",
        f"format: {FORMAT}",
    ]
    return "\n".join([*lines, *(f"{name}: {value:g}" for name, value in values.items()), ""])
