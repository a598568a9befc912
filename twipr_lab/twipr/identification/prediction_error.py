"""Predicts each sample from those before it, by a sigma-point Kalman filter around the simulator.

The robot is unstable, so a free simulation of the recorded voltages falls within a second. And
nothing measures where the gears are in their backlash. The filter supplies both. It carries a set
of sigma points through the simulator's own equations, and corrects them with each reading.
"""

import functools
import math
import random
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from twipr.identification.samples import GYRO, INTERVAL, MOTOR, RESTART, VOLTAGE, Samples
from twipr.recordings.recording import Array
from twipr_controller.sigma_points import compare, correct, gather, scatter
from twipr_description import dynamics
from twipr_description.compiling import njit
from twipr_description.dynamics import drive_spring, gear_load
from twipr_description.plant import Plant
from twipr_simulation.robot import gears, indices, physics
from twipr_simulation.robot.indices import (
    BACKLASH,
    GAP_LEFT,
    GAP_RIGHT,
    MOTOR_LEFT,
    MOTOR_LEFT_RATE,
    MOTOR_RIGHT,
    MOTOR_RIGHT_RATE,
)
from twipr_simulation.robot.motors import SLIP_RATE

# The filter's state. The twist is the motor's angle less the wheel's, both against the body.
ANGLE, TWIST, PITCH, MOTOR_RATE, WHEEL_RATE, PITCH_RATE, SENSED, BIAS, DISTURBANCE, SIZE = range(10)
# States that the simulator has too, and their places there.
SHARED = (
    (PITCH, dynamics.PITCH),
    (WHEEL_RATE, dynamics.WHEEL_RATE),
    (PITCH_RATE, dynamics.PITCH_RATE),
)
ERRORS, WHITENED, SPREADS = range(3)  # The parts of a `Prediction`.

SHORTEST_LAG = 2e-3  # s. A shorter one is interpolated, since it would need a shorter step.
LONGEST_STEP = 4e-3  # s
FASTEST_CONTACT = 600.0  # rad/s
POINTS = 20  # More sigma points cost time and fit no better.
BIAS_WALK = 1e-3  # rad/s per root second
RIGID_VARIANCE = 1e-12  # With less, a state follows from the others, as behind a rigid gear.
UNKNOWN_VOLTAGE = 3.0  # V, the spread of what was applied after a lost sample
START_SPREAD = np.array([0.02, 0.03, 0.03, 2.0, 2.0, 0.2, 0.2, 0.02, 0.0])


class Noise(NamedTuple):
    """Standard deviations, for each cycle, of what the model does not explain."""

    voltage: float  # V
    pitch_rate: float  # rad/s
    wheel_rate: float  # rad/s
    gyro: float  # rad/s
    encoder: float  # rad


class Prediction(NamedTuple):
    """For each row, the motor angle and the gyro rate in columns."""

    errors: Array  # Reading less prediction, rad and rad/s.
    whitened: Array  # The same made independent, in units of `spreads`.
    spreads: Array


@njit(cache=True)
def _advance(
    constants: Array, point: Array, voltage: float, times: tuple[float, float, float], state: Array
) -> None:
    """Move one sigma point on by a cycle. `state` is room for the simulator's.

    `times` are the cycle's length, the gyro's dead time and the integration step (s).
    """
    interval, dead_time, step = times
    state[:] = 0.0
    state[dynamics.WHEEL_ANGLE] = point[ANGLE] - point[TWIST] + point[PITCH]
    for own, simulated in SHARED:
        state[simulated] = point[own]
    state[MOTOR_LEFT] = state[MOTOR_RIGHT] = point[ANGLE]
    state[MOTOR_LEFT_RATE] = state[MOTOR_RIGHT_RATE] = point[MOTOR_RATE]
    state[indices.GYRO] = point[SENSED]
    gap = min(constants[BACKLASH], max(-constants[BACKLASH], point[TWIST]))
    state[GAP_LEFT] = state[GAP_RIGHT] = gap
    voltage += point[DISTURBANCE]
    physics.integrate(constants, state, voltage, voltage, 0.0, max(interval - dead_time, 0.0), step)
    point[SENSED], point[DISTURBANCE] = state[indices.GYRO], 0.0
    if dead_time:
        physics.integrate(constants, state, voltage, voltage, 0.0, min(interval, dead_time), step)
    point[ANGLE], point[MOTOR_RATE] = state[MOTOR_LEFT], state[MOTOR_LEFT_RATE]
    point[TWIST] = state[MOTOR_LEFT] - state[dynamics.WHEEL_ANGLE] + state[dynamics.PITCH]
    for own, simulated in SHARED:
        point[own] = state[simulated]


@njit(cache=True)
def _take_readings(
    mean: Array, covariance: Array, sensors: Array, readings: Array, noise: Noise, out: Array
) -> None:
    """`out` gets the three parts of a `Prediction` for these readings."""
    for sensor in (MOTOR, GYRO):
        out[ERRORS, sensor] = readings[sensor] - sensors[sensor] @ mean
    for sensor, deviation in ((MOTOR, noise.encoder), (GYRO, noise.gyro)):
        error, cross, spread = compare(mean, covariance, sensors[sensor], readings[sensor])
        variance = spread + deviation**2
        correct(mean, covariance, error, cross, variance)
        out[SPREADS, sensor] = math.sqrt(variance)
        out[WHITENED, sensor] = error / math.sqrt(variance)


@njit(cache=True, nogil=True)
def _filter(
    constants: Array,
    step: float,
    dead_time: float,
    sensors: Array,
    noise: Noise,
    pattern: Array,
    table: Array,
    out: Array,
) -> None:
    mean, covariance = np.zeros(SIZE), np.zeros((SIZE, SIZE))
    points, state = np.zeros_like(pattern), np.zeros(indices.STATE_SIZE)
    voltage = 0.0
    for place, row in enumerate(table):
        # A plant far from the truth can lose the robot altogether.
        if row[RESTART] or not abs(mean[PITCH]) < 1.0:
            mean, covariance = np.zeros(SIZE), np.diag(START_SPREAD**2)
            mean[ANGLE] = 0.0 if math.isnan(row[MOTOR]) else row[MOTOR]
        covariance[DISTURBANCE, DISTURBANCE] = UNKNOWN_VOLTAGE**2
        if not math.isnan(row[MOTOR]):
            voltage, covariance[DISTURBANCE, DISTURBANCE] = row[VOLTAGE], noise.voltage**2
            _take_readings(mean, covariance, sensors, row, noise, out[:, place])

        scatter(mean, covariance, pattern, points, RIGID_VARIANCE)
        for point in points.T:
            _advance(constants, point, voltage, (row[INTERVAL], dead_time, step), state)
        gather(points, mean, covariance)
        covariance[PITCH_RATE, PITCH_RATE] += noise.pitch_rate**2
        covariance[WHEEL_RATE, WHEEL_RATE] += noise.wheel_rate**2
        covariance[BIAS, BIAS] += BIAS_WALK**2 * row[INTERVAL]


@functools.cache
def _pattern() -> Array:
    """Points with zero mean and unit covariance that lie like a bell along each axis.

    The usual pattern has three values on each axis, too few to feel the edges of the backlash.
    """
    draw, count = random.Random(0), POINTS // 2
    levels = [NormalDist().inv_cdf(0.5 + (place + 0.5) / POINTS) for place in range(count)]
    candidates = [
        [
            [draw.choice((-1, 1)) * level for level in draw.sample(levels, count)]
            for _ in range(SIZE)
        ]
        for _ in range(200)
    ]
    left, _, right = np.linalg.svd(min(np.array(candidates), key=np.linalg.cond).T, False)
    half = left @ right * math.sqrt(count)
    return np.ascontiguousarray(np.vstack([half, -half]).T)


def _step(plant: Plant) -> float:
    """An integration step (s) that is stable while both wheels move alike.

    The simulator's own is eight times shorter, and a fit runs the filter hundreds of times.
    """
    load, geared = gear_load(plant), plant.backlash or gears.has_gap(plant)
    friction = plant.motor_damping + plant.coulomb_voltage * plant.torque_per_volt / SLIP_RATE
    rate = friction / (plant.motor_inertia + (0 if geared else load))
    if geared:
        mobility = 1 / load + 1 / plant.motor_inertia
        stiffness, damping = drive_spring(plant)
        rate = max(rate, abs(np.roots([1, damping * mobility, stiffness * mobility])).max())
        if gears.has_gap(plant):
            rate = max(rate, stiffness / max(damping, gears.LEAST_DAMPING_TIME * stiffness))
    return float(2 / max(rate, 2 / LONGEST_STEP))


def _softened(plant: Plant) -> Plant:
    """With teeth that meet no faster than an EV3's. Stiffer ones only make the steps short."""
    inertia = 1 / (1 / gear_load(plant) + 1 / plant.motor_inertia)
    share = min(1.0, inertia * FASTEST_CONTACT**2 / plant.contact_stiffness)
    stiffness, damping = share * plant.contact_stiffness, share * plant.contact_damping
    return replace(plant, contact_stiffness=stiffness, contact_damping=damping)


def predict(plant: Plant, noise: Noise, samples: Samples) -> Prediction:
    """How well `plant` foresees each reading from the readings and voltages before it."""
    lagged = min(1.0, (plant.gyro_lag + plant.gyro_dead_time) / SHORTEST_LAG)
    plant = _softened(replace(plant, gyro_lag=max(plant.gyro_lag, SHORTEST_LAG)))
    sensors = np.zeros((2, SIZE))
    sensors[MOTOR, ANGLE] = 1
    sensors[GYRO, [SENSED, PITCH_RATE, BIAS]] = lagged, 1 - lagged, 1
    out = np.zeros((3, len(samples), 2))
    out[SPREADS] = 1
    _filter(
        physics.constants(plant), _step(plant), plant.gyro_dead_time, sensors,
        Noise(*map(float, noise)), _pattern(), samples.table, out,
    )  # fmt: skip
    return Prediction(*np.nan_to_num(out, nan=1e3, posinf=1e3, neginf=-1e3))
