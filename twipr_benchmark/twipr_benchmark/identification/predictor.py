"""Predicts each sample from those before it, by a sigma-point Kalman filter around the simulator.

The robot is unstable, so a free simulation of the recorded voltages falls within a second. And
nothing measures where the gears are in their play. The filter supplies both: it carries a cloud of
states through the simulator's own equations, and corrects the cloud with each reading.
"""

import functools
import math
import random
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numba import njit

from twipr_benchmark.identification.samples import GYRO, INTERVAL, MOTOR, RESTART, VOLTAGE, Samples
from twipr_benchmark.recording import Array
from twipr_description.dynamics import coefficients
from twipr_description.plant import Plant
from twipr_simulation import physics
from twipr_simulation.physics import (
    MOTOR_LEFT,
    MOTOR_LEFT_RATE,
    MOTOR_RIGHT,
    MOTOR_RIGHT_RATE,
    SLIP_RATE,
    integrate,
)

# The filter's state. The twist is the motor's angle less the wheel's, both against the body.
ANGLE, TWIST, PITCH, MOTOR_RATE, WHEEL_RATE, PITCH_RATE, SENSED, BIAS, DISTURBANCE, SIZE = range(10)
SIMULATED_GYRO = physics.GYRO

SHORTEST_LAG = 2e-3  # s. A shorter one is interpolated, since it would need a shorter step.
LONGEST_STEP = 4e-3  # s
POINTS = 20  # In the cloud. More cost time and fit no better.
BIAS_WALK = 1e-3  # rad/s per root second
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
def _factorise(covariance: Array, root: Array) -> None:
    """Cholesky's factor, with a zero column where a rigid gear leaves no freedom."""
    root[:] = 0.0
    for column in range(SIZE):
        for row in range(column, SIZE):
            rest = covariance[row, column]
            for inner in range(column):
                rest -= root[row, inner] * root[column, inner]
            if row > column:
                root[row, column] = rest / root[column, column]
            elif rest > 1e-12:
                root[row, column] = math.sqrt(rest)
            else:
                break


@njit(cache=True)
def _advance(
    constants: Array, point: Array, voltage: float, interval: float, step: float, state: Array
) -> None:
    """Move one point of the cloud on by a cycle. `state` is room for the simulator's."""
    state[:] = 0.0
    state[0] = point[ANGLE] - point[TWIST] + point[PITCH]
    state[1], state[2], state[3] = point[PITCH], point[WHEEL_RATE], point[PITCH_RATE]
    state[MOTOR_LEFT] = state[MOTOR_RIGHT] = point[ANGLE]
    state[MOTOR_LEFT_RATE] = state[MOTOR_RIGHT_RATE] = point[MOTOR_RATE]
    state[SIMULATED_GYRO] = point[SENSED]
    voltage += point[DISTURBANCE]
    integrate(constants, state, voltage, voltage, 0.0, interval, step)
    point[ANGLE], point[MOTOR_RATE] = state[MOTOR_LEFT], state[MOTOR_LEFT_RATE]
    point[TWIST] = state[MOTOR_LEFT] - state[0] + state[1]
    point[PITCH], point[WHEEL_RATE], point[PITCH_RATE] = state[1], state[2], state[3]
    point[SENSED], point[DISTURBANCE] = state[SIMULATED_GYRO], 0.0


@njit(cache=True)
def _correct(
    mean: Array, covariance: Array, sensor: Array, reading: float, noise: float
) -> tuple[float, float]:
    """Take in one reading of `sensor` times the state. Returns its surprise and its spread."""
    shared = np.zeros(SIZE)
    surprise, variance = reading, noise**2
    for row in range(SIZE):
        for column in range(SIZE):
            shared[row] += covariance[row, column] * sensor[column]
        surprise -= sensor[row] * mean[row]
        variance += sensor[row] * shared[row]
    variance = max(variance, noise**2)
    for row in range(SIZE):
        mean[row] += shared[row] * surprise / variance
        for column in range(SIZE):
            covariance[row, column] -= shared[row] * shared[column] / variance
    return surprise, math.sqrt(variance)


@njit(cache=True, nogil=True)
def _filter(
    constants: Array,
    step: float,
    sensors: Array,
    noise: Array,
    pattern: Array,
    table: Array,
    out: Array,
) -> None:
    mean, covariance, root = np.zeros(SIZE), np.zeros((SIZE, SIZE)), np.zeros((SIZE, SIZE))
    cloud, state = np.zeros_like(pattern), np.zeros(physics.STATE_SIZE)
    voltage = 0.0
    for row in range(len(table)):
        # A plant far from the truth can lose the robot altogether.
        if table[row, RESTART] or not abs(mean[PITCH]) < 1.0:
            mean[:] = 0.0
            covariance[:] = 0.0
            mean[ANGLE] = 0.0 if math.isnan(table[row, MOTOR]) else table[row, MOTOR]
            for index in range(SIZE):
                covariance[index, index] = START_SPREAD[index] ** 2
        spread = UNKNOWN_VOLTAGE
        if not math.isnan(table[row, MOTOR]):
            voltage, spread = table[row, VOLTAGE], noise[0]
            for sensor in (MOTOR, GYRO):
                out[0, row, sensor] = table[row, sensor]
                for index in range(SIZE):
                    out[0, row, sensor] -= sensors[sensor, index] * mean[index]
            for sensor in (MOTOR, GYRO):
                surprise, expected = _correct(
                    mean, covariance, sensors[sensor], table[row, sensor], noise[4 - sensor]
                )
                out[1, row, sensor], out[2, row, sensor] = surprise / expected, expected

        covariance[DISTURBANCE, DISTURBANCE] = spread**2
        _factorise(covariance, root)
        for place in range(len(cloud)):
            for index in range(SIZE):
                cloud[place, index] = mean[index]
                for other in range(index + 1):
                    cloud[place, index] += root[index, other] * pattern[place, other]
            _advance(constants, cloud[place], voltage, table[row, INTERVAL], step, state)
        mean[:] = 0.0
        covariance[:] = 0.0
        for point in cloud:
            for index in range(SIZE):
                mean[index] += point[index] / len(cloud)
        for point in cloud:
            for index in range(SIZE):
                for other in range(SIZE):
                    product = (point[index] - mean[index]) * (point[other] - mean[other])
                    covariance[index, other] += product / len(cloud)
        covariance[PITCH_RATE, PITCH_RATE] += noise[1] ** 2
        covariance[WHEEL_RATE, WHEEL_RATE] += noise[2] ** 2
        covariance[BIAS, BIAS] += BIAS_WALK**2 * table[row, INTERVAL]


@functools.cache
def _pattern() -> Array:
    """Points with zero mean and unit covariance that lie like a bell along each axis.

    The usual pattern has three values on each axis, too few to feel the edges of the play.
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
    return np.ascontiguousarray(np.vstack([half, -half]))


def _step(plant: Plant) -> float:
    """An integration step (s) that is stable while both wheels move alike.

    The simulator's own is eight times shorter, and a fit runs the filter hundreds of times.
    """
    rolling, coupling, tipping = coefficients(plant)[:3]
    load = (rolling * tipping - coupling**2) / (rolling + tipping + 2 * coupling) / 2
    friction = plant.motor_damping + plant.coulomb_voltage * plant.torque_per_volt / SLIP_RATE
    rate = friction / (plant.motor_inertia + (0 if plant.backlash else load))
    if plant.backlash:
        mobility = 1 / load + 1 / plant.motor_inertia
        poles = np.roots([1, plant.contact_damping * mobility, plant.contact_stiffness * mobility])
        rate = max(rate, abs(poles).max())
    return float(2 / max(rate, 2 / LONGEST_STEP))


def predict(plant: Plant, noise: Noise, samples: Samples) -> Prediction:
    """How well `plant` foresees each reading from the readings and voltages before it."""
    lagged = min(1.0, plant.gyro_lag / SHORTEST_LAG)
    plant = replace(plant, gyro_lag=max(plant.gyro_lag, SHORTEST_LAG))
    sensors = np.zeros((2, SIZE))
    sensors[MOTOR, ANGLE] = 1
    sensors[GYRO, [SENSED, PITCH_RATE, BIAS]] = lagged, 1 - lagged, 1
    out = np.zeros((3, len(samples), 2))
    out[2] = 1
    step = _step(plant)
    _filter(
        physics.constants(plant), step, sensors, np.array(noise), _pattern(), samples.table, out
    )
    return Prediction(*np.nan_to_num(out, nan=1e3, posinf=1e3, neginf=-1e3))
