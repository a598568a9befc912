"""Notices that a hand still holds the robot after the motors have started."""

from twipr_controller.interface import Array
from twipr_description.plant import Plant

# Until the body's top has moved this far, a hand may be holding it.
FREE_TRAVEL = 0.007  # m
DRIFT_RATE = 0.02  # rad/s; the gyro's bias makes the top seem to move.
BLIND_TIME = 1.0  # s in which the filter is left alone, to find the lift's error
LONGEST_HOLD = 15.0  # s
WILD_RATE = 1.5  # rad/s; faster than this, a reading is more likely wrong.


class Hand:
    """A filter takes a robot that does not tip for an upright one. In a hand that is false.

    So while `may_hold` is true, `pitch`, which is the gyro's integral, is the better guide.
    """

    def __init__(self, model: Plant) -> None:
        self._radius, self._top = model.wheel_radius, 2 * model.com_height
        self.may_hold = False
        self.pitch = self.time = 0.0

    def start(self, pitch: float, row: Array) -> None:
        """The motors start at this pitch (rad) and this `row` of history."""
        self.may_hold, self.pitch, self.time = True, pitch, 0.0
        self._origin = self._place(row)
        self._moves = 0

    def _place(self, row: Array) -> float:
        return float(self._radius * ((row[1] + row[2]) / 2 + self.pitch) + self._top * self.pitch)

    def update(self, row: Array, interval: float) -> None:
        """Take in a `row` of history, `interval` (s) after the last."""
        self.time += interval
        if abs(row[0]) < WILD_RATE:
            self.pitch += interval * row[0]
        travel = abs(self._place(row) - self._origin)
        self._moves += travel > FREE_TRAVEL + self._top * DRIFT_RATE * self.time
        # Twice, since once may be a wrong reading.
        self.may_hold = self._moves < 2 and self.time < LONGEST_HOLD
