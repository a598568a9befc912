"""`twipr run` as a child process, seen the way a user would see it."""

import contextlib
import json
import os
import re
import signal
import subprocess
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from twipr_bringup.live.probe import PATIENCE, Probe, wait_for
from twipr_bringup.process import python_command
from twipr_msgs.msg import Telemetry

MODULES = {
    "simulator": "twipr_simulation.process",
    "driver": "twipr_driver.node",
    "controller": "twipr_controller.node",
    "outputs": "twipr_driver.outputs_node",
}
_LAST_LINES = 12


def command_of(pid: int) -> list[str]:
    """A process's command line; empty once it has ended."""
    try:
        return Path(f"/proc/{pid}/cmdline").read_text().split("\0")[:-1]
    except OSError:
        return []


_DOMAIN = re.compile(r"ROS_DOMAIN_ID=(\d+)\s")


class ObservedRun:
    """Use in a `with`, which ends whatever is left of the run."""

    def __init__(self, flags: Sequence[object], out: Path, domain: int | None = None) -> None:
        self.out = out
        self._log = out.with_name(out.name + ".log")
        self._seen: dict[int, list[str]] = {}
        flags = flags if domain is None else [*flags, f"--domain={domain}"]
        command = [*python_command("twipr_bringup.cli"), "run", *map(str, flags)]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*command, f"--out={out}"],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    @property
    def domain(self) -> int:
        """The one that the run has taken. One picked for it here could be gone by then."""
        self.until(lambda: _DOMAIN.search(self.output), "its domain")
        return int(_DOMAIN.findall(self.output)[0])

    def __enter__(self) -> "ObservedRun":
        return self

    def __exit__(self, *_error: object) -> None:
        self.children()
        self.process.kill()
        self.process.wait()
        for pid in self.survivors():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        if "probe" in vars(self):
            self.probe.close()

    @cached_property
    def probe(self) -> Probe:
        return Probe(self.domain)

    @cached_property
    def telemetry(self) -> list[Telemetry]:
        """What a single robot has reported since this was first asked for."""
        return self.probe.collect(Telemetry, "/telemetry")

    @property
    def output(self) -> str:
        return self._log.read_text(errors="replace")

    @property
    def summary(self) -> dict[str, Any]:
        return dict(json.loads((self.out / "summary.json").read_text()))

    def page_address(self) -> str:
        """That of the live page, once it is served."""
        self.until(lambda: "view: open " in self.output, "the page's address")
        return str(re.findall(r"view: open (\S+)", self.output)[0])

    def children(self) -> dict[int, list[str]]:
        """The command of each process that the run has now."""
        pid = self.process.pid
        try:
            listed = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        except OSError:
            listed = []
        found = {int(child): words for child in listed if (words := command_of(int(child)))}
        self._seen |= found
        return found

    def pid(self, role: str, containing: str = "") -> int:
        """The process in that role whose command has the word `containing`, if one is given."""
        if role == "supervisor":
            return self.process.pid
        module = "twipr_bringup.view.node" if role == "view" else MODULES[role]
        return next(
            pid
            for pid, words in self.children().items()
            if f"from {module} " in " ".join(words) and (not containing or containing in words)
        )

    def survivors(self) -> list[int]:
        """Those of the run's processes that still live."""
        return [pid for pid, words in self._seen.items() if command_of(pid) == words]

    def _wait_for(self, find: Callable[[], object], what: str, patience: float = PATIENCE) -> None:
        try:
            wait_for(find, what, patience)
        except TimeoutError as error:
            last = "\n".join(self.output.splitlines()[-_LAST_LINES:])
            raise TimeoutError(f"{error}; the run last said:\n{last}") from None

    def until(self, condition: Callable[[], object], what: str) -> None:
        """Wait for `condition`, which must come true while the run lasts."""
        self._wait_for(lambda: condition() or self.process.poll() is not None, what)
        self.children()
        if not condition():
            raise TimeoutError(f"the run ended before {what}:\n{self.output}")

    def until_time(self, time: float) -> None:
        """Wait until the robot has balanced for `time` (s)."""
        rows = self.telemetry
        self.until(lambda: rows and rows[-1].time >= time, f"{time:.1f} s of balancing")

    def finish(self, patience: float = PATIENCE) -> int:
        """Wait for the end, and return the exit status."""

        def ended() -> bool:
            self.children()
            return self.process.poll() is not None

        self._wait_for(ended, "end of the run", patience)
        return self.process.returncode
