"""What stood between a policy and its environment in training, for a controller to repeat.

Gymnasium and Stable-Baselines3 are told by their classes' names, so neither is imported.
"""

import copy
import functools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from twipr_common.settings import InputError
from twipr_controller.policy.observations import BOUND, OBSERVED, scaled_names

_Map = Callable[[Any], Any]
# The names that `twipr.gym` registers, and the keywords that each stands for.
ENVIRONMENTS: dict[str, dict[str, Any]] = {
    f"twipr/{task}-v{version}": {"experiment": task.lower(), "si_units": version == 0}
    for task in ("Balance", "Tracking")
    for version in (0, 1)
}
# These change neither observations nor actions.
_HARMLESS = {
    "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Autoreset", "RecordEpisodeStatistics",
    "RecordVideo", "RenderCollection", "HumanRendering", "NormalizeReward", "Monitor", "VecMonitor",
    "VecCheckNan", "VecVideoRecorder", "TransformReward", "ClipReward", "DictInfoToList",
    "StableBaselinesEnv",
}  # fmt: skip
_GIVE_IT = "give as_controller the environment that it was trained in"


@dataclass
class Training:
    """Observations pass `inward` from last to first, and actions `outward` from first to last."""

    si_units: bool
    settings: dict[str, Any] = field(default_factory=dict)  # Of the environment, if it is known.
    observed: int | None = None  # How many numbers the policy takes from the environment.
    inward: list[_Map] = field(default_factory=list)
    outward: list[_Map] = field(default_factory=list)


def _kinds(thing: object) -> dict[str, type]:
    return {kind.__name__: kind for kind in type(thing).__mro__}


def _only_maps(wrapper: object, base: str) -> bool:
    """Whether it is such a wrapper, and leaves `step` and `reset` as that has them."""
    kind = _kinds(wrapper).get(base)
    return kind is not None and all(
        getattr(type(wrapper), name) is getattr(kind, name) for name in ("step", "reset")
    )


def _refusal(name: str) -> InputError:
    return InputError(
        f"the policy was trained behind {name}, which a controller cannot repeat; put what it does "
        "into the policy, or into a Gymnasium ObservationWrapper or ActionWrapper without a memory"
    )


def _normalised(statistics: Any, epsilon: float, bound: float, observation: Any) -> Any:
    scaled = (observation - statistics.mean) / np.sqrt(statistics.var + epsilon)
    return np.clip(scaled, -bound, bound).astype(np.float32)


def _note(layer: Any, training: Training) -> None:
    kinds = _kinds(layer)
    if "VecNormalize" in kinds or "NormalizeObservation" in kinds:
        if getattr(layer, "norm_obs", True):  # A copy, so that running it changes no statistics.
            frozen = copy.deepcopy(layer.obs_rms), layer.epsilon, getattr(layer, "clip_obs", np.inf)
            training.inward.append(functools.partial(_normalised, *frozen))
    elif _only_maps(layer, "ObservationWrapper"):
        training.inward.append(layer.observation)
    elif _only_maps(layer, "ActionWrapper") and "StickyAction" not in kinds:
        training.outward.append(layer.action)
    elif not (type(layer).__name__ in _HARMLESS or _only_maps(layer, "RewardWrapper")):
        raise _refusal(type(layer).__name__)


def _layers(environment: Any) -> Iterator[Any]:
    """The wrappers from the outside in, and last what they wrap."""
    while True:
        kinds = _kinds(environment)
        if "DummyVecEnv" in kinds or "SyncVectorEnv" in kinds:
            environment = environment.envs[0]
        elif "SubprocVecEnv" in kinds:
            for name in (
                each.name for each in environment.get_attr("spec", 0)[0].additional_wrappers
            ):
                if name not in _HARMLESS:
                    raise InputError(
                        f"the policy was trained behind {name} in another process; give "
                        "as_controller an environment with the same wrappers"
                    )
            environment = environment.get_attr("unwrapped", 0)[0]  # A copy, by pickle.
        else:
            yield environment
            if not kinds.keys() & {
                "Wrapper",
                "VectorWrapper",
                "VecEnvWrapper",
                "StableBaselinesEnv",
            }:
                return
            environment = environment.venv if "VecEnvWrapper" in kinds else environment.env


def _from_environment(environment: Any) -> Training:
    *wrappers, inner = _layers(environment)
    if not _kinds(inner).keys() & {"BalanceEnv", "BalanceVectorEnv"}:
        raise InputError(f"expected one of twipr's environments, not {type(inner).__name__}")
    training = Training(inner.si_units, dict(inner.training_settings), len(inner.observed))
    for wrapper in wrappers:
        _note(wrapper, training)
    return training


def _from_spaces(policy: Any) -> Training | None:
    """All that a model which was loaded from a file still knows; None for a plain function."""
    if getattr(policy, "_last_original_obs", None) is not None:  # SB3 keeps no other sign of it.
        raise InputError(f"the policy was trained behind VecNormalize; load that, and {_GIVE_IT}")
    seen, acted = (getattr(policy, f"{name}_space", None) for name in ("observation", "action"))
    if seen is None or acted is None:
        return None
    size = seen.shape[0] if len(seen.shape or ()) == 1 else 0
    bound, most = (float(np.max(getattr(space, "high", 0))) for space in (seen, acted))
    si_units = size == len(OBSERVED) and bound == max(OBSERVED.values()) and most > 1
    scaled = size >= len(scaled_names()) and bound == BOUND and most == 1
    if not (si_units or scaled) or not np.all(acted.low == -most):
        raise InputError(f"the policy's observations or actions were rescaled; {_GIVE_IT}")
    return Training(si_units, observed=size)


def training_of(policy: Any, environment: Any) -> Training:
    """From the `environment`, its name, or else what a Stable-Baselines3 model knows of it."""
    if isinstance(environment, str):
        if (name := environment.rpartition(":")[2]) not in ENVIRONMENTS:
            raise InputError(f"expected a name such as twipr/Balance-v1, not {environment!r}")
        return _from_spaces(policy) or Training(ENVIRONMENTS[name]["si_units"])
    if environment is None and hasattr(policy, "get_env"):
        environment = policy.get_env()
    if environment is not None:
        return _from_environment(environment)
    if training := _from_spaces(policy):
        return training
    warnings.warn(
        f"the policy is taken for one of version 0, in SI units; {_GIVE_IT}, or its name, as in "
        'as_controller(policy, "twipr/Balance-v1")',
        stacklevel=3,
    )
    return Training(si_units=True)
