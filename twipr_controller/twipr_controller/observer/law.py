"""The control law, and the sequence that it gives while it steers the ensemble's mean.

Three sets of gains are blended: for a free drive and a sticky one by the bearings' friction that
the filter has learnt, and toward the authors' plain law while the readings contradict the model.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from twipr_controller import lqr, onboard
from twipr_controller.interface import LEFT, RIGHT, Array, Design
from twipr_controller.observer import filter_bank, process_model
from twipr_controller.observer.kalman_filter import overlay
from twipr_controller.observer.process_model import MEMBERS, MOTION, within
from twipr_controller.observer.tuning import for_sticky_drive
from twipr_description import dynamics
from twipr_description.compiling import njit
from twipr_description.linear import discretise, linearise
from twipr_description.plant import Plant

EXPECTED_GYRO, EXPECTED_MOTOR = range(2)  # The rows of `Answer.expected`.
PLANNED = MEMBERS // 2  # So many members are moved through the horizon.
PLAIN_WHEEL_WEIGHT = 1500.0  # It gives about the authors' gain on the wheel angle.
FRICTION_SLACK = 0.5  # rad of wheel error that the friction which is not made up for may cause
MOST_YAW_ERROR = 0.5  # rad; errors are clipped, so that balancing keeps enough voltage.

_TERMS = ("flank_by_rate", "friction_gain", "crossing_gain", "flank_by_voltage")
GAINS = np.dtype([(name, float) for name in (*dynamics.STATE_NAMES, *_TERMS)], align=True)
_GAIN_COUNT, _STEERED = len(GAINS.names or ()), MOTION.index("turn") + 1
LAW = np.dtype(
    [
        *((name, float, _GAIN_COUNT) for name in ("free", "sticky", "plain")),
        ("blended", overlay(vector=(float, _GAIN_COUNT), of=GAINS)),
        *((name, float) for name in ("share", "lever", "period", "voltage_limit", "duty_step")),
        ("speed_lag", float),  # s in which a motor follows its voltage
    ],
    align=True,
)


def _regulator(
    model: Plant, period: float, weights: Sequence[float], costs: Sequence[float]
) -> list[float]:
    """An LQR on the rigid robot: four gains of the mean voltage, and two of the turn's."""
    left, right = -lqr.lqr_gain(*discretise(*linearise(model), period), weights, costs)
    return [*(left + right)[: dynamics.YAW] / 2, *(right - left)[dynamics.YAW :] / 2]


def build(design: Design, tuning: Mapping[str, float]) -> Any:
    """An array with a `LAW` for each kind of drive."""
    laws, period = np.zeros(len(filter_bank.DRIVES), LAW), design.period
    plain_weights = onboard.scaled_weights(
        (PLAIN_WHEEL_WEIGHT, *lqr.PRINTED_STATE_WEIGHTS[1:]), design.model
    )
    for law, model in zip(laws, filter_bank.drive_models(design.model), strict=True):
        for name, own in (("free", tuning), ("sticky", for_sticky_drive(tuning))):
            weights = design.state_weights or [
                own.get(f"{e}_weight", 0) for e in dynamics.STATE_NAMES
            ]
            gains = _regulator(model, period, weights, design.input_weights or (1.0, 1.0))
            law[name] = [*gains, *(own[each] for each in _TERMS)]
        plain = _regulator(model, period, plain_weights, lqr.PRINTED_INPUT_WEIGHTS)
        law["plain"] = [*plain, *(0.0 for _ in _TERMS)]
        rolling, coupling, tipping, *_ = lumped = dynamics.coefficients(model)
        law["share"] = (rolling + coupling) / (rolling + 2 * coupling + tipping)
        law["lever"], law["period"] = lumped[dynamics.LEVER], period
        inertia = model.motor_inertia + lumped[dynamics.TURNING] / (2 * law["lever"] ** 2)
        law["speed_lag"] = inertia / max(model.motor_damping, 1e-9)
        law["voltage_limit"], law["duty_step"] = model.voltage_limit, model.duty_step
    return laws


@njit(cache=True, inline="always")
def _balancing(
    state: Any, gains: Any, law: Any, model: Any, wheel_error: float, wheel_rate: float
) -> float:
    """The mean voltage, beside that for friction and speed, toward this `wheel_rate` (rad/s)."""
    rigid_rate = process_model.rigid_pitch_rate(model, state)
    # A body that tips less for a turn of the wheels needs more of it.
    heavier = law.share / process_model.tipping_share(model, state)
    return float(
        gains.wheel_angle * wheel_error
        + gains.pitch * heavier * state.pitch
        + gains.wheel_rate * (state.motor_rate + rigid_rate - wheel_rate)
        + gains.pitch_rate * heavier * rigid_rate
    )


@njit(cache=True, inline="always")
def _crossing(state: Any, gains: Any, voltage: float, rate: float, twist: float) -> float:
    """Inside the backlash a motor moves nothing, so it hurries to the flank that is needed next."""
    flank = within(gains.flank_by_voltage * voltage + gains.flank_by_rate * rate, 1.0)
    return float(gains.crossing_gain * (flank * state.backlash - within(twist, state.backlash)))


@njit(cache=True, error_model="numpy", fastmath={"reassoc"})
def _average(points: Array, mean: Array) -> None:
    for state in range(_STEERED):
        total = 0.0
        for i in range(PLANNED):
            total += points[state, i]
        mean[state] = total / PLANNED


@njit(cache=True, error_model="numpy")
def plan(
    beliefs: Any,
    filters: Any,
    laws: Any,
    committed: Array,
    references: Array,
    battery: float,
    inputs: Array,
    expected: Array,
) -> bool:
    """Fill `inputs` with the left and right voltages that follow the `committed` ones.

    `references` are as from `Preview.ahead`, and reach one period beyond the last input. Returns
    whether the plain law has the larger part in them. `expected` gets the gyro's rate and the
    motors' mean angle that the next samples should show.
    """
    belief = beliefs[0]
    kalman, law, tuning = filters[belief.best], laws[belief.best], belief.tuning
    ensemble, mean, model = belief.planned, belief.planned_mean, kalman.model
    ensemble.memory[:], mean.vector[:] = kalman.ensemble.memory, kalman.mean.vector
    state = mean.of
    process_model.prepare(ensemble.robots, PLANNED, model, law.period)

    stickiness = state.bearing_friction / (state.bearing_friction + tuning.sticky_friction)
    fallback = tuning.fallback * filter_bank.model_mismatch(belief)
    blended = law.blended.vector
    for index in range(_GAIN_COUNT):
        learnt = (1 - stickiness) * law.free[index] + stickiness * law.sticky[index]
        blended[index] = (1 - fallback) * learnt + fallback * law.plain[index]
    gains = law.blended.of
    volts_per_rate = tuning.feed_forward * model.damping / model.torque_per_volt
    friction = model.friction * math.exp(state.log_friction) + state.bearing_friction
    friction /= model.torque_per_volt
    # Friction that is not made up for drives the robot off, until the wheels' error outweighs it.
    slack = FRICTION_SLACK * abs(gains.wheel_angle)
    friction -= min((1 - gains.friction_gain) * friction, slack)
    free_speed = model.torque_per_volt / max(model.damping, 1e-9)  # rad/s for each volt
    following = 1 - math.exp(-law.period / law.speed_lag)
    # To come back to its place, a free robot first drives away from it. A held one would drive on
    # and on, so its wheels are kept under the body.
    held = filter_bank.may_be_held(belief) and belief.time > filter_bank.CATCHING_TIME
    limit, resolution = min(law.voltage_limit, battery), law.duty_step * battery

    # The robot does not tip while it is held and waits for its first voltage.
    while belief.waiting and committed.shape[1] and not committed[:, 0].any():
        committed, references = committed[:, 1:].copy(), references[1:]
    delay, starting = committed.shape[1], filter_bank.may_be_held(belief)
    # Answers are late or lost, so nobody knows with which input the robot will be let go.
    unanswered = belief.waiting > 0 and belief.last_step > 0
    for now in range(delay + inputs.shape[1]):
        if now > 0:
            source, column = (committed, now - 1) if now <= delay else (inputs, now - 1 - delay)
            left, right = source[LEFT, column], source[RIGHT, column]
            process_model.advance(ensemble.robots, PLANNED, model, left, right, law.period)
            if now <= expected.shape[1]:
                robots = ensemble.robots
                expected[EXPECTED_GYRO, now - 1] = robots.gyro[:PLANNED].mean() + state.gyro_bias
                expected[EXPECTED_MOTOR, now - 1] = robots.motor_angle[:PLANNED].mean()
        if now < delay:
            continue
        _average(ensemble.points, mean.vector)
        # A reference's rate is that of the period which ends at it.
        (angle, _, yaw, _), (_, rate, _, yaw_rate) = references[now], references[now + 1]
        wheel_error = within(state.motor_angle + state.pitch - angle, tuning.most_wheel_error)
        common = _balancing(state, gains, law, model, wheel_error, rate) + volts_per_rate * rate
        common -= held * tuning.hand_gain * wheel_error
        turning = (
            gains.yaw * within(state.turn / law.lever - yaw, MOST_YAW_ERROR)
            + gains.yaw_rate * (state.turn_rate / law.lever - yaw_rate)
            + volts_per_rate * law.lever * yaw_rate
        )
        # No reading of the free robot has shaped the first two inputs. A body left to tip shows its
        # pitch, whereas a push on a wrong guess throws the robot over.
        gentle = unanswered or (starting and belief.time + now * law.period < 1.5 * law.period)
        for side, sign in enumerate((-1, 1)):
            voltage, present = common + sign * turning, state.motor_rate + sign * state.turn_rate
            twist = state.twist + sign * state.turn_twist
            voltage += _crossing(state, gains, voltage, present, twist)
            coming = present + following * (voltage * free_speed - present) / 2
            voltage += friction * within(coming / tuning.friction_onset, 1.0)
            if gentle:
                # Never less than a step, so that the filter sees when the motors start.
                voltage = within(voltage, max(resolution, tuning.gentle_voltage))
            if resolution > 0:
                voltage = resolution * np.rint(voltage / resolution)
            inputs[side, now - delay] = within(voltage, limit)
    return bool(fallback > 0.5)
