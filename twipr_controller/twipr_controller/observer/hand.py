"""Allows for a hand that still holds the robot after the motors have started."""

from twipr_controller.interface import Array
from twipr_description.plant import Plant

# Until the body's top has moved this far, a hand may be holding it.
FREE_TRAVEL = 0.007  # m
DRIFT_RATE = 0.02  # rad/s; the gyro's bias makes the top seem to move.
SETTLING_TIME = 0.5  # s in which the wheels move to catch the body, whether it is held or not
LONGEST_HOLD = 15.0  # s
WILD_RATE = 1.5  # rad/s; faster than this, a reading is more likely wrong.
LEAD = 8.0  # times the wheel angle. Above 1, the feedback of that angle changes its sign.
# A filter takes a robot that does not tip for an upright one, and must stay ready to unlearn that.
HELD_PITCH_ERROR = 0.004  # rad


class Hand:
    """To come back to its place, a free robot first drives away from it, and so leans towards it.

    In a hand it would drive on and on, and be let go at a steep lean. So while a hand is
    `suspected`, the wheels' reference leads them. A held robot's wheels then stay under it. A free
    robot sets off, and soon shows that it is free.
    """

    def __init__(self, model: Plant) -> None:
        self._radius, self._top = model.wheel_radius, 2 * model.com_height
        self.may_hold = False
        self._pitch = self.time = 0.0

    def start(self, pitch: float, row: Array) -> None:
        """The motors start at this pitch (rad) and this `row` of history."""
        self.may_hold, self._pitch, self.time = True, pitch, 0.0
        self._origin = self._place(row)
        self._moves = 0

    def _place(self, row: Array) -> float:
        wheel_angle = (row[1] + row[2]) / 2 + self._pitch
        return float(self._radius * wheel_angle + self._top * self._pitch)

    def update(self, row: Array, interval: float) -> None:
        """Take in a `row` of history, `interval` (s) after the last."""
        self.time += interval
        if abs(row[0]) < WILD_RATE:
            self._pitch += interval * row[0]
        travel = abs(self._place(row) - self._origin)
        self._moves += travel > FREE_TRAVEL + self._top * DRIFT_RATE * self.time
        # Twice, since once may be a wrong reading.
        self.may_hold = self._moves < 2 and self.time < LONGEST_HOLD

    @property
    def suspected(self) -> bool:
        """Whether the body's top has stayed in its place for longer than a start takes."""
        return self.may_hold and self.time > SETTLING_TIME
