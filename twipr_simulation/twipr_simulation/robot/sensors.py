"""The gyro, the encoders and the battery's gauge: bias, noise, dead time, steps and glitches.

The gyro's lag is part of the state, so the integrators work it out. Each function takes the record
of a whole robot, and `SENSORS` is its field `sensors`.
"""

import math
from typing import Any

import numpy as np

from twipr_description.compiling import njit
from twipr_simulation.robot import random_numbers
from twipr_simulation.robot.indices import GYRO, MOTOR_LEFT, MOTOR_RIGHT
from twipr_simulation.robot.random_numbers import GENERATOR

Reading = tuple[float, float, float, float]  # Gyro (rad/s), left and right motor (rad), battery (V)

# A cycle adds eight at most, and the longest dead time is 50 of the shortest periods.
_REMEMBERED = 512
SENSORS = np.dtype(
    [
        ("gyro_bias", "f8"),  # rad/s
        ("gyro_noise", "f8"),  # rad/s
        ("running_noise", "f8"),  # rad/s; `gyro_noise` while the motors run
        ("next_glitch", "f8"),  # s
        ("glitch_count", "i8"),
        ("oldest", "i8"),  # These count the entries of the two rings below.
        ("newest", "i8"),
        ("noise", GENERATOR),
        ("glitches", GENERATOR),  # Apart, so that wrong readings change no other noise.
        ("times", "f8", _REMEMBERED),  # s
        ("rates", "f8", _REMEMBERED),  # rad/s; what a gyro with a dead time is yet to show
    ],
    align=True,
)


@njit(cache=True)
def reset(robot: Any) -> None:
    """A new attempt begins, with the motors off."""
    sensors = robot.sensors
    sensors.gyro_bias, sensors.gyro_noise = 0.0, robot.plant.gyro_noise
    sensors.next_glitch, sensors.glitch_count = math.inf, 0
    sensors.oldest = sensors.newest = 0
    sensors.times[0] = sensors.rates[0] = 0.0


@njit(cache=True)
def start_running(robot: Any) -> None:
    """With the motors on, the gyro has a bias and more noise, and the glitches begin."""
    plant, sensors = robot.plant, robot.sensors
    sensors.gyro_bias, sensors.gyro_noise = plant.gyro_bias, sensors.running_noise
    if plant.glitch_interval:
        phase = random_numbers.uniform(sensors.glitches)
        sensors.next_glitch = robot.clock + plant.glitch_interval * phase


@njit(cache=True)
def drift(robot: Any, duration: float) -> None:
    """Let the gyro's bias walk for `duration` (s)."""
    deviation = robot.plant.gyro_bias_walk * math.sqrt(duration)
    robot.sensors.gyro_bias += random_numbers.normal(robot.sensors.noise, 0.0, deviation)


@njit(cache=True)
def remember(robot: Any) -> None:
    """Note what a gyro with a dead time is to show later."""
    sensors = robot.sensors
    sensors.newest += 1
    sensors.oldest = max(sensors.oldest, sensors.newest + 1 - _REMEMBERED)
    at = sensors.newest % _REMEMBERED
    sensors.times[at], sensors.rates[at] = robot.clock, robot.state[GYRO]


@njit(cache=True, error_model="numpy")
def _gyro_at(sensors: Any, time: float) -> float:
    times, rates = sensors.times, sensors.rates
    while sensors.oldest < sensors.newest and times[(sensors.oldest + 1) % _REMEMBERED] <= time:
        sensors.oldest += 1
    before, after = sensors.oldest % _REMEMBERED, (sensors.oldest + 1) % _REMEMBERED
    if sensors.oldest == sensors.newest or time <= times[before]:
        return float(rates[before])
    change = (rates[after] - rates[before]) * (time - times[before])
    return float(rates[before] + change / (times[after] - times[before]))


@njit(cache=True)
def _glitch(robot: Any) -> Reading:
    """The errors of a `Reading`. The faulty sensors take turns."""
    plant, sensors = robot.plant, robot.sensors
    sizes = plant.gyro_glitch, plant.encoder_glitch, plant.encoder_glitch, plant.battery_glitch
    faulty = 0
    for size in sizes:
        faulty += size != 0
    place, error = -1, 0.0
    if faulty:
        turn = sensors.glitch_count % faulty
        while turn >= 0:
            place += 1
            turn -= sizes[place] != 0
        error = random_numbers.sign(sensors.glitches) * sizes[place]
    sensors.next_glitch = robot.clock + plant.glitch_interval
    sensors.glitch_count += 1
    return error * (place == 0), error * (place == 1), error * (place == 2), error * (place == 3)


@njit(cache=True, error_model="numpy")
def quantised(value: float, step: float) -> float:
    """The nearest multiple of `step`, unless that is 0. It is never -0."""
    return float(np.rint(value / step) * step + 0.0) if step else value


@njit(cache=True)
def read(robot: Any) -> Reading:
    """What they show of the true state at this moment."""
    plant, sensors, state = robot.plant, robot.sensors, robot.state
    gyro, left, right = state[GYRO], state[MOTOR_LEFT], state[MOTOR_RIGHT]
    battery = plant.battery_voltage
    if plant.gyro_dead_time:
        gyro = _gyro_at(sensors, robot.clock - plant.gyro_dead_time)
    gyro += sensors.gyro_bias + random_numbers.normal(sensors.noise, 0.0, sensors.gyro_noise)
    if robot.clock >= sensors.next_glitch:
        on_gyro, on_left, on_right, on_battery = _glitch(robot)
        gyro, left, right = gyro + on_gyro, left + on_left, right + on_right
        battery += on_battery
    step = plant.encoder_step
    return quantised(gyro, plant.gyro_step), quantised(left, step), quantised(right, step), battery
