"""What the paper reports of its robot, as conditions on a plant.

A recording under one controller allows robots that fall on board, or under the paper's own scheme.
The real robot stood under both, with the pitch errors of the paper's table, and it came through
three lost packets in a row.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twipr.identification.likeness.law import Law
from twipr.identification.likeness.loop import run_sequences
from twipr.identification.likeness.search import Range, ranges
from twipr.recordings.recording import Recording
from twipr.statistics.metrics import TRACKED, ending, tracking_errors
from twipr.statistics.results import PAPER_RMSE
from twipr.sweeps.lockstep import run_trial
from twipr_brick.estimator import BIAS_TRACKING_RATE
from twipr_controller import predictors
from twipr_controller.responder import Responder, upright_sample
from twipr_description.plant import Plant, load_plant
from twipr_simulation.world import load_world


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
CYCLES = 700  # Of each run in the compiled loop.
BURST_EVERY = 70  # cycles
LOCKSTEP_RATIO = 1.07  # Its pitch errors to those of the compiled loop, which follows no reference.
# Below and above a pitch error. A search aims low, since a robot that shakes more may fall.
SLACK = (0.14, 0.03)
WEIGHT = 1.8  # Units of distance for each share beyond that.
# Of the estimator's states, those in the plane, and the voltage that acts.
SIGNALS = ("wheel_integral", "wheel_angle", "pitch", "wheel_rate", "pitch_rate", "voltage_left")


def paper_ranges() -> dict[str, Range]:
    """Where such a robot is sought. Without a gyro mount that bends, none comes within 1.6."""
    wider = {"bearing_friction": Range(0.003, 0.045), "torsion_damping": Range(0.05, 1.0)}
    return ranges(load_plant("brick"), bending_mount=True) | wider


def _responder(row: Row, **settings: object) -> Responder:
    ours = {"controller": row.controller, "mode": row.mode, "on_exhausted": "stop"}
    return Responder(ours | settings)


def _law(weights: Sequence[float], delay: int) -> Law:
    """The paper's estimator, followed by these weights on its `SIGNALS`."""
    integral, wheel, pitch, wheel_rate, pitch_rate, voltage = weights
    leak = BIAS_TRACKING_RATE * PERIOD
    on_gyro = (wheel_rate + pitch_rate) / (1 - leak)
    return Law(
        gyro=np.array([on_gyro]),
        motor=np.array([wheel + wheel_rate / PERIOD, -wheel_rate / PERIOD]),
        voltage=np.array([voltage]),
        sums=np.array(
            [PERIOD * (wheel + pitch) - leak * on_gyro, PERIOD**2 * integral, PERIOD * integral]
        ),
        leak=leak,
        delay=delay,
    )


@functools.cache
def _laws(row: Row) -> tuple[Law, ...]:
    """For each column of the sequence, from the controller's own answers."""
    responder, small = _responder(row, experiment="balance"), 1e-3  # So that nothing is clipped.
    if row.mode == "local":
        return (_law([*np.negative(responder.program["gain"][: predictors.YAW]), 0.0], 0),)
    answers = []
    for signal in SIGNALS:
        probe = {signal: small, signal.replace("left", "right"): small}
        sample = upright_sample(responder.design, **probe)
        answers.append(np.mean(responder.controller.plan(sample), axis=0) / small)  # type: ignore[arg-type]
    return tuple(_law(column, 1) for column in np.transpose(answers)[: BURST + 1])


def paper_misfit(seeds: Sequence[int], plant: Plant) -> float:
    """How far it is from the paper's reports in the compiled loop, in units of distance."""
    calm, bursts = np.zeros(CYCLES, int), np.arange(CYCLES) % BURST_EVERY - BURST_EVERY + BURST + 1
    costs = []
    for seed in seeds[:2]:  # Each takes three times as long as a run of the recording.
        cost = 0.0
        for row in TABLE:
            _, pitch = run_sequences(plant, _laws(row), calm, PERIOD, seed)
            if len(pitch) < CYCLES:
                cost += WEIGHT * (2 - len(pitch) / CYCLES)
                continue
            gap = math.log(LOCKSTEP_RATIO * np.sqrt(np.mean(pitch**2)) / row.pitch)
            cost += WEIGHT * min(1.0, max(0.0, -gap - SLACK[0], gap - SLACK[1]))
        # Of the two presets, `paper` falls first.
        _, pitch = run_sequences(plant, _laws(TABLE[1]), bursts.clip(0), PERIOD, seed)
        costs.append(cost + WEIGHT / 5 * (1 - len(pitch) / CYCLES))
    return float(np.mean(costs))


def _trials(plant: Plant, row: Row, seeds: Iterable[int], **settings: object) -> list[Recording]:
    channel = settings.pop("channel", "wifi")
    responder = _responder(row, **settings)
    worlds = (load_world({"seed": seed, "channel": channel}) for seed in seeds)
    return [run_trial(responder, replace(world, plant=plant)) for world in worlds]


def _stood(trial: Recording) -> bool:
    return ending(trial)[0] == "completed"


def agrees_with_paper(plant: Plant, seeds: Sequence[int]) -> bool:
    """Whether it does in lockstep what the real robot did, with a trial of each for each seed."""
    for row in TABLE:
        trials = _trials(plant, row, seeds)
        if not all(map(_stood, trials)):
            return False
        errors = [tracking_errors(each.balancing(), "true_")["pitch"] or 0.0 for each in trials]
        if abs(np.mean(errors) / row.pitch - 1) > TOLERANCE:
            return False
    # A trial of 9 s has one burst, after the robot has settled.
    once = {"channel": f"wifi+outage:{(BURST - 0.01) * PERIOD:g}:6", "duration": 9}
    return all(
        np.mean([_stood(each) for each in _trials(plant, row, seeds, **once)]) > 0.5
        for row in TABLE
        if row.mode == "networked"
    )
