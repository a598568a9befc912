"""How each of twipr's processes treats signals and warnings."""

import signal
import sys
import warnings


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
