"""Starts processes, notices when one ends, and ends them all."""

import ctypes
import functools
import json
import os
import signal
import subprocess
import time
from collections import deque
from collections.abc import Callable, Iterable

from twipr_bringup.process import Process

GRACE = 5.0  # s between asking a process to end and killing it
_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl


def command_line(process: Process) -> list[str]:
    """The process's command with its ROS arguments."""
    words = list(process.command)
    if process.parameters is not None:
        words += ["--ros-args", "-r", f"__ns:={process.namespace or '/'}"]
        for name, value in process.parameters.items():
            # JSON is YAML in which text stays text.
            words += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
    return words


class Child:
    """One running process, and the last lines that it printed."""

    def __init__(self, process: Process) -> None:
        self.process = process
        self.lines: deque[str] = deque(maxlen=20)
        self._partial = b""
        self._popen = subprocess.Popen(
            command_line(process),
            # The brick's agent takes the end of its input as the order to stop.
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            preexec_fn=functools.partial(_detach, process),
        )
        self.pid = self._popen.pid
        assert self._popen.stdout is not None
        self._output = self._popen.stdout
        os.set_blocking(self._output.fileno(), False)

    @property
    def status(self) -> int | None:
        """The exit status, negative for a signal; None while it runs."""
        return self._popen.poll()

    def new_lines(self) -> list[str]:
        """What it has printed since the last call."""
        *whole, self._partial = (self._partial + (self._output.read() or b"")).split(b"\n")
        lines = [line.decode(errors="replace").rstrip() for line in whole if line.strip()]
        self.lines.extend(lines)
        return lines

    def ask_to_end(self) -> None:
        if self._popen.stdin is not None:
            self._popen.stdin.close()
        if self.process.role != "agent":
            self._popen.terminate()
        self._popen.send_signal(signal.SIGCONT)

    def kill(self) -> None:
        self._popen.kill()
        self._popen.wait()

    def describe_end(self) -> str:
        """How it ended, with its last words."""
        status = self.status or 0
        if status < 0:
            return f"{self.process.name} was killed by {signal.Signals(-status).name}"
        last = f": {self.lines[-1]}" if status and self.lines else ""
        return f"{self.process.name} ended with status {status}{last}"


def _detach(process: Process) -> None:
    """Leave Ctrl-C to the supervisor, which ends things in order, but never outlive it."""
    _prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
    if process.role == "agent":
        # ssh stays in the terminal's foreground, where it can ask for a password.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    else:
        # A group and no session: the kernel weighs niceness only within a session.
        os.setpgid(0, 0)


class Supervisor:
    """The children end with this process, even if it is killed."""

    def __init__(self) -> None:
        self.children: list[Child] = []

    def start(self, processes: Iterable[Process]) -> None:
        for process in processes:
            self.children.append(Child(process))

    def ended(self) -> list[Child]:
        return [child for child in self.children if child.status is not None]

    def restart(self, child: Child) -> None:
        child.ask_to_end()
        self.children[self.children.index(child)] = Child(child.process)

    def stop(self, meanwhile: Callable[[], object] = lambda: None) -> None:
        """End them all. Drivers go first: they stop the motors, and report that they have."""
        drivers = [child for child in self.children if child.process.role == "driver"]
        try:
            for group in (drivers, self.children):
                for child in group:
                    child.ask_to_end()
                deadline = time.monotonic() + GRACE
                while any(each.status is None for each in group) and time.monotonic() < deadline:
                    meanwhile()
                    time.sleep(0.02)
        finally:
            for child in self.children:
                child.kill()
