"""Finds a controller class by name: a preset, an entry point, or `module:Class`."""

from importlib.metadata import entry_points

from twipr_common.settings import InputError, unknown
from twipr_common.user_code import load_attribute
from twipr_controller.interface import Controller

ENTRY_POINT_GROUP = "twipr.controllers"
PRESETS = {
    "observer": "twipr_controller.observer.controller:Observer",
    "paper": "twipr_controller.baselines:Paper",
    "printed": "twipr_controller.baselines:Printed",
    "ncsbench": "twipr_controller.baselines:Ncsbench",
}


def controller_class(name: str) -> type[Controller]:
    """The class that `name` stands for."""
    target = PRESETS.get(name, name)
    if ":" not in target:
        if name.endswith(".py"):
            raise InputError(f"controller {name!r} must name its class too: {name}:Class")
        installed = {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)}
        if name not in installed:
            if name.lower() in PRESETS:
                return controller_class(name.lower())
            raise unknown("controller", name, [*PRESETS, *installed, "module:Class"])
        target = installed[name]
    found = load_attribute("controller", name, target)
    if not (isinstance(found, type) and issubclass(found, Controller)):
        raise InputError(f"{name!r} is not a subclass of twipr.Controller")
    return found
