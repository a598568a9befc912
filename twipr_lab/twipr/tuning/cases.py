"""The trials that the default controller is tuned on, and what each costs.

They use `ev3`, `ideal` and the tuning halves of the two sets of robots. They are shorter than the
benchmark's and hit more often, so that a weakness shows in few of them.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from twipr.recordings.recording import Array
from twipr.statistics.metrics import SETTLING_TIME
from twipr.tuning import loop
from twipr.tuning.loop import PERIOD, Trial
from twipr_controller import references
from twipr_controller.observer import filter_bank, law
from twipr_controller.observer.tuning import load_tuning
from twipr_controller.responder import Responder
from twipr_description.experiment import load_experiment
from twipr_description.plant import Plant, load_family, load_plant
from twipr_simulation.network.channel import Station
from twipr_simulation.network.loss_models import Impaired
from twipr_simulation.world import World, draw_plant

FIRST_SEED = 10000  # Seeds below this are left for evaluation.
EXPERIMENT_FILE = Path(__file__).with_name("experiment.yaml")
BURST_INTERVAL = 2.5  # s
PUSH_CYCLES = 3
LIFTS = 13  # Different ones for each robot, since each takes long.
PITCH, WHEEL_ANGLE, YAW, VOLTAGE, PEAK = range(5)  # The columns of `figures`.
_TRACKED = slice(WHEEL_ANGLE, YAW + 1)
_ANGLES = [references.WHEEL_ANGLE, references.YAW]
_RATES = [references.WHEEL_RATE, references.YAW_RATE]


class Case(NamedTuple):
    """A kind of trial. `scales` are the pitch, wheel angle, yaw and voltage that cost alike."""

    plant: str
    trials: int
    duration: float  # s
    scales: tuple[float, float, float, float]
    weight: float = 1.0
    loss: float = 0.003
    burst: int = 0
    delay: int = 1
    tracking: bool = False
    push: float = 0.0  # N
    changes: Mapping[str, tuple[float, float]] = {}  # Plant values, and their ranges.


_MATCHED, _FAMILY = "matched:tuning", "family:tuning"
# Scales for calm trials with either kind of drive, and for hard ones.
STICKY, FREE, ROUGH = (0.009, 1.5, 0.3, 4.0), (0.0055, 0.9, 0.3, 5.0), (0.02, 3.0, 0.5, 6.0)
_WRONG = {"glitch_interval": (0.7, 1.1), "gyro_glitch": (0.4, 2.0), "encoder_glitch": (0.1, 1.0)}
CASES = {
    "matched": Case(_MATCHED, 14, 14, STICKY, 5.0),
    "matched, bursts": Case(_MATCHED, 8, 9, ROUGH, burst=7),
    "matched, loss": Case(_MATCHED, 6, 9, ROUGH, loss=0.4),
    "family": Case(_FAMILY, 4, 12, FREE, 2.0),
    "family, bursts": Case(_FAMILY, 20, 9, ROUGH, 1.5, burst=10),
    "family, loss": Case(_FAMILY, 6, 9, ROUGH, loss=0.55),
    "ev3": Case("ev3", 2, 20, (0.008, 0.4, 0.12, 5.0), 3.0, tracking=True),
    "ev3, bursts": Case("ev3", 3, 9, ROUGH, burst=10),
    "random": Case("random", 4, 6, ROUGH, loss=0.2),
    "matched, start": Case(_MATCHED, 12, 2, ROUGH, 0.5, loss=0.45),
    "family, start": Case(_FAMILY, 24, 2, ROUGH, burst=10),
    "matched, push": Case(_MATCHED, 4, 6, ROUGH, push=1.2),
    "family, push": Case(_FAMILY, 4, 6, ROUGH, push=1.2),
    "ev3, push": Case("ev3", 6, 6, ROUGH, 1.5, push=1.4),
    "ev3, delay": Case("ev3", 3, 9, ROUGH, loss=0.0, delay=5),
    "matched, delay": Case(_MATCHED, 3, 8, ROUGH, loss=0.0, delay=3),
    "matched, held": Case(_MATCHED, 3, 9, ROUGH, changes={"hold_time": (0.5, 7)}),
    "family, held": Case(_FAMILY, 5, 9, ROUGH, changes={"hold_time": (0.5, 7)}),
    "matched, slope": Case(_MATCHED, 2, 8, ROUGH, changes={"slope": (-0.07, 0.07)}),
    "family, slope": Case(_FAMILY, 4, 8, ROUGH, changes={"slope": (-0.07, 0.07)}),
    "ev3, slope": Case("ev3", 2, 10, FREE, changes={"slope": (-0.07, 0.07)}),
    "wrong readings": Case("ev3", 2, 8, ROUGH, changes=_WRONG),
    "ideal": Case("ideal", 1, 3, ROUGH),
}
GOOD_ENOUGH = 0.3  # Added to the sum of squares, so that a calm trial gains little by more calm.
# Falls are too rare to steer a search by. The peak pitch says how near a trial came to one.
LIMIT_PITCH = 0.13  # rad; few robots come back from further.
PEAK_COST, MOST_COST = 2.0, 4.5


@functools.cache
def _default() -> Responder:
    return Responder({"on_exhausted": "stop"})


@functools.lru_cache(4096)
def _lifted(plant: Plant, number: int) -> tuple[Array, float]:
    world = World(plant, Impaired(), _default().design.experiment, Station(FIRST_SEED + number))
    return loop.lifted(world, _default().program)


@functools.cache
def _robots(name: str) -> tuple[Plant, ...]:
    return load_family(name) or (load_plant(name),)


@functools.cache
def _references(tracking: bool, cycles: int) -> Array:
    experiment, rows = load_experiment(str(EXPERIMENT_FILE)), np.zeros((cycles, references.COLUMNS))
    if tracking:
        steps, blend = np.array(experiment.steps), 1 - math.exp(-PERIOD / experiment.filter_time)
        rows[:, _RATES] = references.scripted_rates(steps, PERIOD, blend, cycles)
        rows[:, _ANGLES] = PERIOD * np.cumsum(rows[:, _RATES], axis=0)
    return rows


def make_trial(case: Case, seed: int) -> Trial:
    """The seed picks the robot, and draws its noise and its losses."""
    draw, cycles = np.random.default_rng([seed, 1]), round(case.duration / PERIOD)
    if case.plant == "random":
        plant = draw_plant(_robots("ev3")[0], str(seed))
    else:
        robots = _robots(case.plant)
        plant = robots[seed % len(robots)]
    plant = replace(plant, **{name: draw.uniform(*span) for name, span in case.changes.items()})
    lost, pushes = draw.random(cycles) < case.loss, np.zeros(cycles)
    every = round(min(BURST_INTERVAL, case.duration - 0.5) / PERIOD)
    for start in range(draw.integers(every), cycles, round(BURST_INTERVAL / PERIOD)):
        lost[start : start + case.burst] = True
    start = cycles // 2 + int(draw.integers(20))
    pushes[start : start + PUSH_CYCLES] = case.push * draw.choice((-1, 1)) * draw.uniform(0.8, 1)
    lift = _lifted(replace(plant, **dict.fromkeys(case.changes, 0.0)), seed % LIFTS)
    wanted = _references(case.tracking, cycles + 100)
    return loop.make_trial(plant, seed, lift, lost, wanted, pushes, case.delay)


@functools.lru_cache(1)
def draw_trials(batch: int, seed: int = 0) -> list[tuple[Case, Trial]]:
    """One batch of every case. Each has new seeds, so that no lucky one is learnt."""
    draw = np.random.default_rng([seed, batch])
    return [
        (case, make_trial(case, first + each))
        for case in CASES.values()
        for first in [int(draw.integers(FIRST_SEED, 2**30))]
        for each in range(case.trials)
    ]


def figures(values: Mapping[str, object], trials: list[tuple[Case, Trial]]) -> Array:
    """For each trial with these options, the figures of `Case.scales` and the peak pitch.

    All are NaN after a fall.
    """
    design, tuning = _default().design, load_tuning(values)
    beliefs, filters = filter_bank.build(design.model, tuning)
    laws, found = law.build(design, tuning), np.full((len(trials), PEAK + 1), np.nan)
    for place, (case, trial) in enumerate(trials):
        rows = loop.run(trial, beliefs, filters, laws, design.horizon)
        if len(rows) == len(trial.lost):
            rows[:, _TRACKED] -= trial.references[: len(rows), _ANGLES]
            # A rough trial is about its worst moments, and the start is one of them.
            settled = rows[0 if case.scales == ROUGH else round(SETTLING_TIME / PERIOD) :]
            found[place] = *settled.std(axis=0), abs(rows[:, PITCH]).max()
            found[place, _TRACKED] = np.sqrt(np.mean(rows[:, _TRACKED] ** 2, axis=0))
    return found


def cost(found: Array, trials: list[tuple[Case, Trial]]) -> float:
    """The mean logarithm of a trial's squared figures, so that hard ones drown no others."""
    scaled = found[:, :PEAK] / [case.scales for case, _ in trials]
    costs = np.log(GOOD_ENOUGH + (scaled**2).sum(axis=1))
    costs = np.fmin(MOST_COST, costs + PEAK_COST * (found[:, PEAK] / LIMIT_PITCH) ** 3)
    return float(np.average(costs, weights=[case.weight for case, _ in trials]))
