"""The paper's two predictors, compiled. Both roll the closed loop over the horizon.

States here are seven: the integral of the wheel angle's error, then the model's six.
"""

import math

import numpy as np

from twipr_controller.interface import LEFT, RIGHT, Array
from twipr_description.compiling import njit
from twipr_description.dynamics import write_derivative

INTEGRAL, WHEEL_ANGLE, PITCH, WHEEL_RATE, PITCH_RATE, YAW, YAW_RATE, SIZE = range(8)
MODEL_SIZE = SIZE - 1

# Seven steps a period resolve the published model's fastest pole (175 1/s) to 1e-4 V.
RUNGE_KUTTA_STEP = 0.005  # s


@njit(cache=True, inline="always")
def backlash(voltage: float, dead_zone: float) -> float:
    """The paper's f_bl, which it leaves undefined: a dead zone of this half-width (V)."""
    return math.copysign(max(0.0, abs(voltage) - dead_zone), voltage)


@njit(cache=True, inline="always")
def _feedback(gain: Array, motor: int, state: Array, reference: Array, limit: float) -> float:
    wheel_angle, wheel_rate, yaw, yaw_rate = reference
    voltage = (
        gain[motor, WHEEL_ANGLE] * wheel_angle
        + gain[motor, WHEEL_RATE] * wheel_rate
        + gain[motor, YAW] * yaw
        + gain[motor, YAW_RATE] * yaw_rate
    )
    for index in range(SIZE):
        voltage -= gain[motor, index] * state[index]
    return float(min(limit, max(-limit, voltage)))


@njit(cache=True, inline="always")
def _reference_integral(reference: Array, period: float) -> float:
    """Of the wheel angle's reference over one period, rad s."""
    wheel_angle, wheel_rate, _, _ = reference
    return float(period * (wheel_angle + period * wheel_rate / 2))


@njit(cache=True, inline="always")
def linear_step(model: Array, state: Array, left: float, right: float, scratch: Array) -> None:
    """Move `state` on by `model` = [Ad Bd]."""
    for row in range(SIZE):
        scratch[row] = model[row, SIZE + LEFT] * left + model[row, SIZE + RIGHT] * right
        for column in range(SIZE):
            scratch[row] += model[row, column] * state[column]
    for row in range(SIZE):
        state[row] = scratch[row]


@njit(cache=True)
def plan_linear(
    model: Array,
    gain: Array,
    state: Array,
    committed: Array,
    references: Array,
    period: float,
    limit: float,
    dead_zone: float,
) -> Array:
    """The sequence by x+ = Ad x + Bd f_bl(u), for `model` = [Ad Bd]. Overwrites `state`."""
    delay = committed.shape[1]
    inputs, scratch = np.empty((2, len(references) - delay)), np.empty(SIZE)
    for ahead in range(len(references)):
        if ahead < delay:
            left, right = committed[LEFT, ahead], committed[RIGHT, ahead]
        else:
            left = _feedback(gain, LEFT, state, references[ahead], limit)
            right = _feedback(gain, RIGHT, state, references[ahead], limit)
            inputs[LEFT, ahead - delay], inputs[RIGHT, ahead - delay] = left, right
        linear_step(model, state, backlash(left, dead_zone), backlash(right, dead_zone), scratch)
        state[INTEGRAL] -= _reference_integral(references[ahead], period)
    return inputs


@njit(cache=True, inline="always")
def _nonlinear_step(
    constants: Array, state: Array, left: float, right: float, period: float, scratch: Array
) -> None:
    steps = math.ceil(period / RUNGE_KUTTA_STEP - 1e-9)
    width = period / steps
    slope, probe, total = scratch[0], scratch[1], scratch[2]
    for _ in range(steps):
        total[:] = 0.0
        for reach, weight in ((0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
            for index in range(MODEL_SIZE):
                probe[index] = state[index + 1] + reach * width * slope[index]
            write_derivative(constants, probe, left, right, slope)
            state[INTEGRAL] += width / 6 * weight * probe[WHEEL_ANGLE - 1]
            for index in range(MODEL_SIZE):
                total[index] += weight * slope[index]
        for index in range(MODEL_SIZE):
            state[index + 1] += width / 6 * total[index]


@njit(cache=True)
def plan_nonlinear(
    constants: Array,
    gain: Array,
    state: Array,
    committed: Array,
    references: Array,
    period: float,
    limit: float,
    dead_zone: float,
) -> Array:
    """The sequence by integrating f(x, u), which in the paper has no f_bl. Overwrites `state`."""
    delay = committed.shape[1]
    inputs, scratch = np.empty((2, len(references) - delay)), np.zeros((3, MODEL_SIZE))
    for ahead in range(len(references)):
        if ahead < delay:
            left, right = committed[LEFT, ahead], committed[RIGHT, ahead]
        else:
            left = _feedback(gain, LEFT, state, references[ahead], limit)
            right = _feedback(gain, RIGHT, state, references[ahead], limit)
            inputs[LEFT, ahead - delay], inputs[RIGHT, ahead - delay] = left, right
        _nonlinear_step(constants, state, left, right, period, scratch)
        state[INTEGRAL] -= _reference_integral(references[ahead], period)
    return inputs
