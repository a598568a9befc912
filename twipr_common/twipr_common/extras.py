"""Libraries that a plain install leaves out."""

import importlib
import importlib.util
from types import ModuleType

from twipr_common.settings import InputError


def _missing(module: str, purpose: str) -> InputError:
    return InputError(f"{purpose} needs {module}: pip install {module}")


def require(module: str, purpose: str = "this") -> None:
    """Name the install command unless `module` is there, without the cost of importing it."""
    if importlib.util.find_spec(module) is None:
        raise _missing(module, purpose)


def optional(module: str, purpose: str = "this") -> ModuleType:
    """The library, or an InputError with its install command."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise _missing(module, purpose) from error
