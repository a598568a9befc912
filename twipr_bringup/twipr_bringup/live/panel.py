"""Live progress: a panel on a terminal, plain lines in a pipe."""

import contextlib
import math
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from twipr_brick import messages

if TYPE_CHECKING:
    from twipr_msgs.msg import Telemetry


REFRESH = 0.125  # s
LINE_INTERVAL = 2.0  # s between plain lines while nothing changes
SILENCE = 1.0  # s without telemetry that is worth showing
GAUGE_RANGE = 0.1  # rad either way
GAUGE_HALF = 8  # characters


def activity(telemetry: "Telemetry") -> str:
    """What the robot is doing, in a word."""
    if telemetry.phase == messages.IDLE and telemetry.reason:
        return messages.REASONS[telemetry.reason][0]
    if telemetry.source == messages.STANDBY:
        return "standby"
    return messages.PHASE_NAMES[telemetry.phase]


def _gauge(pitch: float) -> str:
    place = GAUGE_HALF + round(GAUGE_HALF * max(-1.0, min(1.0, pitch / GAUGE_RANGE)))
    cells = ["·"] * GAUGE_HALF + ["|"] + ["·"] * GAUGE_HALF
    cells[place] = "●"
    return "".join(cells)


class Panel:
    """Writes from a thread of its own, so that a stalled terminal cannot hold up the recording."""

    def __init__(self, duration: float) -> None:
        self.latest: Mapping[str, Telemetry] = {}
        self.heard: Mapping[str, float] = {}
        self.hint = ""
        self._duration = duration
        self._notes: deque[str] = deque(maxlen=200)
        self._trips: dict[str, float] = {}
        self._closing = threading.Event()
        fancy = sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
        self._thread = threading.Thread(target=self._draw if fancy else self._list, daemon=True)
        self._thread.start()

    def say(self, text: str) -> None:
        """Print a line that stays."""
        self._notes.append(text)

    def close(self) -> None:
        self._closing.set()
        self._thread.join(2)

    def _fields(self, namespace: str, telemetry: "Telemetry") -> tuple[str, ...]:
        if math.isfinite(telemetry.round_trip):
            self._trips[namespace] = telemetry.round_trip
        silent = time.monotonic() - self.heard.get(namespace, 0.0)
        if silent > SILENCE:
            link = f"silent {silent:.0f} s"
        elif telemetry.source == messages.LOCAL:
            link = "local"
        else:
            link = f"{self._trips[namespace] * 1e3:.1f} ms" if namespace in self._trips else "up"
        return (
            namespace.lstrip("/") or "robot",
            activity(telemetry),
            f"{telemetry.time:.1f}/{self._duration:g} s",
            f"{math.degrees(telemetry.filtered_pitch):+.1f}°",
            link,
            str(max(0, telemetry.lost_total - telemetry.late_total)),
            str(telemetry.late_total),
            str(telemetry.longest_burst),
        )

    def _list(self) -> None:
        shown: dict[str, tuple[str, float]] = {}
        closing = False
        while not closing:
            closing = self._closing.wait(REFRESH)
            lines = [self._notes.popleft() for _ in range(len(self._notes))]
            for namespace, telemetry in sorted(self.latest.items()):
                name, doing, progress, pitch, link, *counts = self._fields(namespace, telemetry)
                before, when = shown.get(namespace, ("", 0.0))
                due = telemetry.phase != messages.IDLE and time.monotonic() - when >= LINE_INTERVAL
                if doing != before or due:
                    shown[namespace] = (doing, time.monotonic())
                    lines.append(
                        f"{name}: {doing} {progress}, pitch {pitch[:-1]} deg, link {link}, "
                        + "lost {}, late {}, longest burst {}".format(*counts)
                    )
            # Unbuffered, so that no lock is held at exit; a closed pipe does not end the run.
            with contextlib.suppress(OSError):
                os.write(1, "".join(f"{line}\n" for line in lines).encode(errors="replace"))

    def _table(self) -> Any:
        from rich.table import Table
        from rich.text import Text

        table = Table(box=None, caption=Text(self.hint), caption_justify="left")
        for title in ("", "state", "time", "", "pitch", "link", "lost", "late", "burst"):
            table.add_column(title, justify="left" if title in ("", "state") else "right")
        for namespace, telemetry in sorted(self.latest.items()):
            name, doing, progress, *rest = self._fields(namespace, telemetry)
            colour = {"balancing": "green", "fell": "red", "fault": "red"}.get(doing, "yellow")
            gauge = _gauge(telemetry.filtered_pitch)
            table.add_row(Text(name), Text(doing, colour), progress, gauge, *rest)
        return table

    def _draw(self) -> None:
        from rich.live import Live

        def flush_notes(live: Live) -> None:
            while self._notes:
                live.console.out(self._notes.popleft(), highlight=False)

        with contextlib.suppress(OSError):
            live = Live(auto_refresh=False, redirect_stdout=False, redirect_stderr=False)
            closing = False
            while not closing:
                closing = self._closing.wait(REFRESH)
                flush_notes(live)
                # Not before a robot is heard: until then ssh may be asking for a password.
                if self.latest:
                    live.start()
                    live.update(self._table(), refresh=True)
            live.stop()
