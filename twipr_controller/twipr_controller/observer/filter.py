"""The default controller's filter, for use under any planner."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from twipr_brick.messages import STANDBY
from twipr_controller.interface import Array, Sample
from twipr_controller.observer import belief as _belief
from twipr_controller.observer import model as _model
from twipr_controller.observer.tuning import load_tuning
from twipr_description.plant import Plant, load_plant

_OFF = 0  # `Sample.source` while the hand still holds the robot.
_ROW = 5  # Numbers in a row of history: gyro rate, both motor angles, both voltages.
_LOST_PITCH = 1.0  # rad; no balancing robot leans so far, so the filter has gone astray.
_LOST_CYCLES = 5  # An encoder that is far off so often in a row has jumped for good.


class Estimate(NamedTuple):
    """The robot at a sample. The first six are the paper's state, in its order."""

    wheel_angle: float  # rad
    pitch: float  # rad
    wheel_rate: float  # rad/s
    pitch_rate: float  # rad/s
    yaw: float  # rad
    yaw_rate: float  # rad/s
    twist: float  # rad that the motors are ahead of their wheels
    motor_rate: float  # rad/s
    rigid_pitch_rate: float  # rad/s without the gears' rattle; the better one to feed back
    gyro_bias: float  # rad/s
    backlash: float  # rad, half its width
    bearing_friction: float  # N m
    motor_inertia: float  # kg m^2
    pitch_error: float  # rad; the standard deviation of `pitch`
    surprise: float  # The gyro's unexplained variance, as a multiple of a quiet robot's.


class StateFilter:
    """Estimates the state from a robot's samples, and learns the robot's parameters on the way.

    `model` is where the learning starts. `options` override values of the tuning.
    """

    def __init__(
        self, model: Plant | None = None, options: Mapping[str, object] | None = None
    ) -> None:
        self._model = model or load_plant("typical")
        self._tuning = load_tuning(options or {}, self._model)
        self._beliefs, self._filters = _belief.build(self._model, self._tuning)
        self._lever = self._model.track / (2 * self._model.wheel_radius)
        # A first sample reaches only one of these kernels, and the second must not wait.
        _belief.start(self._beliefs, self._filters, False, 0.0, 0.0, (0.0,) * _ROW)
        _belief.update(self._beliefs, self._filters, 0.01, (0.0,) * _ROW)
        self.reset()

    def reset(self) -> None:
        """Forget the robot: a new attempt begins."""
        _belief.forget(self._beliefs, self._filters)
        self._step: int | None = None
        self._time, self._in_hand = 0.0, False

    def update(self, sample: Sample) -> Estimate:
        """Take in a sample, with the lost ones that it repeats, and return the estimate."""
        self._take(sample, np.zeros((2, 0)))
        return self.estimate

    @property
    def estimate(self) -> Estimate:
        """At the last sample."""
        belief = self._beliefs[0]
        kalman = self._filters[belief["leader"]]
        mean = dict(zip(kalman["mean"]["of"].dtype.names, kalman["mean"]["of"].item(), strict=True))
        return Estimate(
            wheel_angle=mean["motor_angle"] - mean["twist"] + mean["pitch"],
            yaw=float(belief["turn"]) / self._lever,
            yaw_rate=float(belief["turn_rate"]) / self._lever,
            motor_inertia=float(kalman["model"]["rotor"]) * math.exp(mean["log_rotor"]),
            rigid_pitch_rate=_model.rigid_pitch_rate(kalman["model"], kalman["mean"]["of"]),
            pitch_error=math.sqrt(kalman["covariance"][_belief.PITCH, _belief.PITCH]),
            surprise=math.exp(belief["log_surprise"]),
            **{name: mean[name] for name in Estimate._fields if name in mean},
        )

    def _take(self, sample: Sample, planned: Array) -> None:
        """`planned` holds the voltages that most likely acted since the last sample."""
        rows = self._rows_since(sample, planned)
        if rows is None:
            self._start(sample)
        else:
            # Whole microseconds, as the agent counts, so that lost samples change no bit.
            interval = max(round((sample.time - self._time) / len(rows), 6), 1e-4)
            for row in rows:
                pitch, strange_cycles = _belief.update(self._beliefs, self._filters, interval, row)
            if not abs(pitch) < _LOST_PITCH:
                _belief.forget(self._beliefs, self._filters)
                self._start(sample)
            elif strange_cycles >= _LOST_CYCLES:
                self._start(sample)
        if self._in_hand and sample.source != _OFF:
            self._beliefs["waiting"] = 0  # Even if its first voltages were zero.
        self._step, self._time, self._in_hand = sample.step, sample.time, sample.source == _OFF

    def _rows_since(self, sample: Sample, planned: Array) -> list[tuple[float, ...]] | None:
        """A row for each cycle since the last sample; None if some cannot be told."""
        if self._step is None or sample.step <= self._step:
            return None
        count, history = sample.step - self._step, sample.history
        if count == 1 and type(history) is tuple and len(history) >= _ROW:  # As nearly always.
            gyro, left, right, on_left, on_right = map(float, history[-_ROW:])
            return [(gyro - sample.gyro_offset, left, right, on_left, on_right)]
        known = min(count, len(history) // _ROW if self._tuning["history"] else 1)
        rows: list[tuple[float, ...]] = []
        if known < count:
            if sample.source in (_OFF, STANDBY) or count > planned.shape[1]:
                return None
            for left, right in planned.T[: count - known].tolist():
                rows.append((math.nan, math.nan, math.nan, left, right))
        for end in range(len(history) - (known - 1) * _ROW, len(history) + 1, _ROW):
            gyro, *others = map(float, history[end - _ROW : end])
            rows.append((gyro - sample.gyro_offset, *others))
        return rows

    def _start(self, sample: Sample) -> None:
        gyro, held = sample.gyro_rate - sample.gyro_offset, sample.source == _OFF
        row = (
            gyro,
            sample.motor_left,
            sample.motor_right,
            sample.voltage_left,
            sample.voltage_right,
        )
        pitch = sample.pitch if held else sample.filtered_pitch
        rate = -gyro if held else sample.wheel_rate - sample.pitch_rate
        _belief.start(
            self._beliefs, self._filters, held, float(pitch), float(rate), tuple(map(float, row))
        )
