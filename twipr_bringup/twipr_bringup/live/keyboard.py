"""Driving from the terminal."""

import os
import re
import select
import sys
import termios
import tty

SPEED_STEP = 0.02  # m/s; MAX_STEPS of each come to the agent's limits.
TURN_STEP = 0.25  # rad/s
MAX_STEPS = 4
HELP = "arrows or w a s d: drive   space: stand   q: stop and end"

_KEYS = {
    "w": (1, 0), "A": (1, 0), "s": (-1, 0), "B": (-1, 0),
    "a": (0, 1), "D": (0, 1), "d": (0, -1), "C": (0, -1),
}  # fmt: skip


def is_available() -> bool:
    """Whether this process has a terminal's input, and is in its foreground."""
    try:
        return sys.stdin.isatty() and os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except (OSError, AttributeError, ValueError):
        return False


class Keyboard:
    """Each key changes the velocity by a step, and the velocity holds until the next key."""

    def __init__(self) -> None:
        self.quit = False
        self._forward = self._left = 0
        self._terminal = sys.stdin.fileno()
        self._saved = termios.tcgetattr(self._terminal)
        tty.setcbreak(self._terminal)

    def close(self) -> None:
        """Give the terminal back as it was, if it is still there."""
        try:
            termios.tcsetattr(self._terminal, termios.TCSANOW, self._saved)
        except termios.error:
            return

    def velocity(self) -> tuple[float, float] | None:
        """Speed (m/s) and yaw rate (rad/s) to command; None while it stands and stood."""
        was_moving = self._forward or self._left
        try:
            ready = select.select([self._terminal], [], [], 0)[0]
            typed = os.read(self._terminal, 256).decode(errors="ignore") if ready else ""
        except OSError:
            typed = "q"
        for arrow, letter in re.findall(r"\x1b[\[O][0-9;]*(.)|(.)", typed):
            self.quit |= letter.lower() == "q"
            if letter == " ":
                self._forward = self._left = 0
            forward, left = _KEYS.get(arrow or letter.lower(), (0, 0))
            self._forward = max(-MAX_STEPS, min(MAX_STEPS, self._forward + forward))
            self._left = max(-MAX_STEPS, min(MAX_STEPS, self._left + left))
        if not (was_moving or self._forward or self._left):
            return None
        return self._forward * SPEED_STEP, self._left * TURN_STEP
