"""The integrator for plants that stick and ring: bearing friction, a soft drive, a bending mount.

`physics` smooths dry friction, so a wheel would creep where it should stick, and its steps must be
short. Here each step drifts for half its length, applies impulses, and drifts again (Moreau's
midpoint rule). A dry friction is the impulse that would stop its sliding, up to its limit. The
rule adds no damping of its own, so a lightly damped mode rings for as long as it should.
"""

import math
from typing import Any

import numpy as np

from twipr_description import dynamics
from twipr_description.compiling import njit, to_fixed_tuple
from twipr_description.dynamics import (
    COUPLING,
    LEANING,
    LEVER,
    PITCH,
    PITCH_RATE,
    ROLLING,
    TIPPING,
    TURNING,
    WHEEL_ANGLE,
    WHEEL_RATE,
    YAW,
    YAW_RATE,
    Array,
)
from twipr_description.plant import Plant
from twipr_simulation.robot import physics
from twipr_simulation.robot.gears import clipped, step_gear
from twipr_simulation.robot.indices import (
    CONSTANT_COUNT,
    GAP_LEFT,
    GAP_RIGHT,
    GYRO,
    GYRO_LAG,
    HEIGHT,
    HELD,
    MOTOR_LEFT,
    MOTOR_LEFT_RATE,
    MOTOR_RIGHT,
    MOTOR_RIGHT_RATE,
    RADIUS,
    SLOPE,
    SLOPE_ON_BODY,
    SLOPE_ON_WHEELS,
)
from twipr_simulation.robot.lifting_hand import holding_moments
from twipr_simulation.robot.motors import acting_voltages, next_motor_rate, stepped_inertia

# Indices into `extras`: three constants, and the mount's angle and rate against the body.
BEARING_FRICTION, MOUNT_STIFFNESS, MOUNT_DAMPING, MOUNT, MOUNT_RATE = range(5)
MAX_STEP = 2e-3  # s
SHORT_STEP, CONTACT_STEP = 1e-4, 5e-4  # s; a light rotor that would need the first gets the second.
MOST_PHASE = 0.25  # rad that the fastest mode may advance in a step
LEAST_SMOOTH_DAMPING = 0.02  # `physics` adds about this damping ratio to a drive.
_as_tuple: Any = to_fixed_tuple


def is_needed(plant: Plant) -> bool:
    """Whether `physics` lacks one of this plant's effects, or needs too short a step."""
    rings = plant.torsion_frequency and plant.torsion_damping < LEAST_SMOOTH_DAMPING
    light = plant.backlash and physics.stable_step(plant) < SHORT_STEP
    return bool(plant.bearing_friction or plant.mount_frequency or rings or light)


def extras(plant: Plant) -> Array:
    """What `integrate` needs beside the constants and the state of `physics`."""
    rate = math.tau * plant.mount_frequency
    return np.array([plant.bearing_friction, rate**2, 2 * plant.mount_damping * rate, 0.0, 0.0])


def _contact_inertia(plant: Plant, step: float) -> float:
    rotor = stepped_inertia.py_func(plant.motor_inertia, plant.motor_damping, step)
    return float(1 / (1 / dynamics.least_gear_load(plant) + 1 / rotor))


def stable_step(plant: Plant) -> float:
    """An integration step (s) that resolves this plant's fastest mode.

    Teeth that meet with no soft axle behind them need only stay stable. How they bounce within a
    millisecond shows in no reading.
    """
    stiffness, damping = dynamics.drive_spring(plant)
    mount = math.tau * plant.mount_frequency * max(1.0, 2 * plant.mount_damping)
    mobility = 1 / dynamics.least_gear_load(plant) + 1 / plant.motor_inertia
    fastest = max(math.sqrt(stiffness * mobility), damping * mobility, mount)
    step = float(min(MAX_STEP, MOST_PHASE / fastest))
    if step > SHORT_STEP or plant.torsion_frequency:
        return step
    step = MOST_PHASE / max(mount, MOST_PHASE / CONTACT_STEP)
    while stiffness * step**2 > _contact_inertia(plant, step):
        step *= 0.8
    return step


def contact_damping(plant: Plant, step: float) -> float:
    """The gear's, N m s/rad, up to that which stops its twisting within one step."""
    return min(dynamics.drive_spring(plant)[1], _contact_inertia(plant, step) / step)


@njit(cache=True, inline="always")
def _bearings(values: Array, x: Array, limit: float) -> None:
    """Apply the impulses, at most `limit` (N m s) each, that stop the wheels against the body."""
    rolling, tipping, lever = values[ROLLING], values[TIPPING], values[LEVER]
    coupling = values[COUPLING] * math.cos(x[PITCH] + values[SLOPE])
    determinant = rolling * tipping - coupling**2
    on_wheels, on_pitch = (tipping + coupling) / determinant, (rolling + coupling) / determinant
    on_yaw = lever / (values[TURNING] + values[LEANING] * math.sin(x[PITCH]) ** 2)
    # What an impulse on one wheel does to its own shaft's rate, and to the other's.
    own, other = on_wheels + on_pitch + lever * on_yaw, on_wheels + on_pitch - lever * on_yaw
    left, right = dynamics.shaft_rates(values, x)
    first_left = clipped((own * left - other * right) / (own**2 - other**2), limit)
    first_right = clipped((own * right - other * left) / (own**2 - other**2), limit)
    on_left = clipped((left - other * first_right) / own, limit)
    on_right = clipped((right - other * first_left) / own, limit)
    x[WHEEL_RATE] -= on_wheels * (on_left + on_right)
    x[PITCH_RATE] += on_pitch * (on_left + on_right)
    x[YAW_RATE] -= on_yaw * (on_right - on_left)


@njit(cache=True, inline="always")
def _drift(x: Array, more: Array, duration: float) -> None:
    x[WHEEL_ANGLE] += duration * x[WHEEL_RATE]
    x[PITCH] += duration * x[PITCH_RATE]
    x[YAW] += duration * x[YAW_RATE]
    x[MOTOR_LEFT] += duration * x[MOTOR_LEFT_RATE]
    x[MOTOR_RIGHT] += duration * x[MOTOR_RIGHT_RATE]
    more[MOUNT] += duration * more[MOUNT_RATE]


@njit(cache=True, error_model="numpy")
def integrate(
    constants: Array,
    x: Array,
    more: Array,
    left: float,
    right: float,
    push: float,
    duration: float,
    step: float,
) -> None:
    """As `physics.integrate`, with this plant's `extras` in `more`."""
    if duration <= 0:
        return
    values = _as_tuple(constants, CONSTANT_COUNT)  # No store to `x` can then change them.
    steps = max(1, math.ceil(duration / step - 1e-9))
    step = duration / steps
    # The gyro's lag, exact for a rate that changes evenly over the step.
    lag = values[GYRO_LAG]
    decay = math.exp(-step / lag) if lag else 0.0
    trail = lag / step * (1 - decay)
    for _ in range(steps):
        _drift(x, more, step / 2)
        pitch, pitch_rate, felt = x[PITCH], x[PITCH_RATE], x[PITCH_RATE] + more[MOUNT_RATE]
        common, turn = x[WHEEL_ANGLE] - pitch, values[LEVER] * x[YAW]
        shaft_left, shaft_right = dynamics.shaft_rates(values, x)
        rate_left, rate_right = x[MOTOR_LEFT_RATE], x[MOTOR_RIGHT_RATE]
        on_left, x[GAP_LEFT] = step_gear(
            values, x[MOTOR_LEFT] - common + turn, rate_left - shaft_left, x[GAP_LEFT], step
        )
        on_right, x[GAP_RIGHT] = step_gear(
            values, x[MOTOR_RIGHT] - common - turn, rate_right - shaft_right, x[GAP_RIGHT], step
        )
        acting_left, acting_right = acting_voltages(values, left, right, rate_left, rate_right)
        x[MOTOR_LEFT_RATE] = next_motor_rate(values, rate_left, acting_left, on_left, step)
        x[MOTOR_RIGHT_RATE] = next_motor_rate(values, rate_right, acting_right, on_right, step)

        on_wheels, on_body = holding_moments(values, x) if values[HELD] else (0.0, 0.0)
        on_wheels += push * values[RADIUS] + values[SLOPE_ON_WHEELS]
        on_body += push * values[HEIGHT] + values[SLOPE_ON_BODY]
        x[PITCH] = pitch + values[SLOPE]  # The equations take it against the floor's normal.
        rolls, tips, turns = dynamics.accelerations(
            values, x, on_left, on_right, 0.0, on_wheels, on_body
        )
        x[PITCH] = pitch
        x[WHEEL_RATE] += step * rolls
        x[PITCH_RATE] += step * tips
        x[YAW_RATE] += step * turns
        _bearings(values, x, step * more[BEARING_FRICTION])

        if more[MOUNT_STIFFNESS]:
            # The mount is too light to move the body, whose change of rate leaves it behind.
            damping = step * more[MOUNT_DAMPING] / 2
            pulled = step * more[MOUNT_STIFFNESS] * more[MOUNT] + x[PITCH_RATE] - pitch_rate
            more[MOUNT_RATE] = ((1 - damping) * more[MOUNT_RATE] - pulled) / (1 + damping)
        now_felt = x[PITCH_RATE] + more[MOUNT_RATE]
        x[GYRO] = now_felt + decay * (x[GYRO] - felt) - trail * (now_felt - felt)
        _drift(x, more, step / 2)
