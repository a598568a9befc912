"""A learnt policy as a controller. The Gymnasium environments use the same two conversions."""

import math
import struct
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from twipr_common.settings import InputError, unknown
from twipr_controller.interface import Array, Controller, Design, Sample
from twipr_controller.policy import observations
from twipr_controller.policy.as_trained import Training, training_of
from twipr_controller.policy.observations import Scaled, state_errors

Observation = NDArray[np.float32]

TRAINED = ("period_ms", "delay", "horizon", "voltage_limit")  # A policy holds for these alone.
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
_PITCH_LIMIT, _LEAST_OTHER_LIMIT = sorted(OBSERVED.values())[:2]
_FLOAT32, _NUMBERS = np.dtype(np.float32), struct.Struct(f"{len(OBSERVED)}f")


def observe(sample: Sample) -> Observation:
    """The numbers of `OBSERVED`."""
    numbers = (
        *state_errors(sample),
        sample.voltage_left,
        sample.voltage_right,
        sample.reference_wheel_rate,
        sample.reference_yaw_rate,
        sample.age,
        0.0,
    )
    # Seldom does any come near its limit, and NumPy takes long to find that out.
    if abs(numbers[1]) < _PITCH_LIMIT and math.hypot(*numbers) < _LEAST_OTHER_LIMIT:
        filled: Any = np.empty(len(numbers), _FLOAT32)
        _NUMBERS.pack_into(filled, 0, *numbers)
        return filled  # type: ignore[no-any-return]
    values = np.array(numbers, _FLOAT32)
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


class _Plain:
    """One attempt's observations in version 0, with the methods of `Scaled`."""

    def __init__(self) -> None:
        self._last: Observation | None = None

    def observe(self, sample: Sample) -> Observation:
        self._last = observe(sample)
        return self._last.copy()

    def after_a_loss(self) -> Observation:
        self._last = after_a_loss(self._last)
        return self._last.copy()

    def voltages(self, action: Array) -> Array:
        return action


class PolicyController(Controller):
    """Shows its policy what the environment would: one observation for each cycle."""

    policy: ClassVar[Any]
    _training: ClassVar[Training] = Training(0)

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        training, size = self._training, len(observations.names(design.delay))
        if training.version and training.observed not in (None, size):
            raise InputError(
                f"the policy takes {training.observed} numbers, and delay {design.delay} gives "
                f"{size}; give the delay that it was trained with"
            )
        given = design.period * 1e3, design.delay, design.horizon, design.model.voltage_limit
        for name, value in zip(TRAINED, given, strict=True):
            if not math.isclose(trained := training.settings.get(name, value), value):
                raise InputError(
                    f"the policy was trained with {name} {trained:g}, not {value:g}; give it that"
                )
        self._forget()

    def _forget(self) -> None:
        limit = self.design.model.voltage_limit
        self._view = Scaled(limit, self.design.delay) if self._training.version else _Plain()
        self._step = -1
        self._memory: Any = None  # Of a recurrent policy.

    def reset(self) -> None:
        self._forget()
        getattr(type(self).policy, "reset", lambda: None)()

    def succeed(self, previous: Controller) -> None:
        if isinstance(previous, PolicyController):
            self._view, self._step, self._memory = previous._view, previous._step, previous._memory

    def _act(self, observation: Any) -> Array:
        policy = type(self).policy
        for inward in reversed(self._training.inward):
            observation = inward(observation)
        if hasattr(policy, "predict"):
            # Only a recurrent policy returns a state, so no other is asked to take one.
            memory: dict[str, Any] = {} if self._memory is None else {"state": self._memory}
            action, *rest = policy.predict(observation, deterministic=True, **memory)
            self._memory = rest[0] if rest else None
        else:
            action = policy(observation)
        for outward in self._training.outward:
            action = outward(action)
        sequence_of(action := np.asarray(action, dtype=float), 0)  # It refuses a wrong shape.
        return self._view.voltages(action)

    def plan(self, sample: Sample) -> Array:
        # A policy with a memory must see the lost cycles too. Their actions go nowhere.
        for _ in range(min(sample.step - self._step - 1, MAX_MISSED)):
            self._act(self._view.after_a_loss())
        self._step = sample.step
        return sequence_of(self._act(self._view.observe(sample)), self.design.horizon)


def as_controller(
    policy: Callable[[Observation], ArrayLike] | Any, environment: Any = None, **trained: float
) -> type[Controller]:
    """The class of a controller that asks `policy` for each action.

    The policy is a function of the observation, or has Stable-Baselines3's `predict`. If it has
    a method `reset`, that is called before each attempt. `environment` is the one that it was
    trained in, with its wrappers, or that one's name. Without it, a model of Stable-Baselines3
    tells its own, and a function shows its version by the numbers that it reads. Where the
    environment is not at hand, the keywords give its `period_ms`, `delay`, `horizon` and
    `voltage_limit`. The controller refuses to run with others.
    """
    if not (callable(policy) or hasattr(policy, "predict")):
        raise InputError(f"a policy must be a function or have predict, not {policy!r:.80}")
    name, training = (
        getattr(policy, "__name__", type(policy).__name__),
        training_of(policy, environment),
    )
    for key in trained.keys() - set(TRAINED):
        raise unknown("setting of a training", key, TRAINED)
    training.settings |= trained
    horizon = int(training.settings.get("horizon", PolicyController.default_horizon))
    members = {"policy": policy, "_training": training, "default_horizon": horizon}
    return type(name, (PolicyController,), members)
