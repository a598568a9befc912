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
COMMANDS = {"run": _OWN["run"]} | cli.COMMANDS | _OWN


def main(words: Sequence[str] | None = None) -> int:
    # Installed by pip, ROS lies in this environment, and nothing has told it so.
    if os.path.isdir(os.path.join(sys.prefix, "share", "ament_index")):
        known = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
        prefixes = filter(None, dict.fromkeys([*known, sys.prefix]))
        os.environ["AMENT_PREFIX_PATH"] = os.pathsep.join(prefixes)
    return cli.main(words, COMMANDS)


if __name__ == "__main__":
    sys.exit(main())
