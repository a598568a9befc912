"""Plans a sequence by steering the mean of the filter's ensemble through the horizon."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from twipr_controller.interface import Array, Design
from twipr_controller.lqr import lqr_gain
from twipr_controller.replaced import ensemble
from twipr_controller.replaced.ensemble import (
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
    within,
)
from twipr_controller.replaced.tuning import load_tuning
from twipr_description.compiling import njit
from twipr_description.dynamics import STATE_NAMES, coefficients, gear_load
from twipr_description.linear import discretise, linearise

# Indices into the law's terms. Those from MATCHING on are `_TUNED`.
(
    SHARE, VOLTS_PER_RATE, FRICTION, TWIST_SHARE, LIMIT, LOAD,
    MATCHING, TWIST_RATE_GAIN, STUCK_DRAG, GENTLE_TIME, GENTLE_VOLTAGE, URGENT_VOLTAGE,
) = range(12)  # fmt: skip
_TUNED = (
    "matching", "twist_rate_gain", "stuck_drag", "gentle_time", "gentle_voltage", "urgent_voltage",
)  # fmt: skip
FRICTION_ONSET = 0.1  # rad/s; the allowance for dry friction builds up over this motor rate.
# Position errors are clipped to these, so that balancing keeps enough voltage.
MAX_WHEEL_ERROR = 2.0  # rad
MAX_YAW_ERROR = 0.5  # rad
# Inputs that lie further ahead than this use a gain with a larger R. So far ahead, the prediction
# of when the teeth meet is often wrong, and no later answer may come in time to correct the input.
LONG_DELAY = 0.12  # s


class _Body(NamedTuple):
    """What the law needs of the body that the filter has learnt."""

    share: float  # Turning a wheel against the body tips the body back by this share of the angle.
    lean: float  # rad; the pitch at which it stands still on its slope
    resting_twist: float  # rad, at that lean
    looseness: float  # From 1 for free gears to 0 for those that friction keeps stuck.


class _Motor(NamedTuple):
    """Over one period, the next rate is `decay` rate + `reach` voltage."""

    decay: float
    reach: float  # rad/s per V


@njit(cache=True, inline="always")
def _learnt_body(learnt: Array, constants: Array, terms: Array) -> _Body:
    height, rolling = math.exp(learnt[ensemble.HEIGHT_SCALE]), constants[ensemble.ROLLING]
    coupling = constants[ensemble.COUPLING] * height
    tipping = constants[ensemble.OFFSET_INERTIA] * height**2
    tipping += constants[ensemble.BODY_INERTIA] * math.exp(learnt[ensemble.INERTIA_SCALE])
    share, lean = (rolling + coupling) / (rolling + 2 * coupling + tipping), learnt[ensemble.LEAN]
    drag = max(0.0, constants[ensemble.DRAG] + learnt[ensemble.EXTRA_DRAG])
    resting_twist = within(lean / share, learnt[ensemble.BACKLASH])
    return _Body(share, lean, resting_twist, math.exp(-drag / terms[STUCK_DRAG]))


@njit(cache=True, inline="always")
def _motor(
    constants: Array, load: float, period: float, damping_scale: float, rotor_scale: float
) -> _Motor:
    damping = max(1e-9, constants[ensemble.DAMPING] * math.exp(damping_scale))
    decay = math.exp(-period * damping / (load + constants[ensemble.ROTOR] * math.exp(rotor_scale)))
    return _Motor(decay, (1 - decay) * constants[ensemble.PER_VOLT] / damping)


@njit(cache=True, inline="always")
def _law(
    mean: Array, gain: Array, body: _Body, terms: Array, lever: float, references: Array
) -> tuple[float, float]:
    """Both voltages for the model's motors, free of dry friction: u = feed-forward - K e."""
    # A reference's rate is that of the period which ends at it.
    angle, rate, yaw, turn_rate = (
        references[0, 0],
        references[1, 1],
        references[0, 2],
        references[1, 3],
    )
    twist = (mean[TWIST_LEFT] + mean[TWIST_RIGHT]) / 2
    motor_rate = (mean[MOTOR_LEFT_RATE] + mean[MOTOR_RIGHT_RATE]) / 2
    twist_rate = motor_rate - mean[WHEEL_RATE] + mean[PITCH_RATE]
    # Pitch and pitch rate of a robot without backlash that has the same motor angles, and the same
    # angular momentum about the ground. Unlike the true rate, this one does not jump when the
    # teeth meet.
    rigid_pitch = mean[PITCH] - body.share * twist
    rigid_rate = mean[PITCH_RATE] - body.share * twist_rate
    slack = body.looseness * body.share * (twist - body.resting_twist)
    wheel_error = (mean[MOTOR_LEFT] + mean[MOTOR_RIGHT]) / 2 + rigid_pitch - angle
    yaw_error = (mean[MOTOR_RIGHT] - mean[MOTOR_LEFT]) / (2 * lever) - yaw
    # If the learnt body tips less for a turn of the wheels than the model's, the gain must rise.
    heavier = terms[SHARE] / body.share
    errors = (
        within(wheel_error, MAX_WHEEL_ERROR),
        heavier * (mean[PITCH] - body.lean - (1 - terms[TWIST_SHARE]) * slack),
        motor_rate + rigid_rate - rate,
        heavier * rigid_rate,
        within(yaw_error, MAX_YAW_ERROR),
        (mean[MOTOR_RIGHT_RATE] - mean[MOTOR_LEFT_RATE]) / (2 * lever) - turn_rate,
    )
    common = terms[VOLTS_PER_RATE] * rate + terms[TWIST_RATE_GAIN] * body.looseness * twist_rate
    turn = terms[VOLTS_PER_RATE] * lever * turn_rate
    left, right = common - turn, common + turn
    for index in range(6):
        left -= gain[0, index] * errors[index]
        right -= gain[1, index] * errors[index]
    return left, right


@njit(cache=True, error_model="numpy")
def _roll(
    x: Array,
    constants: Array,
    gains: Array,
    terms: Array,
    committed: Array,
    references: Array,
    period: float,
    battery: float,
    resolution: float,
    elapsed: float,
    inputs: Array,
) -> None:
    """Fill `inputs`, moving the ensemble `x` along. `gains` are the usual and the cautious one."""
    delay, limit = committed.shape[1], min(terms[LIMIT], battery)
    mean, learnt = np.empty(GYRO), np.empty(ensemble.STATES)
    average(x, learnt)
    body, assumed = (
        _learnt_body(learnt, constants, terms),
        _motor(constants, terms[LOAD], period, 0.0, 0.0),
    )
    damping, rotor = learnt[ensemble.DAMPING_SCALE], learnt[ensemble.ROTOR_SCALE]
    actual = _motor(
        constants, terms[LOAD], period, terms[MATCHING] * damping, terms[MATCHING] * rotor
    )
    friction = terms[FRICTION] * math.exp(learnt[ensemble.FRICTION_SCALE])
    holding = constants[ensemble.WEIGHT] * body.lean / 2 / constants[ensemble.PER_VOLT]
    gentle = True
    for now in range(delay + inputs.shape[1]):
        if now > 0:
            source, column = (committed, now - 1) if now <= delay else (inputs, now - 1 - delay)
            advance(x, constants, source[0, column], source[1, column], period)
        if now < delay:
            continue
        average(x, mean)
        gain = gains[1] if now * period > LONG_DELAY else gains[0]
        wanted = _law(mean, gain, body, terms, constants[LEVER], references[now:])
        # At the start, pitch and twist are uncertain, so the voltage is kept small. The filter
        # learns the pitch as the body begins to tip. A full input for a wrong estimate would
        # topple the robot if the next packets were lost.
        gentle &= elapsed + now * period < terms[GENTLE_TIME]
        gentle &= abs(wanted[0] + wanted[1]) / 2 < terms[URGENT_VOLTAGE]
        for side in range(2):
            # The voltage that brings this motor to the rate that the model's would reach.
            rate = mean[MOTOR_LEFT_RATE + side]
            reached = assumed.decay * rate + assumed.reach * wanted[side]
            voltage = (reached - actual.decay * rate) / actual.reach + holding
            voltage += friction * within((rate + reached) / 2 / FRICTION_ONSET, 1.0)
            if gentle:
                # The limit is one step of duty at least: the hand lets go when the motors start.
                voltage = within(voltage, max(resolution, terms[GENTLE_VOLTAGE]))
            if resolution > 0:
                voltage = resolution * np.rint(voltage / resolution)
            inputs[side, now - delay] = within(voltage, limit)


class Planner:
    """An LQR on the rigid model, with terms for what that model lacks."""

    def __init__(self, design: Design, tuning: Mapping[str, float]) -> None:
        self.design, model = design, design.model
        tuning = {**load_tuning({}), **tuning}
        sampled = discretise(*linearise(model), design.period)
        weights = design.state_weights or [tuning[f"{name}_weight"] for name in STATE_NAMES]
        costs = np.array(design.input_weights or (1.0, 1.0))
        self._gains = np.array(
            [
                lqr_gain(*sampled, weights, (costs * each).tolist())
                for each in (1, tuning["caution"])
            ]
        )
        self._constants = ensemble.model_constants(model)
        rolling, coupling, tipping = coefficients(model)[:3]
        self._terms = np.array(
            [
                (rolling + coupling) / (rolling + 2 * coupling + tipping),
                tuning["feed_forward"] * model.motor_damping / model.torque_per_volt,
                tuning["friction_gain"] * model.coulomb_voltage,
                tuning["twist_gain"],
                model.voltage_limit,
                gear_load(model),
                *(tuning[name] for name in _TUNED),
            ]
        )

    def plan(
        self,
        members: Array,
        committed: Array,
        references: Array,
        battery: float,
        elapsed: float = math.inf,
    ) -> Array:
        """2 x (M + 1) voltages to follow the `committed` ones, in steps that the motors have.

        `references` reach one period beyond the last of them. `elapsed` is the time (s) since
        the loop closed.
        """
        design = self.design
        copy, inputs = members.copy(), np.empty((2, design.horizon + 1))
        derive(copy, self._constants, design.period)
        _roll(
            copy, self._constants, self._gains, self._terms, committed, references,
            design.period, battery, design.model.duty_step * battery, elapsed, inputs,
        )  # fmt: skip
        return inputs
