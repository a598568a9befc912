"""The paper's two predictors, compiled. Both roll the closed loop over the horizon.

States here are seven: the integral of the wheel angle's error, then the model's six.
"""

import math

import numpy as np

from twipr_controller.interface import Array
from twipr_description.compiling import njit
from twipr_description.dynamics import write_derivative

# Seven steps a period resolve the published model's fastest pole (175 1/s) to 1e-4 V.
RUNGE_KUTTA_STEP = 0.005  # s


@njit(cache=True, inline="always")
def backlash(voltage: float, dead_zone: float) -> float:
    """The paper's f_bl, which it leaves undefined: a dead zone of this half-width (V)."""
    return math.copysign(max(0.0, abs(voltage) - dead_zone), voltage)


@njit(cache=True, inline="always")
def _feedback(gain: Array, motor: int, state: Array, reference: Array, limit: float) -> float:
    voltage = (
        gain[motor, 1] * reference[0]
        + gain[motor, 3] * reference[1]
        + gain[motor, 5] * reference[2]
        + gain[motor, 6] * reference[3]
    )
    for index in range(7):
        voltage -= gain[motor, index] * state[index]
    return float(min(limit, max(-limit, voltage)))


@njit(cache=True, inline="always")
def _linear_step(model: Array, state: Array, left: float, right: float, scratch: Array) -> None:
    for row in range(7):
        scratch[row] = model[row, 7] * left + model[row, 8] * right
        for column in range(7):
            scratch[row] += model[row, column] * state[column]
    for row in range(7):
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
    inputs, scratch = np.empty((2, len(references) - delay)), np.empty(7)
    for ahead in range(len(references)):
        if ahead < delay:
            left, right = committed[0, ahead], committed[1, ahead]
        else:
            left = inputs[0, ahead - delay] = _feedback(gain, 0, state, references[ahead], limit)
            right = inputs[1, ahead - delay] = _feedback(gain, 1, state, references[ahead], limit)
        _linear_step(model, state, backlash(left, dead_zone), backlash(right, dead_zone), scratch)
        state[0] -= period * (references[ahead, 0] + period * references[ahead, 1] / 2)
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
            for index in range(6):
                probe[index] = state[index + 1] + reach * width * slope[index]
            write_derivative(constants, probe, left, right, slope)
            state[0] += width / 6 * weight * probe[0]
            for index in range(6):
                total[index] += weight * slope[index]
        for index in range(6):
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
    inputs, scratch = np.empty((2, len(references) - delay)), np.zeros((3, 6))
    for ahead in range(len(references)):
        if ahead < delay:
            left, right = committed[0, ahead], committed[1, ahead]
        else:
            left = inputs[0, ahead - delay] = _feedback(gain, 0, state, references[ahead], limit)
            right = inputs[1, ahead - delay] = _feedback(gain, 1, state, references[ahead], limit)
        _nonlinear_step(constants, state, left, right, period, scratch)
        state[0] -= period * (references[ahead, 0] + period * references[ahead, 1] / 2)
    return inputs
