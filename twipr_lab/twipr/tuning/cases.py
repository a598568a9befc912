"""The trials that the default controller is tuned on, and what each costs.

They use `ev3`, `ideal` and the tuning halves of the two sets of robots, some with their mechanisms
drawn anew. They are shorter than the benchmark's and hit more often, so that a weakness shows in
few of them.
"""

import functools
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twipr.recordings.recording import Array
from twipr.statistics.metrics import SETTLING_TIME
from twipr.sweeps.lockstep import in_engine
from twipr_brick.messages import BALANCING, COMPLETED
from twipr_common.specification import Labelled
from twipr_controller.responder import Responder
from twipr_description.experiment import Experiment, Push, Step, load_experiment
from twipr_description.plant import Plant, load_family, load_plant
from twipr_simulation.network.channel import Station
from twipr_simulation.network.loss_models import Direction, Impaired
from twipr_simulation.trial_log import TrialLog
from twipr_simulation.world import World

FIRST_SEED = 10000  # Seeds below this are left for evaluation.
SCRIPTS = {
    "": (),
    # The tracking experiment's steps, sooner and closer together, so that a trial is short.
    "tracking": (Step(4, 1.5, 0), Step(9, 0, 0), Step(14, 0, np.pi / 4)),
    "turns": (Step(2, 0, np.pi / 2), Step(4.5, 0, 0)),
}
PERIOD = 0.035  # s
BURST_INTERVAL = 2.5  # s
PUSH_DURATION = 0.105  # s
PUSH_SPREAD = 0.7  # s after half time, within which a push begins
FIGURES = ("pitch", "wheel_angle", "yaw", "voltage")
PITCH, WHEEL_ANGLE, YAW, VOLTAGE, PEAK = range(5)  # The columns of `figures`.


class Case(NamedTuple):
    """A kind of trial. `scales` are the pitch, wheel angle, yaw and voltage that cost alike."""

    plant: str
    trials: int
    duration: float  # s
    scales: tuple[float, float, float, float]
    weight: float = 1.0
    loss: float = 0.003  # Of the answers, as are the bursts.
    burst: int = 0
    delay: int = 0  # That setting of the controller.
    script: str = ""  # The steps of the reference: a key of `SCRIPTS`.
    mixed: bool = False  # See `with_other_mechanisms`.
    push: float = 0.0  # N
    changes: Mapping[str, tuple[float, float]] = {}  # Plant values, and their ranges.


_MATCHED, _FAMILY = "matched:tuning", "family:tuning"
# Scales for calm trials with either kind of drive, and for hard ones.
STICKY, FREE, ROUGH = (0.007, 1.5, 0.3, 4.0), (0.0055, 0.9, 0.3, 5.0), (0.02, 3.0, 0.5, 6.0)
_WRONG = {"glitch_interval": (0.7, 1.1), "gyro_glitch": (0.4, 2.0), "encoder_glitch": (0.1, 1.0)}
_LEANING = {"start_pitch_error": (-0.1, 0.1)}
CASES = {
    "matched": Case(_MATCHED, 12, 12, STICKY, 7.0),
    "matched, bursts": Case(_MATCHED, 14, 7, ROUGH, 1.5, burst=8),
    "matched, loss": Case(_MATCHED, 10, 8, ROUGH, 1.5, loss=0.5),
    "matched, turns": Case(_MATCHED, 4, 7, ROUGH, loss=0.45, script="turns"),
    "mixed": Case(_MATCHED, 8, 10, STICKY, 2.0, mixed=True),
    "mixed, bursts": Case(_MATCHED, 10, 7, ROUGH, burst=7, mixed=True),
    "family": Case(_FAMILY, 4, 12, FREE, 2.0),
    "family, bursts": Case(_FAMILY, 12, 7, ROUGH, 1.5, burst=10),
    "family, loss": Case(_FAMILY, 4, 8, ROUGH, loss=0.55),
    "ev3": Case("ev3", 2, 20, (0.008, 0.4, 0.12, 5.0), 3.0, script="tracking"),
    "ev3, bursts": Case("ev3", 3, 9, ROUGH, burst=10),
    "random": Case("random", 4, 6, ROUGH, loss=0.2),
    "matched, start": Case(_MATCHED, 12, 2, ROUGH, 0.5, loss=0.45),
    "family, start": Case(_FAMILY, 16, 2, ROUGH, burst=10),
    "matched, leaning": Case(_MATCHED, 6, 2.5, ROUGH, changes=_LEANING),
    "family, leaning": Case(_FAMILY, 10, 2.5, ROUGH, changes=_LEANING),
    "late gyro": Case(_MATCHED, 4, 5, ROUGH, changes={"gyro_dead_time": (0.008, 0.03)}),
    "matched, push": Case(_MATCHED, 4, 6, ROUGH, push=1.2),
    "family, push": Case(_FAMILY, 4, 6, ROUGH, push=1.2),
    "ev3, push": Case("ev3", 6, 6, ROUGH, 1.5, push=1.4),
    "ev3, delay": Case("ev3", 3, 9, ROUGH, loss=0.0, delay=5),
    "matched, delay": Case(_MATCHED, 3, 8, ROUGH, loss=0.0, delay=3),
    "matched, held": Case(_MATCHED, 3, 9, ROUGH, changes={"hold_time": (0.5, 7)}),
    "family, held": Case(_FAMILY, 12, 6, ROUGH, changes={"hold_time": (0.5, 4.5)}),
    "matched, slope": Case(_MATCHED, 2, 8, ROUGH, changes={"slope": (-0.07, 0.07)}),
    "family, slope": Case(_FAMILY, 14, 3, ROUGH, changes={"slope": (-0.08, 0.08)}),
    "ev3, slope": Case("ev3", 2, 10, FREE, changes={"slope": (-0.07, 0.07)}),
    "wrong readings": Case("ev3", 2, 8, ROUGH, changes=_WRONG),
    "ideal": Case("ideal", 1, 3, ROUGH),
}
GOOD_ENOUGH = 0.3  # Added to the sum of squares, so that a calm trial gains little by more calm.
# Falls are too rare to steer a search by. The peak pitch says how near a trial came to one.
LIMIT_PITCH = 0.13  # rad; few robots come back from further.
PEAK_COST, MOST_COST = 2.0, 4.5


class Trial(NamedTuple):
    """All that does not depend on the tuned values."""

    case: Case
    world: World


@functools.cache
def _robots(name: str) -> tuple[Plant, ...]:
    return load_family(name) or (load_plant(name),)


@functools.cache
def _experiment(script: str, duration: float) -> Experiment:
    return replace(load_experiment("balance"), duration=duration, steps=SCRIPTS[script])


def with_other_mechanisms(plant: Plant, draw: np.random.Generator) -> Plant:
    """`plant` with each doubtful mechanism drawn anew, or left out.

    One recording does not show which of them a real robot has, so the tuning must not count on any.
    """

    def perhaps(low: float, high: float) -> float:
        return draw.uniform(low, high) * float(draw.random() < 2 / 3)

    return replace(
        plant,
        bearing_friction=perhaps(0.003, 0.025),
        backlash_friction=perhaps(0.0, 0.004),
        torsion_frequency=perhaps(9, 25),
        torsion_damping=float(np.exp(draw.uniform(np.log(0.05), 0))),
        mount_frequency=perhaps(12, 30),
        mount_damping=draw.uniform(0.08, 0.4),
        gyro_dead_time=perhaps(0, 0.012),
        gyro_running_noise=perhaps(0, 0.04),
        pitch_inertia=draw.uniform(0.002, 0.01),
    )


def make_trial(case: Case, seed: int) -> Trial:
    """The seed picks the robot, and draws its noise and its losses."""
    draw, randomise = np.random.default_rng([seed, 1]), case.plant == "random"
    robots = _robots("ev3" if randomise else case.plant)
    changes = {name: draw.uniform(*span) for name, span in case.changes.items()}
    plant = replace(robots[seed % len(robots)], **changes)
    plant = with_other_mechanisms(plant, draw) if case.mixed else plant
    every = min(BURST_INTERVAL, case.duration - 0.5)  # So that the shortest trial has a burst too.
    channel = Impaired(downlink=Direction(loss=case.loss, burst=case.burst, burst_interval=every))
    experiment = _experiment(case.script, case.duration)
    if case.push:
        force = case.push * float(draw.choice((-1, 1))) * draw.uniform(0.8, 1)
        push = Push(case.duration / 2 + draw.uniform(0, PUSH_SPREAD), force, PUSH_DURATION)
        experiment = replace(experiment, pushes=(push,))
    return Trial(case, World(plant, channel, experiment, Station(seed), randomise))


@functools.lru_cache(1)
def draw_trials(batch: int, seed: int = 0) -> list[Trial]:
    """One batch of every case. Each has new seeds, so that no lucky one is learnt."""
    draw = np.random.default_rng([seed, batch])
    return [
        make_trial(case, first + each)
        for case in CASES.values()
        for first in [int(draw.integers(FIRST_SEED, 2**30))]
        for each in range(case.trials)
    ]


def _figures_of(log: TrialLog, case: Case) -> Array:
    if log.rows["reason"][-1] != COMPLETED:
        return np.full(PEAK + 1, np.nan)
    rows = log.rows[log.rows["phase"] == BALANCING]
    # A rough trial is about its worst moments, and the start is one of them.
    settled = rows[0 if case.scales == ROUGH else round(SETTLING_TIME / PERIOD) :]
    errors = [rows[f"true_{name}"] - rows[f"reference_{name}"] for name in ("wheel_angle", "yaw")]
    wheel_angle, yaw = np.sqrt(np.mean(np.square(errors), axis=1))
    pitch, voltage = settled["true_pitch"].std(), settled["voltage_left"].std()
    return np.array([pitch, wheel_angle, yaw, voltage, abs(rows["true_pitch"]).max()], float)


def figures(values: Mapping[str, object], trials: list[Trial]) -> Array:
    """For each trial with these options, the figures of `Case.scales` and the peak pitch.

    All are NaN after a fall.
    """
    options = Labelled("", tuple((name, str(value)) for name, value in values.items()))

    @functools.cache  # Designing the controller takes as long as two trials.
    def responder(script: str, duration: float, delay: int) -> Responder:
        experiment = Labelled("", _experiment(script, duration))
        return Responder(
            {"options": options, "experiment": experiment, "delay": delay, "on_exhausted": "stop"}
        )

    found = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "observer: ")  # Of its model, in the hardest trials.
        for case, world in trials:  # One at a time, since a batch shares its pushes.
            (log,) = in_engine(responder(case.script, case.duration, case.delay), [world])
            found.append(_figures_of(log, case))
    return np.array(found)


def cost(found: Array, trials: list[Trial]) -> float:
    """The mean logarithm of a trial's squared figures, so that hard ones drown no others."""
    scaled = found[:, :PEAK] / [case.scales for case, _ in trials]
    costs = np.log(GOOD_ENOUGH + (scaled**2).sum(axis=1))
    costs = np.fmin(MOST_COST, costs + PEAK_COST * (found[:, PEAK] / LIMIT_PITCH) ** 3)
    return float(np.average(costs, weights=[case.weight for case, _ in trials]))
