"""Tunes the observer in lockstep trials that are harder than those it is judged on."""

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from twipr_benchmark.lockstep import run_trial
from twipr_benchmark.metrics import summarise
from twipr_benchmark.recording import Array
from twipr_benchmark.sweeps.cluster import Cluster
from twipr_benchmark.sweeps.own_files import OwnFiles
from twipr_common.files import FORMAT
from twipr_controller.observer.tuning import TUNED
from twipr_controller.responder import Responder
from twipr_description.experiment import Push, load_experiment
from twipr_description.plant import load_family, load_plant
from twipr_simulation.channel.impairments import Direction, Impaired
from twipr_simulation.channel.model import Station
from twipr_simulation.world import World

# Seeds below this are left for evaluation.
FIRST_SEED = 10000
EXPERIMENT_FILE = Path(__file__).with_name("experiment.yaml")
PUSHES = (Push(6, 0.8, 0.1), Push(11, -0.15, 2.0), Push(17, -0.8, 0.1))

# A trial costs the logarithm of the sum of its figures over these, squared. The logarithm keeps
# the hard trials' large errors from drowning the easy ones'.
PITCH_SCALE, WHEEL_SCALE, YAW_SCALE, VOLTAGE_SCALE = 0.009, 0.9, 0.2, 6.0
FALL_COST = 5.0
GOOD_ENOUGH = 0.3  # Added to that sum, so that a calm trial gains little by more calm.

# These may change sign, so they are searched as they are; all others by their logarithm.
SIGNED = ("twist_gain", "friction_gain", "matching", "twist_rate_gain")
SIGNED_SPREAD, LOG_SPREAD = 0.04, 0.2
ELITE_SHARE = 0.3
SPREAD_LEARNING_RATE = 0.15


class Generation(NamedTuple):
    """The search's centre after one generation, and the median cost of its candidates."""

    values: dict[str, float]
    cost: float


def training_worlds(generation: int) -> list[World]:
    """New worlds for each generation, so that no lucky seed is learnt."""
    ev3, draw = load_plant("ev3"), np.random.default_rng(FIRST_SEED + generation)
    family = load_family("family:tuning")
    robots = iter([family[index] for index in draw.permutation(len(family))])
    experiment = load_experiment(str(EXPERIMENT_FILE))
    none, bursts = Direction(), Direction(burst=11, burst_interval=3.0)
    cases = [
        *[(ev3, none, experiment)] * 3,
        (ev3, bursts, experiment),
        (ev3, Direction(delay_ms=150, jitter_ms=20), experiment),
        *[(next(robots), none, experiment) for _ in range(3)],
        *[(next(robots), bursts, experiment) for _ in range(8)],
        *[(next(robots), Direction(loss=0.55), experiment) for _ in range(4)],
        (next(robots), none, replace(experiment, pushes=PUSHES)),
        (replace(next(robots), slope=draw.uniform(-0.06, 0.06)), none, experiment),
    ]
    first = FIRST_SEED + generation * len(cases)
    return [
        World(plant, Impaired(downlink=downlink), script, Station(seed))
        for seed, (plant, downlink, script) in enumerate(cases, first)
    ]


def cost(values: Mapping[str, float], worlds: list[World]) -> float:
    """The mean cost of these values' trials."""
    options = ",".join(f"{name}={value!r}" for name, value in values.items())
    responder = Responder(
        {
            "controller": "observer",
            "on_exhausted": "stop",
            "experiment": str(EXPERIMENT_FILE),
            "options": options,
        }
    )
    total = 0.0
    for world in worlds:
        summary = summarise(run_trial(responder, world))
        if summary["outcome"] != "completed":
            total += FALL_COST
            continue
        errors = summary["rmse_true"]
        squares = (
            (summary["pitch_deviation"] / PITCH_SCALE) ** 2
            + (errors["wheel_angle"] / WHEEL_SCALE) ** 2
            + (errors["yaw"] / YAW_SCALE) ** 2
            + (summary["voltage_rms"] / VOLTAGE_SCALE) ** 2
        )
        total += min(FALL_COST, math.log(GOOD_ENOUGH + squares))
    return total / len(worlds)


def _remote_cost(worlds: list[World], _root: str, values: Mapping[str, float]) -> float:
    return cost(values, worlds)


def _values(point: Array) -> dict[str, float]:
    values = {}
    for setting, coordinate in zip(TUNED, point.tolist(), strict=True):
        value = coordinate if setting.name in SIGNED else math.exp(coordinate)
        values[setting.name] = float(f"{min(setting.high, max(setting.low, value)):.3g}")
    return values


def search(
    generations: int, population: int, jobs: int = 1, cluster: Cluster | None = None
) -> Iterator[Generation]:
    """The cross-entropy method, from the defaults of `TUNED`. Any workers give one result.

    Falls make the cost jump, so methods that fit a gradient or a surface get nowhere.
    """
    draw = np.random.default_rng(FIRST_SEED)
    centre = np.array([s.default if s.name in SIGNED else math.log(s.default) for s in TUNED])
    spread = np.array([SIGNED_SPREAD if s.name in SIGNED else LOG_SPREAD for s in TUNED])
    with Parallel(jobs) as parallel:
        for generation in range(generations):
            # Mirrored pairs cancel most of the drift along values that do not matter.
            half = draw.standard_normal((math.ceil(population / 2), len(centre)))
            steps = spread * np.vstack([half, -half])[:population]
            worlds = training_worlds(generation)
            candidates = [_values(centre + step) for step in steps]
            if cluster is None:
                costs = parallel(delayed(cost)(values, worlds) for values in candidates)
            else:
                batch = functools.partial(_remote_cost, worlds), OwnFiles(), candidates
                costs = list(cluster.map([batch]))
            elite = steps[np.argsort(costs, kind="stable")[: math.ceil(ELITE_SHARE * population)]]
            # Later steps are shorter, which averages over the luck of each generation's worlds.
            centre = centre + min(1.0, 2.2 - 2 * generation / generations) * elite.mean(axis=0)
            spread = np.sqrt(spread**2 + SPREAD_LEARNING_RATE * (elite.var(axis=0) - spread**2))
            yield Generation(_values(centre), float(np.median(costs)))


def tuning_text(values: Mapping[str, float], command: str) -> str:
    """The contents of the observer's `tuning.yaml`."""
    lines = [
        f"# Written by `{command}`. tuning.py says what each value means.",
        f"format: {FORMAT}",
    ]
    return "\n".join([*lines, *(f"{name}: {value:g}" for name, value in values.items()), ""])
