"""The nonlinear equations of motion, compiled.

State: wheel angle, pitch, wheel rate, pitch rate, yaw, yaw rate (rad, rad/s). The wheel angle
is the mean of both wheels against the ground. Forward motion and a forward lean are positive,
yaw is positive to the left. Inputs: left and right motor voltage.

This is Yamamoto's model of the NXTway-GS with the gyroscopic terms of a rolling, leaning body
that it leaves out. They vanish in the linearisation.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from twipr_description.compiling import njit
from twipr_description.plant import Plant

Array = NDArray[np.float64]

STATE_NAMES = ("wheel_angle", "pitch", "wheel_rate", "pitch_rate", "yaw", "yaw_rate")
WHEEL_ANGLE, PITCH, WHEEL_RATE, PITCH_RATE, YAW, YAW_RATE = range(len(STATE_NAMES))

# Indices into `coefficients`.
(
    ROLLING,  # kg m^2; the inertia against the wheel angle
    COUPLING,  # kg m^2; between the wheel angle and the pitch
    TIPPING,  # kg m^2; the inertia against the pitch
    WEIGHT,  # N m; the moment of the body's weight when it lies level
    TURNING,  # kg m^2; the inertia against the yaw when upright
    LEANING,  # kg m^2; what a level body adds to that
    LEVER,  # Half the track, in wheel radii.
    ROTOR,  # kg m^2; a motor's inertia
    PER_VOLT,  # N m/V; a motor's torque at rest
    DAMPING,  # N m s/rad; its back-EMF and viscous friction
    COEFFICIENT_COUNT,
) = range(11)


def coefficients(plant: Plant) -> Array:
    """The lumped constants of the equations, indexed by the names above."""
    lever = plant.track / (2 * plant.wheel_radius)
    wheel = plant.wheel_mass * plant.wheel_radius**2 + plant.spin_inertia
    moment = plant.body_mass * plant.com_height
    return np.array(
        [
            plant.body_mass * plant.wheel_radius**2 + 2 * wheel,
            moment * plant.wheel_radius,
            moment * plant.com_height + plant.pitch_inertia,
            moment * plant.gravity,
            plant.yaw_inertia + 2 * wheel * lever**2,
            moment * plant.com_height + plant.roll_inertia - plant.yaw_inertia,
            lever,
            plant.motor_inertia,
            plant.torque_per_volt,
            plant.motor_damping,
        ]
    )


def gear_load(plant: Plant) -> float:
    """The inertia that each gear works against while both turn alike, kg m^2."""
    rolling, coupling, tipping = coefficients(plant)[[ROLLING, COUPLING, TIPPING]]
    return float((rolling * tipping - coupling**2) / (rolling + tipping + 2 * coupling) / 2)


def least_gear_load(plant: Plant) -> float:
    """The smaller of the inertias that a gear works against in pitch and in yaw, kg m^2."""
    turning, lever = coefficients(plant)[[TURNING, LEVER]]
    return float(min(gear_load(plant), turning / (2 * lever**2)))


def drive_spring(plant: Plant) -> tuple[float, float]:
    """Stiffness (N m/rad) and damping (N m s/rad) between a motor and its wheel, teeth touching.

    In the torsion mode both motors swing against the robot, on soft axles.
    """
    if not plant.torsion_frequency:
        return plant.contact_stiffness, plant.contact_damping
    inertia = 1 / (1 / gear_load(plant) + 1 / plant.motor_inertia)
    rate = math.tau * plant.torsion_frequency
    return inertia * rate**2, 2 * plant.torsion_damping * inertia * rate


@njit(cache=True, inline="always")
def accelerations(
    constants: Array,
    state: Array,
    torque_left: float,
    torque_right: float,
    rotor_inertia: float,
    push_wheels: float,
    push_body: float,
) -> tuple[float, float, float]:
    """Wheel, pitch and yaw acceleration (rad/s^2) under torques between body and wheels (N m).

    `rotor_inertia` turns rigidly with each wheel. A forward force at the centre of mass
    enters as its moments: times the wheel radius, and times the height of that centre.
    """
    sine, cosine = math.sin(state[PITCH]), math.cos(state[PITCH])
    wheel_rate, pitch_rate, yaw_rate = state[WHEEL_RATE], state[PITCH_RATE], state[YAW_RATE]
    coupling, leaning, lever = constants[COUPLING], constants[LEANING], constants[LEVER]
    torque = torque_left + torque_right

    rolling = constants[ROLLING] + 2 * rotor_inertia
    mixed = coupling * cosine - 2 * rotor_inertia
    tipping = constants[TIPPING] + 2 * rotor_inertia
    on_wheels = torque + coupling * sine * (pitch_rate**2 + yaw_rate**2) + push_wheels
    on_body = (constants[WEIGHT] + leaning * cosine * yaw_rate**2) * sine - torque
    on_body += push_body * cosine
    determinant = rolling * tipping - mixed**2

    turning = constants[TURNING] + 2 * rotor_inertia * lever**2 + leaning * sine**2
    on_yaw = lever * (torque_right - torque_left) - yaw_rate * sine * (
        2 * leaning * cosine * pitch_rate + coupling * wheel_rate
    )
    return (
        (tipping * on_wheels - mixed * on_body) / determinant,
        (rolling * on_body - mixed * on_wheels) / determinant,
        on_yaw / turning,
    )


@njit(cache=True, inline="always")
def shaft_rates(constants: Array, state: Array) -> tuple[float, float]:
    """How fast the left and the right wheel turn against the body, rad/s."""
    common, turn = state[WHEEL_RATE] - state[PITCH_RATE], constants[LEVER] * state[YAW_RATE]
    return common - turn, common + turn


@njit(cache=True)
def write_derivative(constants: Array, state: Array, left: float, right: float, out: Array) -> None:
    """Write f(x, u) into `out`, for motors coupled rigidly to the wheels."""
    rate_left, rate_right = shaft_rates(constants, state)
    out[WHEEL_RATE], out[PITCH_RATE], out[YAW_RATE] = accelerations(
        constants,
        state,
        constants[PER_VOLT] * left - constants[DAMPING] * rate_left,
        constants[PER_VOLT] * right - constants[DAMPING] * rate_right,
        constants[ROTOR],
        0.0,
        0.0,
    )
    out[WHEEL_ANGLE], out[PITCH], out[YAW] = state[WHEEL_RATE], state[PITCH_RATE], state[YAW_RATE]


def derivative(plant: Plant, state: ArrayLike, voltages: ArrayLike) -> Array:
    """The paper's f(x, u)."""
    left, right = np.asarray(voltages, dtype=float)
    out = np.empty(len(STATE_NAMES))
    write_derivative(coefficients(plant), np.asarray(state, dtype=float), left, right, out)
    return out


def energy(plant: Plant, state: ArrayLike) -> float:
    """Kinetic plus potential energy, J, with the axle as the zero of height."""
    values = np.asarray(state, dtype=float)
    _, pitch, wheel_rate, pitch_rate, _, yaw_rate = values
    constants = coefficients(plant)
    kinetic = (
        constants[ROLLING] * wheel_rate**2
        + 2 * constants[COUPLING] * math.cos(pitch) * wheel_rate * pitch_rate
        + constants[TIPPING] * pitch_rate**2
        + (constants[TURNING] + constants[LEANING] * math.sin(pitch) ** 2) * yaw_rate**2
        + constants[ROTOR] * sum(rate**2 for rate in shaft_rates(constants, values))
    ) / 2
    return float(kinetic + constants[WEIGHT] * math.cos(pitch))
