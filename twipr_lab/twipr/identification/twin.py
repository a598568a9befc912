"""From the quick fit to a twin: a plant that behaves in closed loop as the recorded robot did."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from joblib import delayed

from twipr.identification.fit import Identification
from twipr.identification.likeness.measure import Likeness, distance_between_halves, measure
from twipr.identification.likeness.replica import Replica
from twipr.identification.likeness.search import POPULATION, Budget, Range, misfit, ranges, search
from twipr.identification.likeness.statistics import statistics
from twipr.recordings.recording import Array
from twipr.sweeps.processes import workers
from twipr_description.plant import Plant

SEARCHES = 6  # From different starts, under linear controllers. Every other has a bending mount.
# Those often end far from their best, so the closest go on, in smaller steps and with less noise.
FINISHED, FINER_STEP = 2, 0.12
GENERATIONS = 110
CYCLES = 1400  # That each candidate runs there, in as many runs as that takes.
SLOW_CYCLES = 700_000  # In all, for the one search under any other controller.
ENOUGH = 0.6  # The distance at which a search stops.
KEPT_UP_TO = 1.0  # The quick fit stays if it is this near, or as near as the halves are.
CHOOSING_SEEDS, SCORING_SEEDS = range(100, 105), range(8)

Target = tuple[Replica, Array]  # What to run, and the statistics that it should give.


class Twin(NamedTuple):
    """`found` holds the plant."""

    found: Identification
    likenesses: list[Likeness]  # To each recording.
    searched: bool  # False where the quick fit was close already, or nothing was closer.


def _target(replica: Replica) -> Target:
    """The recording's first half. A quick controller that stands still runs twice as long."""
    first = replica.log.halves()[0]
    whole = replica.law is not None and replica.is_compiled and not replica.moves
    return replica if whole else replace(replica, log=first), statistics(first)


def _misfits(targets: Sequence[Target], seeds: Sequence[int], plant: Plant) -> float:
    return sum(misfit(replica, wanted, seeds, plant) for replica, wanted in targets)


def _searches(
    replicas: Sequence[Replica], base: Plant, start: Plant, advance: Callable[[float], object]
) -> Iterator[tuple[Plant, dict[str, Range]]]:
    """Each search's plant, and where its values were sought."""
    first, *others = targets = list(map(_target, replicas))
    also, enough = functools.partial(_misfits, others), ENOUGH * len(targets)
    cycles = sum(len(replica.log.gyro) for replica, _ in targets)

    def free(bending: bool) -> dict[str, Range]:
        found = ranges(replace(base, motor_inertia=start.motor_inertia), bending, first[0].on_board)
        return found | ({"gyro_dead_time": Range(0, 0.02)} if start.gyro_dead_time else {})

    if all(each.law is not None and each.is_compiled for each in replicas):
        budget = Budget(GENERATIONS, max(1, round(CYCLES / cycles)), enough, math.inf)

        def searched(
            starts: Sequence[tuple[Plant, dict[str, Range]]], budget: Budget
        ) -> Iterator[tuple[float, Plant, dict[str, Range]]]:
            results = workers(-1, return_as="generator")(
                delayed(search)(*first, plant, spans, budget, seed, also=also)
                for seed, (plant, spans) in enumerate(starts)
            )
            for (distance, plant), (_, spans) in zip(results, starts, strict=True):
                advance(1 / (SEARCHES + FINISHED))
                yield distance, plant, spans

        found = list(searched([(start, free(seed % 2 == 1)) for seed in range(SEARCHES)], budget))
        best = [each[1:] for each in sorted(found, key=lambda each: each[0])[:FINISHED]]
        finer = budget._replace(runs=2 * budget.runs, scouts=0, first_step=FINER_STEP)
        yield from (each[1:] for each in (*found, *searched(best, finer)))
        return
    generations = max(1, min(GENERATIONS, SLOW_CYCLES // POPULATION // (cycles + 200)))
    with workers(-1) as parallel:

        def spread(cost: Callable[[Plant], float], plants: Sequence[Plant]) -> list[float]:
            advance(len(plants) / POPULATION / (generations + 5))
            return list(parallel(delayed(cost)(each) for each in plants))

        budget = Budget(generations, 1, enough, math.inf)
        yield search(*first, start, free(False), budget, 0, spread, also)[1], free(False)


def fit_twin(
    replicas: Sequence[Replica],
    quick: Identification,
    base: Plant,
    measured: dict[str, float],
    advance: Callable[[float], object] = lambda share: None,
) -> Twin:
    """Fit on the first half of each recording. `measured` holds values that need no fit."""

    def on_first_halves(plant: Plant) -> float:
        found = [measure(each, [plant], CHOOSING_SEEDS) for each in replicas]
        return float(np.mean([each.median(0) + each.falls for each in found]))

    found, least = quick, on_first_halves(quick.plant)
    if least > max(KEPT_UP_TO, sum(map(distance_between_halves, replicas)) / len(replicas)):
        timing = {name: value for name, value in measured.items() if name not in quick.fitted}
        searched = _searches(replicas, base, replace(quick.plant, **timing), advance)
        nearest, plant, free = min(
            ((on_first_halves(plant), plant, free) for plant, free in searched),
            key=lambda each: each[0],
        )
        if nearest < least:
            fitted = tuple(dict.fromkeys([*quick.fitted, *free, *timing]))
            found = replace(quick, plant=plant, fitted=fitted)
    likenesses = [measure(each, [found.plant], SCORING_SEEDS) for each in replicas]
    return Twin(found, likenesses, found is not quick)
