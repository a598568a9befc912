"""The faults of the campaign. Each acts on a run while its robot balances."""

import contextlib
import math
import os
import random
import resource
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from twipr_bringup.live.domain import LOCAL_DISCOVERY
from twipr_bringup.live.observed_run import MODULES, ObservedRun, command_of
from twipr_bringup.process import python_command
from twipr_common.ros.nodes import LATCHED_QOS, LOOP_QOS
from twipr_msgs.msg import ControlSequence, Program, State

LENGTH = 3.0  # s that a flood or a load lasts


@dataclass(frozen=True)
class Fault:
    """What to do, with which flags of `twipr run`, and the outcome that tells the truth."""

    name: str
    strike: Callable[[ObservedRun, random.Random], None]
    outcome: str = "completed"
    flags: Sequence[str] = ()
    last_word: bool = True  # Whether the agent's report of its stop can still reach the host.
    moment: float | None = None  # s after the loop closed, where the seed does not decide it.


def _send(role: str, number: int) -> Callable[[ObservedRun, random.Random], None]:
    return lambda run, _draw: os.kill(run.pid(role), number)


def _pause(role: str) -> Callable[[ObservedRun, random.Random], None]:
    def strike(run: ObservedRun, draw: random.Random) -> None:
        pid = run.pid(role)
        os.kill(pid, signal.SIGSTOP)
        time.sleep(draw.uniform(0.5, 2.5))
        os.kill(pid, signal.SIGCONT)

    return strike


def _for_a_while() -> Iterator[None]:
    end = time.monotonic() + LENGTH
    while time.monotonic() < end:
        yield
        time.sleep(0.001)


def _flood_agent(run: ObservedRun, draw: random.Random) -> None:
    words = command_of(run.pid("simulator"))
    port = next(int(word[5:]) for word in words if word.startswith("port="))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as stranger:
        for _ in _for_a_while():
            for head in (b"", b"TW\x01\x01", b"TW\x01\x05") * 5:
                stranger.sendto(head + draw.randbytes(draw.randrange(400)), ("127.0.0.1", port))


def flood_driver(run: ObservedRun, draw: random.Random, namespace: str = "") -> None:
    """Stale, foreign and misshapen sequences at full voltage, and malformed programs."""
    node = run.probe.node
    states = run.probe.collect(State, f"{namespace}/state", LOOP_QOS)
    run.until(lambda: states, "state")
    sequences = node.create_publisher(ControlSequence, f"{namespace}/control_sequence", LOOP_QOS)
    programs = node.create_publisher(Program, f"{namespace}/program", LATCHED_QOS)
    full = [8.0] * 11
    for _ in _for_a_while():
        state = states[-1]
        sound = {"session": state.session, "cycle": state.cycle, "controller": state.controller}
        flaws = (
            {"cycle": max(0, state.cycle - 5)},
            {"session": state.session ^ 1},
            {"controller": "intruder"},
            {"left": [math.nan] * 11},
            {"right": [1e300] * 11},
            {"right": [8.0]},
        )
        fields = sound | {"left": full, "right": full} | draw.choice(flaws)
        sequences.publish(ControlSequence(**fields))
        if draw.random() < 0.05:
            programs.publish(Program(controller=state.controller, period=math.nan))


@contextlib.contextmanager
def _helper(
    command: Sequence[str], environment: dict[str, str] | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        try:
            yield process
        finally:
            process.kill()


def _stall_viewer(run: ObservedRun, _draw: random.Random) -> None:
    environment = {**os.environ, **LOCAL_DISCOVERY, "ROS_DOMAIN_ID": str(run.domain)}
    with _helper(python_command("twipr_bringup.faults.stalled_viewer"), environment) as viewer:
        run.finish()
        assert viewer.stdout is not None
        viewer.kill()
        if not viewer.stdout.read():
            raise TimeoutError("the viewer never heard the robot")


def _fill_disk(run: ObservedRun, _draw: random.Random) -> None:
    # A size limit fails writes as a full disk does, and harms nothing else on the machine.
    written = max(path.stat().st_size for path in (run.out / "bag").iterdir())
    resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE, (written + 5000,) * 2)


def _load_cores(_run: ObservedRun, _draw: random.Random) -> None:
    spin = f"import time\nend = time.time() + {2 * LENGTH}\nwhile time.time() < end: pass"
    with contextlib.ExitStack() as stack:
        for _ in os.sched_getaffinity(0):
            stack.enter_context(_helper([sys.executable, "-c", spin]))
        time.sleep(LENGTH)


def _leave_to_channel(_run: ObservedRun, _draw: random.Random) -> None:
    """The channel that the flags name brings the fault."""


FAULTS = (
    Fault("ctrl-c", _send("supervisor", signal.SIGINT), "stopped"),
    *(
        Fault(
            f"kill-{role}",
            _send(role, signal.SIGKILL),
            "fault",
            last_word=role in ("controller", "outputs"),
        )
        for role in (*MODULES, "supervisor")
    ),
    *(Fault(f"pause-{role}", _pause(role)) for role in (*MODULES, "supervisor")),
    *(
        Fault(f"restart-{role}", _send(role, signal.SIGKILL), flags=["--respawn"])
        for role in MODULES
    ),
    Fault("outage", _leave_to_channel, flags=["--channel=wifi+outage:3:4"], moment=4.0),
    Fault(
        "outage-no-standby",
        _leave_to_channel,
        "fell",
        ["--channel=wifi+outage:3:4", "--on-exhausted=stop"],
        moment=4.0,
    ),
    Fault("flood-agent", _flood_agent),
    Fault("flood-driver", flood_driver),
    Fault("stalled-viewer", _stall_viewer),
    Fault("full-disk", _fill_disk, "fault"),
    Fault("busy-cores", _load_cores),
)
