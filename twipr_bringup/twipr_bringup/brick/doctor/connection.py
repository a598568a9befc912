"""One ssh login that all of the doctor's checks share, so a password is asked for once."""

import contextlib
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from twipr_bringup.brick.pairing import Brick, ThisComputer
from twipr_common.settings import InputError

PROBE_TIME = 120.0  # s; the slowest takes about 20 on a brick.


class Connection:
    """Runs the agent on the brick. Whatever it says for people goes to our standard error."""

    def __init__(self, brick: Brick, control: Path) -> None:
        self.brick = brick
        self._flags = ("-S", str(control), "-o", "ControlMaster=no")

    @contextlib.contextmanager
    def agent(self, *arguments: str) -> Iterator["subprocess.Popen[bytes]"]:
        """The running agent. It ends with this block, at the latest."""
        command = self.brick.agent_command(*arguments, ssh_flags=self._flags)
        # Not Popen's own pipe, which `communicate` would close, and so end the agent.
        theirs, lifeline = os.pipe()
        process = subprocess.Popen(command, stdin=theirs, stdout=subprocess.PIPE)
        os.close(theirs)
        try:
            yield process
        finally:
            os.close(lifeline)
            try:
                process.communicate(timeout=10)
            except subprocess.TimeoutExpired:
                process.kill()
                process.communicate()

    def probe(self, name: str, *arguments: str) -> dict[str, Any]:
        """The result of one of the agent's probes."""
        with self.agent(f"--probe={name}", *arguments) as process:
            return self.result(process, name)

    def result(self, process: "subprocess.Popen[bytes]", name: str) -> dict[str, Any]:
        """What the running check `name` prints at its end."""
        try:
            # The login may print things of its own first.
            line = process.communicate(timeout=PROBE_TIME)[0].splitlines()[-1]
            return dict(json.loads(line))
        except (subprocess.TimeoutExpired, IndexError, ValueError, TypeError):
            host = self.brick.host
            raise InputError(
                f"the check '{name}' could not run on {host}; "
                f"if the agent is missing there, run: twipr deploy {host}"
            ) from None


@contextlib.contextmanager
def connect(brick: Brick) -> Iterator[Connection]:
    """Log in, unless the robot is on this computer."""
    if isinstance(brick, ThisComputer):
        yield Connection(brick, Path())
        return
    # Under /tmp, because the path of a socket must be short.
    with tempfile.TemporaryDirectory(prefix="twipr-", dir="/tmp") as folder:
        control, log = Path(folder, "ssh"), Path(folder, "log")
        flags = ("-M", "-N", "-S", str(control), "-o", "ControlPersist=no")
        with log.open("wb") as errors:
            master = subprocess.Popen(brick.ssh(*flags), stdin=subprocess.DEVNULL, stderr=errors)
        try:
            while not control.exists():
                if master.poll() is not None:
                    cause = log.read_text(errors="replace").strip().rpartition("\n")[2]
                    raise InputError(f"cannot log in to {brick.host}: {cause}")
                time.sleep(0.05)
            yield Connection(brick, control)
        finally:
            master.terminate()
            master.wait()
