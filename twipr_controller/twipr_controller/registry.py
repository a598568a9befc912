"""Finds a controller class by name: a preset, an entry point, or `module:Class`."""

import importlib
import importlib.util
import sys
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import cast

from twipr_common.settings import InputError, Named, unknown
from twipr_controller.interface import Controller

ENTRY_POINT_GROUP = "twipr.controllers"
PRESETS = {
    "observer": "twipr_controller.observer.controller:Observer",
    "paper": "twipr_controller.baselines:Paper",
    "printed": "twipr_controller.baselines:Printed",
    "ncsbench": "twipr_controller.baselines:Ncsbench",
}


def _import(name: str) -> ModuleType:
    if not name.endswith(".py"):
        # Appended, so that a stray file in the working folder shadows no library.
        if (here := str(Path.cwd())) not in sys.path:
            sys.path.append(here)
        return importlib.import_module(name)
    path = Path(name).expanduser().resolve()
    spec = importlib.util.spec_from_file_location(f"twipr_user_{path.stem}", path)
    if spec is None or spec.loader is None or not path.is_file():
        raise ImportError(f"no such file: {path}")
    if (folder := str(path.parent)) not in sys.path:
        sys.path.append(folder)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def controller_class(name: str) -> type[Controller]:
    """The class that `name` stands for."""
    if isinstance(name, Named):
        return cast(type[Controller], name.value)
    target = PRESETS.get(name, name)
    if ":" not in target:
        if name.endswith(".py"):
            raise InputError(f"controller {name!r} must name its class too: {name}:Class")
        installed = {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)}
        if name not in installed:
            raise unknown("controller", name, [*PRESETS, *installed, "module:Class"])
        target = installed[name]
    module, _, attribute = target.rpartition(":")
    try:
        loaded = _import(module)
        found = getattr(loaded, attribute, None)
    except Exception as error:  # Importing runs the user's code, which may raise anything.
        raise InputError(
            f"cannot load controller {name!r}: {type(error).__name__}: {error}"
        ) from None
    if found is None:
        classes = [key for key, value in vars(loaded).items() if isinstance(value, type)]
        raise unknown(f"class in {module}:", attribute, classes)
    if not (isinstance(found, type) and issubclass(found, Controller)):
        raise InputError(f"{name!r} is not a subclass of twipr_controller.interface.Controller")
    return found
