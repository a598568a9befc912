"""A trace that is being read: what the user says of it, and what was found out or guessed."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twipr_common.settings import InputError
from twipr_common.specification import Specification, setting

Array = NDArray[np.float64]

SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_KINDS = (
    "table", "ping", "irtt", "flent", "sockperf", "records", "capture", "wireshark", "tcpdump",
    "mahimahi",
)  # fmt: skip
# Without -S, an outage fills the socket's buffer, and Linux's ping stops sending.
RECIPE = "ping -D -i 0.02 -S 1000000 -c 3000 HOST"
_COLUMN = "its name, its place from 1, or none"


@dataclass(frozen=True)
class TraceOptions(Specification):
    """Each settles something that a file leaves open."""

    kind: str = setting("auto", "what wrote the file", choices=("auto", *_KINDS))
    separator: str = setting(
        "auto",
        "what stands between a table's cells",
        choices=("auto", "comma", "semicolon", "tab", "bar", "space"),
    )
    round_trip_column: str = setting("", f"the column of round trips: {_COLUMN}")
    uplink_column: str = setting("", "the same for the delays towards the controller")
    downlink_column: str = setting("", "the same for the delays towards the robot")
    time_column: str = setting("", "the same for the probes' time stamps")
    reply_time_column: str = setting("", "the same for the replies' time stamps")
    sequence_column: str = setting("", "the same for the sequence numbers")
    loss_column: str = setting("", "the same for a column that is true for a lost probe")
    success_column: str = setting("", "the same for a column that is true for an answered one")
    unit: str = setting("auto", "of a table's delays", choices=("auto", *SECONDS_IN))
    time_unit: str = setting("auto", "of a table's time stamps", choices=("auto", *SECONDS_IN))
    stamped: str = setting(
        "auto", "the moment that a table's time stamps give", choices=("auto", "sent", "answered")
    )
    loss_mark: str = setting("", "the number or word that marks a loss among the delays, or none")
    gaps: str = setting(
        "auto",
        "what gaps between time stamps stand for, where nothing is numbered",
        choices=("auto", "lost", "nothing"),
    )
    flow: str = setting("", "a part of the name of the flow to take, where there are several")
    captured_at: str = setting(
        "auto", "sender says that a capture is from the host that asks", choices=("auto", "sender")
    )
    interval_ms: float = setting(
        0.0, "time between probes; 0 takes the file's own times", 0, 1e7, unit="ms"
    )
    replay: str = setting(
        "auto", "by time, or one probe in each cycle", choices=("auto", "time", "cycle")
    )
    delay_ms: float = setting(
        0.0, "round trip to add; a Mahimahi trace needs one", 0, 10000, unit="ms"
    )
    trust: str = setting(
        "auto",
        "rows replays the rows although the file's own counts or times contradict them",
        choices=("auto", "rows"),
    )


class Probes(NamedTuple):
    """Delays (s; NaN for a loss) in one column of round trips or two ways, and send times (s)."""

    delays: list[Array]
    times: Array | None = None


@dataclass
class Source:
    """A reader stops at a contradiction, and at a unit or a direction that is open.

    Whatever else can change a trial is a doubt, which is shown wherever the trace is used. A
    remark is what the file bears out, and only `twipr trace` shows it.
    """

    path: Path
    options: TraceOptions = field(default_factory=lambda: TraceOptions.parse({}))
    columns: dict[str, str] = field(default_factory=dict)  # By what they were taken for.
    units: dict[str, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def doubt(self, text: str, flag: str = "") -> None:
        """Note an assumption, and the flag that changes it."""
        self.doubts.append(_with_flag(text, flag))

    def remark(self, text: str, flag: str = "") -> None:
        """Note something that the file itself bears out."""
        self.remarks.append(_with_flag(text, flag))

    def refusal(self, text: str, flag: str = "", line: int = 0) -> InputError:
        """The error for a file that cannot be read truthfully."""
        return InputError(f"{self.path}{f':{line}' * bool(line)}: {_with_flag(text, flag)}")

    def contradiction(self, text: str) -> None:
        """Stop, since the rows are not what the file says of itself."""
        if self.options.trust != "rows":
            raise self.refusal(text, "--trust rows")

    def pick_flow(self, names: list[str]) -> str:
        """The one that the user names, or else the first."""
        wanted = self.options.flow.lower()
        matching = [name for name in names if name.lower() == wanted]
        matching = matching or [name for name in names if wanted in name.lower()]
        if not matching:
            raise self.refusal(f"no flow matches {self.options.flow!r}; it has {_some(names)}")
        if matching[1:]:
            self.doubt(f"took {matching[0]!r}, and left out {_some(matching[1:])}", "--flow")
        self.columns["flow"] = matching[0]
        return matching[0]


def _some(names: list[str]) -> str:
    return ", ".join(map(repr, names[:6])) + f" and {len(names) - 6} more" * (len(names) > 6)


def _with_flag(text: str, flag: str) -> str:
    return f"{text} (see twipr trace {flag})" if flag else text
