"""`twipr_brick.balance` with its estimators, its reference and its guard, compiled.

Sums are in the agent's order, so that both round alike.
"""

from typing import Any

from twipr_brick import balance as rules
from twipr_brick import guard as watching
from twipr_brick import reference as agents_reference
from twipr_brick.estimator import BIAS_TRACKING_RATE
from twipr_brick.messages import (
    BLOCKED,
    COMPLETED,
    EXHAUSTED,
    FELL,
    FLAT_BATTERY,
    LOCAL,
    NETWORK,
    NO_REASON,
    OFF,
    RUNAWAY,
    STANDBY,
)
from twipr_brick.reference import AT_REST, PAUSE_TIME
from twipr_description.compiling import njit
from twipr_description.dynamics import Array
from twipr_simulation.engine import playback
from twipr_simulation.engine.lift import screened, start_screen
from twipr_simulation.engine.state import STATES

_BY_VOLTAGE, _BY_GYRO, _BY_MOTOR = range(STATES, STATES + 3)  # The filter's last columns.
_OF_THE_YAW = 2  # So many of the on-board law's errors, the last ones.

clip = njit(cache=True)(agents_reference.clip)  # The agent's own, as it stands.


@njit(cache=True)
def start(agent: Any) -> None:
    """Close the loop, at the sample in which the pitch crossed zero."""
    balance, program, lift = agent.balance, agent.program, agent.lift
    estimator, state = balance.estimator, balance.filter
    estimator.wheel_angle = estimator.pitch = state.wheel_angle = state.pitch = lift.pitch
    estimator.pitch_rate = state.pitch_rate = balance.sum = lift.pitch_rate
    balance.reference.pace, balance.stale_age = 1.0, program.stale_age
    balance.failed_age = program.old_age + 1
    balance.source = LOCAL if program.local else OFF
    balance.motor_limit = min(program.voltage_limit, agent.limits.voltage_limit)
    balance.yaw_unreliable_until = balance.screened_at = -1
    start_screen(balance.gyro_screen, rules.GYRO_JUMP, rules.GYRO_JUMP)
    start_screen(balance.left_screen, program.encoder_jump, 0.0)
    start_screen(balance.right_screen, program.encoder_jump, 0.0)
    playback.start(balance.playback)


@njit(cache=True, error_model="numpy")
def _advance_reference(balance: Any, program: Any, steps: Array) -> None:
    reference, period = balance.reference, program.period
    while reference.next_step < len(steps):
        cycle, rate, yaw = steps[reference.next_step]
        if cycle > balance.step + 1:
            break
        reference.target_rate, reference.target_yaw = rate, yaw
        reference.next_step += 1
    change = -period / PAUSE_TIME if balance.paused else period / PAUSE_TIME
    reference.pace = min(1.0, max(0.0, reference.pace + change))

    reference.script_rate += program.blend * (reference.target_rate - reference.script_rate)
    if not reference.target_rate and abs(reference.script_rate) < AT_REST:
        reference.script_rate = 0.0
    reference.wheel_rate = reference.pace * reference.script_rate
    reference.wheel_angle += period * reference.wheel_rate

    turned = reference.pace * program.blend * (reference.target_yaw - reference.script_yaw)
    reference.script_yaw += turned
    if abs(reference.target_yaw - reference.script_yaw) < AT_REST:
        reference.script_yaw = reference.target_yaw
    reference.yaw_rate = turned / period
    reference.yaw += period * reference.yaw_rate


@njit(cache=True)
def _look_ahead(balance: Any, program: Any, steps: Array) -> None:
    if balance.ahead:
        return
    balance.ahead, state = True, balance.filter
    _advance_reference(balance, program, steps)
    known = state.wheel_angle, state.pitch, state.wheel_rate, state.pitch_rate, state.bias
    for row in range(STATES):
        total = 0.0
        for column in range(STATES):
            total += program.filter[row, column] * known[column]
        state.predicted[row] = total + program.filter[row, _BY_VOLTAGE] * balance.voltage


@njit(cache=True)
def _correct(state: Any, matrix: Array, rate: float, both: float) -> None:
    new = state.predicted
    for row in range(STATES):
        new[row] = new[row] + matrix[row, _BY_GYRO] * rate + matrix[row, _BY_MOTOR] / 2 * both
    state.wheel_angle, state.pitch, state.wheel_rate, state.pitch_rate, state.bias = new


@njit(cache=True)
def _lean(state: Any) -> float:
    lean = state.pitch + rules.LEAN_AHEAD * state.pitch_rate
    return float(max(abs(lean), abs(lean + rules.LEAN_OF_SPEED * state.wheel_rate)))


@njit(cache=True)
def _needs_standby(balance: Any, period: float, exhausted: bool) -> bool:
    buffer, age = balance.playback, balance.playback.age
    if age > balance.stale_age:
        return True
    if buffer.columns and (exhausted or buffer.silence * period > rules.TAKEOVER_TIME):
        return True
    most = rules.TAKEOVER_LEAN if age > balance.trial_age else rules.PLANNED_LEAN
    return bool(age > 1 and _lean(balance.filter) > (most if age > 2 else rules.HASTY_LEAN))


@njit(cache=True)
def choose_source(agent: Any, steps: Array) -> None:
    """Advance the buffer, and decide who gives the input from this sample on."""
    balance, program, buffer = agent.balance, agent.program, agent.balance.playback
    if balance.source == LOCAL:
        return
    exhausted = not playback.advance(buffer, agent.cycle - program.delay)
    if balance.source == STANDBY:
        usable = not (exhausted or buffer.silence > 1 or buffer.age >= balance.failed_age)
        worth = 1 if buffer.age > program.fresh_age else rules.OLD_ANSWERS
        calm = usable and _lean(balance.filter) < rules.CALM_LEAN
        balance.answers = balance.answers + worth if calm else 0
        if balance.answers >= rules.HANDBACK_ANSWERS * rules.OLD_ANSWERS and not buffer.silence:
            balance.source, balance.stale_age = NETWORK, max(buffer.age, program.fresh_age) + 1
            balance.trial_age, balance.trial_end = buffer.age, balance.time + rules.TRIAL_TIME
    elif buffer.lost and program.standby and _needs_standby(balance, program.period, exhausted):
        balance.source, balance.answers = STANDBY, 0
        if program.fresh_age < buffer.age <= balance.trial_age and balance.time < balance.trial_end:
            balance.failures += 1
            if balance.failures >= rules.TRIALS:
                balance.failed_age = balance.trial_age
        _look_ahead(balance, program, steps)
        error = balance.filter.wheel_angle - balance.reference.wheel_angle
        balance.reference.wheel_angle += error - clip(error, rules.KEPT_WHEEL_ERROR)
    else:
        balance.source = OFF if exhausted else NETWORK


@njit(cache=True, error_model="numpy")
def _estimate(estimator: Any, program: Any, rate: float, left: float, right: float) -> None:
    estimator.pitch_rate, yaw_before = rate - estimator.bias, estimator.yaw
    turned = program.period * estimator.pitch_rate
    estimator.pitch += turned
    estimator.bias += BIAS_TRACKING_RATE * turned
    estimator.wheel_before = estimator.wheel_angle
    estimator.wheel_angle = (left + right) * 0.5 + estimator.pitch
    estimator.yaw = program.yaw_per_radian * (right - left)
    estimator.yaw_rate = (estimator.yaw - yaw_before) / program.period


@njit(cache=True)
def _screen(
    balance: Any, period: float, rate: float, left: float, right: float
) -> tuple[float, float, float]:
    step, state = balance.step, balance.filter
    last_left, last_right = balance.left, balance.right
    if balance.screened_at == step - 1:
        last_left, last_right = balance.screened_left, balance.screened_right
    turn = (state.wheel_rate - state.pitch_rate) * period
    left = screened(balance.left_screen, step, left, last_left + turn)
    right = screened(balance.right_screen, step, right, last_right + turn)
    balance.screened_at, balance.screened_left, balance.screened_right = step, left, right
    if step in (balance.left_screen.refused_at, balance.right_screen.refused_at):
        balance.yaw_unreliable_until = step + 1
    return screened(balance.gyro_screen, step, rate, state.pitch_rate + state.bias), left, right


@njit(cache=True)
def _watch_slow_signs(guard: Any, limits: Any, left: float, right: float, battery: float) -> int:
    elapsed, left_turn, right_turn = guard.elapsed, left - guard.left_then, right - guard.right_then
    guard.tilt -= guard.tilt * elapsed * watching.TILT_FORGETTING
    guard.voltage += (guard.impulse - elapsed * guard.voltage) * watching.BLOCKED_FORGETTING
    turned = (left_turn + right_turn) * 0.5
    guard.turning += (turned - elapsed * guard.turning) * watching.BLOCKED_FORGETTING
    guard.left_then, guard.right_then, guard.elapsed, guard.impulse = left, right, 0.0, 0.0

    fast = max(abs(left_turn), abs(right_turn)) > limits.runaway_rate * elapsed
    guard.racing = guard.racing + elapsed if fast else max(0.0, guard.racing - elapsed)
    still = abs(guard.turning) < watching.BLOCKED_RATE
    blocked = still and abs(guard.voltage) > limits.blocked_voltage
    guard.blocked = guard.blocked + elapsed if blocked else 0.0
    guard.flat = guard.flat + elapsed if battery < limits.flat_voltage else 0.0
    if guard.racing > watching.RUNAWAY_TIME:
        return RUNAWAY
    if guard.blocked > watching.BLOCKED_TIME:
        return BLOCKED
    return FLAT_BATTERY if guard.flat > watching.FLAT_TIME else NO_REASON


@njit(cache=True)
def _watch(agent: Any, rate: float, left: float, right: float) -> int:
    guard, period = agent.balance.guard, agent.program.period
    guard.tilt = tilt = guard.tilt + period * rate
    guard.elapsed += period
    guard.impulse += agent.balance.voltage * period
    reason = NO_REASON
    if guard.elapsed > watching.SLOW_TIME:
        reason = _watch_slow_signs(guard, agent.limits, left, right, agent.battery)
    return reason if reason or abs(tilt) < agent.limits.fall_angle else FELL


@njit(cache=True, error_model="numpy")
def observe(agent: Any, steps: Array) -> int:
    """Take in the agent's readings. Returns any reason to stop."""
    balance, program, estimator = agent.balance, agent.program, agent.balance.estimator
    rate, left, right = agent.gyro - agent.lift.offset, agent.left, agent.right
    _look_ahead(balance, program, steps)
    balance.ahead = False
    balance.step += 1
    balance.time += program.period
    _estimate(estimator, program, rate, left, right)

    total = rate + (left + right)
    jump, balance.sum = total - balance.sum, total
    usual = balance.source == NETWORK or abs(jump) < rules.CALM_JUMP
    if not (rules.WILD_DROP < jump < rules.WILD_JUMP and usual):
        rate, left, right = _screen(balance, program.period, rate, left, right)
    balance.left, balance.right = agent.left, agent.right
    _correct(balance.filter, program.filter, rate, left + right)

    balance.paused = balance.source == STANDBY
    if balance.paused:
        shift = balance.filter.pitch - estimator.pitch
        estimator.wheel_angle += shift
        estimator.wheel_before += shift
        estimator.pitch, estimator.bias = balance.filter.pitch, balance.filter.bias
        balance.wheel_integral = 0.0
        balance.standby_total += 1
    else:
        error = estimator.wheel_angle - balance.reference.wheel_angle
        balance.wheel_integral += program.period * error
    estimator.wheel_rate = (estimator.wheel_angle - estimator.wheel_before) / program.period

    reason = _watch(agent, rate, left, right)
    if reason:
        return int(reason)
    overdue = balance.playback.columns > 0 or balance.time > rules.FIRST_ANSWER_TIME
    if balance.source == OFF and overdue:
        return EXHAUSTED
    return COMPLETED if balance.step > program.last_open_step else NO_REASON


@njit(cache=True)
def onboard_input(balance: Any, program: Any) -> tuple[float, float]:
    """The on-board law's input for the sample just taken, V."""
    estimator, state, reference = balance.estimator, balance.filter, balance.reference
    wheel_angle, pitch, wheel_rate, pitch_rate = (
        (state.wheel_angle, state.pitch, state.wheel_rate, state.pitch_rate)
        if program.use_filter
        else (estimator.wheel_angle, estimator.pitch, estimator.wheel_rate, estimator.pitch_rate)
    )
    errors = (
        balance.wheel_integral,
        wheel_angle - reference.wheel_angle,
        pitch,
        wheel_rate - reference.wheel_rate,
        pitch_rate,
        estimator.yaw - reference.yaw,
        estimator.yaw_rate - reference.yaw_rate,
    )
    without_yaw = program.use_filter and balance.step <= balance.yaw_unreliable_until
    (for_left, for_right), left, right = program.gain, 0.0, 0.0
    for index in range(len(errors) - _OF_THE_YAW * without_yaw):
        left -= for_left[index] * errors[index]
        right -= for_right[index] * errors[index]
    return clip(left, balance.motor_limit), clip(right, balance.motor_limit)
