"""What a policy sees, and what its actions mean: in SI units, or scaled and with a history.

The environments and the controller call the same two functions, so a policy runs as it was trained.
The last observation, `seen`, is all that they remember. It is zero when an attempt begins.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twipr_controller.interface import LEFT, RIGHT, Array, Design
from twipr_controller.sample_record import HISTORY_FIELDS
from twipr_description.compiling import njit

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
_LIMITS = tuple(map(float, OBSERVED.values()))
_SI_MISSED = list(OBSERVED).index("missed")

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
_DIVISORS = tuple(_SCALES.values())
_WHEEL_RATE, _PITCH_RATE, _MISSED = map(
    list(_SCALES).index, ("wheel_rate_error", "pitch_rate", "missed")
)
_RECENT = 4  # cycles of readings and voltages, this one included
_PAST = ("pitch_rate", "motor_rate", "voltage_left", "voltage_right")
_FIRST_ACTION = len(_SCALES) + _RECENT * len(_PAST) - 1  # The present has a `pitch_rate` already.
_LEAST_UNDER_WAY = 2  # actions; one more than the usual delay, for an answer that is late
_GYRO, _MOTOR_LEFT, _MOTOR_RIGHT, _VOLTAGE_LEFT, _VOLTAGE_RIGHT = range(len(HISTORY_FIELDS))


def _under_way(delay: int) -> int:
    """How many of the last actions an observation holds, at this delay (periods)."""
    return max(_LEAST_UNDER_WAY, delay)


def scaled_names(delay: int = 1) -> tuple[str, ...]:
    """Those of a scaled observation's numbers. The digit counts cycles back from this one."""
    past = [f"{name}_{back}" for back in range(_RECENT) for name in _PAST][1:]
    backs = range(1, _under_way(delay) + 1)
    return (*_SCALES, *past, *(f"action_{side}_{n}" for n in backs for side in ("left", "right")))


class View(NamedTuple):
    """The spaces of a policy."""

    names: tuple[str, ...]
    bounds: Observation
    action_bound: float


def view_of(design: Design, si_units: bool) -> View:
    """In SI units, actions are in V. Else an action of 1 is the voltage limit."""
    if si_units:
        return View(tuple(OBSERVED), np.array(_LIMITS, np.float32), design.model.voltage_limit)
    names = scaled_names(design.delay)
    return View(names, np.full(len(names), BOUND, np.float32), 1.0)


@njit(cache=True)
def _cut(value: float, bound: float) -> float:
    """NaN becomes `bound`."""
    return max(value, -bound) if value < bound else bound


@njit(cache=True, error_model="numpy")
def _note_past(seen: Observation, sample: Any, voltage_limit: float) -> None:
    history, place = sample.history, len(_DIVISORS) - 1
    for back in range(_RECENT):
        gyro, rate, left, right = sample.gyro_rate, 0.0, 0.0, 0.0  # The report of an end has none.
        if sample.history_rows:
            # Before its first cycle, the robot was still.
            now = max(0, sample.history_rows - 1 - back)
            then = max(0, now - 1)
            turned = history[now, _MOTOR_LEFT] + history[now, _MOTOR_RIGHT]
            turned = turned - history[then, _MOTOR_LEFT] - history[then, _MOTOR_RIGHT]
            gyro, rate = history[now, _GYRO], turned / 2 / sample.period
            left, right = history[now, _VOLTAGE_LEFT], history[now, _VOLTAGE_RIGHT]
        past = (
            (gyro - sample.gyro_offset) / _DIVISORS[_PITCH_RATE],
            rate / _DIVISORS[_WHEEL_RATE],
            left / voltage_limit,
            right / voltage_limit,
        )
        for at in range(0 if back else 1, len(past)):
            seen[place + at] = _cut(past[at], BOUND)
        place += len(past)


@njit(cache=True)
def observe(
    seen: Observation, si_units: bool, voltage_limit: float, came: bool, sample: Any
) -> None:
    """Make `seen` this cycle's observation, from its `sample_record.SAMPLE` if that `came`.

    Else the last readings stay, with one more `missed`.
    """
    if not came:
        if si_units:
            seen[_SI_MISSED] = min(seen[_SI_MISSED] + 1, MAX_MISSED)
        else:
            seen[_MISSED] = min(seen[_MISSED] + 1 / _DIVISORS[_MISSED], BOUND)
        return
    # The paper's estimate of the wheel angle holds its pitch, which drifts with the gyro.
    wheel_angle = sample.wheel_angle - sample.pitch + sample.filtered_pitch
    errors = (
        wheel_angle - sample.reference_wheel_angle,
        sample.filtered_pitch,
        sample.wheel_rate - sample.reference_wheel_rate,
        sample.pitch_rate,
        sample.yaw - sample.reference_yaw,
        sample.yaw_rate - sample.reference_yaw_rate,
    )
    others = sample.reference_wheel_rate, sample.reference_yaw_rate, sample.age, 0.0
    if si_units:
        voltages = sample.voltage_left, sample.voltage_right
        for at, value in enumerate(errors + voltages + others):
            seen[at] = _cut(value, _LIMITS[at])
    else:
        for at, value in enumerate(errors + others):
            seen[at] = _cut(value / _DIVISORS[at], BOUND)
        _note_past(seen, sample, voltage_limit)


@njit(cache=True)
def _saturated(action: float) -> float:
    """NaN stays, so that its sequence counts as lost."""
    return 1.0 if action > 1 else -1.0 if action < -1 else action


@njit(cache=True)
def act(
    seen: Observation, si_units: bool, voltage_limit: float, action: Array, sequence: Array
) -> None:
    """Fill `sequence` with the voltages of `action`, and note it in `seen` for the next cycle.

    Both have a row for each side. A single column is held, so that it outlasts a loss.
    """
    for side in (LEFT, RIGHT):
        for column in range(sequence.shape[1]):
            value = action[side, min(column, action.shape[1] - 1)]
            sequence[side, column] = value if si_units else voltage_limit * _saturated(value)
    if si_units:
        return
    for at in range(len(seen) - 1, _FIRST_ACTION + 1, -1):
        seen[at] = seen[at - 2]
    if not seen[_MISSED]:  # Without a sample nothing is sent, and the robot keeps what it has.
        for side in (LEFT, RIGHT):
            seen[_FIRST_ACTION + side] = _cut(_saturated(action[side, 0]), BOUND)
