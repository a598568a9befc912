"""The checks that end an attempt while the robot balances."""

from twipr_brick.limits import EV3_LIMITS, Limits
from twipr_brick.messages import BLOCKED, FELL, FLAT_BATTERY, NO_REASON, OVERRUN, RUNAWAY

# The tilt forgets at this rate, so that gyro drift is never mistaken for a fall.
TILT_MEMORY = 4.0  # s
RUNAWAY_TIME = 1.0  # s
# A robot that is lowered slowly never shows the tilt, but its motors push and get nowhere. The
# voltage and the rate are means over BLOCKED_MEMORY; free motors turn much faster.
BLOCKED_RATE = 0.3  # rad/s
BLOCKED_MEMORY = 1.0  # s
BLOCKED_TIME = 1.0  # s
FLAT_TIME = 1.0  # s; the battery sags for moments under load.
MAX_INTERVAL = 0.5  # s; after a longer gap the estimates mean nothing.
SLOW_TIME = 0.19  # s between looks at the wheels and the battery; the tilt is checked each cycle.
# The brick multiplies four times as fast as it divides.
TILT_FORGETTING, BLOCKED_FORGETTING = 1 / TILT_MEMORY, 1 / BLOCKED_MEMORY  # 1/s


class Guard:
    """Watches for a fall, spinning or blocked wheels, a flat battery and a stalled loop."""

    def __init__(self, limits: Limits = EV3_LIMITS) -> None:
        self._backward, self._forward = -limits.fall_angle, limits.fall_angle
        self._runaway_rate, self._flat_voltage = limits.runaway_rate, limits.flat_voltage
        self._blocked_voltage = limits.blocked_voltage
        self._tilt = self._racing = self._flat = 0.0
        self._blocked = self._voltage = self._turning = 0.0
        # Since the last look at the slow signs: time (s), V s, and where the motors were then.
        self._elapsed = self._impulse = self._left_then = self._right_then = 0.0

    def watch(
        self,
        pitch_rate: float,
        left: float,
        right: float,
        voltage: float,
        battery: float,
        interval: float,
    ) -> int:
        """The reason to stop, if any. Angles count from the start; `voltage` is the mean."""
        self._tilt = tilt = self._tilt + interval * pitch_rate
        self._elapsed = elapsed = self._elapsed + interval
        self._impulse += voltage * interval
        if elapsed > SLOW_TIME:
            if interval > MAX_INTERVAL:
                return OVERRUN
            reason = self._watch_slow_signs(left, right, battery)
            if reason:
                return reason
        return NO_REASON if self._backward < tilt < self._forward else FELL

    def _watch_slow_signs(self, left: float, right: float, battery: float) -> int:
        elapsed = self._elapsed
        left_turn, right_turn = left - self._left_then, right - self._right_then
        self._tilt -= self._tilt * elapsed * TILT_FORGETTING
        self._voltage += (self._impulse - elapsed * self._voltage) * BLOCKED_FORGETTING
        turned = (left_turn + right_turn) * 0.5
        self._turning += (turned - elapsed * self._turning) * BLOCKED_FORGETTING
        self._left_then, self._right_then = left, right
        self._elapsed = self._impulse = 0.0

        fast = self._runaway_rate * elapsed
        if abs(left_turn) > fast or abs(right_turn) > fast:
            self._racing += elapsed
        elif self._racing:
            # Slow moments count against fast ones, so that jitter cannot hide a runaway.
            self._racing = max(0.0, self._racing - elapsed)
        blocked = abs(self._voltage) > self._blocked_voltage and abs(self._turning) < BLOCKED_RATE
        self._blocked = self._blocked + elapsed if blocked else 0.0
        self._flat = self._flat + elapsed if battery < self._flat_voltage else 0.0
        if self._racing > RUNAWAY_TIME:
            return RUNAWAY
        if self._blocked > BLOCKED_TIME:
            return BLOCKED
        return FLAT_BATTERY if self._flat > FLAT_TIME else NO_REASON
