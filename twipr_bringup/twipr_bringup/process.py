"""One of the system's processes: its command, and what its exit status means."""

import socket
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

MAX_RESTARTS = 5  # of each process
BAD_INPUT, SSH_FAILED = 2, 255  # Exit statuses.
# A launch that fails interrupts the other processes, often while they still import.
_QUIET = "sys.excepthook = lambda *e: e[0] is KeyboardInterrupt or sys.__excepthook__(*e)"


@dataclass(frozen=True)
class Process:
    """A command. With `parameters` it is a ROS node, named after its role."""

    role: str
    namespace: str
    command: tuple[str, ...]
    parameters: Mapping[str, Any] | None = None

    @property
    def name(self) -> str:
        return f"{self.namespace}/{self.role}".lstrip("/")


def python_command(module: str, **arguments: object) -> tuple[str, ...]:
    """The command that calls `main` of `module` with `name=value` arguments."""
    # Not `-m`, which would let a file in the caller's folder shadow a library.
    start = f"import sys; del sys.path[0]; {_QUIET}; from {module} import main; sys.exit(main())"
    return (sys.executable, "-c", start, *(f"{name}={value}" for name, value in arguments.items()))


def free_port(taken: set[int]) -> int:
    while True:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            port: int = probe.getsockname()[1]
        if port not in taken:
            taken.add(port)
            return port
