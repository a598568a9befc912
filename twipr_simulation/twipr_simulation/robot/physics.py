"""The whole robot's equations of motion, compiled, and their integration by Runge-Kutta."""

import math
from typing import Any

import numpy as np

from twipr_description import dynamics
from twipr_description.compiling import njit, to_fixed_tuple
from twipr_description.dynamics import (
    COEFFICIENT_COUNT,
    LEVER,
    PITCH,
    PITCH_RATE,
    ROTOR,
    WEIGHT,
    WHEEL_ANGLE,
    WHEEL_RATE,
    YAW,
    YAW_RATE,
    Array,
)
from twipr_description.plant import Plant
from twipr_simulation.robot.gears import LEAST_DAMPING_TIME, clipped, gear_torque, has_gap
from twipr_simulation.robot.indices import (
    BACK_EMF,
    BACKLASH,
    CONSTANT_COUNT,
    CONTACT_DAMPING,
    COULOMB,
    GAP_FRICTION,
    GAP_LEFT,
    GAP_RIGHT,
    GYRO,
    GYRO_LAG,
    HAS_GAP,
    HEIGHT,
    HELD,
    HELD_PITCH,
    HELD_WHEEL,
    MISMATCH,
    MOTOR_LEFT,
    MOTOR_LEFT_RATE,
    MOTOR_RIGHT,
    MOTOR_RIGHT_RATE,
    RADIUS,
    SAG,
    SLOPE,
    SLOPE_ON_BODY,
    SLOPE_ON_WHEELS,
    STATE_SIZE,
    STIFFNESS,
    SUPPLY,
    Numbers,
)
from twipr_simulation.robot.lifting_hand import holding_moments
from twipr_simulation.robot.motors import SLIP_RATE, acting_voltages, motor_torque

MAX_STEP = 0.5e-3  # s
LEAST_GYRO_LAG = 1e-4  # s; a shorter one would need shorter steps.
_as_tuple: Any = to_fixed_tuple


def constants(plant: Plant) -> Array:
    """The array that `integrate` takes for this plant."""
    values, mass = np.empty(CONSTANT_COUNT), plant.body_mass + 2 * plant.wheel_mass
    values[:COEFFICIENT_COUNT] = dynamics.coefficients(plant)
    values[RADIUS], values[HEIGHT] = plant.wheel_radius, plant.com_height
    values[GYRO_LAG] = plant.gyro_lag
    values[HELD] = values[HELD_PITCH] = values[HELD_WHEEL] = 0.0

    values[COULOMB] = plant.coulomb_voltage * plant.torque_per_volt
    values[MISMATCH], values[BACK_EMF] = plant.motor_mismatch, plant.back_emf_constant
    values[SUPPLY] = plant.battery_voltage
    values[SAG] = plant.battery_resistance / plant.motor_resistance

    values[BACKLASH], values[GAP_FRICTION] = plant.backlash, plant.backlash_friction
    values[HAS_GAP] = has_gap(plant)
    values[STIFFNESS], values[CONTACT_DAMPING] = dynamics.drive_spring(plant)

    # On a slope the equations are those of a level floor under a tilted gravity.
    values[SLOPE] = plant.slope
    values[SLOPE_ON_WHEELS] = -mass * plant.gravity * plant.wheel_radius * math.sin(plant.slope)
    values[SLOPE_ON_BODY] = -values[WEIGHT] * math.sin(plant.slope)
    values[WEIGHT] *= math.cos(plant.slope)
    return values


def stable_step(plant: Plant) -> float:
    """An integration step (s) that resolves this plant's fastest mode."""
    load = dynamics.least_gear_load(plant)
    geared = plant.backlash or has_gap(plant)
    friction = plant.motor_damping + plant.coulomb_voltage * plant.torque_per_volt / SLIP_RATE
    rates = [friction / (plant.motor_inertia + (0 if geared else load))]
    if geared:
        mobility = 1 / load + 1 / plant.motor_inertia
        stiffness, damping = dynamics.drive_spring(plant)
        rates[0] += damping * mobility
        rates.append(2 * math.sqrt(stiffness * mobility))
        if has_gap(plant):
            rates.append(stiffness / max(damping, LEAST_DAMPING_TIME * stiffness))
    if plant.gyro_lag:
        rates.append(1 / max(plant.gyro_lag, LEAST_GYRO_LAG))
    return float(min(MAX_STEP, 1 / max(*rates, 1.0)))


@njit(cache=True, forceinline=True, error_model="numpy")
def _derivative(values: Numbers, x: Numbers, left: float, right: float, push: float) -> Numbers:
    rate_left, rate_right = dynamics.shaft_rates(values, x)
    gap_left = gap_right = speed_up_left = speed_up_right = 0.0
    if values[BACKLASH] > 0 or values[HAS_GAP]:
        common, turn = x[WHEEL_ANGLE] - x[PITCH], values[LEVER] * x[YAW]
        motor_left, motor_right = x[MOTOR_LEFT_RATE], x[MOTOR_RIGHT_RATE]
        left, right = acting_voltages(values, left, right, motor_left, motor_right)
        on_left, gap_left = gear_torque(
            values, x[MOTOR_LEFT] - common + turn, motor_left - rate_left, x[GAP_LEFT]
        )
        on_right, gap_right = gear_torque(
            values, x[MOTOR_RIGHT] - common - turn, motor_right - rate_right, x[GAP_RIGHT]
        )
        inertia, rotor = values[ROTOR], 0.0
        speed_up_left = (motor_torque(values, left, motor_left) - on_left) / inertia
        speed_up_right = (motor_torque(values, right, motor_right) - on_right) / inertia
    else:
        left, right = acting_voltages(values, left, right, rate_left, rate_right)
        on_left = motor_torque(values, left, rate_left)
        on_right = motor_torque(values, right, rate_right)
        motor_left, motor_right, rotor = rate_left, rate_right, values[ROTOR]
    on_wheels, on_body = holding_moments(values, x) if values[HELD] else (0.0, 0.0)
    on_wheels += push * values[RADIUS] + values[SLOPE_ON_WHEELS]
    on_body += push * values[HEIGHT] + values[SLOPE_ON_BODY]
    # The equations take the pitch against the floor's normal.
    pitch = x[PITCH] + values[SLOPE]
    body: Numbers = (x[WHEEL_ANGLE], pitch, x[WHEEL_RATE], x[PITCH_RATE], x[YAW], x[YAW_RATE])
    rolls, tips, turns = dynamics.accelerations(
        values, body, on_left, on_right, rotor, on_wheels, on_body
    )
    lag = values[GYRO_LAG]
    gyro = (x[PITCH_RATE] - x[GYRO]) / max(lag, LEAST_GYRO_LAG) if lag > 0 else 0.0
    return (
        x[WHEEL_RATE], x[PITCH_RATE], rolls, tips, x[YAW_RATE], turns,
        motor_left, motor_right, speed_up_left, speed_up_right, gyro, gap_left, gap_right,
    )  # fmt: skip


@njit(cache=True, inline="always")
def _moved(x: Numbers, by: float, slope: Numbers) -> Numbers:
    """x + by * slope, written out for each place, since numba has no arithmetic on tuples."""
    return (
        x[0] + by * slope[0], x[1] + by * slope[1], x[2] + by * slope[2], x[3] + by * slope[3],
        x[4] + by * slope[4], x[5] + by * slope[5], x[6] + by * slope[6], x[7] + by * slope[7],
        x[8] + by * slope[8], x[9] + by * slope[9], x[10] + by * slope[10],
        x[11] + by * slope[11], x[12] + by * slope[12],
    )  # fmt: skip


@njit(cache=True, error_model="numpy")
def integrate(
    values: Array,
    state: Array,
    left: float,
    right: float,
    push: float,
    duration: float,
    step: float,
) -> None:
    """Advance `state` by `duration` (s) under two voltages and a push (N), by Runge-Kutta."""
    steps = max(1, math.ceil(duration / step - 1e-9))
    width, backlash = duration / steps, values[BACKLASH]
    # Tuples stay in registers, where arrays would be counted, stored and loaded at every stage.
    plant, x = _as_tuple(values, CONSTANT_COUNT), _as_tuple(state, STATE_SIZE)
    for _ in range(steps):
        first = _derivative(plant, x, left, right, push)
        second = _derivative(plant, _moved(x, 0.5 * width, first), left, right, push)
        third = _derivative(plant, _moved(x, 0.5 * width, second), left, right, push)
        fourth = _derivative(plant, _moved(x, width, third), left, right, push)
        total = _moved(_moved(_moved(first, 2.0, second), 2.0, third), 1.0, fourth)
        x = _moved(x, width / 6, total)
        gaps = clipped(x[GAP_LEFT], backlash), clipped(x[GAP_RIGHT], backlash)
        x = x[:GAP_LEFT] + gaps
    for index in range(STATE_SIZE):
        state[index] = x[index]
    if values[GYRO_LAG] == 0:
        state[GYRO] = state[PITCH_RATE]
