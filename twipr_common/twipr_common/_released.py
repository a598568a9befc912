"""Every released name that has moved or been replaced. Nothing in use depends on this; skip it.

A module that has lost a name calls `keep_released_names`. Where an old form needs code, that is in
the `_released.py` of its package. The brick, which cannot import this, has only the latter.
"""

import functools
import importlib
import re
import sys
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

from twipr_common.moved import keep_old_names

__all__ = ["Named", "keep_released_names", "takes_named", "unit_in_words", "unit_of"]

_Loader = TypeVar("_Loader", bound=Callable[..., Any])

# For each package: its old modules, and where they are now.
_MOVED = {
    "twipr_description": {
        "settings": "twipr_common.settings",
        "files": "twipr_common.files",
        "process": "twipr_common.process",
        "cdr": "twipr_common.ros.cdr",
        "nodes": "twipr_common.ros.nodes",
    },
    "twipr_driver": {
        "simulation": "twipr_simulation",
        "channel": "twipr_simulation.channel",
        "rig": "twipr_simulation.rig",
        "wiring": "twipr_simulation.wiring",
        "briefs": "twipr_driver.compact_samples",
    },
    "twipr_simulation.channel": {"meddling": "twipr_simulation.channel.disturbance"},
    "twipr_bringup": {
        "pairing": "twipr_bringup.brick.pairing",
        "bundle": "twipr_bringup.brick.bundle",
        "doctor": "twipr_bringup.brick.doctor",
        "flags": "twipr_bringup.commands.flags",
        "proving.faults": "twipr_bringup.faults.catalogue",
        "proving.live_speed": "twipr_bringup.speed.live_speed",
        "proving.echo": "twipr_bringup.speed.echo",
        "proving.probe": "twipr_bringup.live.probe",
        "proving.observed_run": "twipr_bringup.live.observed_run",
        "proving": "twipr_bringup.faults",
    },
}
_SPECIFICATION = "twipr_controller.settings.ControllerSpecification"
# For each module: its old names, the module that has them now, and what to use in their place.
_REPLACED = {
    "twipr_common.settings": {
        "Named": (__name__, "the object itself, as a keyword of twipr.simulate or twipr.bench")
    },
    "twipr_common.units": {"unit_of": (__name__, "Setting.unit")},
    "twipr_controller.settings": {
        "controller_settings": ("twipr_controller._released", f"{_SPECIFICATION}.parse"),
        **{
            name: ("twipr_controller._released", f"{_SPECIFICATION}.{name}")
            for name in ("timeout", "answer_deadline", "agent_model", "start_of")
        },
    },
    "twipr_controller.lateness": {"SHARE": ("twipr_controller._released", "QUANTILE")},
    "twipr_driver.compact_samples": {"Briefs": ("twipr_driver._released", "CompactSamples")},
    "twipr_simulation.channel.disturbance": {
        "Meddling": ("twipr_simulation._released", "LinkDisturbance")
    },
    "twipr_description.experiment": {
        "DOUBTFUL_TURN": ("twipr_description._released", "LARGEST_PLAUSIBLE_TURN")
    },
    "twipr_benchmark.tuning.search": dict.fromkeys(
        (
            "EXPERIMENT_FILE", "FIRST_SEED", "PUSHES", "PITCH_SCALE", "WHEEL_SCALE", "YAW_SCALE",
            "VOLTAGE_SCALE", "FALL_COST", "GOOD_ENOUGH", "SIGNED_SPREAD", "LOG_SPREAD",
            "ELITE_SHARE", "SPREAD_LEARNING_RATE", "training_worlds", "cost",
        ),
        ("twipr_benchmark.tuning._first_search", "search, which is CMA-ES"),
    ),
}  # fmt: skip


def keep_released_names(module: str) -> None:
    """Have `module` answer to its old names, with a DeprecationWarning. Call it last."""
    if module in _MOVED:
        keep_old_names(module, _MOVED[module])
        return
    replaced, names = _REPLACED[module], vars(sys.modules[module])

    def attribute(name: str) -> Any:
        if name not in replaced:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home, better = replaced[name]
        text = f"{module}.{name} is deprecated; use {better}"
        warnings.warn(text, DeprecationWarning, stacklevel=2)
        return getattr(importlib.import_module(home), name)

    names.update(__getattr__=attribute, __all__=[*names["__all__"], *replaced])


class Named(str):
    """A user's own object in the place of a name. Settings and results show it as this text."""

    value: Any

    @classmethod
    def of(cls, name: str, value: object) -> "Named":
        """`value` under `name`."""
        named = cls(name)
        named.value = value
        return named


def takes_named(load: _Loader) -> _Loader:
    """For a function from a name to what it stands for: a `Named` gives its own object."""

    @functools.wraps(load)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        name = next(iter((*arguments, *keywords.values())), None)
        return name.value if isinstance(name, Named) else load(*arguments, **keywords)

    return cast(_Loader, wrapper)


def unit_of(name: str, description: str) -> str:
    """A setting's unit, as its name or its description ends; `1` for a probability."""
    sizes = importlib.import_module("twipr_common.units")._SIZES
    if name.endswith("_ms"):
        return "ms"
    for part in re.split("; ", description):
        if (last := part.rpartition(", ")[2]).lower() in sizes:
            return last
    return "1" if "probability" in description else ""


def unit_in_words(name: str, description: str) -> str:
    """`unit_of`, for a user's setting that states no `unit` and is given a number with one."""
    if unit := unit_of(name, description):
        text = f"a unit in the description of {name} is deprecated; use Setting(unit={unit!r})"
        warnings.warn(text, DeprecationWarning, stacklevel=4)
    return unit
