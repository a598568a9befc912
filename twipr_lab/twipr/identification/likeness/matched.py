"""Draws robots that match the first half of a recording, and are otherwise as unlike as can be."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from joblib import delayed

from twipr.identification.likeness.paper import agrees_with_paper, paper_misfit, paper_ranges
from twipr.identification.likeness.replica import Replica
from twipr.identification.likeness.search import Budget, ranges, search
from twipr.identification.likeness.statistics import distance, statistics
from twipr.sweeps.processes import workers
from twipr_common.settings import InputError
from twipr_description.plant import Plant, load_plant

# A search that went on would fit the recording's noise, and bring all robots to one place.
BUDGET = Budget(generations=100, runs=1, enough=1.0, hopeless=1.7)
PAPER_BUDGET = Budget(90, runs=1, enough=1.15, hopeless=1.8, scouts=0, first_step=0.1)
FURTHEST = 1.15  # The distance up to which a robot is kept.
BENDING_SHARE = 0.5  # Of the draws have a gyro mount that bends.
# The recording says little of these, so they are drawn evenly and not fitted.
DRAWN = {
    "body_mass": (0.58, 0.72),
    "battery_voltage": (7.6, 8.3),
    "battery_resistance": (0.0, 1.2),
    "motor_mismatch": (-0.04, 0.04),
    "start_pitch_error": (-0.02, 0.02),
}
BIAS_ERROR = 0.003  # rad/s either way
# In each draw so many of these are held at a random place in their range. The fit must make up for
# them with the others, or the draw is dropped.
PINNED = 2
PINNABLE = (
    "backlash", "bearing_friction", "backlash_friction", "coulomb_voltage", "viscous_friction",
    "com_height", "pitch_inertia", "gyro_lag", "torsion_frequency", "sense_time",
)  # fmt: skip
STANDING_TRIALS = 4
BATCH = 16
MOST_MISSES = 48


def draw_robot(
    replica: Replica, measured: dict[str, float], with_paper: bool, seed: int, number: int
) -> dict[str, float] | None:
    """The values of one draw of `draw_matched`; None if it is dropped."""
    draw = np.random.default_rng([seed, number])
    # Few robots agree with the paper too, so those searches start from one that does.
    start = load_plant("twin" if with_paper else "brick")
    bends = draw.random() < BENDING_SHARE
    free = paper_ranges() if with_paper else ranges(start, bends, replica.on_board)
    held = measured | {name: draw.uniform(*span) for name, span in DRAWN.items()}
    held["gyro_bias"] += draw.uniform(-BIAS_ERROR, BIAS_ERROR)
    for name in draw.choice(
        [each for each in PINNABLE if each in free], PINNED, replace=False
    ).tolist():
        held[name] = free.pop(name).at(draw.random())
    held = {name: float(f"{value:.4g}") for name, value in held.items()} | {"write_time": 0.0}
    base: Plant = replace(start, **held)
    wanted = statistics(replica.log.halves()[0])
    budget, also = (PAPER_BUDGET, paper_misfit) if with_paper else (BUDGET, None)
    found, plant = search(replica, wanted, base, free, budget, int(draw.integers(2**31)), also=also)
    if found > (budget.hopeless if with_paper else FURTHEST):
        return None
    # The search may have ended on lucky seeds.
    seeds = draw.integers(10**4, 2**31, size=STANDING_TRIALS).tolist()
    logs = [replica.run(plant, each) for each in seeds]
    if not all(map(replica.stood, logs)):
        return None
    if distance(np.mean([statistics(each) for each in logs], axis=0), wanted) > FURTHEST:
        return None
    if with_paper and not agrees_with_paper(plant, draw.integers(10**4, 2**31, size=8).tolist()):
        return None
    names = (*ranges(start, True, replica.on_board), *DRAWN, *measured, "write_time", "sample_time")
    return {name: getattr(plant, name) for name in names}


def draw_matched(
    replica: Replica, measured: dict[str, float], seed: int, with_paper: bool, jobs: int = -1
) -> Iterator[tuple[int, dict[str, float]]]:
    """As `draw_family`. `measured` holds the plant values that the recording shows directly.

    `with_paper`, each robot must also do what the paper reports.
    """
    last_kept = 0
    with workers(jobs) as parallel:
        for first in itertools.count(0, BATCH):
            numbers = range(first, first + BATCH)
            batch = parallel(
                delayed(draw_robot)(replica, measured, with_paper, seed, each) for each in numbers
            )
            for count, robot in enumerate(batch, first + 1):
                if robot:
                    last_kept = count
                    yield count, robot
                elif count - last_kept >= MOST_MISSES:
                    raise InputError(
                        f"none of {MOST_MISSES} EV3 robots in a row matches this recording; "
                        "twipr identify --base fits a robot that is built otherwise"
                    )
