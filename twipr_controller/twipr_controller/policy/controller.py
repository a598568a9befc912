"""A learnt policy as a controller."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from twipr_common.settings import InputError, unknown
from twipr_controller import sample_record
from twipr_controller.interface import Array, Controller, Design, Sample
from twipr_controller.policy.as_trained import Training, training_of
from twipr_controller.policy.observations import MAX_MISSED, Observation, act, observe, view_of

_TRAINED = ("period_ms", "delay", "horizon", "voltage_limit")


def training_settings(design: Design) -> dict[str, float]:
    """A policy holds only for the values of these that it was trained with."""
    period_ms = round(design.period * 1e3, 6)
    values = period_ms, design.delay, design.horizon, design.model.voltage_limit
    return dict(zip(_TRAINED, values, strict=True))


class PolicyController(Controller):
    """Shows its policy what the environment would: one observation for each cycle."""

    general_filter = True  # Stored policies have learnt to read its pitch.
    policy: ClassVar[Any]
    training: ClassVar[Training] = Training(si_units=True)

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self._forget()
        self._records = sample_record.new_record()
        self._units = self.training.si_units, float(design.model.voltage_limit)
        training, size = self.training, len(self._seen)
        if training.observed not in (None, size):
            raise InputError(
                f"the policy takes {training.observed} numbers, and delay {design.delay} gives "
                f"{size}; give the delay that it was trained with"
            )
        for name, value in training_settings(design).items():
            if not math.isclose(trained := training.settings.get(name, value), value):
                raise InputError(
                    f"the policy was trained with {name} {trained:g}, not {value:g}; give it that"
                )

    def _forget(self) -> None:
        self._seen = np.zeros_like(view_of(self.design, self.training.si_units).bounds)
        self._step = -1
        self._memory: Any = None  # Of a recurrent policy.

    def reset(self) -> None:
        self._forget()
        getattr(type(self).policy, "reset", lambda: None)()

    def succeed(self, previous: Controller) -> None:
        if isinstance(previous, PolicyController) and len(previous._seen) == len(self._seen):
            self._seen, self._step, self._memory = previous._seen, previous._step, previous._memory

    def _cycle(self, came: bool, record: Any) -> Array:
        observe(self._seen, *self._units, came, record)
        policy, observation = type(self).policy, self._seen.copy()
        for inward in reversed(self.training.inward):
            observation = inward(observation)
        if hasattr(policy, "predict"):
            # Only a recurrent policy returns a state, so no other is asked to take one.
            memory: dict[str, Any] = {} if self._memory is None else {"state": self._memory}
            action, *rest = policy.predict(observation, deterministic=True, **memory)
            self._memory = rest[0] if rest else None
        else:
            action = policy(observation)
        for outward in self.training.outward:
            action = outward(action)
        action = np.array(action, float, order="C")
        if action.ndim not in (1, 2) or len(action) != 2 or not action.size:
            raise InputError(
                f"an action must be 2 voltages, or 2 x (M + 1), not of shape {action.shape}"
            )
        sequence = np.empty(action.shape if action.ndim == 2 else (2, self.design.horizon + 1))
        act(self._seen, *self._units, action.reshape(2, -1), sequence)
        return sequence

    def plan(self, sample: Sample) -> Array:
        record = sample_record.fill(self._records, sample)
        # A policy with a memory must see the lost cycles too. Their actions go nowhere.
        for _ in range(min(sample.step - self._step - 1, MAX_MISSED)):
            self._cycle(False, record)
        self._step = sample.step
        return self._cycle(True, record)


def as_controller(
    policy: Callable[[Observation], ArrayLike] | Any, environment: Any = None, **trained: float
) -> type[Controller]:
    """The class of a controller that asks `policy` for each action.

    The policy is a function of the observation, or has Stable-Baselines3's `predict`. If it has
    a method `reset`, that is called before each attempt. `environment` is the one that it was
    trained in, with its wrappers, or that one's name. Without it, a model of Stable-Baselines3
    tells its own, and a function is taken for one of version 0, in SI units. Where the
    environment is not at hand, the keywords give its `period_ms`, `delay`, `horizon` and
    `voltage_limit`. The controller refuses to run with others.
    """
    if not (callable(policy) or hasattr(policy, "predict")):
        raise InputError(f"a policy must be a function or have predict, not {policy!r:.80}")
    training = training_of(policy, environment)
    for key in trained.keys() - set(_TRAINED):
        raise unknown("setting of a training", key, _TRAINED)
    training.settings |= trained
    horizon = int(training.settings.get("horizon", PolicyController.default_horizon))
    members = {"policy": policy, "training": training, "default_horizon": horizon}
    return type(getattr(policy, "__name__", type(policy).__name__), (PolicyController,), members)
