"""`twipr_brick.lift` and `twipr_brick.outliers`, compiled."""

import math
from typing import Any

from twipr_brick import lift as rules
from twipr_brick.messages import JOLTED, LIFTING, MOVED, NO_REASON, NOT_LIFTED
from twipr_brick.outliers import GROWTH
from twipr_description.compiling import njit


@njit(cache=True)
def start_screen(screen: Any, limit: float, kept: float) -> None:
    screen.limit, screen.kept, screen.most = limit, kept, 0.0
    screen.jumped_at = screen.refused_at = -2


@njit(cache=True)
def screened(screen: Any, number: int, reading: float, expected: float) -> float:
    """The reading, or what takes the place of a single wrong one."""
    jump = abs(reading - expected)
    if jump < screen.limit:
        return reading
    follows = number == screen.jumped_at + 1
    lasts = follows and jump < screen.most
    screen.jumped_at, screen.most = number, math.inf if follows else GROWTH * jump
    if lasts:
        return reading
    screen.refused_at = number
    return float(expected + (screen.kept if reading > expected else -screen.kept))


@njit(cache=True)
def start(agent: Any) -> None:
    lift = agent.lift
    lift.pitch = lift.lowest_pitch = agent.program.rest_pitch
    start_screen(lift.gyro_screen, rules.HAND_JUMP, 0.0)
    start_screen(lift.left_screen, rules.WHEEL_JUMP, 0.0)
    start_screen(lift.right_screen, rules.WHEEL_JUMP, 0.0)


@njit(cache=True, error_model="numpy")
def calibrate(agent: Any, gyro: float, left: float, right: float) -> int:
    """Take in one reading at rest. Returns the reason to give up, if any."""
    lift, limits = agent.lift, agent.limits
    lift.left, lift.right = left, right
    if lift.count:
        lift.elapsed += agent.program.period
    else:
        lift.lowest = lift.highest = gyro
        lift.first_left, lift.first_right = left, right
    lift.count += 1
    lift.sum += gyro
    lift.lowest, lift.highest = min(lift.lowest, gyro), max(lift.highest, gyro)
    turned = max(abs(left - lift.first_left), abs(right - lift.first_right))
    if lift.highest - lift.lowest > limits.still_rate or turned > limits.still_angle:
        return MOVED
    if lift.elapsed >= rules.CALIBRATION_TIME:
        lift.offset, lift.elapsed, agent.phase = lift.sum / lift.count, 0.0, LIFTING
    return NO_REASON


@njit(cache=True)
def _leave_stand(lift: Any, still_rate: float, interval: float) -> int:
    rate = lift.pitch_rate
    if not lift.handled and abs(rate) < still_rate / 2:
        return NO_REASON
    lift.handled += interval
    lift.pitch += interval * rate
    lift.lowest_pitch = min(lift.lowest_pitch, lift.pitch)
    if rate > rules.HAND_RATE:
        lift.rising += interval
    arrived = lift.lowest_pitch <= -rules.LEAST_LIFT and lift.pitch >= 0
    if abs(rate) > rules.MAX_RATE or (arrived and lift.rising < rules.LEAST_RISE_TIME):
        return JOLTED
    lift.upright = arrived
    return NOT_LIFTED if lift.handled > rules.HANDLING_TIME and not arrived else NO_REASON


@njit(cache=True)
def follow(agent: Any, gyro: float, left: float, right: float) -> int:
    """Take in one reading of the lift. Returns the reason to give up, if any."""
    lift, interval = agent.lift, agent.program.period
    lift.elapsed += interval
    lift.count += 1
    lift.pitch_rate = screened(lift.gyro_screen, lift.count, gyro - lift.offset, lift.pitch_rate)
    lift.left = screened(lift.left_screen, lift.count, left, lift.left)
    lift.right = screened(lift.right_screen, lift.count, right, lift.right)
    if lift.elapsed > rules.LIFT_TIME:
        return NOT_LIFTED
    if agent.program.rest_pitch > rules.STAND_PITCH:
        return int(_leave_stand(lift, agent.limits.still_rate, interval))
    lift.pitch += interval * lift.pitch_rate
    lift.upright = lift.pitch >= 0
    return NO_REASON
