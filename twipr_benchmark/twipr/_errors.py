"""Turns what else can go wrong into the one exception that the package raises."""

import contextlib
import importlib
from collections.abc import Iterator
from types import ModuleType

from twipr_common.settings import InputError, describe_failure


@contextlib.contextmanager
def file_errors() -> Iterator[None]:
    """A failure of the operating system becomes the line that the command would print."""
    try:
        yield
    except OSError as error:
        raise InputError(describe_failure(error)) from error


def optional(module: str) -> ModuleType:
    """A library that is not installed by default."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"this needs {module}: pip install {module}") from error
