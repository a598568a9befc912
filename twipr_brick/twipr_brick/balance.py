"""One attempt's closed loop: the estimates, the reference, and who decides the input."""

import collections
from typing import Optional, Tuple

from twipr_brick.estimator import Estimator, Filter, feedback
from twipr_brick.guard import Guard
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

FIRST_ANSWER_TIME = 1.0  # s that the hand is expected to hold on for the first sequence
# The agent takes over after this long without a sequence, or sooner if the robot is tipping. A
# single miss is no reason: the sequence's second column covers it as well as standby would.
TAKEOVER_TIME = 0.15  # s
TAKEOVER_LEAN = 0.06  # rad of pitch, extrapolated by LEAN_AHEAD
HASTY_LEAN = 0.1  # rad; the same after only two misses, which any Wi-Fi has now and then.
LEAN_AHEAD = 0.12  # s
LEAN_OF_SPEED = 0.015  # s; motors that already run have less speed left to catch the body with.
# Answers that come steadily, but this late, hold the robot less well than standby does.
STALE_TIME = 0.27  # s
# The reference is brought this near, or a dash back to it would tip the robot: at the takeover,
# or at the hand-back to a controller whose integral held that error until now.
KEPT_WHEEL_ERROR = 1.0  # rad
# A gyro reading that jumps further counts as this jump, so a hard push is still answered at once.
GYRO_JUMP = 0.5  # rad/s
ENCODER_JUMP = 0.5  # rad in 35 ms, beyond what the wheels' speed explains
# Of the readings' sum. While the network is in control, less does no harm.
WILD_DROP, WILD_JUMP = -1.0, 1.0
CALM_JUMP = 0.35  # Less than this does none to the on-board law either.
# So many cycles in a row show the network to be back, and the robot to be calm. In each, the input
# must be younger than FRESH_TIME, and the lean under CALM_LEAN. A single miss does not count.
HANDBACK_ANSWERS = 8
FRESH_TIME = 0.12  # s
CALM_LEAN = 0.05  # rad


class Balance:
    """Starts at the sample in which the pitch crossed zero."""

    def __init__(self, program: Program, pitch: float, pitch_rate: float) -> None:
        self.program = program
        self.estimator = Estimator(program, pitch, pitch_rate)
        self.filter = Filter(program.filter, pitch, pitch_rate)
        self.reference = Reference(program)
        self.playback = Playback(program.period, program.delay, program.timeout)
        self.source = LOCAL if program.local else OFF
        self.step = self.standby_total = self._answers = 0
        self.time = self.wheel_integral = self._left = self._right = 0.0
        self.rows = collections.deque(maxlen=HISTORY_LENGTH)  # type: collections.deque[bytes]
        self._guard = Guard()
        self.last_but_one = max(1, round(program.duration / program.period)) - 1  # A step.
        self._motor_limit = program.voltage_limit
        self._limit_squared = program.voltage_limit**2
        self._stale_age = max(0, int(STALE_TIME / program.period) - program.delay)
        self._fresh_age = max(0, int(FRESH_TIME / program.period) - program.delay)
        self._ahead = self._paused = False
        reach = ENCODER_JUMP * max(1.0, program.period / 0.035)
        self._screens = Screen(GYRO_JUMP, cut=True), Screen(reach), Screen(reach)
        self._sum = pitch_rate  # Of the last readings.
        self._yaw_doubted_until = -1  # A step.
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
            usable = not (exhausted or playback.silence > 1 or playback.age > self._fresh_age)
            self._answers = self._answers + 1 if usable and self._lean() < CALM_LEAN else 0
            if self._answers >= HANDBACK_ANSWERS and not playback.silence:
                self.source = NETWORK
                # A link that has failed once keeps the robot only while it stays this good.
                self._stale_age = self._fresh_age + 1
        elif self.program.standby and ((exhausted and playback.started) or self._in_danger()):
            self.source = STANDBY
            self._answers = 0
            self.look_ahead()
            error = self.filter.state[0] - self.reference.wheel_angle
            self.reference.wheel_angle += error - clip(error, KEPT_WHEEL_ERROR)

    def _in_danger(self) -> bool:
        playback = self.playback
        if playback.age > self._stale_age:
            return True
        # Until the first sequence acts, a hand holds the robot.
        if playback.started and playback.silence * self.program.period > TAKEOVER_TIME:
            return True
        # An input that was planned long ago is as blind when it is late as when it follows losses.
        return playback.age > 1 and self._lean() > (
            TAKEOVER_LEAN if playback.age > 2 else HASTY_LEAN
        )

    def _lean(self) -> float:
        _, pitch, wheel_rate, pitch_rate, _ = self.filter.state
        lean = pitch + LEAN_AHEAD * pitch_rate
        # Speed the other way is no comfort: a blind sequence may be what drives the wheels off.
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
        # A wild reading of any sensor shows in their sum, and the brick has time for no more.
        both = left + right
        total = rate + both
        jump, self._sum = total - self._sum, total
        usual = self.source == NETWORK
        if WILD_DROP < jump < WILD_JUMP and (usual or abs(jump) < CALM_JUMP):
            self._left, self._right = left, right
        else:
            rate, left, right = self._screen(rate, left, right, interval)
            both = left + right
        self.filter.correct(rate, both)
        self._paused = paused = not usual and self.source == STANDBY
        if paused:
            # Whichever controller comes back then starts from an honest pitch and no wind-up.
            estimator.anchor(self.filter.state[1], self.filter.state[4])
            self.wheel_integral = 0.0
            self.standby_total += 1
        else:
            self.wheel_integral += interval * (estimator.wheel_angle - self.reference.wheel_angle)

        reason = self._guard.watch(rate, left, right, voltage, battery, interval)
        if reason:
            return reason
        if (
            not usual
            and self.source == OFF
            and (self.playback.started or self.time > FIRST_ANSWER_TIME)
        ):
            return EXHAUSTED
        return COMPLETED if self.step > self.last_but_one else NO_REASON

    def _screen(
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
            self._yaw_doubted_until = step + 1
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
            estimator.yaw - reference.yaw,
            estimator.yaw_rate - reference.yaw_rate,
        )
        doubted = self.step <= self._yaw_doubted_until
        # The yaw comes from the raw encoders, and its rate from the last two readings.
        left, right = feedback(
            self.program.gain, error[:5] if doubted and self.program.use_filter else error
        )
        return clip(left, self._motor_limit), clip(right, self._motor_limit)

    def remember(self, gyro: float, voltages: Tuple[float, float]) -> float:
        """Add this cycle to the history that each sample repeats. Returns the mean voltage."""
        left, right = voltages
        self.rows.append(HISTORY_ROW.pack(gyro, self._left, self._right, left, right))
        self._voltage = (left + right) * 0.5
        return self._voltage

    @property
    def history(self) -> bytes:
        """The last cycles, oldest first."""
        return b"".join(self.rows)
