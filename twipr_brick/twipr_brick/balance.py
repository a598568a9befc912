"""One attempt's closed loop: the estimates, the reference, and who decides the input."""

import collections
from typing import Optional, Tuple

from twipr_brick.estimator import Estimator, Filter, feedback
from twipr_brick.guard import Guard
from twipr_brick.limits import EV3_LIMITS, Limits
from twipr_brick.messages import (
    COMPLETED,
    EXHAUSTED,
    HISTORY_LENGTH,
    HISTORY_ROW,
    LOCAL,
    NETWORK,
    NO_REASON,
    OFF,
    STANDBY,
    Program,
)
from twipr_brick.outliers import Screen
from twipr_brick.playback import Playback
from twipr_brick.reference import Reference, clip
from twipr_brick.signals import GYRO_BIAS, PITCH, WHEEL_ANGLE

FIRST_ANSWER_TIME = 1.0  # s that the hand is expected to hold on for the first sequence
# Standby begins after this long without a new sequence, or sooner if the robot is tipping. One
# missed answer never starts it: the sequence's second column covers that as well as standby would.
TAKEOVER_TIME = 0.15  # s
# The robot counts as tipping if its pitch, extrapolated by LEAN_AHEAD, is beyond these limits.
TAKEOVER_LEAN = 0.06  # rad, if the input is three or more periods late
HASTY_LEAN = 0.1  # rad, if it is two periods late, which happens on any Wi-Fi
LEAN_AHEAD = 0.12  # s
# The wheel rate times this adds to the lean: fast motors have less speed left to catch the body.
LEAN_OF_SPEED = 0.015  # s
# Standby also begins if answers do come, but are older than this. It then balances better.
STALE_TIME = 0.27  # s
# When standby begins, the wheel reference moves to within this of the wheel angle. A larger error
# would make the robot rush back and tip over, either then or when the controller takes it back.
KEPT_WHEEL_ERROR = 1.0  # rad
# A single jump of the gyro is clipped to this. It is not dropped, since it may be a hard push.
GYRO_JUMP = 0.5  # rad/s
ENCODER_JUMP = 0.5  # rad in 35 ms, beyond what the wheels' speed explains
# The readings are screened for outliers only if the sum of all three jumps beyond these limits.
# Smaller outliers do no harm while the network is in control.
WILD_DROP, WILD_JUMP = -1.0, 1.0
CALM_JUMP = 0.35  # The limit in their place while the agent balances by itself.
# Standby ends after this many cycles in a row with an input younger than FRESH_TIME, and a lean
# under CALM_LEAN. A single missed answer does not restart the count.
HANDBACK_ANSWERS = 8
FRESH_TIME = 0.12  # s
CALM_LEAN = 0.05  # rad
# An older input counts for less, by this factor. Only a trial shows whether the controller stands
# at its age. After TRIALS in which it tipped within TRIAL_TIME, that age is not tried again.
OLD_ANSWERS = 4
OLD_TIME = 0.18  # s; with older ones, too many trials end in a fall.
PLANNED_LEAN = 0.08  # rad; in place of TAKEOVER_LEAN, up to the age of the last hand-back
TRIALS, TRIAL_TIME = 2, 3.0  # s


class Balance:
    """The closed loop of one attempt. It starts at the sample in which the pitch crossed zero."""

    def __init__(
        self, program: Program, pitch: float, pitch_rate: float, limits: Limits = EV3_LIMITS
    ) -> None:
        self.program = program
        self.estimator = Estimator(program, pitch, pitch_rate)
        self.filter = Filter(program.filter, pitch, pitch_rate)
        self.reference = Reference(program)
        self.playback = Playback(program.period, program.delay, program.timeout)
        self.source = LOCAL if program.local else OFF
        self.step = self.standby_total = self._calm_count = 0
        self.time = self.wheel_integral = self._left = self._right = 0.0
        self.rows = collections.deque(maxlen=HISTORY_LENGTH)  # type: collections.deque[bytes]
        self.guard = Guard(limits)
        # The last step in which the experiment is not over.
        self.last_open_step = max(1, round(program.duration / program.period)) - 1
        self._motor_limit = min(program.voltage_limit, limits.voltage_limit)
        self._limit_squared = self._motor_limit**2
        self._stale_age = max(0, int(STALE_TIME / program.period) - program.delay)
        self._fresh_age = max(0, int(FRESH_TIME / program.period) - program.delay)
        self._failed_age = max(0, int(OLD_TIME / program.period) - program.delay) + 1
        self._trial_age = 0
        self._failures, self._trial_end = 0, 0.0
        self._ahead = self._paused = False
        reach = ENCODER_JUMP * max(1.0, program.period / 0.035)
        self._screens = Screen(GYRO_JUMP, clips=True), Screen(reach), Screen(reach)
        self._sum = pitch_rate  # Of the last readings.
        self._yaw_unreliable_until = -1  # A step.
        self._screened = (-1, 0.0, 0.0)  # A step, and the motors' angles that passed in it.
        self._voltage = 0.0  # The motors' mean from the last sample on, V.

    def retune(self, program: Program) -> None:
        """Adopt a new on-board law. The rest of a program waits for the next attempt."""
        own = self.program
        if (program.period, program.local) == (own.period, own.local):
            self.program = own._replace(gain=program.gain, use_filter=program.use_filter)
            self.filter.retune(program.filter)

    def buffered_input(self, cycle: int) -> Optional[Tuple[float, float]]:
        """The network's input from this sample on; None where `source` is another."""
        if self.source == LOCAL:
            return None
        playback = self.playback
        voltages = playback.advance(cycle)
        if playback.lost or self.source == STANDBY:
            self._choose_source(voltages is None)
            if self.source == STANDBY:
                return None
        if voltages is None:
            self.source = OFF
            return None
        self.source = NETWORK
        left, right = voltages
        if left * left + right * right > self._limit_squared:
            limit = self._motor_limit
            return clip(left, limit), clip(right, limit)
        return voltages

    def _choose_source(self, exhausted: bool) -> None:
        """Go into standby, or out of it."""
        playback = self.playback
        if self.source == STANDBY:
            age, silence = playback.overdue()
            usable = not (exhausted or silence > 1 or age >= self._failed_age)
            worth = 1 if age > self._fresh_age else OLD_ANSWERS
            calm = usable and self._lean() < CALM_LEAN
            self._calm_count = self._calm_count + worth if calm else 0
            if self._calm_count >= HANDBACK_ANSWERS * OLD_ANSWERS and not playback.silence:
                self.source = NETWORK
                # This link has failed once, so from now on standby begins at a lower age.
                self._stale_age = max(age, self._fresh_age) + 1
                self._trial_age, self._trial_end = age, self.time + TRIAL_TIME
        elif self.program.standby and ((exhausted and playback.started) or self._in_danger()):
            self.source = STANDBY
            self._calm_count = 0
            link_held = self._fresh_age < playback.age <= self._trial_age
            if link_held and self.time < self._trial_end:
                self._failures += 1
                if self._failures >= TRIALS:
                    self._failed_age = self._trial_age
            self.look_ahead()
            error = self.filter.state[WHEEL_ANGLE] - self.reference.wheel_angle
            self.reference.wheel_angle += error - clip(error, KEPT_WHEEL_ERROR)

    def _in_danger(self) -> bool:
        age, silence = self.playback.overdue()
        if age > self._stale_age:
            return True
        # Until the first sequence acts, a hand holds the robot.
        if self.playback.started and silence * self.program.period > TAKEOVER_TIME:
            return True
        # The input's age counts, whether late answers or lost ones made it old.
        most = TAKEOVER_LEAN if age > self._trial_age else PLANNED_LEAN
        return age > 1 and self._lean() > (most if age > 2 else HASTY_LEAN)

    def _lean(self) -> float:
        _, pitch, wheel_rate, pitch_rate, _ = self.filter.state
        lean = pitch + LEAN_AHEAD * pitch_rate
        # Wheel speed may add to the lean, but never lowers it. An old sequence can drive the wheels
        # one way while the body falls the other.
        return max(abs(lean), abs(lean + LEAN_OF_SPEED * wheel_rate))

    def look_ahead(self) -> None:
        """Do the part of the next `observe` that needs no readings, unless it has been done."""
        if not self._ahead:
            self._ahead = True
            self.reference.advance(self.step + 1, self._paused)
            self.filter.predict(self._voltage)

    def observe(
        self,
        rate: float,
        left: float,
        right: float,
        battery: float,
        voltage: float,
        interval: float,
    ) -> int:
        """Take in a sample and the mean voltage that led to it. Returns any reason to stop."""
        if not self._ahead:
            self._voltage = voltage
            self.look_ahead()
        self._ahead = False
        self.step += 1
        self.time += interval
        estimator = self.estimator
        estimator.update(rate, left, right, interval)
        # An outlier in any reading shows in their sum. One check costs the brick less than three.
        both = left + right
        total = rate + both
        jump, self._sum = total - self._sum, total
        networked = self.source == NETWORK
        if WILD_DROP < jump < WILD_JUMP and (networked or abs(jump) < CALM_JUMP):
            self._left, self._right = left, right
        else:
            rate, left, right = self.reject_outliers(rate, left, right, interval)
            both = left + right
        self.filter.correct(rate, both)
        self._paused = paused = not networked and self.source == STANDBY
        if paused:
            # Reset the pitch's drift and the integral, for the controller that takes over again.
            estimator.anchor(self.filter.state[PITCH], self.filter.state[GYRO_BIAS])
            self.wheel_integral = 0.0
            self.standby_total += 1
        else:
            self.wheel_integral += interval * (estimator.wheel_angle - self.reference.wheel_angle)

        reason = self.guard.watch(rate, left, right, voltage, battery, interval)
        if reason:
            return reason
        if (
            not networked
            and self.source == OFF
            and (self.playback.started or self.time > FIRST_ANSWER_TIME)
        ):
            return EXHAUSTED
        return COMPLETED if self.step > self.last_open_step else NO_REASON

    def reject_outliers(
        self, rate: float, left: float, right: float, interval: float
    ) -> Tuple[float, float, float]:
        """The readings for the filter and the guard. The paper's estimator takes them raw."""
        step, (gyro_screen, left_screen, right_screen) = self.step, self._screens
        screened_at, last_left, last_right = self._screened
        if screened_at != step - 1:
            last_left, last_right = self._left, self._right
        self._left, self._right = left, right
        _, _, wheel_rate, pitch_rate, bias = self.filter.state
        turn = (wheel_rate - pitch_rate) * interval
        left = left_screen.passed(step, left, last_left + turn)
        right = right_screen.passed(step, right, last_right + turn)
        self._screened = step, left, right
        if step in (left_screen.refused_at, right_screen.refused_at):
            self._yaw_unreliable_until = step + 1
        return gyro_screen.passed(step, rate, pitch_rate + bias), left, right

    def onboard_input(self) -> Tuple[float, float]:
        """The on-board law's input for the sample just taken."""
        estimator, reference = self.estimator, self.reference
        if self.program.use_filter:
            wheel_angle, pitch, wheel_rate, pitch_rate, _ = self.filter.state
        else:
            wheel_angle, pitch = estimator.wheel_angle, estimator.pitch
            wheel_rate, pitch_rate = estimator.wheel_rate, estimator.pitch_rate
        error = (
            self.wheel_integral,
            wheel_angle - reference.wheel_angle,
            pitch,
            wheel_rate - reference.wheel_rate,
            pitch_rate,
        )  # type: Tuple[float, ...]
        # The yaw comes from the raw encoders, and its rate from the last two readings.
        if self.step > self._yaw_unreliable_until or not self.program.use_filter:
            error += (estimator.yaw - reference.yaw, estimator.yaw_rate - reference.yaw_rate)
        left, right = feedback(self.program.gain, error)
        return clip(left, self._motor_limit), clip(right, self._motor_limit)

    def remember(self, gyro: float, voltages: Tuple[float, float]) -> float:
        """Add this cycle to the history that each sample repeats. Returns the mean voltage."""
        left, right = voltages
        self.rows.append(HISTORY_ROW.pack(gyro, self._left, self._right, left, right))
        self._voltage = (left + right) * 0.5
        return self._voltage
