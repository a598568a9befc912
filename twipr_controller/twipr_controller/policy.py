"""A learnt policy as a controller. The Gymnasium environments use the same two conversions."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from twipr_common.settings import InputError
from twipr_controller.interface import Array, Controller, Design, Sample

Observation = NDArray[np.float32]

MAX_MISSED = 64  # `missed` counts no further, and a controller tells its policy of no more.
# Each number of an observation, and the size at which it is cut off.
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
LIMITS = np.array(list(OBSERVED.values()), np.float32)
_LOWEST = -LIMITS


def observe(sample: Sample) -> Observation:
    """The numbers of `OBSERVED`."""
    # The paper's estimate of the wheel angle holds its pitch, which drifts with the gyro.
    wheel_angle = sample.wheel_angle - sample.pitch + sample.filtered_pitch
    values = np.array(
        (
            wheel_angle - sample.reference_wheel_angle,
            sample.filtered_pitch,
            sample.wheel_rate - sample.reference_wheel_rate,
            sample.pitch_rate,
            sample.yaw - sample.reference_yaw,
            sample.yaw_rate - sample.reference_yaw_rate,
            sample.voltage_left,
            sample.voltage_right,
            sample.reference_wheel_rate,
            sample.reference_yaw_rate,
            sample.age,
            0,
        ),
        np.float32,
    )
    return np.fmax(np.fmin(values, LIMITS, values), _LOWEST, values)


def after_a_loss(last: Observation | None) -> Observation:
    """For a cycle whose sample did not come: the last observation, with one more `missed`."""
    repeated = np.zeros(len(OBSERVED), np.float32) if last is None else last.copy()
    repeated[-1] = min(repeated[-1] + 1, MAX_MISSED)
    return repeated


def sequence_of(action: ArrayLike, horizon: int) -> Array:
    """2 x (M + 1) voltages. A pair is held through all columns, so that it outlasts a loss."""
    voltages = np.asarray(action, dtype=float)
    if voltages.shape == (2,):
        return voltages.repeat(horizon + 1).reshape(2, -1)
    if voltages.ndim != 2 or len(voltages) != 2:
        raise InputError(
            f"an action must be 2 voltages, or 2 x (M + 1), not of shape {voltages.shape}"
        )
    return voltages


class PolicyController(Controller):
    """Shows its policy what the environment would: one observation for each cycle."""

    policy: ClassVar[Any]

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self._last: Observation | None = None
        self._step = -1

    def reset(self) -> None:
        self._last, self._step = None, -1
        getattr(type(self).policy, "reset", lambda: None)()

    def succeed(self, previous: Controller) -> None:
        if isinstance(previous, PolicyController):
            self._last, self._step = previous._last, previous._step

    def _act(self, observation: Observation) -> Any:
        self._last, policy = observation, type(self).policy
        if hasattr(policy, "predict"):
            return policy.predict(observation.copy(), deterministic=True)[0]
        return policy(observation.copy())

    def plan(self, sample: Sample) -> Array:
        # A policy with a memory must see the lost cycles too. Their actions go nowhere.
        for _ in range(min(sample.step - self._step - 1, MAX_MISSED)):
            self._act(after_a_loss(self._last))
        self._step = sample.step
        return sequence_of(self._act(observe(sample)), self.design.horizon)


def as_controller(policy: Callable[[Observation], ArrayLike] | Any) -> type[Controller]:
    """The class of a controller that asks `policy` for each action.

    The policy is a function of the observation, or has Stable-Baselines3's `predict`. If it has
    a method `reset`, that is called before each attempt.
    """
    if not (callable(policy) or hasattr(policy, "predict")):
        raise InputError(f"a policy must be a function or have predict, not {policy!r:.80}")
    name = getattr(policy, "__name__", type(policy).__name__)
    return type(name, (PolicyController,), {"policy": policy})
