"""The plant's compiled inner loop: the body, two motors with their gears, and the gyro's lag."""

import math

import numpy as np

from twipr_description import dynamics
from twipr_description.compiling import njit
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
def _motor_torque(values: Array, voltage: float, rate: float) -> float:
    slip = min(1.0, max(-1.0, rate / SLIP_RATE))
    return float(values[PER_VOLT] * voltage - values[DAMPING] * rate - values[COULOMB] * slip)


@njit(cache=True, inline="always")
def _delivered(
    values: Array, left: float, right: float, left_rate: float, right_rate: float
) -> tuple[float, float]:
    """The voltages that act, given a battery that sags under load and motors that differ."""
    # The supply's current is each motor's, times its duty.
    load = left * (left - values[BACK_EMF] * left_rate)
    load += right * (right - values[BACK_EMF] * right_rate)
    share = 1 - values[SAG] * load / values[SUPPLY] ** 2
    return left * share * (1 - values[MISMATCH]), right * share * (1 + values[MISMATCH])


@njit(cache=True, inline="always")
def _contact_torque(values: Array, twist: float, twist_rate: float) -> float:
    depth = abs(twist) - values[BACKLASH]
    if depth <= 0:
        return 0.0
    side = 1.0 if twist > 0 else -1.0
    # Teeth push and never pull.
    return side * max(0.0, values[STIFFNESS] * depth + values[CONTACT_DAMPING] * side * twist_rate)


@njit(cache=True, inline="always")
def _gear(values: Array, twist: float, twist_rate: float, gap: float) -> tuple[float, float]:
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
def _hand(values: Array, x: Array) -> tuple[float, float]:
    """The moments of a hand that holds the body's top: on the wheels, and on the body."""
    radius, top, tilt = values[RADIUS], 2 * values[HEIGHT], x[1] - values[HELD_PITCH]
    force = -HAND_STIFFNESS * (radius * (x[0] - values[HELD_WHEEL]) + top * tilt)
    force -= HAND_DAMPING * (radius * x[2] + top * x[3])
    return force * radius, force * top - GRIP_STIFFNESS * tilt - GRIP_DAMPING * x[3]


@njit(cache=True, inline="always")
def _derivative(
    values: Array, x: Array, left: float, right: float, push: float, out: Array
) -> None:
    rate_left, rate_right = dynamics.shaft_rates(values, x)
    if values[BACKLASH] > 0 or values[HAS_GAP]:
        common, turn = x[0] - x[1], values[LEVER] * x[4]
        motor_left, motor_right = x[MOTOR_LEFT_RATE], x[MOTOR_RIGHT_RATE]
        left, right = _delivered(values, left, right, motor_left, motor_right)
        on_left, out[GAP_LEFT] = _gear(
            values, x[MOTOR_LEFT] - common + turn, motor_left - rate_left, x[GAP_LEFT]
        )
        on_right, out[GAP_RIGHT] = _gear(
            values, x[MOTOR_RIGHT] - common - turn, motor_right - rate_right, x[GAP_RIGHT]
        )
        inertia, rotor = values[ROTOR], 0.0
        out[MOTOR_LEFT], out[MOTOR_RIGHT] = motor_left, motor_right
        out[MOTOR_LEFT_RATE] = (_motor_torque(values, left, motor_left) - on_left) / inertia
        out[MOTOR_RIGHT_RATE] = (_motor_torque(values, right, motor_right) - on_right) / inertia
    else:
        left, right = _delivered(values, left, right, rate_left, rate_right)
        on_left = _motor_torque(values, left, rate_left)
        on_right = _motor_torque(values, right, rate_right)
        out[MOTOR_LEFT], out[MOTOR_RIGHT] = rate_left, rate_right
        out[MOTOR_LEFT_RATE] = out[MOTOR_RIGHT_RATE] = 0.0
        rotor = values[ROTOR]
    on_wheels, on_body = _hand(values, x) if values[HELD] else (0.0, 0.0)
    on_wheels += push * values[RADIUS] + values[SLOPE_ON_WHEELS]
    on_body += push * values[HEIGHT] + values[SLOPE_ON_BODY]
    x[1] += values[SLOPE]  # Against the floor's normal. Nothing reads this `x` again.
    out[2], out[3], out[5] = dynamics.accelerations(
        values, x, on_left, on_right, rotor, on_wheels, on_body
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
        for gap in (GAP_LEFT, GAP_RIGHT):
            state[gap] = min(values[BACKLASH], max(-values[BACKLASH], state[gap]))
    if values[GYRO_LAG] == 0:
        state[GYRO] = state[3]
