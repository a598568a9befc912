"""Counts the instructions of the unmodified agent on an emulated ARM926, while it balances."""

import contextlib
import hashlib
import math
import os
import shutil
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from std_srvs.srv import Trigger

from twipr_brick import messages
from twipr_brick.cycle import IDLE_PERIOD
from twipr_brick.link import new_key
from twipr_bringup.brick import bundle
from twipr_bringup.live.domain import Domain
from twipr_bringup.live.probe import Probe, wait_for
from twipr_bringup.live.supervisor import Supervisor
from twipr_bringup.process import Process, python_command
from twipr_bringup.speed.lockstep_speed import Figure
from twipr_common.settings import InputError
from twipr_msgs.msg import Telemetry
from twipr_simulation.rig.client import RigProcess

SOURCES = Path(__file__).with_name("arm")
TOOLS = {"qemu-arm": "qemu-user", "gcc": "gcc", "apt-get": "apt", "dpkg": "dpkg"}
# System calls, by their numbers on ARM.
SELECTS, SENDS, WRITES = {142, 335, 413}, {289, 290}, {181}
SETTLING_TIME = 2.0  # s; Python specialises its bytecode in the first cycles.
ATTEMPTS = 3  # A busy machine can topple the robot.
CYCLE_TARGET, SEND_TARGET = 160_000, 60_000
# The slow end of the conversion to a brick: see docs/robot.md.
PYTHON_3_5_FACTOR, INSTRUCTION_TIME, CALL_TIME = 1.6, 60e-9, 0.14e-3


class Cost(NamedTuple):
    """The mean work in a part of the cycle."""

    instructions: float
    calls: float

    @property
    def seconds(self) -> float:
        """What it takes a brick, at the slow end of the estimate."""
        return self.instructions * PYTHON_3_5_FACTOR * INSTRUCTION_TIME + self.calls * CALL_TIME


class Costs(NamedTuple):
    """A whole cycle of all processes; from waking to the sample's leaving, and to the motors."""

    cycle: Cost
    send: Cost
    write: Cost


def missing_tools() -> list[str]:
    """The Debian packages that counting needs and this machine lacks."""
    return [package for program, package in TOOLS.items() if not shutil.which(program)]


def arm_python() -> Path:
    """The counting interpreter. It is unpacked once, into the user's cache."""
    if missing := missing_tools():
        raise InputError(f"counting the brick's instructions needs Debian's {', '.join(missing)}")
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(SOURCES.iterdir())))
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache / "twipr" / f"arm-python-{digest.hexdigest()[:8]}"
    if not (folder / "ready").exists():
        command = ["bash", str(SOURCES / "arm-python"), str(folder)]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if done.returncode:
            cause = (done.stderr.strip().splitlines() or ["no reason given"])[-1]
            raise InputError(f"cannot unpack Debian 12's Python for ARM: {cause}")
        (folder / "ready").touch()
    return folder / "python3"


def read_calls(log: Path, start: float = 0, end: float = math.inf) -> list[tuple[int, int]]:
    """Each system call between two times: its number, and the instructions until it returned."""
    rows = (line.split() for line in log.read_text().splitlines())
    return [(int(number), int(count)) for number, count, at in rows if start <= float(at) <= end]


def _mean(costs: list[Cost]) -> Cost:
    return Cost(*(statistics.fmean(column) for column in zip(*costs, strict=True)))


def evaluate(logs: list[list[tuple[int, int]]], cycles: float = 0) -> Costs:
    """The costs in the calls of each of the agent's processes. Without `cycles`, each one sent."""
    loop = max(logs, key=len)
    sends, writes, woken, written = [], [], None, None
    for place, (number, instructions) in enumerate(loop):
        if number in SELECTS:
            woken, written = (place, instructions), None
        elif woken and number in WRITES | SENDS:
            cost = Cost(instructions - woken[1], place - woken[0])
            if number in WRITES:
                written = cost
                continue
            sends.append(cost)
            writes += [written] if written else []
    whole = Cost(
        sum(log[-1][1] - log[0][1] for log in logs if log) / (cycles or len(sends)),
        sum(map(len, logs)) / (cycles or len(sends)),
    )
    return Costs(whole, _mean(sends), _mean(writes))


def _processes(folder: Path, rig: RigProcess, mode: str, trigger: float) -> list[Process]:
    key, agent = folder / "key", folder / "agent.pyz"
    key.write_text(new_key())
    agent.write_bytes(bundle.archive())
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    command = (
        *("env", "-i", f"PATH={os.environ['PATH']}", f"COUNT={folder}/count", str(arm_python())),
        *(str(agent), f"--sysfs-root={rig.folder}", f"--key-file={key}"),
        *("--bind=127.0.0.1", f"--port={port}", "--patience=20"),
    )
    link = {"port": port, "key_file": str(key)}
    controller = {"mode": mode, "duration": 86400.0, "trigger": trigger}
    return [
        Process("agent", "", command),
        Process("driver", "", python_command("twipr_driver.node"), link),
        Process("controller", "", python_command("twipr_controller.node"), controller),
    ]


def _balance(probe: Probe, seconds: float) -> tuple[float, float]:
    """Start the robot. Returns from when to when (s) it then balanced undisturbed."""
    rows = probe.collect(Telemetry, "/telemetry")
    wait_for(lambda: rows and rows[-1].program, "agent with a program")
    for _ in range(ATTEMPTS):
        session = rows[-1].session
        # By service: the rig's button events have this machine's word size, not the ARM's.
        probe.call(Trigger, "/start")
        wait_for(lambda: rows[-1].session != session, "start")  # noqa: B023
        wait_for(lambda: rows[-1].reason or rows[-1].time > SETTLING_TIME, "balancing")
        first, start = rows[-1], time.monotonic()
        wait_for(lambda: rows[-1].reason or time.monotonic() > start + seconds, "end", 9 + seconds)  # noqa: B023
        last = rows[-1]
        standby = last.standby_total - first.standby_total
        if last.phase == messages.BALANCING and standby <= 0.02 * (last.step - first.step):
            return start, time.monotonic()
        probe.call(Trigger, "/stop")
    raise InputError("the emulated robot did not balance undisturbed; is this machine busy?")


def count(seconds: float, mode: str = "networked", trigger: float = 0.0) -> Costs:
    """Run the agent on the rig under the driver and controller nodes, and count for `seconds`."""
    with contextlib.ExitStack() as ending:
        folder = Path(ending.enter_context(tempfile.TemporaryDirectory(prefix="twipr-")))
        rig = ending.enter_context(contextlib.closing(RigProcess(folder / "sys")))
        domain = ending.enter_context(contextlib.closing(Domain()))
        os.environ.update(domain.environment)
        supervisor = Supervisor()
        ending.callback(supervisor.stop)
        supervisor.start(_processes(folder, rig, mode, trigger))
        probe = ending.enter_context(contextlib.closing(Probe(domain.number)))
        start, end = _balance(probe, seconds)
        supervisor.stop()
        logs = [read_calls(log, start, end) for log in folder.glob("count.*")]
        return evaluate(logs, (end - start) / IDLE_PERIOD if trigger else 0)


def _figure(name: str, cost: Cost, target: float | None = None) -> Figure:
    verdict = f"{cost.calls:.1f} system calls; on a brick up to {cost.seconds * 1e3:.1f} ms"
    verdict += f"; target {target / 1e3:g}" if target else ""
    met = target is None or cost.instructions <= target
    return Figure(name, cost.instructions / 1e3, None, "k", verdict, met)


def brick(seconds: float) -> Iterator[Figure]:
    """Thousands of ARM instructions, with the network in control and with the on-board law."""
    networked = count(seconds)
    yield _figure("brick instructions, a whole cycle", networked.cycle, CYCLE_TARGET)
    yield _figure("brick instructions, until the sample is sent", networked.send, SEND_TARGET)
    yield _figure("brick instructions, until the motors are written", networked.write)
    triggered = count(seconds, trigger=1.0)
    yield _figure("the same with trigger 1, a whole cycle", triggered.cycle, CYCLE_TARGET)
    yield _figure("the same with trigger 1, until the sample is sent", triggered.send)
    local = count(seconds, "local")
    yield _figure("the same on board, a whole cycle", local.cycle)
    yield _figure("the same on board, until the sample is sent", local.send)
