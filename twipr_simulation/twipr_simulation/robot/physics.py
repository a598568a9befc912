"""The plant's compiled inner loop: the body, two motors with their gears, and the gyro's lag."""

import math
from typing import Any

import numpy as np

from twipr_description import dynamics
from twipr_description.compiling import njit, to_fixed_tuple
from twipr_description.dynamics import DAMPING, LEVER, PER_VOLT, ROTOR, WEIGHT, Array
from twipr_description.plant import Plant

# The six states of `dynamics` come first. A gap is how far a gear has turned within its backlash.
MOTOR_LEFT, MOTOR_RIGHT, MOTOR_LEFT_RATE, MOTOR_RIGHT_RATE, GYRO = range(6, 11)
GAP_LEFT, GAP_RIGHT, STATE_SIZE = range(11, 14)
# The coefficients of `dynamics` come first.
BACKLASH, STIFFNESS, CONTACT_DAMPING, COULOMB, GYRO_LAG, RADIUS, HEIGHT = range(10, 17)
(
    HAS_GAP, GAP_FRICTION, MISMATCH, SAG, BACK_EMF, SUPPLY, SLOPE, SLOPE_ON_WHEELS, SLOPE_ON_BODY,
    # While a hand holds the robot: 1, and the pitch and the wheel angle at which it does.
    HELD, HELD_PITCH, HELD_WHEEL,
) = range(17, 29)  # fmt: skip
_CONSTANT_COUNT = HELD_WHEEL + 1
_Numbers = Any  # An array, or a tuple of the same numbers.
_as_tuple: Any = to_fixed_tuple

# A hand is a spring and a damper on the place of the body's top, and another pair on its pitch.
HAND_STIFFNESS, HAND_DAMPING = 150.0, 5.0  # N/m, N s/m
GRIP_STIFFNESS, GRIP_DAMPING = 2.0, 0.05  # N m/rad, N m s/rad
MAX_STEP = 0.5e-3  # s
LEAST_DAMPING_TIME = 2e-4  # s
SLIP_RATE = 0.05  # rad/s; dry friction builds up linearly to this speed.


def constants(plant: Plant) -> Array:
    """The array that `integrate` takes for this plant."""
    lumped, mass = dynamics.coefficients(plant), plant.body_mass + 2 * plant.wheel_mass
    # On a slope the equations are those of a level floor under a tilted gravity.
    slope_on_body = -lumped[WEIGHT] * math.sin(plant.slope)
    lumped[WEIGHT] *= math.cos(plant.slope)
    return np.append(
        lumped,
        [
            plant.backlash,
            *dynamics.drive_spring(plant),
            plant.coulomb_voltage * plant.torque_per_volt,
            plant.gyro_lag,
            plant.wheel_radius,
            plant.com_height,
            has_gap(plant),
            plant.backlash_friction,
            plant.motor_mismatch,
            plant.battery_resistance / plant.motor_resistance,
            plant.back_emf_constant,
            plant.battery_voltage,
            plant.slope,
            -mass * plant.gravity * plant.wheel_radius * math.sin(plant.slope),
            slope_on_body,
            *(0.0, 0.0, 0.0),
        ],
    )


def has_gap(plant: Plant) -> bool:
    """Whether the gears' place in their backlash is a state, and not just the twist."""
    return bool(plant.torsion_frequency or (plant.backlash and plant.backlash_friction))


def stable_step(plant: Plant) -> float:
    """An integration step (s) that resolves this plant's fastest mode."""
    turning, _, lever = dynamics.coefficients(plant)[4:7]
    # The least inertia that one gear works against, be it in pitch or in yaw.
    load = min(dynamics.gear_load(plant), turning / (2 * lever**2))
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
        rates.append(1 / max(plant.gyro_lag, 1e-4))
    return float(min(MAX_STEP, 1 / max(*rates, 1.0)))


@njit(cache=True, inline="always")
def _motor_torque(values: _Numbers, voltage: float, rate: float) -> float:
    slip = rate / SLIP_RATE if abs(rate) < SLIP_RATE else math.copysign(1.0, rate)
    return float(values[PER_VOLT] * voltage - values[DAMPING] * rate - values[COULOMB] * slip)


@njit(cache=True, inline="always")
def delivered(
    values: _Numbers, left: float, right: float, left_rate: float, right_rate: float
) -> tuple[float, float]:
    """The voltages that act, given a battery that sags under load and motors that differ."""
    if values[SAG]:
        # The supply's current is each motor's, times its duty.
        load = left * (left - values[BACK_EMF] * left_rate)
        load += right * (right - values[BACK_EMF] * right_rate)
        fraction = 1 - values[SAG] * load / values[SUPPLY] ** 2
        left, right = left * fraction, right * fraction
    return left * (1 - values[MISMATCH]), right * (1 + values[MISMATCH])


@njit(cache=True, inline="always")
def _contact_torque(values: _Numbers, twist: float, twist_rate: float) -> float:
    depth = abs(twist) - values[BACKLASH]
    if depth <= 0:
        return 0.0
    side = 1.0 if twist > 0 else -1.0
    # Teeth push and never pull.
    return side * max(0.0, values[STIFFNESS] * depth + values[CONTACT_DAMPING] * side * twist_rate)


@njit(cache=True, inline="always")
def _gear(values: _Numbers, twist: float, twist_rate: float, gap: float) -> tuple[float, float]:
    """The torque through a gear, and the rate of its gap. The spring lies behind the gap."""
    if not values[HAS_GAP]:
        return _contact_torque(values, twist, twist_rate), 0.0
    damping = max(values[CONTACT_DAMPING], LEAST_DAMPING_TIME * values[STIFFNESS])
    inside = min(values[BACKLASH], max(-values[BACKLASH], gap))
    torque = values[STIFFNESS] * (twist - inside) + damping * twist_rate
    if abs(gap) >= values[BACKLASH] and torque * gap >= 0:
        return torque, 0.0
    passed = min(values[GAP_FRICTION], max(-values[GAP_FRICTION], torque))
    return passed, (torque - passed) / damping


@njit(cache=True, inline="always")
def hand(values: _Numbers, x: _Numbers) -> tuple[float, float]:
    """The moments of a hand that holds the body's top: on the wheels, and on the body."""
    radius, top, tilt = values[RADIUS], 2 * values[HEIGHT], x[1] - values[HELD_PITCH]
    force = -HAND_STIFFNESS * (radius * (x[0] - values[HELD_WHEEL]) + top * tilt)
    force -= HAND_DAMPING * (radius * x[2] + top * x[3])
    return force * radius, force * top - GRIP_STIFFNESS * tilt - GRIP_DAMPING * x[3]


@njit(cache=True, forceinline=True, error_model="numpy")
def _derivative(values: _Numbers, x: _Numbers, left: float, right: float, push: float) -> _Numbers:
    rate_left, rate_right = dynamics.shaft_rates(values, x)
    gap_left = gap_right = speed_up_left = speed_up_right = 0.0
    if values[BACKLASH] > 0 or values[HAS_GAP]:
        common, turn = x[0] - x[1], values[LEVER] * x[4]
        motor_left, motor_right = x[MOTOR_LEFT_RATE], x[MOTOR_RIGHT_RATE]
        left, right = delivered(values, left, right, motor_left, motor_right)
        on_left, gap_left = _gear(
            values, x[MOTOR_LEFT] - common + turn, motor_left - rate_left, x[GAP_LEFT]
        )
        on_right, gap_right = _gear(
            values, x[MOTOR_RIGHT] - common - turn, motor_right - rate_right, x[GAP_RIGHT]
        )
        inertia, rotor = values[ROTOR], 0.0
        speed_up_left = (_motor_torque(values, left, motor_left) - on_left) / inertia
        speed_up_right = (_motor_torque(values, right, motor_right) - on_right) / inertia
    else:
        left, right = delivered(values, left, right, rate_left, rate_right)
        on_left = _motor_torque(values, left, rate_left)
        on_right = _motor_torque(values, right, rate_right)
        motor_left, motor_right, rotor = rate_left, rate_right, values[ROTOR]
    on_wheels, on_body = hand(values, x) if values[HELD] else (0.0, 0.0)
    on_wheels += push * values[RADIUS] + values[SLOPE_ON_WHEELS]
    on_body += push * values[HEIGHT] + values[SLOPE_ON_BODY]
    # The equations take the pitch against the floor's normal.
    body: _Numbers = (x[0], x[1] + values[SLOPE], x[2], x[3], x[4], x[5])
    rolls, tips, turns = dynamics.accelerations(
        values, body, on_left, on_right, rotor, on_wheels, on_body
    )
    gyro = (x[3] - x[GYRO]) / max(values[GYRO_LAG], 1e-4) if values[GYRO_LAG] > 0 else 0.0
    return (
        x[2], x[3], rolls, tips, x[5], turns,
        motor_left, motor_right, speed_up_left, speed_up_right, gyro, gap_left, gap_right,
    )  # fmt: skip


@njit(cache=True, inline="always")
def _moved(x: _Numbers, by: float, slope: _Numbers) -> _Numbers:
    """x + by * slope."""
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
    width, gap = duration / steps, values[BACKLASH]
    # Tuples stay in registers, where arrays would be counted, stored and loaded at every stage.
    plant, x = _as_tuple(values, _CONSTANT_COUNT), _as_tuple(state, STATE_SIZE)
    for _ in range(steps):
        first = _derivative(plant, x, left, right, push)
        second = _derivative(plant, _moved(x, 0.5 * width, first), left, right, push)
        third = _derivative(plant, _moved(x, 0.5 * width, second), left, right, push)
        fourth = _derivative(plant, _moved(x, width, third), left, right, push)
        total = _moved(_moved(_moved(first, 2.0, second), 2.0, third), 1.0, fourth)
        x = _moved(x, width / 6, total)
        gaps = min(gap, max(-gap, x[GAP_LEFT])), min(gap, max(-gap, x[GAP_RIGHT]))
        x = x[:GAP_LEFT] + gaps
    for index in range(STATE_SIZE):
        state[index] = x[index]
    if values[GYRO_LAG] == 0:
        state[GYRO] = state[3]
