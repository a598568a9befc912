"""The `twipr` command: the lab's commands, and those that need ROS, a robot or the checkout."""

import os
import sys
from collections.abc import Sequence

from twipr import cli

PURPOSES = {
    "run": "balance a simulated or real robot over ROS 2, and record it",
    "deploy": "copy the agent to a robot and pair with it",
    "doctor": "check a robot's devices, signs, timing and link",
    "speed": "measure the speed figures beside their baselines",
    "faults": "run the fault campaign",
    "test": "run lint, types and all tests",
    "exec": "run any command in the workspace's environment",
}
_OWN = {name: ("twipr_bringup.commands", purpose) for name, purpose in PURPOSES.items()}
_NEED_ROS = ("run", "speed", "faults", "exec")
COMMANDS = {"run": _OWN["run"]} | cli.COMMANDS | _OWN


def _prepare(command: str, words: Sequence[str]) -> None:
    if command in _NEED_ROS or (command in _OWN and os.name == "nt"):
        from twipr_bringup import ros_install

        ros_install.enter(command, list(words))


def main(words: Sequence[str] | None = None) -> int:
    return cli.main(words, COMMANDS, _prepare)


if __name__ == "__main__":
    sys.exit(main())
