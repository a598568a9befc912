"""Draws robots at random, and keeps those that the one real recording allows."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from joblib import delayed
from scipy.signal import welch

from twipr.recordings.recording import Recording
from twipr.statistics.metrics import SETTLING_TIME, ending
from twipr.sweeps.lockstep import run_trial
from twipr.sweeps.processes import workers
from twipr_controller.responder import Responder
from twipr_description.plant import Plant, load_plant
from twipr_simulation.world import load_world

# Each value is drawn evenly from its range. Those not named are plant brick's.
RANGES = {
    "backlash": (math.radians(1.5), math.radians(5.5)),
    "motor_inertia": (0.85e-3, 1.5e-3),
    "coulomb_voltage": (0.12, 0.75),
    "viscous_friction": (0.001, 0.005),
    "body_mass": (0.58, 0.72),
    "com_height": (0.095, 0.12),
    "pitch_inertia": (0.004, 0.0105),
    "backlash_friction": (0.0, 0.0022),
    "torsion_frequency": (8.0, 25.0),
    "torsion_damping": (0.05, 0.5),
    "gyro_dead_time": (0.002, 0.018),
    "gyro_lag": (0.001, 0.005),
    "gyro_bias": (-0.02, 0.02),
    "write_time": (0.0, 0.006),
    "battery_voltage": (7.5, 8.3),
    "battery_resistance": (0.0, 1.2),
    "motor_mismatch": (-0.05, 0.05),
    "start_pitch_error": (-0.02, 0.02),
}
RIGID_SHARE = 0.25  # Of the robots have no torsion mode.
BATCH = 64
GYRO_STEPS = (1.0, 1.0, 2.0)  # deg/s


class Shaking(NamedTuple):
    """Standard deviations while balancing, and where the gyro's spectrum peaks."""

    gyro: float  # deg/s
    voltage: float  # V
    peak: float  # Hz


RECORDED = Shaking(15.4, 2.34, 3.9)  # NCSbench's real robot, under its own controller.
TOLERANCE = 0.2  # Of each deviation.
PEAK_TOLERANCE = 0.5  # Hz


def shaking(recording: Recording) -> Shaking:
    """How a robot shook."""
    rows = recording.balancing()
    rows = rows.select(rows["time"] > SETTLING_TIME)
    frequencies, power = welch(rows["gyro_rate"], 1 / rows["period"][0], nperseg=128)
    voltage = (rows["voltage_left"] + rows["voltage_right"]) / 2
    gyro = math.degrees(np.std(rows["gyro_rate"]))
    return Shaking(gyro, float(np.std(voltage)), float(frequencies[power.argmax()]))


@functools.cache
def _authors_controller(duration: float) -> Responder:
    return Responder(
        {
            "controller": "ncsbench",
            "experiment": "balance",
            "duration": duration,
            "on_exhausted": "stop",
        }
    )


def _is_near(plant: Plant, duration: float, slack: float) -> bool:
    # The recording's round trips already hold its brick's time.
    world = replace(load_world({"channel": "wifi"}), plant=replace(plant, sample_time=0.0))
    recording = run_trial(_authors_controller(duration), world)
    if ending(recording)[0] != "completed":
        return False
    found = shaking(recording)
    return (
        abs(found.gyro / RECORDED.gyro - 1) <= slack * TOLERANCE
        and abs(found.voltage / RECORDED.voltage - 1) <= slack * TOLERANCE
        and abs(found.peak - RECORDED.peak) <= slack * PEAK_TOLERANCE
    )


def shakes_as_recorded(plant: Plant) -> bool:
    """Whether preset ncsbench balances this robot for 50 s as it did the real one."""
    # Most robots are far off, which a short trial shows.
    return _is_near(plant, 10.0, 2.0) and _is_near(plant, 50.0, 1.0)


def _candidate(seed: int, number: int) -> dict[str, float] | None:
    draw = np.random.default_rng([seed, number])
    values = {name: draw.uniform(*span) for name, span in RANGES.items()}
    values["torsion_frequency"] *= draw.random() >= RIGID_SHARE
    values["gyro_step"] = math.radians(draw.choice(GYRO_STEPS))
    values = {name: float(f"{value:.4g}") for name, value in values.items()}
    return values if shakes_as_recorded(replace(load_plant("brick"), **values)) else None


def draw_family(seed: int, jobs: int = -1) -> Iterator[tuple[int, dict[str, float]]]:
    """Without end: how many robots have been drawn, and the values of the one that was kept."""
    with workers(jobs) as parallel:
        for first in itertools.count(0, BATCH):
            batch = parallel(delayed(_candidate)(seed, first + each) for each in range(BATCH))
            yield from ((count, each) for count, each in enumerate(batch, first + 1) if each)


def family_text(robots: Sequence[dict[str, float]], comment: str) -> str:
    """The contents of `family.csv`."""
    rows = (",".join(f"{value:g}" for value in robot.values()) for robot in robots)
    return "\n".join([f"# {comment}", ",".join(robots[0]), *rows, ""])
