"""The default controller's filter, for use under any planner."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from twipr_brick.messages import OFF, STANDBY
from twipr_controller import sample_record
from twipr_controller.commitments import COMMITMENTS
from twipr_controller.interface import LEFT, RIGHT, Sample
from twipr_controller.observer import filter_bank, process_model
from twipr_controller.observer.tuning import load_tuning
from twipr_description.compiling import njit
from twipr_description.plant import Plant, load_plant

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


@njit(cache=True)
def _start(beliefs: Any, filters: Any, sample: Any) -> None:
    gyro, held = sample.gyro_rate - sample.gyro_offset, sample.source == OFF
    row = gyro, sample.motor_left, sample.motor_right, sample.voltage_left, sample.voltage_right
    pitch = sample.pitch if held else sample.filtered_pitch
    rate = -gyro if held else sample.wheel_rate - sample.pitch_rate
    filter_bank.start(beliefs, filters, held, pitch, rate, row)


@njit(cache=True, error_model="numpy")
def _follow(beliefs: Any, filters: Any, sample: Any, planned: Any) -> bool:
    """Take in each cycle since the last sample. False if some cannot be told, or it goes astray."""
    belief = beliefs[0]
    count = int(sample.step - belief.last_step)
    known = min(sample.history_rows, count if belief.tuning.history else 1)
    guessable = sample.source != OFF and sample.source != STANDBY and count < planned.length
    if belief.last_step < 0 or count <= 0 or (known < count and not guessable):
        return False
    # Whole microseconds, as the agent counts, so that lost samples change no bit.
    interval = max(np.rint((sample.time - belief.last_time) / count * 1e6) / 1e6, 1e-4)
    pitch = outliers = 0.0
    for cycle in range(1, count + 1):
        if cycle <= count - known:
            gyro = left = right = math.nan
            on_left, on_right = planned.inputs[LEFT, cycle], planned.inputs[RIGHT, cycle]
        else:
            at = sample.history_rows - 1 - (count - cycle)
            gyro, left, right, on_left, on_right = sample.history[at]
        row = gyro - sample.gyro_offset, left, right, on_left, on_right
        pitch, outliers = filter_bank.update(beliefs, filters, interval, row)
    if not abs(pitch) < LOST_PITCH:
        filter_bank.forget(beliefs, filters)
    return abs(pitch) < LOST_PITCH and outliers < _LOST_CYCLES


@njit(cache=True)
def observe(beliefs: Any, filters: Any, sample: Any, planned: Any) -> None:
    """Take in a `sample_record.SAMPLE`. `planned` has the voltages that likely acted before it."""
    belief = beliefs[0]
    was_held = belief.last_step >= 0 and belief.last_held
    if not _follow(beliefs, filters, sample, planned):
        _start(beliefs, filters, sample)
    if was_held and sample.source != OFF:
        belief.waiting = 0  # Even if its first voltages were zero.
    belief.last_step, belief.last_time = sample.step, sample.time
    belief.last_held = sample.source == OFF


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
        self._sample = sample_record.new_record()
        self.reset()

    def reset(self) -> None:
        """Forget the robot: a new attempt begins."""
        filter_bank.forget(self.beliefs, self.filters)
        self.beliefs["last_step"] = -1

    def update(self, sample: Sample) -> Estimate:
        """Take in a sample, with the lost ones that it repeats, and return the estimate."""
        record = sample_record.fill(self._sample, sample)
        observe(self.beliefs, self.filters, record, np.zeros(1, COMMITMENTS)[0])
        return self.estimate

    @property
    def estimate(self) -> Estimate:
        """At the last sample."""
        belief = self.beliefs[0]
        kalman = self.filters[belief["best"]]
        mean = dict(zip(kalman["mean"]["of"].dtype.names, kalman["mean"]["of"].item(), strict=True))
        return Estimate(
            wheel_angle=mean["motor_angle"] - mean["twist"] + mean["pitch"],
            yaw=(mean["turn"] - mean["turn_twist"]) / self._lever,
            yaw_rate=mean["turn_wheel_rate"] / self._lever,
            motor_inertia=float(kalman["model"]["rotor"]) * math.exp(mean["log_rotor"]),
            rigid_pitch_rate=process_model.rigid_pitch_rate(kalman["model"], kalman["mean"]["of"]),
            pitch_error=math.sqrt(kalman["covariance"][_PITCH, _PITCH]),
            surprise=math.exp(belief["log_unexplained_variance"]),
            **{name: mean[name] for name in Estimate._fields if name in mean},
        )
