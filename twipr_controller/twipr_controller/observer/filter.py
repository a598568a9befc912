"""The default controller's filter, for use under any planner."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from twipr_brick.messages import OFF, STANDBY
from twipr_controller.interface import Array, Sample
from twipr_controller.observer import filter_bank, process_model
from twipr_controller.observer.tuning import load_tuning
from twipr_description.plant import Plant, load_plant

_ROW = len(filter_bank.ROW_FIELDS)
_PITCH = process_model.STATES.index("pitch")
LOST_PITCH = 1.0  # rad; no balancing robot leans so far, so the filter has gone astray.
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
        model = model or load_plant("typical")
        self.tuning = load_tuning(options or {}, model)
        self.beliefs, self.filters = filter_bank.build(model, self.tuning)
        self._lever = model.track / (2 * model.wheel_radius)
        # A first sample reaches only one of these kernels, and the second must not wait.
        filter_bank.start(self.beliefs, self.filters, False, 0.0, 0.0, filter_bank.AT_REST)
        filter_bank.update(self.beliefs, self.filters, 0.01, filter_bank.AT_REST)
        self.reset()

    def reset(self) -> None:
        """Forget the robot: a new attempt begins."""
        filter_bank.forget(self.beliefs, self.filters)
        self._step: int | None = None
        self._time, self._held = 0.0, False

    def update(self, sample: Sample) -> Estimate:
        """Take in a sample, with the lost ones that it repeats, and return the estimate."""
        self.observe(sample, np.zeros((2, 0)))
        return self.estimate

    @property
    def estimate(self) -> Estimate:
        """At the last sample."""
        belief = self.beliefs[0]
        kalman = self.filters[belief["best"]]
        mean = dict(zip(kalman["mean"]["of"].dtype.names, kalman["mean"]["of"].item(), strict=True))
        return Estimate(
            wheel_angle=mean["motor_angle"] - mean["twist"] + mean["pitch"],
            yaw=float(belief["turn"]) / self._lever,
            yaw_rate=float(belief["turn_rate"]) / self._lever,
            motor_inertia=float(kalman["model"]["rotor"]) * math.exp(mean["log_rotor"]),
            rigid_pitch_rate=process_model.rigid_pitch_rate(kalman["model"], kalman["mean"]["of"]),
            pitch_error=math.sqrt(kalman["covariance"][_PITCH, _PITCH]),
            surprise=math.exp(belief["log_unexplained_variance"]),
            **{name: mean[name] for name in Estimate._fields if name in mean},
        )

    def observe(self, sample: Sample, planned: Array) -> None:
        """Take in a sample. `planned` has the voltages that likely acted since the last one."""
        rows = self._rows_since(sample, planned)
        if rows is None:
            self._start(sample)
        else:
            # Whole microseconds, as the agent counts, so that lost samples change no bit.
            interval = max(round((sample.time - self._time) / len(rows), 6), 1e-4)
            for row in rows:
                pitch, outliers = filter_bank.update(self.beliefs, self.filters, interval, row)
            if not abs(pitch) < LOST_PITCH:
                filter_bank.forget(self.beliefs, self.filters)
                self._start(sample)
            elif outliers >= _LOST_CYCLES:
                self._start(sample)
        if self._held and sample.source != OFF:
            self.beliefs["waiting"] = 0  # Even if its first voltages were zero.
        self._step, self._time, self._held = sample.step, sample.time, sample.source == OFF

    def _rows_since(self, sample: Sample, planned: Array) -> list[tuple[float, ...]] | None:
        """A row for each cycle since the last sample; None if some cannot be told."""
        if self._step is None or sample.step <= self._step:
            return None
        count, history = sample.step - self._step, sample.history
        if count == 1 and type(history) is tuple and len(history) >= _ROW:  # As nearly always.
            gyro, left, right, on_left, on_right = map(float, history[-_ROW:])
            return [(gyro - sample.gyro_offset, left, right, on_left, on_right)]
        known = min(count, len(history) // _ROW if self.tuning["history"] else 1)
        rows: list[tuple[float, ...]] = []
        if known < count:
            if sample.source in (OFF, STANDBY) or count > planned.shape[1]:
                return None
            for left, right in planned.T[: count - known].tolist():
                rows.append((math.nan, math.nan, math.nan, left, right))
        for end in range(len(history) - (known - 1) * _ROW, len(history) + 1, _ROW):
            gyro, *others = map(float, history[end - _ROW : end])
            rows.append((gyro - sample.gyro_offset, *others))
        return rows

    def _start(self, sample: Sample) -> None:
        gyro, held = sample.gyro_rate - sample.gyro_offset, sample.source == OFF
        row = gyro, sample.motor_left, sample.motor_right, sample.voltage_left, sample.voltage_right
        pitch = sample.pitch if held else sample.filtered_pitch
        rate = -gyro if held else sample.wheel_rate - sample.pitch_rate
        filter_bank.start(
            self.beliefs, self.filters, held, float(pitch), float(rate), tuple(map(float, row))
        )
