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
# A held robot does not tip, so the filter takes it for upright. This floor on the pitch's standard
# deviation lets the filter correct that once the hand lets go.
HELD_PITCH_ERROR = 0.004  # rad


class Hand:
    """Tells whether a hand may still hold the robot, from how far the body's top has moved.

    To return to its position, a free robot first drives the other way, which makes it lean towards
    that position. A held robot would drive on, and be let go at a steep lean. So while a hand is
    `suspected`, the controller reverses the feedback of the wheel angle. That keeps a held robot's
    wheels under it. A free robot starts to travel instead, which ends the suspicion.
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
