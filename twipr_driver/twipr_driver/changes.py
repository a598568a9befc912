"""Each change of a robot's state in words, for the log."""

from twipr_brick import messages
from twipr_common.ros.cdr import Record

INFO, WARNING, ERROR = "info", "warning", "error"
PATIENCE = 15  # s without an agent or a controller, before the likely causes are named
_SILENT = 2  # s
_NO_AGENT = "nothing comes from the robot; check that its agent and the driver run"
_NO_CONTROLLER = (
    "no controller has answered; start host.launch.py with this namespace and ROS_DOMAIN_ID, and "
    "name each host in the other's ROS_STATIC_PEERS"
)
_SOURCES = {
    messages.NETWORK: (INFO, "balancing over the network"),
    messages.LOCAL: (INFO, "balancing on board"),
    messages.STANDBY: (WARNING, "no sequences arrive: the robot balances by itself"),
}


def _state(row: Record) -> tuple[str, str] | None:
    if row.phase == messages.CALIBRATING:
        return INFO, "calibrating"
    if row.phase == messages.LIFTING:
        return INFO, "calibrated, and waiting to be lifted"
    if row.phase == messages.BALANCING:
        return _SOURCES.get(row.source)
    if row.reason == messages.NO_REASON:
        return INFO, "ready to start" if row.program else "waiting for a controller"
    if row.reason >= len(messages.REASONS):
        return WARNING, f"stopped, for a reason that this version does not know ({row.reason})"
    outcome, reason = messages.REASONS[row.reason]
    return ERROR if outcome in ("fell", "fault") else INFO, f"{outcome}: {reason}"


class Changes:
    """Each method returns the lines to log, as level and text."""

    def __init__(self) -> None:
        self._told: object = None
        self._latest: Record | None = None
        self._silent = self._alone = 0  # s

    def hear(self, row: Record) -> list[tuple[str, str]]:
        """Take a cycle's telemetry."""
        lines = [(INFO, "the robot is heard again")] * (
            self._silent >= (_SILENT + 1 if self._latest else PATIENCE)
        )
        self._latest, self._silent = row, 0
        if (state := _state(row)) and (row.session, state) != self._told:
            self._told = row.session, state
            lines.append(state)
        return lines

    def each_second(self) -> list[tuple[str, str]]:
        """Notice what has stayed away."""
        self._silent += 1
        if self._latest is None:
            return [(WARNING, _NO_AGENT)] * (self._silent == PATIENCE)
        if self._silent == _SILENT + 1:
            return [(WARNING, f"the robot has been silent for {_SILENT} s")]
        self._alone = 0 if self._latest.program else self._alone + 1
        return [(WARNING, _NO_CONTROLLER)] * (self._alone == PATIENCE)
