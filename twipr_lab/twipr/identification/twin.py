"""From the quick fit to a twin: a plant that behaves in closed loop as the recorded robot did."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from joblib import delayed

from twipr.identification.fit import CLOSE_ENOUGH, LOOSE, Estimate, Identification
from twipr.identification.likeness.measure import Likeness, distance_between_halves, measure
from twipr.identification.likeness.replica import Replica
from twipr.identification.likeness.search import POPULATION, Budget, Range, ranges, search
from twipr.identification.likeness.statistics import statistics
from twipr.sweeps.processes import workers
from twipr_description.plant import Plant

SEARCHES = (
    6  # From different starts, under a linear controller. Every other one has a bending mount.
)
GENERATIONS = 110
CYCLES = 1400  # That each candidate runs there, in as many runs as that takes.
SLOW_CYCLES = 700_000  # In all, for the one search under any other controller.
ENOUGH = 0.6  # The distance at which a search stops.
KEPT_UP_TO = 1.0  # The quick fit stays if it is this near, or as near as the halves are.
RIVAL_MARGIN = 0.3  # Searches that end within this of the best give each value its range.
LEAST_RIVALS = 3  # Fewer say nothing about a range.
CHOOSING_SEEDS, SCORING_SEEDS = range(100, 105), range(8)


class Twin(NamedTuple):
    """`found` holds the plant and its values."""

    found: Identification
    likeness: Likeness
    searched: bool  # False where the quick fit was close already, or nothing was closer.


def _free(base: Plant, quick: Plant, replica: Replica, bending: bool) -> dict[str, Range]:
    free = ranges(replace(base, motor_inertia=quick.motor_inertia), bending, replica.on_board)
    return free | ({"gyro_dead_time": Range(0, 0.02)} if quick.gyro_dead_time else {})


def _searches(
    replica: Replica, base: Plant, start: Plant, advance: Callable[[float], object]
) -> Iterator[tuple[Plant, dict[str, Range]]]:
    """Each search's plant, and where its values were sought."""
    first = replica.log.halves()[0]
    wanted = statistics(first)
    if replica.law is not None and replica.is_compiled:
        budget = Budget(GENERATIONS, max(1, round(CYCLES / len(replica.log.gyro))), ENOUGH)
        frees = [_free(base, start, replica, seed % 2 == 1) for seed in range(SEARCHES)]
        results = workers(-1, return_as="generator")(
            delayed(search)(replica, wanted, start, free, budget, seed)
            for seed, free in enumerate(frees)
        )
        for (_, plant), free in zip(results, frees, strict=True):
            advance(1 / SEARCHES)
            yield plant, free
        return
    generations = min(GENERATIONS, SLOW_CYCLES // POPULATION // (len(first.gyro) + 200))
    free = _free(base, start, replica, False)
    with workers(-1) as parallel:

        def spread(cost: Callable[[Plant], float], plants: Sequence[Plant]) -> list[float]:
            advance(len(plants) / POPULATION / (generations + 5))
            return list(parallel(delayed(cost)(each) for each in plants))

        budget = Budget(generations, 1, ENOUGH)
        yield search(replace(replica, log=first), wanted, start, free, budget, 0, spread)[1], free


def _estimate(name: str, rivals: Sequence[Plant], sought: Range) -> Estimate:
    values = [getattr(each, name) for each in rivals]
    value = values[0]
    if name.startswith("mount_"):  # A rigid mount says that the recording can do without one.
        values = [
            each if rival.mount_frequency else 0.0
            for each, rival in zip(values, rivals, strict=True)
        ]
    low, high = (min(values), max(values)) if len(rivals) >= LEAST_RIVALS else sought
    reach = max(value - low, high - value)
    return Estimate(value, low, high, reach <= max(CLOSE_ENOUGH.get(name, 0), LOOSE * value))


def fit_twin(
    replica: Replica,
    quick: Identification,
    base: Plant,
    measured: dict[str, float],
    advance: Callable[[float], object] = lambda share: None,
) -> Twin:
    """Fit on the first half of the recording. `measured` holds values that need no fit."""

    def on_first_half(plant: Plant) -> float:
        likeness = measure(replica, [plant], CHOOSING_SEEDS)
        return likeness.median(0) + likeness.falls

    found, least = quick, on_first_half(quick.plant)
    if least > max(KEPT_UP_TO, distance_between_halves(replica)):
        timing = {name: value for name, value in measured.items() if name not in quick.estimates}
        searched = _searches(replica, base, replace(quick.plant, **timing), advance)
        ranked = sorted(((on_first_half(p), p, free) for p, free in searched), key=lambda at: at[0])
        nearest, plant, free = ranked[0]
        if nearest < least and math.isfinite(nearest):
            rivals = [each for far, each, _ in ranked if far <= nearest + RIVAL_MARGIN]
            estimates = {name: _estimate(name, rivals, span) for name, span in free.items()}
            estimates |= {name: Estimate(each, each, each, True) for name, each in timing.items()}
            found = replace(quick, plant=plant, estimates=quick.estimates | estimates)
    return Twin(found, measure(replica, [found.plant], SCORING_SEEDS), found is not quick)
