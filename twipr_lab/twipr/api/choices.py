"""From keywords, which may hold users' own objects, to the settings that the command has."""

import copy
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from twipr.api.model import load_experiment, load_plant
from twipr.sweeps.settings import GRID_SETTINGS
from twipr_common.settings import InputError, unknown
from twipr_common.specification import Labelled
from twipr_controller.interface import Controller, Design
from twipr_description.experiment import Experiment
from twipr_description.plant import Plant
from twipr_simulation.network.channel import CheckedChannel
from twipr_simulation.network.medium.interface import Network
from twipr_simulation.network.medium.schedulers import Scheduler
from twipr_simulation.network.medium.shared_channel import SharedChannel
from twipr_simulation.own_dynamics import OwnPlant, Source, is_dynamics
from twipr_simulation.world import load_robots

_DEFAULTS = {setting.name: setting.default for setting in GRID_SETTINGS}
_TAKE_OBJECTS = ("controller", "plant", "model", "experiment", "channel", "scheduler")


@dataclass
class _Maker:
    """Stands in for a controller's class, given an instance or a function of the design."""

    source: Controller | Callable[[Design], Controller]

    def __post_init__(self) -> None:
        kind = getattr(self.source, "func", self.source)  # Of a `functools.partial`.
        self.default_model = getattr(kind, "default_model", Controller.default_model)
        self.default_horizon = getattr(kind, "default_horizon", Controller.default_horizon)

    def __call__(self, design: Design) -> Controller:
        if not isinstance(self.source, Controller):
            made = self.source(design)
            if not isinstance(made, Controller):
                raise InputError(f"a controller must be a twipr.Controller, not {made!r}")
            return made
        made = copy.deepcopy(self.source)
        own = vars(made).setdefault("design", design)
        if (own.period, own.delay) != (design.period, design.delay):
            raise InputError(
                f"this controller was built for period_ms={own.period * 1e3:g} and "
                f"delay={own.delay}; give the same here, or give its class"
            )
        return made


def _checked(setting: str, label: str, value: Any) -> object:
    if setting == "controller":
        if isinstance(value, type) and issubclass(value, Controller):
            return value
        if isinstance(value, Controller) or (callable(value) and not isinstance(value, type)):
            return _Maker(value)
        raise InputError(f"controller must be a name or a twipr.Controller, not {value!r}")
    kind = value if isinstance(value, type) else type(value)
    if setting == "channel" and issubclass(kind, Network):
        return SharedChannel(label, value)
    if setting == "scheduler" and issubclass(kind, Scheduler):
        return value
    if setting == "channel" and hasattr(value, "fates"):
        return CheckedChannel(label, value() if isinstance(value, type) else value)
    if setting == "experiment" and isinstance(value, Experiment):
        return load_experiment(value)
    if setting in ("plant", "model") and isinstance(value, Plant):
        return load_plant(value)
    if setting == "plant" and is_dynamics(value):
        return OwnPlant.of(Source(label, value))
    kinds = {"channel": "Network or Channel", "plant": "Plant or Dynamics", "model": "Plant"}
    wanted = kinds.get(setting, setting.title())
    raise InputError(f"{setting} must be a name, a path or a twipr.{wanted}, not {value!r:.80}")


def _label(value: object) -> str:
    value = getattr(value, "func", value)
    return getattr(value, "__name__", type(value).__name__)


def _plants_of_a_fleet(plants: Iterable[Any], label: str) -> Labelled[object]:
    names: list[str] = []
    kinds: list[object] = []
    for plant in plants:
        named = isinstance(plant, str | os.PathLike)
        names.append(os.fspath(plant) if named else _label(plant))
        kinds += load_robots(names[-1]) if named else [(_checked("plant", names[-1], plant),)]
    return Labelled(label or ",".join(names), tuple(kinds))


def choice(setting: str, value: Any, label: str = "") -> object:
    """One value of one setting. An object goes by `label`, or else by its class's name."""
    if setting not in _DEFAULTS:
        raise unknown("setting", setting, _DEFAULTS)
    if setting == "options" and isinstance(value, Mapping):
        return ",".join(f"{name}={each}" for name, each in value.items())
    if value is None:
        return _DEFAULTS[setting]
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if setting == "plant" and isinstance(value, list | tuple) and value:
        return _plants_of_a_fleet(value, label)
    if setting in _TAKE_OBJECTS:
        label = label or _label(value)
        return Labelled(label, _checked(setting, label, value))
    return value


def axis(setting: str, values: Any) -> list[object]:
    """The values of one setting in a grid: one, a list, or a mapping from labels to objects."""
    if isinstance(values, Mapping) and setting in _TAKE_OBJECTS:
        chosen = [choice(setting, value, str(label)) for label, value in values.items()]
    elif isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        chosen = [choice(setting, values)]
    else:
        values = list(values)
        if isinstance(_DEFAULTS.get(setting), tuple) and not any(
            isinstance(each, Iterable) for each in values
        ):
            values = [values]  # One list of weights.
        chosen = [choice(setting, value) for value in values]
    if not chosen:
        raise InputError(f"{setting} is given no value")
    # Cells are told apart by their text, so two objects must never share one.
    counts = Counter(str(getattr(each, "label", each)) for each in chosen)
    return [
        Labelled(f"{each.label} #{place}", each.value)
        if isinstance(each, Labelled) and counts[each.label] > 1
        else each
        for place, each in enumerate(chosen, 1)
    ]
