"""Signs of life on standard error, for work that takes more than a few seconds."""

import contextlib
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator

# Seconds until the first sign, and between signs. A log keeps each line, so it gets fewer.
IN_A_TERMINAL, IN_A_LOG = (2.0, 0.25), (5.0, 20.0)


class _Meter:
    def __init__(self, what: str, total: float | None, unit: str) -> None:
        self._what, self._total, self._unit = what, total, unit
        self._done, self._start = 0.0, time.monotonic()
        self._stream = sys.stderr
        self.over = threading.Event()

    def advance(self, amount: float = 1) -> None:
        self._done += amount

    def _line(self) -> str:
        from tqdm import tqdm

        elapsed = time.monotonic() - self._start
        if not self._total:
            return f"twipr: {self._what}: {tqdm.format_interval(elapsed)}"
        counts = " {n:.0f}/{total:.0f} {unit}" if self._unit else ""
        layout = "twipr: {desc}: {percentage:.0f}%" + counts + ", {elapsed}, {remaining} left"
        done = min(self._done, self._total)
        return str(
            tqdm.format_meter(
                done, self._total, elapsed, prefix=self._what, unit=self._unit, bar_format=layout
            )
        )

    def show(self) -> None:
        with contextlib.suppress(OSError, ValueError):  # The stream may have been closed.
            terminal = self._stream.isatty()
            pause, later_pause = IN_A_TERMINAL if terminal else IN_A_LOG
            while not self.over.wait(pause):
                line, pause = self._line(), later_pause
                width = shutil.get_terminal_size().columns - 1
                self._stream.write(f"\x1b[K{line[:width]}\r" if terminal else line + "\n")
                self._stream.flush()
            if terminal and pause == later_pause:
                self._stream.write("\x1b[K")
                self._stream.flush()


@contextlib.contextmanager
def progress(
    what: str, total: float | None = None, unit: str = ""
) -> Iterator[Callable[..., None]]:
    """Gives the function that counts work done, one by default. Quick work shows nothing."""
    meter = _Meter("".join(each if each.isprintable() else "?" for each in what), total, unit)
    # A thread, so that the clock also runs through a long call into a library.
    thread = threading.Thread(target=meter.show, daemon=True)
    thread.start()
    try:
        yield meter.advance
    finally:
        meter.over.set()
        thread.join()
