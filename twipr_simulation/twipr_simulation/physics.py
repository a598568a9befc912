"""The plant's compiled inner loop: the body, two geared motors with play, and the gyro's lag."""

import math

import numpy as np
from numba import njit

from twipr_description import dynamics
from twipr_description.dynamics import DAMPING, LEVER, PER_VOLT, ROTOR, Array
from twipr_description.plant import Plant

# The six states of `dynamics` come first.
MOTOR_LEFT, MOTOR_RIGHT, MOTOR_LEFT_RATE, MOTOR_RIGHT_RATE, GYRO, STATE_SIZE = range(6, 12)
# The coefficients of `dynamics` come first.
BACKLASH, STIFFNESS, CONTACT_DAMPING, COULOMB, GYRO_LAG, RADIUS, HEIGHT = range(10, 17)

MAX_STEP = 0.5e-3  # s
SLIP_RATE = 0.05  # rad/s; dry friction builds up linearly to this speed.


def constants(plant: Plant) -> Array:
    """The array that `integrate` takes for this plant."""
    return np.append(
        dynamics.coefficients(plant),
        [
            plant.backlash,
            plant.contact_stiffness,
            plant.contact_damping,
            plant.coulomb_voltage * plant.torque_per_volt,
            plant.gyro_lag,
            plant.wheel_radius,
            plant.com_height,
        ],
    )


def stable_step(plant: Plant) -> float:
    """An integration step (s) that resolves this plant's fastest mode."""
    rolling, coupling, tipping, _, turning, _, lever = dynamics.coefficients(plant)[:7]
    # The least inertia that one gear works against, be it in pitch or in yaw.
    load = min(
        (rolling * tipping - coupling**2) / (rolling + tipping + 2 * coupling) / 2,
        turning / (2 * lever**2),
    )
    friction = plant.motor_damping + plant.coulomb_voltage * plant.torque_per_volt / SLIP_RATE
    rates = [friction / (plant.motor_inertia + (0 if plant.backlash else load))]
    if plant.backlash:
        mobility = 1 / load + 1 / plant.motor_inertia
        rates[0] += plant.contact_damping * mobility
        rates.append(2 * math.sqrt(plant.contact_stiffness * mobility))
    if plant.gyro_lag:
        rates.append(1 / max(plant.gyro_lag, 1e-4))
    return float(min(MAX_STEP, 1 / max(*rates, 1.0)))


@njit(cache=True, inline="always")
def _motor_torque(values: Array, voltage: float, rate: float) -> float:
    slip = min(1.0, max(-1.0, rate / SLIP_RATE))
    return float(values[PER_VOLT] * voltage - values[DAMPING] * rate - values[COULOMB] * slip)


@njit(cache=True, inline="always")
def _contact_torque(values: Array, twist: float, twist_rate: float) -> float:
    depth = abs(twist) - values[BACKLASH]
    if depth <= 0:
        return 0.0
    side = 1.0 if twist > 0 else -1.0
    # Teeth push and never pull.
    return side * max(0.0, values[STIFFNESS] * depth + values[CONTACT_DAMPING] * side * twist_rate)


@njit(cache=True, inline="always")
def _derivative(
    values: Array, x: Array, left: float, right: float, push: float, out: Array
) -> None:
    rate_left, rate_right = dynamics.shaft_rates(values, x)
    if values[BACKLASH] > 0:
        common, turn = x[0] - x[1], values[LEVER] * x[4]
        motor_left, motor_right = x[MOTOR_LEFT_RATE], x[MOTOR_RIGHT_RATE]
        on_left = _contact_torque(values, x[MOTOR_LEFT] - common + turn, motor_left - rate_left)
        on_right = _contact_torque(values, x[MOTOR_RIGHT] - common - turn, motor_right - rate_right)
        out[MOTOR_LEFT], out[MOTOR_RIGHT] = motor_left, motor_right
        out[MOTOR_LEFT_RATE] = (_motor_torque(values, left, motor_left) - on_left) / values[ROTOR]
        out[MOTOR_RIGHT_RATE] = (_motor_torque(values, right, motor_right) - on_right) / values[
            ROTOR
        ]
        rotor = 0.0
    else:
        on_left = _motor_torque(values, left, rate_left)
        on_right = _motor_torque(values, right, rate_right)
        out[MOTOR_LEFT], out[MOTOR_RIGHT] = rate_left, rate_right
        out[MOTOR_LEFT_RATE] = out[MOTOR_RIGHT_RATE] = 0.0
        rotor = values[ROTOR]
    out[2], out[3], out[5] = dynamics.accelerations(
        values, x, on_left, on_right, rotor, push * values[RADIUS], push * values[HEIGHT]
    )
    out[0], out[1], out[4] = x[2], x[3], x[5]
    out[GYRO] = (x[3] - x[GYRO]) / max(values[GYRO_LAG], 1e-4) if values[GYRO_LAG] > 0 else 0.0


@njit(cache=True)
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
    width = duration / steps
    slope, probe, total = np.zeros(STATE_SIZE), np.empty(STATE_SIZE), np.empty(STATE_SIZE)
    for _ in range(steps):
        total[:] = 0.0
        for reach, weight in ((0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
            for index in range(STATE_SIZE):
                probe[index] = state[index] + reach * width * slope[index]
            _derivative(values, probe, left, right, push, slope)
            for index in range(STATE_SIZE):
                total[index] += weight * slope[index]
        for index in range(STATE_SIZE):
            state[index] += width / 6 * total[index]
    if values[GYRO_LAG] == 0:
        state[GYRO] = state[3]
