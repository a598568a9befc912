"""Where the robot should be: the experiment's filtered steps plus velocity commands.

The reference lives on the robot so that it is the same in both modes, and survives a restart
of the controller.
"""

import math

from twipr_brick.messages import Program, rows

COMMAND_TIMEOUT = 0.5  # s
# The paper's controller sets these: it overshoots a speed nearly twofold, and at 6.8 V must still
# have voltage left to balance.
MAX_WHEEL_RATE = 3.0  # rad/s
MAX_YAW_RATE = 1.0  # rad/s
MAX_WHEEL_ACCELERATION = 1.5  # rad/s^2
MAX_YAW_ACCELERATION = 2.0  # rad/s^2
PAUSE_TIME = 1.0  # s to come to rest, and to get going again
FOR_EVER = 0x3FFFFFFF  # steps
AT_REST = 1e-9  # rad or rad/s from its target, at which a smoothed step has ended


def clip(value: float, limit: float) -> float:
    """`value` held within plus and minus `limit`; zero if it is NaN."""
    if value > limit:
        return limit
    if value >= -limit:
        return value
    return -limit if value < 0 else 0.0


class Reference:
    """Wheel angle (rad), wheel rate (rad/s), yaw (rad) and yaw rate (rad/s) to follow."""

    def __init__(self, program: Program) -> None:
        self._period = program.period
        self._blend = 1 - math.exp(-program.period / program.filter_time)
        # Each step's cycle, wheel rate and yaw, the last one first.
        self._steps = [
            (round(time / program.period), rate, yaw) for time, rate, yaw in rows(program.steps, 3)
        ][::-1]
        self._target_rate = self._target_yaw = self._script_rate = self._script_yaw = 0.0
        self._wanted_rate = self._wanted_turn = self._manual_rate = self._manual_turn = 0.0
        self._command_age = COMMAND_TIMEOUT
        self._pace = 1.0
        self._rests_until = 0  # Before this step nothing will move by itself.
        self.wheel_angle = self.wheel_rate = self.yaw = self.yaw_rate = 0.0

    def command(self, wheel_rate: float, yaw_rate: float) -> None:
        """Add these rates (rad/s) to the script, within limits, until the command times out."""
        if not math.isfinite(wheel_rate + yaw_rate):
            wheel_rate = yaw_rate = 0.0
        self._wanted_rate = clip(wheel_rate, MAX_WHEEL_RATE)
        self._wanted_turn = clip(yaw_rate, MAX_YAW_RATE)
        self._command_age = 0.0
        self._rests_until = 0

    def is_commanded(self) -> bool:
        """Whether velocity commands move it, which no controller can foresee."""
        return bool(
            self._wanted_rate or self._wanted_turn or self._manual_rate or self._manual_turn
        )

    def advance(self, step: int, paused: bool) -> None:
        """Move on to cycle `step` since the loop closed; while `paused`, come to rest."""
        if step < self._rests_until and not paused:
            return
        period = self._period
        while self._steps and self._steps[-1][0] <= step:
            _, self._target_rate, self._target_yaw = self._steps.pop()
        if paused or self._pace < 1.0:
            change = -period / PAUSE_TIME if paused else period / PAUSE_TIME
            self._pace = min(1.0, max(0.0, self._pace + change))
        if self._command_age < COMMAND_TIMEOUT or self._manual_rate or self._manual_turn:
            self._follow_command()

        # Only what moves is worked out, since each sum costs the brick 25 microseconds.
        drives = self._target_rate or self._script_rate or self._manual_rate or self.wheel_rate
        turns = self._target_yaw != self._script_yaw or self._manual_turn or self.yaw_rate
        if drives:
            self._script_rate += self._blend * (self._target_rate - self._script_rate)
            if not self._target_rate and abs(self._script_rate) < AT_REST:
                self._script_rate = 0.0
            self.wheel_rate = self._pace * (self._script_rate + self._manual_rate)
            self.wheel_angle += period * self.wheel_rate
        if turns:
            turned = self._pace * self._blend * (self._target_yaw - self._script_yaw)
            self._script_yaw += turned
            if abs(self._target_yaw - self._script_yaw) < AT_REST:
                self._script_yaw = self._target_yaw
            self.yaw_rate = turned / period + self._pace * self._manual_turn
            self.yaw += period * self.yaw_rate
        if drives or turns or self._pace < 1.0 or self._command_age < COMMAND_TIMEOUT:
            self._rests_until = 0
        else:
            self._rests_until = self._steps[-1][0] if self._steps else FOR_EVER

    def _follow_command(self) -> None:
        period = self._period
        self._command_age += period
        if self._command_age >= COMMAND_TIMEOUT:
            self._wanted_rate = self._wanted_turn = 0.0
        self._manual_rate += clip(
            self._wanted_rate - self._manual_rate, MAX_WHEEL_ACCELERATION * period
        )
        self._manual_turn += clip(
            self._wanted_turn - self._manual_turn, MAX_YAW_ACCELERATION * period
        )
