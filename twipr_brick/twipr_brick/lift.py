"""From lying still to upright: calibrate the gyro, then follow the hand that lifts the robot."""

from twipr_brick.limits import EV3_LIMITS, Limits
from twipr_brick.messages import CALIBRATING, JOLTED, LIFTING, MOVED, NO_REASON, NOT_LIFTED
from twipr_brick.outliers import Screen

CALIBRATION_TIME = 1.5  # s
# Short enough that no drift of a calibrated gyro can pass for a lift.
LIFT_TIME = 20.0  # s
# Nearer to upright than this the robot is on a stand, where drift or a knock could pass for a
# lift. So the pitch counts only once a hand turns it, which must then bring it up from at least
# LEAST_LIFT behind upright, without haste and without delay.
STAND_PITCH = -0.5  # rad
LEAST_LIFT = 0.1  # rad
HAND_RATE = EV3_LIMITS.still_rate / 2  # rad/s
LEAST_RISE_TIME = 0.2  # s of turning forward
MAX_RATE = 3.0  # rad/s; faster is a knock.
HAND_JUMP = 1.2  # rad/s; no hand speeds up by so much from one reading to the next.
WHEEL_JUMP = 0.5  # rad
HANDLING_TIME = 6.0  # s from the first touch


class Lift:
    """Finds the gyro offset (rad/s), then integrates the pitch (rad) up from `rest_pitch`."""

    def __init__(self, rest_pitch: float, limits: Limits = EV3_LIMITS) -> None:
        self._limits = limits
        self.phase = CALIBRATING
        self.pitch = rest_pitch
        self.pitch_rate = self.offset = 0.0
        self._elapsed = self._sum = self._lowest = self._highest = self._left = self._right = 0.0
        self._count = 0
        self._screens = Screen(HAND_JUMP), Screen(WHEEL_JUMP), Screen(WHEEL_JUMP)
        self.motors = (0.0, 0.0)  # Their angles (rad), without a wrong reading.
        self._on_stand = rest_pitch > STAND_PITCH
        self._lowest_pitch = rest_pitch
        self._handled = self._rising = 0.0  # s
        self.upright = False  # A hand has brought it there, so the motors may start.

    def update(self, gyro: float, left: float, right: float, interval: float) -> int:
        """Take in one reading. Returns the reason to give up, if any."""
        if self.phase == LIFTING:
            self._elapsed += interval
            self._count += 1
            self.pitch_rate, left, right = (
                screen.passed(self._count, reading, last)
                for screen, reading, last in zip(
                    self._screens,
                    (gyro - self.offset, left, right),
                    (self.pitch_rate,) + self.motors,
                )
            )
            self.motors = left, right
            if self._elapsed > LIFT_TIME:
                return NOT_LIFTED
            if self._on_stand:
                return self._leave_stand(interval)
            self.pitch += interval * self.pitch_rate
            self.upright = self.pitch >= 0
            return NO_REASON
        self.motors = left, right
        if self._count:
            self._elapsed += interval
        else:
            self._lowest = self._highest = gyro
            self._left, self._right = left, right
        self._count += 1
        self._sum += gyro
        self._lowest, self._highest = min(self._lowest, gyro), max(self._highest, gyro)
        turned = max(abs(left - self._left), abs(right - self._right))
        if (
            self._highest - self._lowest > self._limits.still_rate
            or turned > self._limits.still_angle
        ):
            return MOVED
        if self._elapsed >= CALIBRATION_TIME:
            self.offset = self._sum / self._count
            self.phase = LIFTING
            self._elapsed = 0.0
        return NO_REASON

    def _leave_stand(self, interval: float) -> int:
        rate = self.pitch_rate
        if not self._handled and abs(rate) < self._limits.still_rate / 2:
            return NO_REASON
        self._handled += interval
        self.pitch += interval * rate
        self._lowest_pitch = min(self._lowest_pitch, self.pitch)
        if rate > HAND_RATE:
            self._rising += interval
        arrived = self._lowest_pitch <= -LEAST_LIFT and self.pitch >= 0
        if abs(rate) > MAX_RATE or (arrived and self._rising < LEAST_RISE_TIME):
            return JOLTED
        self.upright = arrived
        return NOT_LIFTED if self._handled > HANDLING_TIME and not arrived else NO_REASON
