"""`twipr_brick.cycle` on `SimulatedHardware`, compiled: one cycle, and its row in the log."""

import math
from typing import Any

from twipr_brick.messages import (
    BALANCING,
    CALIBRATING,
    FLAT_BATTERY,
    IDLE,
    LIFTING,
    LOCAL,
    NETWORK,
    OFF,
    SENSOR_FAULT,
)
from twipr_brick.playback import REMEMBERED
from twipr_controller.interface import LEFT, RIGHT
from twipr_description.compiling import njit
from twipr_description.dynamics import (
    PITCH,
    PITCH_RATE,
    WHEEL_ANGLE,
    WHEEL_RATE,
    YAW,
    YAW_RATE,
    Array,
)
from twipr_simulation.engine import balance, lift, playback
from twipr_simulation.robot import lifting_hand, motion
from twipr_simulation.robot.sensors import quantised
from twipr_simulation.trial_log import SESSION

_OLDEST = 255  # `age` is one byte.


@njit(cache=True)
def start(loops: Any, number: int) -> None:
    """Lay a new robot down, and begin to calibrate it. What its agent remembers is all zero."""
    loop = loops[number]
    motion.lay_down(loop.robot)
    loop.agent.phase, loop.wheel_origin = CALIBRATING, loop.robot.state[WHEEL_ANGLE]
    loop.sensed_at = loop.step = loop.newest = loop.waiting = loop.newest_arrived = -1
    lift.start(loop.agent)


@njit(cache=True)
def _stop(loop: Any, reason: int) -> None:
    agent = loop.agent
    agent.phase, agent.reason, agent.voltage_left, agent.voltage_right = IDLE, reason, 0.0, 0.0


@njit(cache=True, error_model="numpy")
def _drive(loop: Any, left: float, right: float) -> None:
    agent, robot, plant = loop.agent, loop.robot, loop.robot.plant
    battery, after = plant.battery_voltage, plant.write_time
    agent.voltage_left = balance.clip(quantised(left / battery, plant.duty_step), 1.0) * battery
    agent.voltage_right = balance.clip(quantised(right / battery, plant.duty_step), 1.0) * battery
    if loop.sensed_at == robot.clock:
        after = max(0.0, plant.onboard_time - plant.sense_time)
    motion.write(robot, agent.voltage_left, agent.voltage_right, after)
    motion.release(robot)


@njit(cache=True)
def _follow_lift(loop: Any, gyro: float, left: float, right: float) -> int:
    agent = loop.agent
    if agent.battery < agent.limits.flat_voltage:
        return FLAT_BATTERY
    agent.left = agent.right = 0.0
    if agent.phase == CALIBRATING:
        reason = lift.calibrate(agent, gyro, left, right)
        if agent.phase == LIFTING:
            lifting_hand.lift(loop.robot)
        return int(reason)
    reason = lift.follow(agent, gyro, left, right)
    if agent.lift.upright and not reason:
        agent.phase, agent.first_cycle, agent.closed = BALANCING, agent.cycle, True
        loop.robot.push_origin = loop.robot.clock
        balance.start(agent)
    return int(reason)


@njit(cache=True)
def tick(loop: Any, sequences: Array, steps: Array, pushes: Array) -> None:
    """Let a period pass, and then actuate, sense, estimate and act on board."""
    agent, robot, closed = loop.agent, loop.robot, loop.agent.balance
    motion.advance(robot, pushes, agent.program.period)
    agent.cycle += 1
    agent.now = agent.cycle * agent.program.period
    if agent.closed:
        balance.choose_source(agent, steps)
        if closed.source == NETWORK:
            at, age = closed.playback.playing % REMEMBERED, closed.playback.age
            left, right = sequences[at, LEFT, age], sequences[at, RIGHT, age]
            limit = closed.motor_limit
            _drive(loop, balance.clip(float(left), limit), balance.clip(float(right), limit))

    agent.gyro, left, right, agent.battery = motion.read(robot, pushes)
    agent.left, agent.right = left - agent.lift.left, right - agent.lift.right
    loop.sensed_at = robot.clock
    if not math.isfinite(agent.gyro + agent.left + agent.right + agent.battery):
        reason = SENSOR_FAULT
    elif agent.closed:
        reason = balance.observe(agent, steps)
    else:
        reason = _follow_lift(loop, agent.gyro, left, right)

    if reason:
        _stop(loop, reason)
    elif agent.closed:
        if closed.source != NETWORK and closed.source != OFF:
            _drive(loop, *balance.onboard_input(closed, agent.program))
        if closed.source != LOCAL:
            playback.sampled(closed.playback, agent.cycle, agent.now)
            if closed.source != NETWORK and agent.read_time:
                closed.playback.allowance = agent.read_time
                closed.playback.allowed_until = agent.cycle
        closed.voltage = (agent.voltage_left + agent.voltage_right) * 0.5


@njit(cache=True)
def report(loop: Any, row: Any) -> None:
    """Fill `row` with the last cycle, as `twipr_brick.signals` defines it, and the true state."""
    agent, closed, buffer = loop.agent, loop.agent.balance, loop.agent.balance.playback
    estimator, reference, program = closed.estimator, closed.reference, agent.program
    row.session, row.cycle, row.program, row.delay = SESSION, agent.cycle, program.id, program.delay
    row.phase, row.reason, row.rejected = agent.phase, agent.reason, agent.rejected
    row.period = row.interval = program.period
    row.read_time, row.gyro_rate, row.gyro_offset = agent.read_time, agent.gyro, agent.lift.offset
    row.motor_left, row.motor_right, row.battery_voltage = agent.left, agent.right, agent.battery
    row.voltage_left, row.voltage_right = agent.voltage_left, agent.voltage_right

    # These are zero until the loop closes.
    row.source = OFF if agent.phase == IDLE else closed.source
    row.time, row.wheel_integral = closed.time, closed.wheel_integral
    row.wheel_angle, row.wheel_rate = estimator.wheel_angle, estimator.wheel_rate
    row.yaw, row.yaw_rate = estimator.yaw, estimator.yaw_rate
    row.reference_wheel_angle = reference.wheel_angle
    row.reference_wheel_rate = reference.wheel_rate
    row.reference_yaw, row.reference_yaw_rate = reference.yaw, reference.yaw_rate
    row.age, row.lost, row.lost_total = min(buffer.age, _OLDEST), buffer.lost, buffer.lost_total
    row.longest_burst, row.standby_total = buffer.longest_burst, closed.standby_total

    if agent.closed:
        row.step, row.pitch, row.pitch_rate = closed.step, estimator.pitch, estimator.pitch_rate
        row.filtered_pitch = balance.clip(closed.filter.pitch, math.pi)
        row.round_trip = buffer.round_trip
    else:
        row.step, row.pitch_rate, row.round_trip = -1, agent.lift.pitch_rate, math.nan
        row.pitch = row.filtered_pitch = agent.lift.pitch
    if row.source == NETWORK:
        row.actuation_delay = agent.now - buffer.sampled_at
    else:
        row.actuation_delay = math.nan if row.source == OFF else agent.read_time

    state = loop.robot.state
    row.true_wheel_angle, row.true_pitch = state[WHEEL_ANGLE] - loop.wheel_origin, state[PITCH]
    row.true_wheel_rate, row.true_pitch_rate = state[WHEEL_RATE], state[PITCH_RATE]
    row.true_yaw, row.true_yaw_rate, row.sample_lost = state[YAW], state[YAW_RATE], False
