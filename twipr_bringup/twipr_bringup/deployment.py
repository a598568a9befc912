"""Which processes make up the system. `twipr run` and the launch files both start these."""

import json
import os
import re
import socket
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from twipr_benchmark.settings import warn_of_mismatch
from twipr_brick.link import new_key
from twipr_bringup.view.settings import PAGE_SETTINGS, VIEW, check_view
from twipr_common.settings import InputError, Setting, resolve, unique
from twipr_controller.settings import CONTROLLER_SETTINGS, controller_settings, start_of
from twipr_description.plant import load_plant
from twipr_simulation.channel import spec
from twipr_simulation.channel.recorded import Trace, write_trace
from twipr_simulation.world import WORLD_SETTINGS, load_world

SIMULATED = "sim"
# Each robot has three DDS participants, and discovery on one host finds 32.
MAX_LIVE_ROBOTS = 10

MAX_RESTARTS = 5  # of each process
BAD_INPUT, SSH_FAILED = 2, 255  # Exit statuses.

NAMESPACE = Setting(
    "namespace", "", "ROS namespace; a fleet's robots are robot1, robot2, ... in it"
)
ROBOT = Setting("robot", SIMULATED, "sim, or the host of a deployed EV3; several, with commas")
NCSBENCH_ROBOT = Setting(
    "ncsbench_robot", False, "the robot runs NCSbench's program, not our agent"
)
NCSBENCH_CONTROLLER = Setting(
    "ncsbench_controller", "", "host of an NCSbench controller to use in place of ours"
)
DEPLOYMENT_SETTINGS = unique(
    [ROBOT],
    CONTROLLER_SETTINGS,
    WORLD_SETTINGS,
    [NAMESPACE, NCSBENCH_ROBOT, NCSBENCH_CONTROLLER, VIEW, *PAGE_SETTINGS],
)
LAUNCH_SETTINGS = (
    Setting("record", "false", "record with ros2 bag: true, false, or the bag's new folder"),
    Setting("plot", False, "show states, references and losses in rqt_plot"),
    Setting("respawn", False, "start a process again if it dies, rather than end the launch"),
)


@dataclass(frozen=True)
class Process:
    """A command. With `parameters` it is a ROS node, named after its role."""

    role: str
    namespace: str
    command: tuple[str, ...]
    parameters: Mapping[str, Any] | None = field(default=None)

    @property
    def name(self) -> str:
        return f"{self.namespace}/{self.role}".lstrip("/")


def python_command(module: str, **arguments: object) -> tuple[str, ...]:
    """The command that calls `main` of `module` with `name=value` arguments."""
    # Not `-m`, which would let a file in the caller's folder shadow a library.
    start = f"import sys; del sys.path[0]; from {module} import main; sys.exit(main())"
    return (sys.executable, "-c", start, *(f"{name}={value}" for name, value in arguments.items()))


def _free_port(taken: set[int]) -> int:
    while True:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            port: int = probe.getsockname()[1]
        if port not in taken:
            taken.add(port)
            return port


def _controller_names(text: str) -> list[str]:
    """One, or one for each robot. A file's name may have a comma of its own."""
    if os.path.exists(os.path.expanduser(text.rpartition(":")[0])):
        return [text]
    return [name.strip() for name in text.split(",")]


class Deployment:
    """Checked settings, and the processes that they call for on the robot's and the host's side.

    `folder` is private to this deployment, and holds its key and its trace while it runs.
    """

    def __init__(self, given: Mapping[str, object], folder: Path) -> None:
        self.values = values = resolve(DEPLOYMENT_SETTINGS, given)
        self.simulated: bool = values["robot"] == SIMULATED
        self._folder = folder
        self._ports: set[int] = set()
        self._hosts = [] if self.simulated else values["robot"].split(",")
        self._channel: str = values["channel"]
        controllers = _controller_names(values["controller"])
        if self.simulated and "robots" not in given:
            values["robots"] = len(controllers)
        if self.simulated:
            self._check_simulation()
        else:
            self._check_real(given)
        # URDF and odometry describe a simulated plant if one is named, else the model.
        named = self.simulated and "plant" in given
        self._described: str = values["plant"] if named else values["model"] or values["plant"]
        self._controller = controller_settings(self._pick(CONTROLLER_SETTINGS))
        if values["model"]:
            load_plant(values["model"])
        self.world = load_world(self._pick(WORLD_SETTINGS) | {"channel": self._channel})
        if self.simulated:
            start = start_of(self.world.plant, values)
            values |= start
            self._controller |= start
            for name in dict.fromkeys(controllers):
                warn_of_mismatch(self.world, self._controller | {"controller": name})
        if len(controllers) not in (1, values["robots"]):
            raise InputError(
                f"controller names {len(controllers)}, but robots is {values['robots']}; "
                "give one controller for all robots, or one for each"
            )
        check_view(values, given)

        base = values["namespace"].strip("/")
        if base and not all(re.fullmatch(r"[A-Za-z_]\w*", part, re.A) for part in base.split("/")):
            raise InputError(f"namespace {base!r}: use letters, digits and _, and no digit first")
        if values["robots"] > MAX_LIVE_ROBOTS:
            raise InputError(f"robots must be at most {MAX_LIVE_ROBOTS} live; bench takes more")
        base = f"/{base}" if base else ""
        fleet = [f"{base}/robot{number + 1}" for number in range(values["robots"])]
        self.namespaces = fleet if len(fleet) > 1 else [base]
        self._base = base
        # Each robot's own controller, if they have one each. Simulated robots are then twins.
        self.compared = dict(zip(fleet, controllers, strict=True)) if len(controllers) > 1 else {}

    def _pick(self, settings: Iterable[Setting]) -> dict[str, Any]:
        return {setting.name: self.values[setting.name] for setting in settings}

    def _check_simulation(self) -> None:
        if self.values["ncsbench_robot"]:
            raise InputError("ncsbench_robot needs the robot's host in robot")
        if not spec.is_built_in(self._channel):
            from twipr_benchmark.replay import resolve_channel

            # The simulator reads no recordings, so it gets their fates as a trace.
            channel = resolve_channel(self._channel)
            if isinstance(channel, Trace) and not channel.understood:
                self._channel = str(self._folder / "trace.csv")
                write_trace(channel, Path(self._channel))

    def _check_real(self, given: Mapping[str, object]) -> None:
        values = self.values
        if not all(self._hosts) or len(set(self._hosts)) < len(self._hosts):
            raise InputError(f"robot {values['robot']!r} must name each host once")
        if values["robots"] not in (1, len(self._hosts)):
            raise InputError(f"robots is {values['robots']}, but robot names {len(self._hosts)}")
        if given.get("channel", "ideal") != "ideal" or values["randomise"]:
            raise InputError("channel and randomise are for the simulator, not for a real robot")
        self._channel = values["channel"] = "ideal"
        values["robots"] = len(self._hosts)
        # There is no simulator to take the plant, so it can only be meant as the model.
        values["model"] = values["model"] or given.get("plant", "")

    def _key_file(self) -> Path:
        path = self._folder / "key"
        if not path.exists():
            path.write_text(new_key())
        return path

    def _agent(self, number: int, namespace: str) -> tuple[Process, dict[str, Any]]:
        """What stands at the far end of the link, and the driver's parameters to reach it."""
        if not self.simulated and not self.values["ncsbench_robot"]:
            from twipr_bringup.brick.pairing import find_brick

            brick = find_brick(self._hosts[number])
            link = {"address": brick.address, "port": brick.port, "key_file": str(brick.key_file)}
            return Process("agent", namespace, tuple(brick.agent_command())), link
        link = {"port": _free_port(self._ports), "key_file": str(self._key_file())}
        if self.simulated:
            number *= not self.compared
            world = self._pick(WORLD_SETTINGS) | {"channel": self._channel, "number": number}
            command = python_command("twipr_simulation.process", **link, **world)
            if self.compared:
                link["start_with"] = ",".join(each for each in self.compared if each != namespace)
            return Process("simulator", namespace, command), link | {"autostart": True}
        command = python_command(
            "twipr_driver.ncsbench.robot_adapter", **link, robot=self._hosts[number]
        )
        return Process("adapter", namespace, command), link

    def _controllers(self) -> list[Process]:
        module = "twipr_controller.node"
        # An empty list has no type in ROS, and is the default anyway.
        parameters = {name: value for name, value in self._controller.items() if value != ()}
        if peer := self.values["ncsbench_controller"]:
            if len(self.namespaces) > 1:
                raise InputError("an NCSbench controller serves one robot")
            module, parameters = "twipr_bringup.ncsbench_bridge", parameters | {"peer": peer}
        own = {each: {"controller": name} for each, name in self.compared.items()}
        return [
            Process("controller", each, python_command(module), parameters | own.get(each, {}))
            for each in self.namespaces
        ]

    def robot_side(self) -> list[Process]:
        """For each robot: its agent, driver and outputs; in local mode its controller too."""
        processes = self._controllers() if self.values["mode"] == "local" else []
        plant = {"plant": self._described}
        for number, namespace in enumerate(self.namespaces):
            agent, link = self._agent(number, namespace)
            processes += [
                agent,
                Process("driver", namespace, python_command("twipr_driver.node"), link),
                Process("outputs", namespace, python_command("twipr_driver.outputs_node"), plant),
            ]
        return processes

    def host_side(self) -> list[Process]:
        """For each robot: its controller, unless the loop is closed on the robot."""
        return self._controllers() if self.values["mode"] == "networked" else []

    def viewer(self) -> list[Process]:
        """The live page's node, if one is asked for. No other process depends on it."""
        if not self.values["view"]:
            return []
        parameters = self._pick(PAGE_SETTINGS) | {
            "namespaces": ",".join(each or "/" for each in self.namespaces),
            "titles": json.dumps(list(self.compared.values())),
            "plant": self._described,
        }
        return [Process("view", self._base, python_command("twipr_bringup.view.node"), parameters)]
