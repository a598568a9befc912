"""What a policy sees, and what its actions mean: in SI units, or scaled and with a history.

The environment and the controller use the same classes, so a policy runs as it was trained.
"""

import math
import struct
from collections import deque

import numpy as np
from numpy.typing import NDArray

from twipr_controller.interface import Array, Design, Sample

Observation = NDArray[np.float32]

MAX_MISSED = 64  # `missed` counts no further, and a controller tells its policy of no more.
# Each number of an observation in SI units, and the size at which it is cut off.
OBSERVED = {
    "wheel_error": 1e3,  # rad
    "filtered_pitch": 4.0,  # rad
    "wheel_rate_error": 1e2,  # rad/s
    "pitch_rate": 1e2,  # rad/s
    "yaw_error": 1e3,  # rad
    "yaw_rate_error": 1e2,  # rad/s
    "voltage_left": 24.0,  # V
    "voltage_right": 24.0,  # V
    "reference_wheel_rate": 1e2,  # rad/s
    "reference_yaw_rate": 1e2,  # rad/s
    "age": 255.0,  # cycles
    "missed": MAX_MISSED,  # cycles
}
_LIMITS = np.array(list(OBSERVED.values()), np.float32)
_LOWEST = -_LIMITS
_PITCH_LIMIT, _LEAST_OTHER_LIMIT = sorted(OBSERVED.values())[:2]
_FLOAT32, _NUMBERS = np.dtype(np.float32), struct.Struct(f"{len(OBSERVED)}f")
_PITCH, _SI_MISSED = map(list(OBSERVED).index, ("filtered_pitch", "missed"))

BOUND = 10.0  # Each scaled number is cut off at this size.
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


def _under_way(delay: int) -> int:
    """How many of the last actions an observation holds, at this delay (periods)."""
    return max(_LEAST_UNDER_WAY, delay)


def scaled_names(delay: int = 1) -> tuple[str, ...]:
    """Those of a scaled observation's numbers. The digit counts cycles back from this one."""
    past = [f"{name}_{back}" for back in range(_RECENT) for name in _PAST][1:]
    backs = range(1, _under_way(delay) + 1)
    return (*_SCALES, *past, *(f"action_{side}_{n}" for n in backs for side in ("left", "right")))


def _state_errors(sample: Sample) -> tuple[float, ...]:
    """The six states less their references, with which either kind of observation begins."""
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


def _in_si_units(sample: Sample) -> Observation:
    """The numbers of `OBSERVED`."""
    numbers = (
        *_state_errors(sample),
        sample.voltage_left,
        sample.voltage_right,
        sample.reference_wheel_rate,
        sample.reference_yaw_rate,
        sample.age,
        0.0,
    )
    # Seldom does any come near its limit, and NumPy takes long to find that out.
    if abs(numbers[_PITCH]) < _PITCH_LIMIT and math.hypot(*numbers) < _LEAST_OTHER_LIMIT:
        filled = np.empty(len(numbers), _FLOAT32)
        _NUMBERS.pack_into(filled.data, 0, *numbers)
        return filled
    values = np.array(numbers, _FLOAT32)
    return np.fmax(np.fmin(values, _LIMITS, values), _LOWEST, values)


class SiUnits:
    """One attempt's observations, as `OBSERVED` names them. Actions are in V."""

    def __init__(self, design: Design) -> None:
        self.names, self.bounds = tuple(OBSERVED), _LIMITS
        self.action_bound = design.model.voltage_limit
        self._sample: Sample | None = None  # Not its array, which the policy may change.
        self._missed = 0

    def observe(self, sample: Sample) -> Observation:
        """For a cycle whose sample came."""
        self._sample, self._missed = sample, 0
        return _in_si_units(sample)

    def after_a_loss(self) -> Observation:
        """For a cycle whose sample did not come: the last readings, with one more `missed`."""
        last = np.zeros_like(_LIMITS) if self._sample is None else _in_si_units(self._sample)
        last[_SI_MISSED] = self._missed = min(self._missed + 1, MAX_MISSED)
        return last

    def voltages(self, action: Array) -> Array:
        """This cycle's action, a pair or a sequence, in V."""
        return action


class Scaled:
    """One attempt's observations, of about unit size. An action of 1 is the voltage limit."""

    def __init__(self, design: Design) -> None:
        self.names = scaled_names(design.delay)
        self.bounds = np.full(len(self.names), BOUND, np.float32)
        self.action_bound = 1.0
        self._limit, sent = design.model.voltage_limit, 2 * _under_way(design.delay)
        self._sent = deque([0.0] * sent, sent)
        self._seen = [0.0] * (len(self.names) - sent)
        self._answers = False  # Whether the action of this cycle is sent.

    def _observation(self) -> Observation:
        values = np.array([*self._seen, *self._sent], np.float32)
        return np.fmax(np.fmin(values, BOUND, values), -BOUND, values)

    def observe(self, sample: Sample) -> Observation:
        """For a cycle whose sample came."""
        present = (
            *_state_errors(sample),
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

    def after_a_loss(self) -> Observation:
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


def new_view(design: Design, si_units: bool) -> SiUnits | Scaled:
    """For one attempt."""
    return SiUnits(design) if si_units else Scaled(design)
