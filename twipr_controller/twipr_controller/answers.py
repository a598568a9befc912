"""Answers that save packets: what a controller returns, and what the driver is given."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from twipr_brick.silence import LONGEST_SILENCE

if TYPE_CHECKING:
    from twipr_controller.interface import Sample


_UNWATCHED = 1e30  # A threshold that single precision still holds.


@dataclass(frozen=True)
class Answer:
    """A sequence, with leave for the robot to withhold its next `skip` samples.

    With any threshold, the robot speaks as soon as a reading is that far from the `expected` one.
    `expected` is 2 x `skip`: each sample's calibrated gyro rate (rad/s) and mean motor angle (rad).
    Without it, the readings are expected to stay as they are.
    """

    voltages: ArrayLike
    skip: int = 0
    rate_threshold: float = math.inf  # rad/s, of the gyro
    pitch_threshold: float = math.inf  # rad, of the integral of the gyro's error
    motor_threshold: float = math.inf  # rad
    expected: ArrayLike | None = None


class Triggered(list[float]):
    """A sequence row by row, and the further fields of twipr_msgs/TriggeredSequence."""

    patient = False
    skip = 0
    thresholds: Sequence[float] = ()
    expected: Sequence[float] = ()

    @classmethod
    def of(cls, voltages: list[float], answer: Answer, sample: "Sample") -> "Triggered":
        """Raises ValueError if `answer` makes no sense."""
        skip, columns = answer.skip, len(voltages) // 2
        if skip != int(skip) or not 0 <= skip < columns:
            raise ValueError(f"skip must be from 0 to M = {columns - 1}, not {skip!r}")
        thresholds = answer.rate_threshold, answer.pitch_threshold, answer.motor_threshold
        if not all(each >= 0 for each in thresholds):
            raise ValueError(f"no threshold can be negative: {thresholds}")
        triggered = cls(voltages)
        triggered.skip = min(int(skip), int(LONGEST_SILENCE / sample.period) - 1)
        if min(thresholds) < math.inf and skip:
            now = (
                sample.gyro_rate - sample.gyro_offset,
                (sample.motor_left + sample.motor_right) / 2,
            )
            expected = np.outer(now, np.ones(int(skip))) if answer.expected is None else None
            expected = np.asarray(answer.expected if expected is None else expected, float)
            if expected.shape != (2, skip):
                raise ValueError(f"expected must be 2 x {skip}, not of shape {expected.shape}")
            triggered.thresholds = [min(float(each), _UNWATCHED) for each in thresholds]
            triggered.expected = expected[:, : triggered.skip].ravel().tolist()
        return triggered


WITHHELD = Triggered()  # The controller leaves a sample unanswered on purpose.
