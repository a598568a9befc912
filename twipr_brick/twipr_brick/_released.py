"""Keeps released names of the brick's classes working. Skip this."""

from typing import Any


def warn(old: str, new: str) -> None:
    """Tell whoever called our caller of the new name."""
    import warnings  # Late: a brick is slow to start.

    warnings.warn("%s is deprecated; use %s" % (old, new), DeprecationWarning, stacklevel=3)


def renamed_attribute(old: str, new: str) -> Any:
    """A property that reads and writes the attribute `new`."""

    def read(self: object) -> Any:
        warn(old, new)
        return getattr(self, new)

    def write(self: object, value: object) -> None:
        warn(old, new)
        setattr(self, new, value)

    return property(read, write)
