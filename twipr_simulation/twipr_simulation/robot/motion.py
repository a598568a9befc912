"""The simulated robot in its world, compiled: lying on the floor, in a hand, or free.

All of a robot is one record, a `ROBOT`. The reference loop and the engine both move it with these
functions. `pushes` have a row for each `Push`, whose time counts from the robot's `push_origin`.
"""

import functools
import math
from dataclasses import astuple, fields
from typing import Any

import numpy as np

from twipr_description.compiling import njit
from twipr_description.dynamics import PITCH, PITCH_RATE, WHEEL_ANGLE, WHEEL_RATE, YAW_RATE, Array
from twipr_description.plant import STAND_PITCH, Plant
from twipr_simulation.robot import impulses, lifting_hand, physics, random_numbers, sensors
from twipr_simulation.robot.indices import (
    CONSTANT_COUNT,
    CONTACT_DAMPING,
    GAP_LEFT,
    GAP_RIGHT,
    GYRO,
    HELD,
    HELD_PITCH,
    HELD_WHEEL,
    MOTOR_LEFT,
    MOTOR_LEFT_RATE,
    MOTOR_RIGHT,
    MOTOR_RIGHT_RATE,
    STATE_SIZE,
)

ROBOT = np.dtype(
    [
        ("plant", np.dtype([(each.name, "f8") for each in fields(Plant)])),
        ("constants", "f8", CONSTANT_COUNT),
        ("state", "f8", STATE_SIZE),
        ("extras", "f8", impulses.MOUNT_RATE + 1),
        ("step", "f8"),  # s; of the integration
        ("floor_pitch", "f8"),  # rad
        ("left", "f8"),  # V; what the motors get
        ("right", "f8"),
        ("written_left", "f8"),  # V; what they will get
        ("written_right", "f8"),
        ("written_in", "f8"),  # s until then; 0 if nothing is written
        ("clock", "f8"),  # s
        ("ahead", "f8"),  # s of the next `advance` that have passed in `read`
        ("pace", "f8"),  # True seconds for each one of `clock`.
        ("let_go_at", "f8"),  # s
        ("push_origin", "f8"),  # s
        ("by_impulses", "?"),  # Which integrator moves it.
        ("lifting", "?"),
        ("tipping_back", "?"),
        ("free", "?"),
        ("sensors", sensors.SENSORS),
    ],
    align=True,
)
_RATES = WHEEL_RATE, PITCH_RATE, YAW_RATE, MOTOR_LEFT_RATE, MOTOR_RIGHT_RATE, GYRO


@functools.lru_cache(256)
def built(plant: Plant, step_scale: float) -> Any:
    """The `ROBOT` of this plant, to be copied and then laid down."""
    robot, by_impulses = np.zeros(1, ROBOT)[0], impulses.is_needed(plant)
    robot["plant"], robot["floor_pitch"] = astuple(plant), plant.floor_pitch
    robot["constants"], robot["extras"] = physics.constants(plant), impulses.extras(plant)
    robot["step"] = (impulses if by_impulses else physics).stable_step(plant) * step_scale
    robot["by_impulses"] = by_impulses
    if by_impulses:
        robot["constants"][CONTACT_DAMPING] = impulses.contact_damping(plant, robot["step"])
    robot["sensors"]["running_noise"] = math.hypot(plant.gyro_noise, plant.gyro_running_noise)
    return robot


def seed_sensors(robot: Any, seed: str) -> None:
    """All that follows the next `lay_down` depends on `seed` alone."""
    random_numbers.seed(robot["sensors"]["noise"], seed)
    if robot["plant"]["glitch_interval"]:
        random_numbers.seed(robot["sensors"]["glitches"], f"{seed}/glitches")


@njit(cache=True)
def lay_down(robot: Any) -> None:
    """Put the robot on its back, or on its stand."""
    plant, state = robot.plant, robot.state
    sensors.reset(robot)
    state[:] = 0
    state[WHEEL_ANGLE] = state[PITCH] = plant.rest_pitch + plant.start_pitch_error
    for motor, gap in ((MOTOR_LEFT, GAP_LEFT), (MOTOR_RIGHT, GAP_RIGHT)):
        place = 2 * random_numbers.uniform(robot.sensors.noise) - 1
        state[motor] = state[gap] = place * plant.backlash
    robot.free = robot.lifting = False
    robot.clock = robot.ahead = robot.let_go_at = robot.constants[HELD] = 0.0
    robot.extras[impulses.MOUNT] = robot.extras[impulses.MOUNT_RATE] = 0.0
    robot.pace = 1.0


@njit(cache=True)
def release(robot: Any) -> None:
    """End the lift, if there is one. The hand holds on for the plant's `hold_time`."""
    if robot.lifting:
        robot.lifting, robot.free = False, True
        robot.let_go_at = robot.clock + robot.plant.hold_time
        robot.constants[HELD_PITCH] = robot.state[PITCH]
        robot.constants[HELD_WHEEL] = robot.state[WHEEL_ANGLE]
        sensors.start_running(robot)


@njit(cache=True)
def write(robot: Any, left: float, right: float, after: float) -> None:
    """Have the motors get these voltages, `after` (s) from now."""
    robot.written_left, robot.written_right, robot.written_in = left, right, after
    if not after:
        robot.left, robot.right = left, right


@njit(cache=True, error_model="numpy")
def _mean_force(robot: Any, pushes: Array, duration: float) -> float:
    start, end, impulse = robot.clock, robot.clock + duration, 0.0
    for row in range(len(pushes)):
        after, force, length = pushes[row]
        time = robot.push_origin + after
        if time < end and time + length > start:
            impulse += force * (min(end, time + length) - max(start, time))
    return float(impulse / duration) if duration else 0.0


@njit(cache=True)
def _move(robot: Any, pushes: Array, duration: float) -> None:
    plant, constants, state = robot.plant, robot.constants, robot.state
    if not robot.free:
        lifting_hand.turn(robot, duration)
        robot.clock += duration
        return
    if plant.hold_time:
        constants[HELD] = robot.clock < robot.let_go_at
    left, right, force = robot.left, robot.right, _mean_force(robot, pushes, duration)
    true_duration = duration * robot.pace
    if robot.by_impulses:
        extras = robot.extras
        impulses.integrate(constants, state, extras, left, right, force, true_duration, robot.step)
    else:
        physics.integrate(constants, state, left, right, force, true_duration, robot.step)
    robot.clock += duration
    if plant.gyro_bias_walk:
        sensors.drift(robot, duration)
    pitch = state[PITCH]
    if not STAND_PITCH < pitch < -STAND_PITCH and abs(pitch) >= robot.floor_pitch:
        state[PITCH] = math.copysign(robot.floor_pitch, pitch)
        for rate in _RATES:
            state[rate] = 0.0
        robot.free, robot.sensors.gyro_noise = False, plant.gyro_noise


@njit(cache=True, error_model="numpy")
def _pass(robot: Any, pushes: Array, duration: float, until_reading: float) -> None:
    if not robot.plant.gyro_dead_time:
        _move(robot, pushes, duration)
        return
    # The first part ends where the next reading is most likely taken from.
    last = (robot.plant.gyro_dead_time - until_reading) % duration if duration else 0.0
    for part in (duration - last, last):
        if part:
            _move(robot, pushes, part)
            sensors.remember(robot)


@njit(cache=True)
def _run(robot: Any, pushes: Array, duration: float, until_reading: float) -> None:
    after = robot.written_in
    if after:
        if after < duration:
            _pass(robot, pushes, after, until_reading)
        write(robot, robot.written_left, robot.written_right, max(0.0, after - duration))
        duration -= after if after < duration else 0.0
    _pass(robot, pushes, duration, until_reading)


@njit(cache=True)
def advance(robot: Any, pushes: Array, duration: float) -> None:
    """Let `duration` (s) pass under the present voltages, and any that `write` brings."""
    plant = robot.plant
    if plant.period_stretch or plant.period_jitter:
        mean, noise = 1 + plant.period_stretch, robot.sensors.noise
        robot.pace = max(0.1, random_numbers.normal(noise, mean, plant.period_jitter))
    passed = min(robot.ahead, duration)
    robot.ahead -= passed
    _run(robot, pushes, duration - passed, plant.sense_time)


@njit(cache=True)
def read(robot: Any, pushes: Array) -> sensors.Reading:
    """The readings of the cycle that begins now, which the brick takes at its `sense_time`."""
    if robot.ahead < robot.plant.sense_time:
        _run(robot, pushes, robot.plant.sense_time - robot.ahead, 0.0)
        robot.ahead = robot.plant.sense_time
    return sensors.read(robot)
