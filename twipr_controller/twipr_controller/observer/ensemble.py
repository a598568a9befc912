"""An ensemble of possible robots, and the process model that moves them all.

With pitch p, wheel rate w, yaw rate y, and for each motor its rate m, its voltage u, and the
torque T that its gear passes on:

    motor   J dm/dt = k u - d m - F sign(m) - T
    body    dp'/dt  = (pitch gravity) p - (pitch mobility) (T_left + T_right)
    wheels  dw/dt   = (wheel gravity) p + (wheel mobility) (T_left + T_right)
    yaw     dy/dt   = (yaw mobility) (T_right - T_left)
    gear    d twist/dt = m - (w - p' -+ lever y), and T is what keeps |twist| <= backlash
    gyro    lag dg/dt = p' - g

The ensemble is one flat array. The kernels view it as a record with a field for each state, so
`robots.pitch[i]` is the pitch of member i. With that layout and no branches, the compiler moves
several members in each instruction.
"""

import math

import numpy as np
from numba import njit

from twipr_controller.interface import Array
from twipr_description import dynamics
from twipr_description.plant import Plant

# A twist is the motor's angle ahead of its wheel. GYRO is the pitch rate after the gyro's lag.
(
    PITCH, PITCH_RATE, WHEEL_RATE, YAW_RATE, TWIST_LEFT, TWIST_RIGHT, MOTOR_LEFT_RATE,
    MOTOR_RIGHT_RATE, MOTOR_LEFT, MOTOR_RIGHT, GYRO, BIAS, BACKLASH,
    # Logarithms of the ratio to the model's value.
    ROTOR_SCALE, HEIGHT_SCALE, INERTIA_SCALE,
) = range(16)  # fmt: skip
STATES = 16
MEMBERS = 2 * STATES
# Rows below the states hold what `derive` works out from each member's parameters.
PITCH_GRAVITY, WHEEL_GRAVITY, PITCH_MOBILITY, WHEEL_MOBILITY, MOTOR_MOBILITY, CONTACT_INERTIA = (
    range(STATES, STATES + 6)
)
ROWS = STATES + 6

# Indices into `model_constants`.
(
    ROLLING, COUPLING, OFFSET_INERTIA, BODY_INERTIA, WEIGHT, TURNING, LEVER, ROTOR, PER_VOLT,
    DAMPING, FRICTION, GYRO_LAG,
) = range(12)  # fmt: skip

_ROW_NAMES = (
    "pitch", "pitch_rate", "wheel_rate", "yaw_rate", "twist_left", "twist_right", "left_rate",
    "right_rate", "left", "right", "gyro", "bias", "backlash", "rotor_scale", "height_scale",
    "inertia_scale", "pitch_gravity", "wheel_gravity", "pitch_mobility", "wheel_mobility",
    "motor_mobility", "contact_inertia",
)  # fmt: skip
_ROBOTS = np.dtype([(name, float, MEMBERS) for name in _ROW_NAMES], align=True)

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
            max(model.gyro_lag, 1e-6),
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
        robots.motor_mobility[i] = motor = 1 / (rotor + step * constants[DAMPING] / 2)
        robots.contact_inertia[i] = 1 / (motor + pitch + wheel + turning)


@njit(cache=True, inline="always")
def _within(value: float, limit: float) -> float:
    return min(limit, max(-limit, value))


@njit(cache=True, inline="always")
def _motor(rate: float, mobility: float, drive: float, damping: float, friction: float) -> float:
    """A free motor's next rate. Dry friction can stop it, but never reverses it."""
    rate += mobility * (drive - damping * rate)
    return rate - _within(rate, mobility * friction)


@njit(cache=True, inline="always")
def _impulses(
    left: float, right: float, room: float, inertia: float, shared: float
) -> tuple[float, float]:
    """The gears' impulses that keep the twists `left` and `right` within `room`, all per step.

    Each gear feels little of the other's impulse (`shared`), so two rounds settle both.
    """
    over_left, over_right = left - _within(left, room), right - _within(right, room)
    left, right = left - inertia * shared * over_right, right - inertia * shared * over_left
    return inertia * (left - _within(left, room)), inertia * (right - _within(right, room))


@njit(cache=True, error_model="numpy")
def advance(x: Array, constants: Array, left: float, right: float, duration: float) -> None:
    """Move every member on by `duration` (s) under two voltages.

    Angles are small and the teeth meet without bouncing. Each step drifts for half its length,
    applies the impulses, and drifts again (Moreau's midpoint rule), so it need not resolve the
    stiff contact.
    """
    robots = x.view(_ROBOTS)[0]
    steps = math.ceil(duration / MAX_STEP)
    step = duration / steps
    half, per_step = step / 2, 1 / step
    lever = constants[LEVER]
    yaw_mobility = lever / constants[TURNING]
    drive_left, drive_right = step * constants[PER_VOLT] * left, step * constants[PER_VOLT] * right
    damping, friction = step * constants[DAMPING], step * constants[FRICTION]
    # The gyro's lag, exact for a pitch rate that changes evenly over the step.
    decay = math.exp(-step / constants[GYRO_LAG])
    trail = constants[GYRO_LAG] * per_step * (1 - decay)
    for _ in range(steps):
        for i in range(MEMBERS):
            old_pitch_rate, backlash = robots.pitch_rate[i], robots.backlash[i]
            old_left, old_right = robots.left_rate[i], robots.right_rate[i]
            motor = robots.motor_mobility[i]

            # Drift to the middle of the step.
            shaft, turn = robots.wheel_rate[i] - old_pitch_rate, lever * robots.yaw_rate[i]
            pitch = robots.pitch[i] + half * old_pitch_rate
            twist_left = _within(robots.twist_left[i] + half * (old_left - shaft + turn), backlash)
            twist_right = robots.twist_right[i] + half * (old_right - shaft - turn)
            twist_right = _within(twist_right, backlash)

            # The rates under gravity and the voltages, as if no teeth touched.
            pitch_rate = old_pitch_rate + step * robots.pitch_gravity[i] * pitch
            wheel_rate = robots.wheel_rate[i] + step * robots.wheel_gravity[i] * pitch
            left_rate = _motor(old_left, motor, drive_left, damping, friction)
            right_rate = _motor(old_right, motor, drive_right, damping, friction)

            # The teeth's impulses.
            shaft = wheel_rate - pitch_rate
            on_left, on_right = _impulses(
                twist_left * per_step + left_rate - shaft + turn,
                twist_right * per_step + right_rate - shaft - turn,
                backlash * per_step,
                robots.contact_inertia[i],
                robots.pitch_mobility[i] + robots.wheel_mobility[i] - lever * yaw_mobility,
            )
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
            lagging = decay * (robots.gyro[i] - old_pitch_rate)
            robots.gyro[i] = pitch_rate + lagging - trail * (pitch_rate - old_pitch_rate)


@njit(cache=True, error_model="numpy", fastmath={"reassoc"})
def average(x: Array, mean: Array) -> None:
    """Write the ensemble's mean of the first `len(mean)` states into `mean`."""
    for state in range(len(mean)):
        row, total = x[state * MEMBERS :], 0.0
        for i in range(MEMBERS):
            total += row[i]
        mean[state] = total / MEMBERS
