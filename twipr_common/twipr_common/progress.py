"""Signs of life on standard error, for work that takes more than a few seconds."""

import contextlib
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator

# Seconds until the first sign, and between signs. A log keeps each line, so it gets fewer.
IN_A_TERMINAL, IN_A_LOG = (2.0, 0.25), (5.0, 20.0)


@contextlib.contextmanager
def progress(
    what: str, total: float | None = None, unit: str = ""
) -> Iterator[Callable[..., None]]:
    """Gives the function that counts work done, one by default. Quick work shows nothing."""
    title = "twipr: " + "".join(each if each.isprintable() else "?" for each in what)
    counts = " {n:.0f}/{total:.0f} {unit}" if unit else ""
    layout = "{desc}: " + (
        "{percentage:.0f}%" + counts + ", {elapsed}, {remaining} left" if total else "{elapsed}"
    )
    done, start, stream, over = 0.0, time.monotonic(), sys.stderr, threading.Event()

    def advance(amount: float = 1) -> None:
        nonlocal done
        done = min(done + amount, total or 0)

    # tqdm only formats the line. Its own bar would stand still through a long call into a
    # library, and would put carriage returns into a log.
    def show() -> None:
        with contextlib.suppress(OSError, ValueError):  # The stream may have been closed.
            terminal = stream.isatty()
            pause, later_pause = IN_A_TERMINAL if terminal else IN_A_LOG
            while not over.wait(pause):
                from tqdm import tqdm

                width = shutil.get_terminal_size().columns - 1 if terminal else None
                elapsed, pause = time.monotonic() - start, later_pause
                line = tqdm.format_meter(
                    done, total, elapsed, prefix=title, unit=unit, bar_format=layout
                )
                stream.write(f"\x1b[K{line[:width]}\r" if terminal else line + "\n")
                stream.flush()
            if terminal and pause == later_pause:
                print("\x1b[K", end="", file=stream, flush=True)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield advance
    finally:
        over.set()
        thread.join()
