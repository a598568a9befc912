"""What a policy sees in the environments of version 1, and what its actions mean.

The environment and the controller both use `Scaled`, so a policy runs as it was trained.
"""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from twipr_controller.interface import Array, Sample

BOUND = 10.0  # Each number is cut off at this size.
# What each number of the present is divided by: about its size on an EV3 that barely stands.
_SCALES = {
    "wheel_error": 4.0,  # rad
    "filtered_pitch": 0.05,  # rad
    "wheel_rate_error": 4.0,  # rad/s
    "pitch_rate": 0.5,  # rad/s
    "yaw_error": 0.5,  # rad
    "yaw_rate_error": 2.0,  # rad/s
    "reference_wheel_rate": 4.0,  # rad/s
    "reference_yaw_rate": 2.0,  # rad/s
    "age": 4.0,  # cycles
    "missed": 4.0,  # cycles
}
_MISSED = list(_SCALES).index("missed")
_RECENT = 4  # cycles of readings and voltages, this one included
_PAST = ("pitch_rate", "motor_rate", "voltage_left", "voltage_right")
_LEAST_UNDER_WAY = 2  # actions; one more than the usual delay, for an answer that is late
_ROW = 5  # Numbers in a row of a sample's history.


def under_way(delay: int) -> int:
    """How many of the last actions an observation holds, at this delay (periods)."""
    return max(_LEAST_UNDER_WAY, delay)


def names(delay: int = 1) -> tuple[str, ...]:
    """Those of an observation's numbers. The digit counts cycles back from this one."""
    past = [f"{name}_{back}" for back in range(_RECENT) for name in _PAST][1:]
    backs = range(1, under_way(delay) + 1)
    return (*_SCALES, *past, *(f"action_{side}_{n}" for n in backs for side in ("left", "right")))


def state_errors(sample: Sample) -> tuple[float, ...]:
    """The six states less their references, with which each version's observation begins."""
    # The paper's estimate of the wheel angle holds its pitch, which drifts with the gyro.
    wheel_angle = sample.wheel_angle - sample.pitch + sample.filtered_pitch
    return (
        wheel_angle - sample.reference_wheel_angle,
        sample.filtered_pitch,
        sample.wheel_rate - sample.reference_wheel_rate,
        sample.pitch_rate,
        sample.yaw - sample.reference_yaw,
        sample.yaw_rate - sample.reference_yaw_rate,
    )


class Scaled:
    """One attempt's observations. An action of 1 stands for `limit` (V)."""

    def __init__(self, limit: float, delay: int) -> None:
        self._limit = limit
        self._sent = deque([0.0] * 2 * under_way(delay), 2 * under_way(delay))
        self._seen = [0.0] * (len(names(delay)) - len(self._sent))
        self._answers = False  # Whether the action of this cycle is sent.

    def _observation(self) -> NDArray[np.float32]:
        values = np.array([*self._seen, *self._sent], np.float32)
        return np.fmax(np.fmin(values, BOUND, values), -BOUND, values)

    def observe(self, sample: Sample) -> NDArray[np.float32]:
        """For a cycle whose sample came."""
        present = (
            *state_errors(sample),
            sample.reference_wheel_rate,
            sample.reference_yaw_rate,
            sample.age,
            0.0,
        )
        # The report of an end has no history.
        history, past = list(sample.history) or [sample.gyro_rate, 0.0, 0.0, 0.0, 0.0], []
        history = history[:_ROW] * _RECENT + history  # Before its first cycle, the robot was still.
        gyro_scale, motor_scale = _SCALES["pitch_rate"], _SCALES["wheel_rate_error"]
        for end in range(len(history), len(history) - _RECENT * _ROW, -_ROW):
            _, left_then, right_then, _, _, gyro, left, right, *voltages = history[
                end - 2 * _ROW : end
            ]
            rate = (left + right - left_then - right_then) / 2 / sample.period
            past += [(gyro - sample.gyro_offset) / gyro_scale, rate / motor_scale]
            past += [voltage / self._limit for voltage in voltages]
        scaled = [value / scale for value, scale in zip(present, _SCALES.values(), strict=True)]
        self._seen, self._answers = scaled + past[1:], True
        return self._observation()

    def after_a_loss(self) -> NDArray[np.float32]:
        """For a cycle whose sample did not come: the last readings, with one more `missed`."""
        self._seen[_MISSED] += 1 / _SCALES["missed"]
        self._answers = False
        return self._observation()

    def voltages(self, action: Array) -> Array:
        """Note this cycle's action, a pair or a sequence, and give it in V."""
        action = np.minimum(np.maximum(action, -1.0), 1.0)
        # Without a sample nothing is sent, and the robot goes on with what it has.
        sent = action.reshape(2, -1)[:, 0].tolist() if self._answers else list(self._sent)[:2]
        self._sent.extendleft(sent[::-1])
        return self._limit * action
