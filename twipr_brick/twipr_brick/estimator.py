"""The agent's two views of the state: the paper's estimator and a linear filter."""

from typing import Sequence, Tuple

from twipr_brick.messages import ERROR_SIZE, Program, rows
from twipr_brick.signals import PITCH

# NCSbench moves the bias by 0.0015 of the way to the reading in each 35 ms cycle.
BIAS_TRACKING_RATE = 0.0015 / 0.035  # 1/s
# The filter's matrix has a column for each of the five states and the voltage, and then these.
GYRO_COLUMN, ANGLE_COLUMN, FILTER_COLUMNS = 6, 7, 8


class Estimator:
    """The paper's equations: integrate the gyro, difference the encoders, track the bias.

    Tracking bounds the drift of the pitch but leaves an offset of the unseen bias divided by
    the tracking rate, which a controller with an integral state absorbs.
    """

    def __init__(self, program: Program, pitch: float, pitch_rate: float) -> None:
        self.yaw_per_radian = program.wheel_radius / program.track
        self.bias = 0.0
        self.wheel_angle = self.pitch = pitch
        self.pitch_rate = pitch_rate
        self.yaw = 0.0
        self._last_wheel_angle, self._last_yaw, self._interval = pitch, 0.0, 1.0

    def update(self, rate: float, left: float, right: float, interval: float) -> None:
        """Take in the calibrated gyro rate (rad/s) and motor angles (rad) after `interval` (s)."""
        self.pitch_rate = pitch_rate = rate - self.bias
        turned = interval * pitch_rate
        self.pitch = pitch = self.pitch + turned
        self.bias += BIAS_TRACKING_RATE * turned
        self._last_wheel_angle, self._last_yaw = self.wheel_angle, self.yaw
        self._interval = interval
        self.wheel_angle = (left + right) * 0.5 + pitch
        self.yaw = self.yaw_per_radian * (right - left)

    # Worked out on demand: the brick divides slowly, and needs these only for its own law.

    @property
    def wheel_rate(self) -> float:
        """Over the last interval, rad/s."""
        return (self.wheel_angle - self._last_wheel_angle) / self._interval

    @property
    def yaw_rate(self) -> float:
        """Over the last interval, rad/s."""
        return (self.yaw - self._last_yaw) / self._interval

    def anchor(self, pitch: float, bias: float) -> None:
        """Drop the accumulated offset in favour of a better pitch (rad) and bias (rad/s)."""
        shift = pitch - self.pitch
        self.wheel_angle += shift
        self._last_wheel_angle += shift
        self.pitch = pitch
        self.bias = bias


class Filter:
    """A fixed-gain filter for wheel angle, pitch, their rates and the gyro bias.

    The host designs it as one 5 x 8 matrix, which maps the last state, the mean voltage since
    then, the gyro rate and the mean motor angle to the new state.
    """

    def __init__(self, matrix: Sequence[float], pitch: float, pitch_rate: float) -> None:
        self.state = [pitch, pitch, 0.0, pitch_rate, 0.0]
        self.retune(matrix)

    def retune(self, matrix: Sequence[float]) -> None:
        """Go on from the present state with another matrix."""
        table = rows(matrix, FILTER_COLUMNS)
        self._model = tuple(number for row in table for number in row[:GYRO_COLUMN])
        gyro_gains = tuple(row[GYRO_COLUMN] for row in table)
        self._gains = gyro_gains + tuple(row[ANGLE_COLUMN] / 2 for row in table)
        self.pitch_gains = table[PITCH][GYRO_COLUMN], table[PITCH][ANGLE_COLUMN]

    # The two products are written out, since loops would cost the brick a third more.

    def predict(self, voltage: float) -> None:
        """Work out `predicted`: the part of the next state that needs no new readings."""
        wheel, pitch, wheel_rate, pitch_rate, bias = self.state
        (
            a0, b0, c0, d0, e0, f0,
            a1, b1, c1, d1, e1, f1,
            a2, b2, c2, d2, e2, f2,
            a3, b3, c3, d3, e3, f3,
            a4, b4, c4, d4, e4, f4,
        ) = self._model  # fmt: skip
        self.predicted = (
            a0 * wheel + b0 * pitch + c0 * wheel_rate + d0 * pitch_rate + e0 * bias + f0 * voltage,
            a1 * wheel + b1 * pitch + c1 * wheel_rate + d1 * pitch_rate + e1 * bias + f1 * voltage,
            a2 * wheel + b2 * pitch + c2 * wheel_rate + d2 * pitch_rate + e2 * bias + f2 * voltage,
            a3 * wheel + b3 * pitch + c3 * wheel_rate + d3 * pitch_rate + e3 * bias + f3 * voltage,
            a4 * wheel + b4 * pitch + c4 * wheel_rate + d4 * pitch_rate + e4 * bias + f4 * voltage,
        )

    def correct(self, rate: float, both: float) -> None:
        """Add the part of the gyro's rate and of the sum of both motors' angles."""
        x0, x1, x2, x3, x4 = self.predicted
        g0, g1, g2, g3, g4, h0, h1, h2, h3, h4 = self._gains
        self.state = [
            x0 + g0 * rate + h0 * both,
            x1 + g1 * rate + h1 * both,
            x2 + g2 * rate + h2 * both,
            x3 + g3 * rate + h3 * both,
            x4 + g4 * rate + h4 * both,
        ]


def feedback(gain: Sequence[float], error: Sequence[float]) -> Tuple[float, float]:
    """u = -K e, for K given as the left motor's row and then the right one's."""
    left = right = 0.0
    for index, value in enumerate(error):
        left -= gain[index] * value
        right -= gain[index + ERROR_SIZE] * value
    return left, right
