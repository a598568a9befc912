"""An ensemble of possible robots, and the process model that moves them all.

With pitch p, wheel rate w, yaw rate y, and for each motor its rate m, its voltage u, and the
torque T that its gear passes on:

    motor   J dm/dt = k u - d m - F sign(m) - T
    body    dp'/dt  = (pitch gravity) p - (pitch mobility) (T_left + T_right) + (slope's share)
    wheels  dw/dt   = (wheel gravity) p + (wheel mobility) (T_left + T_right) + (slope's share)
    yaw     dy/dt   = (yaw mobility) (T_right - T_left)
    gear    d twist/dt = m - (w - p' -+ lever y)
            T = (twist beyond the backlash) / compliance, with damping, + drag sign(d twist/dt)
    gyro    p' through two first-order lags, which stand for its filter and its dead time

The ensemble is one flat array. The kernels view it as a record with a field for each state, so
`robots.pitch[i]` is the pitch of member i. With that layout and no branches, the compiler moves
several members in each instruction.
"""

import math
from typing import Any

import numpy as np

from twipr_controller.interface import Array
from twipr_description import dynamics
from twipr_description.compiling import njit
from twipr_description.plant import Plant

# A twist is the motor's angle ahead of its wheel. HALF_LAGGED is the pitch rate after the first of
# the gyro's lags, and GYRO after both.
(
    PITCH, PITCH_RATE, WHEEL_RATE, YAW_RATE, TWIST_LEFT, TWIST_RIGHT, MOTOR_LEFT_RATE,
    MOTOR_RIGHT_RATE, MOTOR_LEFT, MOTOR_RIGHT, GYRO, HALF_LAGGED, BIAS, BACKLASH,
    # Logarithms of the ratio to the model's value.
    ROTOR_SCALE, HEIGHT_SCALE, INERTIA_SCALE, FRICTION_SCALE, DAMPING_SCALE, LAG_SCALE,
    CONTACT_TIME_SCALE,
    # Added to the model's: friction in the gap (N m), the torsion mode's period (s), and the lean
    # that a slope calls for (rad).
    EXTRA_DRAG, EXTRA_SOFTNESS, LEAN,
) = range(24)  # fmt: skip
STATES = 24
MEMBERS = 2 * STATES
# Rows below the states hold what `derive` works out from each member's parameters.
PITCH_GRAVITY, WHEEL_GRAVITY, PITCH_MOBILITY, WHEEL_MOBILITY, MOTOR_MOBILITY, CONTACT_INERTIA = (
    range(STATES, STATES + 6)
)

# Indices into `model_constants`.
(
    ROLLING, COUPLING, OFFSET_INERTIA, BODY_INERTIA, WEIGHT, TURNING, LEVER, ROTOR, PER_VOLT,
    DAMPING, FRICTION, GYRO_LAG, DRAG, SOFTNESS,
) = range(14)  # fmt: skip

_ROW_NAMES = (
    "pitch", "pitch_rate", "wheel_rate", "yaw_rate", "twist_left", "twist_right", "left_rate",
    "right_rate", "left", "right", "gyro", "half_lagged", "bias", "backlash", "rotor_scale",
    "height_scale", "inertia_scale", "friction_scale", "damping_scale", "lag_scale",
    "contact_time_scale", "extra_drag", "extra_softness", "lean",
    "pitch_gravity", "wheel_gravity", "pitch_mobility", "wheel_mobility", "motor_mobility",
    "contact_inertia", "pitch_pull", "wheel_pull", "damping", "friction", "drag", "contact_time",
    "contact_gain", "most_twist", "decay", "trail",
)  # fmt: skip
ROWS = len(_ROW_NAMES)
_ROBOTS = np.dtype([(name, float, MEMBERS) for name in _ROW_NAMES], align=True)

MOST_TORQUE = 0.1  # N m; a twist that would take more is no possible state.
MAX_STEP = 0.0071  # s


def model_constants(model: Plant) -> Array:
    """The model's values, indexed by the names above."""
    lumped = dynamics.coefficients(model)
    return np.array(
        [
            lumped[dynamics.ROLLING],
            lumped[dynamics.COUPLING],
            lumped[dynamics.TIPPING] - model.pitch_inertia,
            model.pitch_inertia,
            lumped[dynamics.WEIGHT],
            lumped[dynamics.TURNING],
            lumped[dynamics.LEVER],
            model.motor_inertia,
            model.torque_per_volt,
            model.motor_damping,
            model.coulomb_voltage * model.torque_per_volt,
            max(model.gyro_lag + model.gyro_dead_time, 1e-6),
            model.backlash_friction,
            1 / model.torsion_frequency if model.torsion_frequency else 0.0,
        ]
    )


@njit(cache=True, inline="always")
def states(x: Array) -> Array:
    """The same memory as a matrix, with a row for each state and a column for each member."""
    return x[: STATES * MEMBERS].reshape(STATES, MEMBERS)


@njit(cache=True, error_model="numpy")
def derive(x: Array, constants: Array, duration: float) -> None:
    """Fill the rows below the states, for advancing by `duration` (s) at a time."""
    robots = x.view(_ROBOTS)[0]
    step = duration / math.ceil(duration / MAX_STEP)
    rolling, turning = constants[ROLLING], constants[LEVER] ** 2 / constants[TURNING]
    for i in range(MEMBERS):
        height = math.exp(robots.height_scale[i])
        coupling, weight = constants[COUPLING] * height, constants[WEIGHT] * height
        tipping = constants[OFFSET_INERTIA] * height * height
        tipping += constants[BODY_INERTIA] * math.exp(robots.inertia_scale[i])
        inverse = 1 / (rolling * tipping - coupling * coupling)
        rotor = constants[ROTOR] * math.exp(robots.rotor_scale[i])
        robots.pitch_gravity[i] = rolling * weight * inverse
        robots.wheel_gravity[i] = -coupling * weight * inverse
        robots.pitch_mobility[i] = pitch = (rolling + coupling) * inverse
        robots.wheel_mobility[i] = wheel = (tipping + coupling) * inverse
        # Half of the damping is taken at the step's end, which keeps a light rotor stable.
        robots.damping[i] = step * constants[DAMPING] * math.exp(robots.damping_scale[i])
        robots.motor_mobility[i] = motor = 1 / (rotor + robots.damping[i] / 2)
        robots.contact_inertia[i] = 1 / (motor + pitch + wheel + turning)
        # A slope pulls on the wheels with the moment that the lean would give the body.
        robots.pitch_pull[i] = coupling * weight * robots.lean[i] * inverse
        robots.wheel_pull[i] = -tipping * weight * robots.lean[i] * inverse
        robots.friction[i] = step * constants[FRICTION] * math.exp(robots.friction_scale[i])
        robots.drag[i] = step * max(0.0, constants[DRAG] + robots.extra_drag[i])

        # The gear's spring and damper, taken at `contact_time` ahead, which is their ratio.
        softness = max(0.0, constants[SOFTNESS] + robots.extra_softness[i])
        compliance = (softness / math.tau) ** 2 * (motor + 2 * (pitch + wheel))
        # With less, a stiff contact would gain energy in each bounce.
        least = step / 2 - compliance * robots.contact_inertia[i] / step
        ahead = max(least, MAX_STEP * math.exp(robots.contact_time_scale[i]))
        robots.contact_time[i] = ahead
        robots.contact_gain[i] = 1 / (ahead / robots.contact_inertia[i] + compliance / step)
        robots.most_twist[i] = robots.backlash[i] + compliance * MOST_TORQUE

        # One of the gyro's lags, exact for an input that changes evenly over the step.
        lag = constants[GYRO_LAG] * math.exp(robots.lag_scale[i]) / 2
        robots.decay[i] = decay = math.exp(-step / lag)
        robots.trail[i] = lag / step * (1 - decay)


@njit(cache=True, inline="always")
def within(value: float, limit: float) -> float:
    """`value`, cut to `limit` either way."""
    return min(limit, max(-limit, value))


@njit(cache=True, inline="always")
def _motor(rate: float, mobility: float, drive: float, damping: float, friction: float) -> float:
    """A free motor's next rate. Dry friction can stop it, but never reverses it."""
    rate += mobility * (drive - damping * rate)
    return rate - within(rate, mobility * friction)


@njit(cache=True, inline="always")
def _gear(robots: Any, i: int, twist: float, rate: float) -> float:
    """The impulse through one gear in a step, from its twist and that twist's free rate."""
    reach = twist + robots.contact_time[i] * rate
    pressed = robots.contact_gain[i] * (reach - within(reach, robots.backlash[i]))
    return float(pressed + within(robots.contact_inertia[i] * rate - pressed, robots.drag[i]))


@njit(cache=True, inline="always")
def _lagged(robots: Any, i: int, output: float, old_input: float, new_input: float) -> float:
    """A first-order lag's output, one step on."""
    behind = robots.decay[i] * (output - old_input) - robots.trail[i] * (new_input - old_input)
    return float(new_input + behind)


@njit(cache=True, error_model="numpy", fastmath={"contract", "nsz", "reassoc"})
def advance(x: Array, constants: Array, left: float, right: float, duration: float) -> None:
    """Move every member on by `duration` (s) under two voltages.

    Angles are small. Each step drifts for half its length,
    applies the impulses, and drifts again (Moreau's midpoint rule), so it need not resolve the
    stiff contact.
    """
    robots = x.view(_ROBOTS)[0]
    steps = math.ceil(duration / MAX_STEP)
    step = duration / steps
    half = step / 2
    lever = constants[LEVER]
    yaw_mobility = lever / constants[TURNING]
    drive_left, drive_right = step * constants[PER_VOLT] * left, step * constants[PER_VOLT] * right
    for _ in range(steps):
        for i in range(MEMBERS):
            old_pitch_rate, most = robots.pitch_rate[i], robots.most_twist[i]
            old_left, old_right = robots.left_rate[i], robots.right_rate[i]
            motor = robots.motor_mobility[i]

            # Drift to the middle of the step.
            shaft, turn = robots.wheel_rate[i] - old_pitch_rate, lever * robots.yaw_rate[i]
            pitch = robots.pitch[i] + half * old_pitch_rate
            twist_left = within(robots.twist_left[i] + half * (old_left - shaft + turn), most)
            twist_right = within(robots.twist_right[i] + half * (old_right - shaft - turn), most)

            # The rates under gravity and the voltages, as if no teeth touched.
            pitch_rate = old_pitch_rate + step * (
                robots.pitch_gravity[i] * pitch + robots.pitch_pull[i]
            )
            wheel_rate = robots.wheel_rate[i]
            wheel_rate += step * (robots.wheel_gravity[i] * pitch + robots.wheel_pull[i])
            left_rate = _motor(old_left, motor, drive_left, robots.damping[i], robots.friction[i])
            right_rate = _motor(
                old_right, motor, drive_right, robots.damping[i], robots.friction[i]
            )

            # The gears' impulses. Each feels little of the other's, so two rounds settle both.
            shaft = wheel_rate - pitch_rate
            slip_left, slip_right = left_rate - shaft + turn, right_rate - shaft - turn
            shared = robots.pitch_mobility[i] + robots.wheel_mobility[i] - lever * yaw_mobility
            first_left = _gear(robots, i, twist_left, slip_left)
            first_right = _gear(robots, i, twist_right, slip_right)
            on_left = _gear(robots, i, twist_left, slip_left - shared * first_right)
            on_right = _gear(robots, i, twist_right, slip_right - shared * first_left)
            robots.left_rate[i] = left_rate = left_rate - motor * on_left
            robots.right_rate[i] = right_rate = right_rate - motor * on_right
            pitch_rate -= robots.pitch_mobility[i] * (on_left + on_right)
            wheel_rate += robots.wheel_mobility[i] * (on_left + on_right)
            robots.pitch_rate[i], robots.wheel_rate[i] = pitch_rate, wheel_rate
            robots.yaw_rate[i] += yaw_mobility * (on_right - on_left)

            # Drift to the end.
            shaft, turn = wheel_rate - pitch_rate, lever * robots.yaw_rate[i]
            robots.pitch[i] = pitch + half * pitch_rate
            robots.twist_left[i] = twist_left + half * (left_rate - shaft + turn)
            robots.twist_right[i] = twist_right + half * (right_rate - shaft - turn)
            robots.left[i] += half * (old_left + left_rate)
            robots.right[i] += half * (old_right + right_rate)
            halfway = _lagged(robots, i, robots.half_lagged[i], old_pitch_rate, pitch_rate)
            robots.gyro[i] = _lagged(robots, i, robots.gyro[i], robots.half_lagged[i], halfway)
            robots.half_lagged[i] = halfway


@njit(cache=True, error_model="numpy", fastmath={"reassoc"})
def average(x: Array, mean: Array) -> None:
    """Write the ensemble's mean of the first `len(mean)` states into `mean`."""
    for state in range(len(mean)):
        row, total = x[state * MEMBERS :], 0.0
        for i in range(MEMBERS):
            total += row[i]
        mean[state] = total / MEMBERS
