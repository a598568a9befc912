"""The rig as a child process, for scripts that rehearse with it."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, cast

from twipr_common.settings import InputError

Status = dict[str, Any]


class RigProcess:
    """Serves `folder` until `close`. Raises InputError where the rig cannot start."""

    def __init__(self, folder: Path, **settings: object) -> None:
        self.folder = folder
        words = [f"{name}={value}" for name, value in settings.items()]
        self._process = subprocess.Popen(
            [sys.executable, "-m", "twipr_simulation.rig", folder, "quiet=true", *words],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self._output = cast(IO[str], self._process.stdout)
        greeting = self._output.readline()
        if not greeting.startswith("an emulated EV3"):
            raise InputError(greeting + self._process.communicate()[0])

    def close(self) -> None:
        """End the rig, which then unmounts."""
        self._process.terminate()
        self._process.communicate()

    def do(self, *lines: str) -> Status:
        """Carry out these lines of the rig's console. Returns the status after them."""
        print(*lines, "status", sep="\n", file=self._process.stdin, flush=True)
        answer = self._output.readline()
        if not answer.startswith("{"):
            raise InputError(answer.strip() or "the rig has ended")
        return dict(json.loads(answer))

    def until(self, condition: Callable[[Status], object], patience: float = 30.0) -> Status:
        """The first status that meets `condition`. Raises TimeoutError after `patience` (s)."""
        deadline = time.monotonic() + patience
        while not condition(status := self.do()):
            if time.monotonic() > deadline:
                raise TimeoutError(f"the rig is still at {status}")
            time.sleep(0.03)
        return status
