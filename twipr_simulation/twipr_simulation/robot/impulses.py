"""The inner loop for plants that stick and ring: bearing friction, a soft drive, a bending mount.

`physics` smooths dry friction, so a wheel would creep where it should stick, and its steps must be
short. Here each step drifts for half its length, applies impulses, and drifts again (Moreau's
midpoint rule). A dry friction is the impulse that would stop its sliding, up to its limit. The
rule adds no damping of its own, so a lightly damped mode rings for as long as it should.
"""

import math

import numpy as np

from twipr_description import dynamics
from twipr_description.compiling import njit
from twipr_description.dynamics import DAMPING, LEVER, PER_VOLT, ROTOR, Array
from twipr_description.plant import Plant
from twipr_simulation.robot import physics
from twipr_simulation.robot.physics import (
    BACKLASH,
    CONTACT_DAMPING,
    COULOMB,
    GAP_FRICTION,
    GAP_LEFT,
    GAP_RIGHT,
    GYRO,
    MOTOR_LEFT,
    MOTOR_LEFT_RATE,
    MOTOR_RIGHT,
    MOTOR_RIGHT_RATE,
    STIFFNESS,
    delivered,
    hand,
)

# Indices into `extras`: three constants, and the mount's angle and rate against the body.
BEARING_FRICTION, MOUNT_STIFFNESS, MOUNT_DAMPING, MOUNT, MOUNT_RATE = range(5)
MAX_STEP = 2e-3  # s
MOST_PHASE = 0.25  # rad that the fastest mode may advance in a step
LEAST_SMOOTH_DAMPING = 0.02  # `physics` adds about this damping ratio to a drive.


def is_needed(plant: Plant) -> bool:
    """Whether `physics` lacks one of this plant's effects."""
    rings = plant.torsion_frequency and plant.torsion_damping < LEAST_SMOOTH_DAMPING
    return bool(plant.bearing_friction or plant.mount_frequency or rings)


def extras(plant: Plant) -> Array:
    """What `integrate` needs beside the constants and the state of `physics`."""
    rate = math.tau * plant.mount_frequency
    return np.array([plant.bearing_friction, rate**2, 2 * plant.mount_damping * rate, 0.0, 0.0])


def stable_step(plant: Plant) -> float:
    """An integration step (s) that resolves this plant's fastest mode."""
    turning, _, lever = dynamics.coefficients(plant)[4:7]
    load = min(dynamics.gear_load(plant), turning / (2 * lever**2))
    mobility = 1 / load + 1 / plant.motor_inertia
    stiffness, damping = dynamics.drive_spring(plant)
    mount = math.tau * plant.mount_frequency * max(1.0, 2 * plant.mount_damping)
    fastest = max(math.sqrt(stiffness * mobility), damping * mobility, mount)
    return float(min(MAX_STEP, MOST_PHASE / fastest))


@njit(cache=True, inline="always")
def _within(value: float, limit: float) -> float:
    return min(limit, max(-limit, value))


@njit(cache=True, inline="always")
def _gear(values: Array, twist: float, rate: float, gap: float, step: float) -> tuple[float, float]:
    """The torque through a gear, and its new gap. The gap slides until it is at its end."""
    torque = values[STIFFNESS] * (twist - gap) + values[CONTACT_DAMPING] * rate
    resistance = values[STIFFNESS] + values[CONTACT_DAMPING] / step
    excess = torque - _within(torque, values[GAP_FRICTION])
    moved = _within(gap + excess / resistance, values[BACKLASH])
    return torque - resistance * (moved - gap), moved


@njit(cache=True, inline="always")
def _motor(values: Array, rate: float, voltage: float, load: float, step: float) -> float:
    """A motor's next rate. Dry friction can stop it, but never reverses it."""
    # Part of the damping is taken at the step's end, which keeps a light rotor stable.
    mobility = step / (values[ROTOR] + step * values[DAMPING] / 2)
    rate += mobility * (values[PER_VOLT] * voltage - values[DAMPING] * rate - load)
    return float(rate - _within(rate, mobility * values[COULOMB]))


@njit(cache=True, inline="always")
def _bearings(values: Array, x: Array, limit: float) -> None:
    """Apply the impulses, at most `limit` (N m s) each, that stop the wheels against the body."""
    rolling, tipping, lever = values[dynamics.ROLLING], values[dynamics.TIPPING], values[LEVER]
    coupling = values[dynamics.COUPLING] * math.cos(x[1] + values[physics.SLOPE])
    determinant = rolling * tipping - coupling**2
    on_wheels, on_pitch = (tipping + coupling) / determinant, (rolling + coupling) / determinant
    on_yaw = lever / (values[dynamics.TURNING] + values[dynamics.LEANING] * math.sin(x[1]) ** 2)
    # What an impulse on one wheel does to its own shaft's rate, and to the other's.
    own, other = on_wheels + on_pitch + lever * on_yaw, on_wheels + on_pitch - lever * on_yaw
    left, right = dynamics.shaft_rates(values, x)
    first_left = _within((own * left - other * right) / (own**2 - other**2), limit)
    first_right = _within((own * right - other * left) / (own**2 - other**2), limit)
    on_left = _within((left - other * first_right) / own, limit)
    on_right = _within((right - other * first_left) / own, limit)
    x[2] -= on_wheels * (on_left + on_right)
    x[3] += on_pitch * (on_left + on_right)
    x[5] -= on_yaw * (on_right - on_left)


@njit(cache=True, inline="always")
def _drift(x: Array, more: Array, duration: float) -> None:
    x[0] += duration * x[2]
    x[1] += duration * x[3]
    x[4] += duration * x[5]
    x[MOTOR_LEFT] += duration * x[MOTOR_LEFT_RATE]
    x[MOTOR_RIGHT] += duration * x[MOTOR_RIGHT_RATE]
    more[MOUNT] += duration * more[MOUNT_RATE]


@njit(cache=True, error_model="numpy")
def integrate(
    values: Array,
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
    steps = max(1, math.ceil(duration / step - 1e-9))
    step = duration / steps
    # The gyro's lag, exact for a rate that changes evenly over the step.
    lag = values[physics.GYRO_LAG]
    decay = math.exp(-step / lag) if lag else 0.0
    trail = lag / step * (1 - decay)
    for _ in range(steps):
        _drift(x, more, step / 2)
        pitch, pitch_rate, felt = x[1], x[3], x[3] + more[MOUNT_RATE]
        common, turn = x[0] - pitch, values[LEVER] * x[4]
        shaft_left, shaft_right = dynamics.shaft_rates(values, x)
        rate_left, rate_right = x[MOTOR_LEFT_RATE], x[MOTOR_RIGHT_RATE]
        on_left, x[GAP_LEFT] = _gear(
            values, x[MOTOR_LEFT] - common + turn, rate_left - shaft_left, x[GAP_LEFT], step
        )
        on_right, x[GAP_RIGHT] = _gear(
            values, x[MOTOR_RIGHT] - common - turn, rate_right - shaft_right, x[GAP_RIGHT], step
        )
        acting_left, acting_right = delivered(values, left, right, rate_left, rate_right)
        x[MOTOR_LEFT_RATE] = _motor(values, rate_left, acting_left, on_left, step)
        x[MOTOR_RIGHT_RATE] = _motor(values, rate_right, acting_right, on_right, step)

        on_wheels, on_body = hand(values, x) if values[physics.HELD] else (0.0, 0.0)
        on_wheels += push * values[physics.RADIUS] + values[physics.SLOPE_ON_WHEELS]
        on_body += push * values[physics.HEIGHT] + values[physics.SLOPE_ON_BODY]
        x[1] = pitch + values[physics.SLOPE]  # The equations take it against the floor's normal.
        rolls, tips, turns = dynamics.accelerations(
            values, x, on_left, on_right, 0.0, on_wheels, on_body
        )
        x[1] = pitch
        x[2] += step * rolls
        x[3] += step * tips
        x[5] += step * turns
        _bearings(values, x, step * more[BEARING_FRICTION])

        if more[MOUNT_STIFFNESS]:
            # The mount is too light to move the body, whose change of rate leaves it behind.
            damping = step * more[MOUNT_DAMPING] / 2
            pulled = step * more[MOUNT_STIFFNESS] * more[MOUNT] + x[3] - pitch_rate
            more[MOUNT_RATE] = ((1 - damping) * more[MOUNT_RATE] - pulled) / (1 + damping)
        now_felt = x[3] + more[MOUNT_RATE]
        x[GYRO] = now_felt + decay * (x[GYRO] - felt) - trail * (now_felt - felt)
        _drift(x, more, step / 2)
