"""The robot as the controller models it: one body, with a drive on each side.

    motor    J d(motor rate)/dt = k u - d (motor rate) - F_motor sign(motor rate) - T
    gear     d(twist)/dt = motor rate - shaft rate,   shaft rate = wheel rate - pitch rate
             T = spring and damper on the twist beyond the backlash + F_gap sign(d(twist)/dt)
    bearing  B = F_bearing sign(shaft rate), or whatever keeps the shaft stuck
    body     d(pitch rate)/dt = (pitch gravity) pitch - (pitch mobility) mean(T - B)
    wheels   d(wheel rate)/dt = (wheel gravity) pitch + (wheel mobility) mean(T - B)
    mount    d(mount rate)/dt = - d(pitch rate)/dt - spring and damper on the mount's angle
    gyro     pitch rate + mount rate through two equal lags: its filter and its dead time

The first three hold for each side. A state is the mean of both sides, or their `turn`: by how much
the right one exceeds that mean. In a turn each shaft has the inertia that it has in pitch, and the
motors carry the rest of the body's. So the two sides can be stepped apart.

Torques are those of one wheel, and angles are small. A slope needs no term: it only shifts
the pitch at which the robot balances, which a gyro cannot see.

The filter and the planner both move a whole ensemble of possible robots. Each quantity is an array
over its members, so `robots.pitch[i]` is the pitch of member i. With that layout, the compiler
moves several members in one instruction.
"""

import math
from typing import Any

import numpy as np

from twipr_description import dynamics
from twipr_description.compiling import njit
from twipr_description.plant import Plant

# rad and rad/s. The twist is the motor's angle ahead of its wheel.
MOTION = (
    "pitch", "pitch_rate", "wheel_rate", "twist", "motor_rate", "motor_angle",
    "turn_wheel_rate", "turn_twist", "turn_rate", "turn",
    "mount", "mount_rate", "half_lagged", "gyro",
)  # fmt: skip
PARAMETERS = (
    "gyro_bias",  # rad/s
    "backlash",  # rad, half its width
    "gap_friction",  # N m
    "bearing_friction",  # N m
    # Logarithms of the ratio to the model's value.
    "log_rotor", "log_inertia", "log_friction", "log_damping", "log_contact_time", "log_lag",
)  # fmt: skip
STATES = (*MOTION, *PARAMETERS)
MEMBERS = 48
# What `prepare` works out from each member's parameters.
_DERIVED = (
    "pitch_gravity", "wheel_gravity", "pitch_mobility", "wheel_mobility",
    "motor_mobility", "shaft_inertia", "damping", "friction", "contact_time", "stuck_gain",
    "sliding_gain", "stuck_inertia", "sliding_inertia", "most_twist",
    "turn_share", "decay", "trail",
)  # fmt: skip
ROBOTS = np.dtype([(name, float, MEMBERS) for name in (*STATES, *_DERIVED)], align=True)
STATE = np.dtype([(name, float) for name in STATES], align=True)

MAX_STEP = 0.0071  # s
MOST_TORQUE = 0.1  # N m; a twist that would take more is no possible state.


def constants(model: Plant) -> dict[str, float]:
    """What the equations need of a plant, in SI units."""
    lumped = dynamics.coefficients(model)
    return {
        "rolling_inertia": lumped[dynamics.ROLLING],
        "coupling": lumped[dynamics.COUPLING],
        "offset_inertia": lumped[dynamics.TIPPING] - model.pitch_inertia,
        "turn_inertia": lumped[dynamics.TURNING] / (2 * lumped[dynamics.LEVER] ** 2),
        "body_inertia": model.pitch_inertia,
        "weight": lumped[dynamics.WEIGHT],
        "rotor": model.motor_inertia,
        "torque_per_volt": model.torque_per_volt,
        "damping": model.motor_damping,
        "friction": model.coulomb_voltage * model.torque_per_volt,
        "lag": max(model.gyro_lag + model.gyro_dead_time, 1e-6),
        "mount_rate": math.tau * model.mount_frequency,  # 0 is a rigid mount.
        "mount_damping": model.mount_damping,
        "ring_time": 1 / (math.tau * model.torsion_frequency) if model.torsion_frequency else 0.0,
        "contact_time": (
            model.torsion_damping / math.pi / model.torsion_frequency
            if model.torsion_frequency
            else MAX_STEP
        ),
    }


@njit(cache=True, inline="always")
def within(value: float, limit: float) -> float:
    """`value`, cut to `limit` either way."""
    return min(limit, max(-limit, value))


@njit(cache=True, inline="always")
def _tipping_inertia(model: Any, log_inertia: float) -> float:
    return float(model.offset_inertia + model.body_inertia * math.exp(log_inertia))


@njit(cache=True, inline="always")
def tipping_share(model: Any, state: Any) -> float:
    """Turning the wheels against the body tips the body back by this share of the angle."""
    carried = model.rolling_inertia + model.coupling
    return float(carried / (carried + model.coupling + _tipping_inertia(model, state.log_inertia)))


@njit(cache=True, inline="always")
def rigid_pitch_rate(model: Any, state: Any) -> float:
    """That of a robot without backlash, at this motor rate and angular momentum about the ground.

    Unlike the true pitch rate, it does not jump when the teeth meet.
    """
    twist_rate = state.motor_rate - state.wheel_rate + state.pitch_rate
    return float(state.pitch_rate - tipping_share(model, state) * twist_rate)


@njit(cache=True, error_model="numpy")
def prepare(robots: Any, count: int, model: Any, duration: float) -> None:
    """Fill the first `count` members' derived quantities, to `advance` by `duration` (s)."""
    step, rolling = duration / math.ceil(duration / MAX_STEP), model.rolling_inertia
    coupling, weight = model.coupling, model.weight
    for i in range(count):
        tipping = _tipping_inertia(model, robots.log_inertia[i])
        inverse = 1 / (rolling * tipping - coupling**2)
        robots.pitch_gravity[i] = rolling * weight * inverse
        robots.wheel_gravity[i] = -coupling * weight * inverse
        robots.pitch_mobility[i] = 2 * (rolling + coupling) * inverse
        robots.wheel_mobility[i] = 2 * (tipping + coupling) * inverse
        shaft = robots.pitch_mobility[i] + robots.wheel_mobility[i]
        robots.shaft_inertia[i] = 1 / shaft

        # Half of the damping is taken at the step's end, which keeps a light rotor stable.
        robots.damping[i] = step * model.damping * math.exp(robots.log_damping[i])
        robots.stuck_inertia[i] = (
            model.rotor * math.exp(robots.log_rotor[i]) + robots.damping[i] / 2
        )
        robots.motor_mobility[i] = motor = 1 / robots.stuck_inertia[i]
        robots.sliding_inertia[i] = 1 / (motor + shaft)
        robots.turn_share[i] = 1 / (1 + motor * max(0.0, model.turn_inertia - 1 / shaft))
        robots.friction[i] = step * model.friction * math.exp(robots.log_friction[i])

        # The contact time is the ratio of the gear's damper to its spring. With less than `least`,
        # a stiff contact would gain energy in each bounce.
        compliance = model.ring_time**2 * (motor + shaft)
        least = step / 2 - compliance * robots.sliding_inertia[i] / step
        ahead = max(least, model.contact_time * math.exp(robots.log_contact_time[i]))
        robots.contact_time[i] = ahead
        robots.stuck_gain[i] = 1 / (ahead * motor + compliance / step)
        robots.sliding_gain[i] = 1 / (ahead * (motor + shaft) + compliance / step)
        robots.most_twist[i] = robots.backlash[i] + compliance * MOST_TORQUE

        lag = model.lag * math.exp(robots.log_lag[i]) / 2
        robots.decay[i] = math.exp(-step / lag)
        robots.trail[i] = lag / step * (1 - robots.decay[i])


@njit(cache=True, inline="always")
def _gear(
    robots: Any, i: int, twist: float, slip: float, gain: float, inertia: float, step: float
) -> float:
    """The impulse through the gear in one step, if its twist would change at the rate `slip`."""
    reach = twist + robots.contact_time[i] * slip
    pressed = gain * (reach - within(reach, robots.backlash[i]))
    return float(pressed + within(inertia * slip - pressed, step * robots.gap_friction[i]))


@njit(cache=True, inline="always")
def _lagged(robots: Any, i: int, output: float, old_input: float, new_input: float) -> float:
    """A first-order lag's output one step on, for an input that changes evenly."""
    behind = robots.decay[i] * (output - old_input) - robots.trail[i] * (new_input - old_input)
    return float(new_input + behind)


@njit(cache=True, inline="always")
def _side(
    robots: Any, i: int, drive: float, rate: float, twist: float, shaft_rate: float, step: float
) -> tuple[float, float]:
    """What one step adds to a motor's `rate` (rad/s), and the impulse on its wheel (N m s)."""
    # The motor's dry friction stops it, but never reverses it.
    mobility = robots.motor_mobility[i]
    free = rate + mobility * (drive - robots.damping[i] * rate)
    free -= within(free, mobility * robots.friction[i])
    # The bearing takes the impulse that would keep the shaft stuck, up to its limit.
    stuck = _gear(robots, i, twist, free, robots.stuck_gain[i], robots.stuck_inertia[i], step)
    bearing = within(
        robots.shaft_inertia[i] * shaft_rate + stuck, step * robots.bearing_friction[i]
    )
    slip = free - shaft_rate + (robots.pitch_mobility[i] + robots.wheel_mobility[i]) * bearing
    gear = _gear(robots, i, twist, slip, robots.sliding_gain[i], robots.sliding_inertia[i], step)
    return free - mobility * gear - rate, gear - bearing


@njit(cache=True, error_model="numpy", fastmath={"contract", "nsz", "reassoc"})
def advance(
    robots: Any, count: int, model: Any, left: float, right: float, duration: float
) -> None:
    """Move the first `count` members on by `duration` (s), under these two voltages.

    Each step drifts for half its length, applies impulses, and drifts again (Moreau's midpoint
    rule).
    """
    steps = math.ceil(duration / MAX_STEP)
    step = duration / steps
    half, per_volt = step / 2, step * model.torque_per_volt
    phase, mount_spring = step * model.mount_rate, step * model.mount_rate**2
    mount_yield = (phase > 0) / (1 + phase * model.mount_damping + phase**2 / 4)
    for _ in range(steps):
        for i in range(min(count, MEMBERS)):
            # Drift to the middle of the step.
            old_pitch_rate, wheel_rate = robots.pitch_rate[i], robots.wheel_rate[i]
            old_motor_rate, old_turn_rate = robots.motor_rate[i], robots.turn_rate[i]
            pitch, turning = robots.pitch[i] + half * old_pitch_rate, robots.turn_wheel_rate[i]
            twist = robots.twist[i] + half * (old_motor_rate - wheel_rate + old_pitch_rate)
            turn_twist = robots.turn_twist[i] + half * (old_turn_rate - turning)
            left_twist = within(twist - turn_twist, robots.most_twist[i])
            right_twist = within(twist + turn_twist, robots.most_twist[i])

            # Gravity, and then each side's impulses.
            pitch_rate = old_pitch_rate + step * robots.pitch_gravity[i] * pitch
            wheel_rate += step * robots.wheel_gravity[i] * pitch
            shaft = wheel_rate - pitch_rate
            rate = old_motor_rate - old_turn_rate
            left_gain, on_left = _side(
                robots, i, per_volt * left, rate, left_twist, shaft - turning, step
            )
            rate = old_motor_rate + old_turn_rate
            right_gain, on_right = _side(
                robots, i, per_volt * right, rate, right_twist, shaft + turning, step
            )
            motor_rate = old_motor_rate + (left_gain + right_gain) / 2
            turn_rate = old_turn_rate + robots.turn_share[i] * (right_gain - left_gain) / 2
            pitch_rate -= robots.pitch_mobility[i] * (on_left + on_right) / 2
            wheel_rate += robots.wheel_mobility[i] * (on_left + on_right) / 2
            mobility = robots.pitch_mobility[i] + robots.wheel_mobility[i]
            turning += mobility * (on_right - on_left) / 2

            # Drift to the end.
            robots.pitch[i] = pitch + half * pitch_rate
            twist, turn_twist = (left_twist + right_twist) / 2, (right_twist - left_twist) / 2
            robots.twist[i] = twist + half * (motor_rate - wheel_rate + pitch_rate)
            robots.turn_twist[i] = turn_twist + half * (turn_rate - turning)
            robots.motor_angle[i] += half * (old_motor_rate + motor_rate)
            robots.turn[i] += half * (old_turn_rate + turn_rate)
            robots.pitch_rate[i], robots.wheel_rate[i] = pitch_rate, wheel_rate
            robots.motor_rate[i], robots.turn_rate[i] = motor_rate, turn_rate
            robots.turn_wheel_rate[i] = turning

            # The mount moves by the trapezoidal rule, and the gyro feels its rate too.
            old_mount_rate, change = robots.mount_rate[i], pitch_rate - old_pitch_rate
            pulled = mount_yield * (2 * old_mount_rate - change - mount_spring * robots.mount[i])
            robots.mount[i] += half * pulled
            robots.mount_rate[i] = pulled - old_mount_rate
            was, felt = old_pitch_rate + old_mount_rate, pitch_rate + robots.mount_rate[i]
            halfway = _lagged(robots, i, robots.half_lagged[i], was, felt)
            robots.gyro[i] = _lagged(robots, i, robots.gyro[i], robots.half_lagged[i], halfway)
            robots.half_lagged[i] = halfway
