"""Whether a launch starts a process again that has ended."""

from twipr_bringup.process import BAD_INPUT, MAX_RESTARTS, SSH_FAILED

PAUSE = 2.0  # s
SETTLED_TIME = 60.0  # s; a process that ran so long had no trouble with its start.


class Restarts:
    """The record of one process."""

    def __init__(self) -> None:
        self._in_a_row = 0
        self._has_worked = False

    def refusal(self, status: int, seconds: float) -> str:
        """Why a process that ended with `status` after `seconds` stays ended; empty to go on."""
        if seconds >= SETTLED_TIME:
            self._in_a_row, self._has_worked = 0, True
        self._in_a_row += 1
        if status == BAD_INPUT:
            return "it refused its input"
        if status == SSH_FAILED and not self._has_worked:
            return "the login failed"
        return f"it ended {self._in_a_row} times in a row" * (self._in_a_row > MAX_RESTARTS)
