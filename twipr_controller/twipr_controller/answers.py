"""A controller's `Answer`, or its silence, in the form that the driver is given."""

import math
from collections.abc import Sequence

import numpy as np

from twipr_brick.silence import LONGEST_SILENCE
from twipr_controller.interface import Answer, Sample

_UNWATCHED = 1e30  # A threshold that single precision still holds.


class Triggered(list[float]):
    """A sequence row by row, and the further fields of twipr_msgs/TriggeredSequence."""

    patient = False
    skip = 0
    thresholds: Sequence[float] = ()
    expected: Sequence[float] = ()

    @classmethod
    def of(cls, voltages: list[float], answer: Answer, sample: Sample) -> "Triggered":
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
            if answer.expected is None:
                gyro = sample.gyro_rate - sample.gyro_offset
                motor = (sample.motor_left + sample.motor_right) / 2
                expected = np.outer((gyro, motor), np.ones(int(skip)))
            else:
                expected = np.asarray(answer.expected, float)
            if expected.shape != (2, skip):
                raise ValueError(f"expected must be 2 x {skip}, not of shape {expected.shape}")
            triggered.thresholds = [min(float(each), _UNWATCHED) for each in thresholds]
            triggered.expected = expected[:, : triggered.skip].ravel().tolist()
        return triggered


WITHHELD = Triggered()  # The controller leaves a sample unanswered on purpose.
