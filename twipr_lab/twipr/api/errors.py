"""Turns what else can go wrong into the one exception that the package raises."""

import contextlib
from collections.abc import Iterator

from twipr_common.settings import InputError, describe_failure


@contextlib.contextmanager
def file_errors() -> Iterator[None]:
    """A failure of the operating system becomes the line that the command would print."""
    try:
        yield
    except OSError as error:
        raise InputError(describe_failure(error)) from error
