"""Finds a controller class by name: a preset, an entry point, or `module:Class`."""

import importlib
import importlib.util
import sys
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import cast

from twipr_common.settings import InputError, Named, unknown
from twipr_controller.failures import failure_text
from twipr_controller.interface import Controller

ENTRY_POINT_GROUP = "twipr.controllers"
PRESETS = {
    "observer": "twipr_controller.observer.controller:Observer",
    "paper": "twipr_controller.baselines:Paper",
    "printed": "twipr_controller.baselines:Printed",
    "ncsbench": "twipr_controller.baselines:Ncsbench",
}


# Ends each entry that we add to the search path. Worker processes inherit the path, and the mark.
BESIDE_A_CONTROLLER = "/./"


def _comes_from(module: object, folder: Path) -> bool:
    spec = getattr(module, "__spec__", None)
    places = getattr(spec, "submodule_search_locations", None) or [getattr(spec, "origin", None)]
    return any(place and Path(place).parent == folder for place in places)


def _look_in(folder: Path) -> None:
    """Have imports find this folder's modules, and no longer those beside another controller."""
    own = f"{folder}{BESIDE_A_CONTROLLER}"
    for old in [
        each for each in sys.path if str(each).endswith(BESIDE_A_CONTROLLER) and each != own
    ]:
        sys.path.remove(old)
        loaded = dict(sys.modules)
        tops = {name for name in loaded if "." not in name and _comes_from(loaded[name], Path(old))}
        for name in loaded:
            if name.partition(".")[0] in tops:
                del sys.modules[name]
    # Appended, so that a stray file there shadows no library.
    if own not in sys.path and str(folder) not in sys.path:
        sys.path.append(own)


def _import(name: str) -> ModuleType:
    if not name.endswith(".py"):
        _look_in(Path.cwd())
        return importlib.import_module(name)
    path = Path(name).expanduser().resolve()
    spec = importlib.util.spec_from_file_location(f"twipr_user_{path.stem}", path)
    if spec is None or spec.loader is None or not path.is_file():
        raise ImportError(f"no such file: {path}")
    _look_in(path.parent)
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
            if name.lower() in PRESETS:
                return controller_class(name.lower())
            raise unknown("controller", name, [*PRESETS, *installed, "module:Class"])
        target = installed[name]
    module, _, attribute = target.rpartition(":")
    try:
        loaded = _import(module)
        found = getattr(loaded, attribute, None)
    except (Exception, SystemExit) as error:  # Importing runs the user's code.
        raise InputError(f"cannot load controller {name!r}{failure_text(error)}") from error
    if found is None:
        classes = [key for key, value in vars(loaded).items() if isinstance(value, type)]
        raise unknown(f"class in {module}:", attribute, classes)
    if not (isinstance(found, type) and issubclass(found, Controller)):
        raise InputError(f"{name!r} is not a subclass of twipr_controller.interface.Controller")
    return found
