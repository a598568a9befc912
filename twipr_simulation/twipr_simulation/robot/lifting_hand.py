"""The hand of the person who lifts the robot upright, and may hold on once the motors run."""

from typing import Any

from twipr_description.compiling import njit
from twipr_description.dynamics import PITCH, PITCH_RATE, WHEEL_ANGLE, WHEEL_RATE
from twipr_simulation.robot.indices import (
    GYRO,
    HEIGHT,
    HELD_PITCH,
    HELD_WHEEL,
    MOTOR_LEFT,
    MOTOR_LEFT_RATE,
    MOTOR_RIGHT,
    MOTOR_RIGHT_RATE,
    RADIUS,
    Numbers,
)

# The lift speeds up, slows toward upright, and goes on through it until the motors take over.
LIFT_ACCELERATION = 3.0  # rad/s^2
LIFT_TOP_RATE = 1.0  # rad/s
LIFT_CREEP_RATE = 0.08  # rad/s
LIFT_EASING = 3.0  # 1/s
LIFT_END = 0.2  # rad
# From a stand nearer to upright than this, the hand first tips the robot back.
LIFT_START = -0.15  # rad
TIP_BACK_RATE = 0.4  # rad/s

# Holding on is a spring and a damper on the place of the body's top, and another pair on its pitch.
HAND_STIFFNESS, HAND_DAMPING = 150.0, 5.0  # N/m, N s/m
GRIP_STIFFNESS, GRIP_DAMPING = 2.0, 0.05  # N m/rad, N m s/rad


@njit(cache=True)
def lift(robot: Any) -> None:
    """Start raising a `motion.ROBOT`."""
    robot.lifting, robot.tipping_back = True, robot.state[PITCH] > LIFT_START


@njit(cache=True)
def _next_rate(robot: Any, duration: float) -> float:
    """The pitch rate (rad/s) that the hand gives the body after `duration` (s)."""
    pitch, rate = robot.state[PITCH], robot.state[PITCH_RATE]
    if robot.tipping_back:
        robot.tipping_back = pitch > LIFT_START
        return float(max(rate - LIFT_ACCELERATION * duration, -TIP_BACK_RATE))
    if pitch >= LIFT_END:
        return 0.0
    eased = LIFT_CREEP_RATE + LIFT_EASING * max(0.0, -pitch)
    return float(min(rate + LIFT_ACCELERATION * duration, LIFT_TOP_RATE, eased))


@njit(cache=True)
def turn(robot: Any, duration: float) -> None:
    """Move a robot that is not free on by `duration` (s): up if it is being lifted."""
    state, rate = robot.state, _next_rate(robot, duration) if robot.lifting else 0.0
    turned = (state[PITCH_RATE] + rate) / 2 * duration
    state[PITCH] += turned
    state[PITCH_RATE] = state[GYRO] = rate
    # The wheels stay on their spot, so the motors turn back as the body comes up.
    state[MOTOR_LEFT] -= turned
    state[MOTOR_RIGHT] -= turned
    if robot.plant.backlash or robot.plant.torsion_frequency:
        state[MOTOR_LEFT_RATE] = state[MOTOR_RIGHT_RATE] = -rate


@njit(cache=True, inline="always")
def holding_moments(values: Numbers, x: Numbers) -> tuple[float, float]:
    """Those of a hand that holds the body's top (N m): on the wheels, and on the body."""
    radius, top, tilt = values[RADIUS], 2 * values[HEIGHT], x[PITCH] - values[HELD_PITCH]
    force = -HAND_STIFFNESS * (radius * (x[WHEEL_ANGLE] - values[HELD_WHEEL]) + top * tilt)
    force -= HAND_DAMPING * (radius * x[WHEEL_RATE] + top * x[PITCH_RATE])
    return force * radius, force * top - GRIP_STIFFNESS * tilt - GRIP_DAMPING * x[PITCH_RATE]
