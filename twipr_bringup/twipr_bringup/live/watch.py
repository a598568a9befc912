"""The supervising loop of a live run: record, show, and decide when it is over."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Sequence

from twipr_brick import messages
from twipr_bringup.deployment import Deployment
from twipr_bringup.live import keyboard
from twipr_bringup.live.panel import Panel
from twipr_bringup.live.recorder import Recorder
from twipr_bringup.live.supervisor import Child, Supervisor
from twipr_bringup.process import BAD_INPUT, MAX_RESTARTS
from twipr_common.settings import InputError
from twipr_msgs.msg import Telemetry

POLL_INTERVAL = 0.05  # s
START_TIME = 120.0  # s for every robot to be heard, and in simulation to start
RELOAD_TIME = 5.0  # s for which a closed page may come back
PREFIX = "twipr: "


class Watch:
    """`attempts` is how many each robot gets; 0 lets a real robot try until it gets through.

    With 0, an open live page keeps the run going, since it can start the robots again.
    """

    def __init__(
        self,
        deployment: Deployment,
        supervisor: Supervisor,
        recorder: Recorder,
        panel: Panel,
        attempts: int,
        respawn: bool,
    ) -> None:
        self._deployment = deployment
        self._supervisor = supervisor
        self._recorder = recorder
        self._panel = panel
        self._attempts = attempts or int(deployment.simulated)
        self._waits_for_page = not attempts
        self._page_seen = -math.inf
        self._respawn = respawn
        self._restarts: Counter[str] = Counter()
        self._ended: defaultdict[str, set[int]] = defaultdict(set)
        self._begun: set[str] = set()
        self._prompted: set[str] = set()
        self._done: set[str] = set()
        self._keyboard: keyboard.Keyboard | None = None
        panel.latest, panel.heard = recorder.latest, recorder.heard

    def until_over(self, signals: Sequence[int]) -> str:
        """Returns what went wrong on the host, if anything. Raises InputError if a node does."""
        robots, deadline = len(self._deployment.namespaces), time.monotonic() + START_TIME
        try:
            while not signals and (len(self._done) < robots or self._is_held_open()):
                time.sleep(POLL_INTERVAL)
                self.keep_up()
                for namespace, telemetry in self._recorder.latest.items():
                    self._follow(namespace, telemetry)
                if fault := self._recorder.failure or self._check_processes():
                    return fault
                present = self._begun if self._deployment.simulated else self._recorder.latest
                if len(present) < robots and time.monotonic() > deadline:
                    return f"a robot did not come up within {START_TIME:g} s"
                if self._recorder.asked_to_end or (
                    len(present) == robots and not self._read_keys()
                ):
                    break
        finally:
            if self._keyboard is not None:
                self._keyboard.close()
        return ""

    def _is_held_open(self) -> bool:
        latest = self._recorder.latest.values()
        if not self._waits_for_page or self._page_seen < 0:
            return False
        if any(each.phase != messages.IDLE for each in latest):
            return True
        return time.monotonic() - self._page_seen < RELOAD_TIME

    def keep_up(self) -> None:
        """Record what has arrived, and show what the processes have printed."""
        self._recorder.poll()
        if self._recorder.pages:
            self._page_seen = time.monotonic()
        for child in self._supervisor.children:
            self._relay(child)

    def _relay(self, child: Child) -> None:
        for line in child.new_lines():
            # A node's last words are reported once, as the reason for the run's end.
            if not line.startswith(PREFIX) or line.startswith(PREFIX + "warning"):
                self._panel.say(f"{child.process.name}: {line.removeprefix(PREFIX)}")

    def _check_processes(self) -> str:
        for child in self._supervisor.ended():
            self._relay(child)
            name = child.process.name
            if child.status == BAD_INPUT and child.lines and not self._begun:
                raise InputError(child.lines[-1].removeprefix(PREFIX))
            if child.process.role == "view":
                text = child.describe_end().replace(PREFIX, "")
                self._panel.say(f"{text}; the run goes on without its page")
                self._supervisor.children.remove(child)
                self._recorder.pages = 0
                continue
            self._restarts[name] += 1
            if not self._respawn or self._restarts[name] > MAX_RESTARTS:
                return child.describe_end().replace(PREFIX, "")
            self._panel.say(f"{child.describe_end()}; starting it again")
            self._supervisor.restart(child)
        return ""

    def _follow(self, namespace: str, telemetry: Telemetry) -> None:
        name = namespace.lstrip("/") or "robot"
        if telemetry.phase != messages.IDLE or telemetry.reason:
            self._begun.add(namespace)
        elif telemetry.program and not self._deployment.simulated and name not in self._prompted:
            self._prompted.add(name)
            self._panel.say(f"{name}: lay it on its back and press its up button, then lift it")
        ended = self._ended[namespace]
        if not telemetry.reason or telemetry.session in ended:
            return
        ended.add(telemetry.session)
        outcome, reason = messages.REASONS[telemetry.reason]
        if len(ended) == self._attempts or (
            not self._attempts and outcome in ("completed", "stopped")
        ):
            self._done.add(namespace)
        if self._recorder.pages and self._waits_for_page:
            self._panel.say(f"{name}: {reason}. Start it from the page, or close the page")
        elif namespace not in self._done:
            self._panel.say(f"{name}: {reason}. Lay it down and start it again, or press Ctrl-C")

    def _read_keys(self) -> bool:
        if self._keyboard is None:
            if not keyboard.is_available():
                return True
            self._keyboard, self._panel.hint = keyboard.Keyboard(), keyboard.HELP
        if velocity := self._keyboard.velocity():
            self._recorder.command(*velocity)
        return not self._keyboard.quit
