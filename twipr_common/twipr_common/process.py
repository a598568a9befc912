"""How each of twipr's processes treats signals, warnings and output."""

import contextlib
import ctypes
import os
import signal
import sys
import warnings
from collections.abc import Iterator


def note_signals() -> list[int]:
    """From now on, signals that ask the process to end only join the returned list.

    The process can then stop the motors and close its files at a moment of its own choosing.
    """
    noted: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda caught, _frame: noted.append(caught))
    return noted


def show_warnings_plainly() -> None:
    """Print warnings as one line for the user, without a source location."""

    def show(message: Warning | str, *_place: object, **_keywords: object) -> None:
        print(f"twipr: warning: {message}", file=sys.stderr)

    warnings.showwarning = show


@contextlib.contextmanager
def output_to_stderr() -> Iterator[None]:
    """Keeps standard output clean of what compiled code and child processes print, too."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
