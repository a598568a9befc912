"""Plans a sequence by steering the mean of the filter's ensemble through the horizon."""

from collections.abc import Mapping

import numpy as np
from numba import njit

from twipr_controller.interface import Array, Design
from twipr_controller.lqr import lqr_gain
from twipr_controller.observer import ensemble
from twipr_controller.observer.ensemble import (
    GYRO,
    LEVER,
    MOTOR_LEFT,
    MOTOR_LEFT_RATE,
    MOTOR_RIGHT,
    MOTOR_RIGHT_RATE,
    PITCH,
    PITCH_RATE,
    TWIST_LEFT,
    TWIST_RIGHT,
    WHEEL_RATE,
    advance,
    average,
    derive,
)
from twipr_description.dynamics import STATE_NAMES, coefficients
from twipr_description.linear import discretise, linearise

# Indices into the law's terms.
SHARE, VOLTS_PER_RATE, FRICTION, TWIST_SHARE, LIMIT = range(5)
FRICTION_ONSET = 0.1  # V; the allowance for dry friction builds up over this much.
# A robot far from its place walks back, and keeps the voltage that it needs to balance.
MAX_WHEEL_ERROR = 2.0  # rad
MAX_YAW_ERROR = 0.5  # rad
# Planned further ahead than this, an input may answer an impact that never comes, and nothing can
# take it back in time. So voltage then costs more.
LONG_DELAY = 0.12  # s
CAUTION = 5.0


@njit(cache=True, error_model="numpy")
def _roll(
    x: Array,
    constants: Array,
    gain: Array,
    terms: Array,
    committed: Array,
    references: Array,
    period: float,
    battery: float,
    resolution: float,
    inputs: Array,
) -> None:
    """Fill `inputs`, moving the ensemble `x` along."""
    delay, limit, lever = committed.shape[1], min(terms[LIMIT], battery), constants[LEVER]
    mean = np.empty(GYRO)
    for now in range(delay + inputs.shape[1]):
        if now > 0:
            source, column = (committed, now - 1) if now <= delay else (inputs, now - 1 - delay)
            advance(x, constants, source[0, column], source[1, column], period)
        if now < delay:
            continue
        average(x, mean)
        # A reference's rate is that of the period which ends at it.
        rate, turn_rate = references[now + 1, 1], references[now + 1, 3]
        twist = (mean[TWIST_LEFT] + mean[TWIST_RIGHT]) / 2
        motor_rate = (mean[MOTOR_LEFT_RATE] + mean[MOTOR_RIGHT_RATE]) / 2
        twist_rate = motor_rate - mean[WHEEL_RATE] + mean[PITCH_RATE]
        # The rigid robot with these motor angles and this angular momentum about the ground.
        # Unlike the true pitch rate, its own does not jump when the teeth meet.
        pitch = mean[PITCH] - terms[SHARE] * twist
        pitch_rate = mean[PITCH_RATE] - terms[SHARE] * twist_rate
        wheel_error = (mean[MOTOR_LEFT] + mean[MOTOR_RIGHT]) / 2 + pitch - references[now, 0]
        yaw_error = (mean[MOTOR_RIGHT] - mean[MOTOR_LEFT]) / (2 * lever) - references[now, 2]
        yaw_rate = (mean[MOTOR_RIGHT_RATE] - mean[MOTOR_LEFT_RATE]) / (2 * lever)
        for motor in range(2):
            voltage = terms[VOLTS_PER_RATE] * (rate + (2 * motor - 1) * lever * turn_rate) - (
                gain[motor, 0] * min(MAX_WHEEL_ERROR, max(-MAX_WHEEL_ERROR, wheel_error))
                + gain[motor, 1] * (pitch + terms[TWIST_SHARE] * twist)
                + gain[motor, 2] * (motor_rate + pitch_rate - rate)
                + gain[motor, 3] * pitch_rate
                + gain[motor, 4] * min(MAX_YAW_ERROR, max(-MAX_YAW_ERROR, yaw_error))
                + gain[motor, 5] * (yaw_rate - turn_rate)
            )
            voltage += terms[FRICTION] * min(1.0, max(-1.0, voltage / FRICTION_ONSET))
            if resolution > 0:
                voltage = resolution * np.rint(voltage / resolution)
            inputs[motor, now - delay] = min(limit, max(-limit, voltage))


class Planner:
    """An LQR on the rigid model, with terms for what that model lacks."""

    def __init__(self, design: Design, tuning: Mapping[str, float]) -> None:
        self.design, model = design, design.model
        sampled = discretise(*linearise(model), design.period)
        weights = design.state_weights or [tuning[f"{name}_weight"] for name in STATE_NAMES]
        costs = np.array(design.input_weights or (1.0, 1.0))
        self._gain, self._cautious_gain = (
            lqr_gain(*sampled, weights, (costs * factor).tolist()) for factor in (1.0, CAUTION)
        )
        self._constants = ensemble.model_constants(model)
        rolling, coupling, tipping = coefficients(model)[:3]
        # Turning a wheel against the body tips the body back by this share of the angle.
        share = (rolling + coupling) / (rolling + 2 * coupling + tipping)
        self._terms = np.array(
            [
                share,
                tuning["feed_forward"] * model.motor_damping / model.torque_per_volt,
                tuning["friction_gain"] * model.coulomb_voltage,
                tuning["twist_gain"] * share,
                model.voltage_limit,
            ]
        )

    def plan(self, members: Array, committed: Array, references: Array, battery: float) -> Array:
        """2 x (M + 1) voltages to follow the `committed` ones, in steps that the motors have.

        `references` reach one period beyond the last of them.
        """
        design = self.design
        copy, inputs = members.copy(), np.empty((2, design.horizon + 1))
        derive(copy, self._constants, design.period)
        long_delay = committed.shape[1] * design.period > LONG_DELAY
        gain = self._cautious_gain if long_delay else self._gain
        _roll(
            copy, self._constants, gain, self._terms, committed, references,
            design.period, battery, design.model.duty_step * battery, inputs,
        )  # fmt: skip
        return inputs
