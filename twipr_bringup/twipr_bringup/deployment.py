"""Which processes make up the system. `twipr run` and the launch files both start these."""

import functools
import json
import os
import re
import socket
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twipr.sweeps.idle import idle_of_controller, idle_of_network, refuse_idle
from twipr.sweeps.settings import PAPER_PRESETS, warn_of_mismatch, warn_of_the_period
from twipr_brick.config import REAL_ROOT
from twipr_brick.link import new_key
from twipr_bringup.view.settings import PAGE_SETTINGS, VIEW, check_view
from twipr_common.settings import InputError, Setting, resolve, unique
from twipr_controller.settings import CONTROLLER_SETTINGS, ControllerSpecification
from twipr_simulation.network import spec
from twipr_simulation.network.medium.shared_channel import SharedChannel
from twipr_simulation.network.recorded import write_trace
from twipr_simulation.world import WORLD_SETTINGS, WorldSpecification

if TYPE_CHECKING:
    from twipr_bringup.brick.pairing import Brick


SIMULATED = "sim"
# Each robot has three DDS participants, and discovery on one host finds 32.
MAX_LIVE_ROBOTS = 10

MAX_RESTARTS = 5  # of each process
BAD_INPUT, SSH_FAILED = 2, 255  # Exit statuses.

NAMESPACE = Setting(
    "namespace", "", "ROS namespace; a fleet's robots are robot1, robot2, ... in it"
)
ROBOT = Setting("robot", SIMULATED, "sim, or the host of a deployed EV3; several, with commas")
_HARDWARE = Setting(
    "hardware", "", "FILE.py:Class of your own robot: on this computer, or on the host in robot"
)
NCSBENCH_ROBOT = Setting(
    "ncsbench_robot", False, "the robot runs NCSbench's program, not our agent"
)
NCSBENCH_CONTROLLER = Setting(
    "ncsbench_controller", "", "host of an NCSbench controller to use in place of ours"
)
DEPLOYMENT_SETTINGS = unique(
    [ROBOT, _HARDWARE],
    CONTROLLER_SETTINGS,
    WORLD_SETTINGS,
    [NAMESPACE, NCSBENCH_ROBOT, NCSBENCH_CONTROLLER, VIEW, *PAGE_SETTINGS],
)
LAUNCH_SETTINGS = (
    Setting("record", "false", "record with ros2 bag: true, false, or the bag's new folder"),
    Setting("plot", False, "show states, references and losses in rqt_plot"),
    Setting("respawn", False, "start a process again if it dies, rather than end the launch"),
    Setting(
        "log_level",
        "info",
        "the least severity that the nodes log",
        choices=("debug", "info", "warn", "error", "fatal"),
    ),
    Setting("params_file", "", "a ROS parameter file for the nodes; arguments override it"),
    Setting("use_sim_time", False, "take stamps from /clock; the loop still runs in real time"),
)
# `twipr run` shows the robots' states itself, so the outputs tell them to /rosout alone.
_OFF_THE_CONSOLE = ("--ros-args", "--disable-stdout-logs")
# A launch that fails interrupts the other processes, often while they still import.
_QUIET = "sys.excepthook = lambda *e: e[0] is KeyboardInterrupt or sys.__excepthook__(*e)"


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


def _controller_names(text: str) -> list[str]:
    """One, or one for each robot. A file's name may have a comma of its own."""
    if os.path.exists(os.path.expanduser(text.rpartition(":")[0])):
        return [text]
    return [name.strip() for name in text.split(",")]


class Deployment:
    """Checked settings, and the processes that they call for on the robot's and the host's side.

    `folder` is private to this deployment, and holds its key and its trace while it runs.
    `sides` are those that are started here.
    """

    def __init__(
        self, given: Mapping[str, object], folder: Path, sides: Collection[str] = ("robot", "host")
    ) -> None:
        self.values = values = resolve(DEPLOYMENT_SETTINGS, given)
        self.simulated: bool = values["robot"] == SIMULATED
        self._folder, self._sides = folder, sides
        self._ports: set[int] = set()
        self._is_here = bool(values["hardware"]) and values["robot"] == SIMULATED
        if self._is_here:
            values["robot"], self.simulated = "localhost", False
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
        if not self.simulated:  # The diagnostics take their limits from it too.
            self._described = self._real_plant or values["model"] or "ev3"
        self._controller = ControllerSpecification.among(values)
        simulated = WorldSpecification.among(values | {"channel": self._channel})
        self.world = simulated.world()
        self._together = isinstance(self.world.channel, SharedChannel)
        if "host" in sides or values["mode"] == "local":  # Else the host sets the duration.
            self._refuse_idle(controllers)
        self._plants = self._described.split(",") if self.world.kinds else [self._described]
        if self.simulated:
            start = self._controller.start_of(self.world.plant)
            values |= start
            self._controller = self._controller.changed(start)
            for name in dict.fromkeys(controllers):
                warn_of_mismatch(self.world, self._controller.changed({"controller": name}))
        elif self._controller.model.value:
            warn_of_the_period(self._controller.model.value, self._controller)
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

    def _refuse_idle(self, controllers: Sequence[str]) -> None:
        """A user's controller is not built here, so its node says if it ignores `trigger`."""
        values, cells = self.values, []
        for name in controllers:
            chosen = self._controller.changed({"controller": name})
            idle = idle_of_network(self.world, chosen, values["channel"], values["scheduler"])
            cells.append((values, idle | idle_of_controller(chosen, name not in PAPER_PRESETS)))
        refuse_idle(cells)

    def _check_simulation(self) -> None:
        if self.values["ncsbench_robot"]:
            raise InputError("ncsbench_robot needs the robot's host in robot")
        if not spec.is_built_in(self._channel):
            from twipr.recordings.as_channel import recorded_trace, resolve_channel

            recorded = functools.cache(recorded_trace)
            resolve_channel(self._channel, recorded)
            # The simulator reads no recordings, so it gets their fates as traces.
            parts = spec.spec_parts(self._channel)
            for place, part in enumerate(parts):
                if not spec.is_built_in(part) and (trace := recorded(Path(part).expanduser())):
                    parts[place] = str(self._folder / f"trace{place}.csv")
                    write_trace(trace, Path(parts[place]))
            self._channel = "+".join(parts)

    def _check_real(self, given: Mapping[str, object]) -> None:
        from twipr_bringup.brick.pairing import NO_PLANT

        values = self.values
        if not all(self._hosts) or len(set(self._hosts)) < len(self._hosts):
            raise InputError(f"robot {values['robot']!r} must name each host once")
        if values["robots"] not in (1, len(self._hosts)):
            raise InputError(f"robots is {values['robots']}, but robot names {len(self._hosts)}")
        if given.get("channel", "ideal") != "ideal" or values["randomise"] or "scheduler" in given:
            raise InputError(
                "channel, scheduler and randomise are for the simulator, not for a real robot"
            )
        self._channel = values["channel"] = "ideal"
        values["robots"] = len(self._hosts)
        # The plant gives the agent its limits, and is the model unless that is named.
        self._real_plant = str(given.get("plant") or self._paired_plant())
        values["model"] = values["model"] or self._real_plant
        if values["hardware"] and values["ncsbench_robot"]:
            raise InputError("hardware is for our agent, and an NCSbench robot runs its own")
        if values["hardware"] and not self._real_plant:
            raise InputError(NO_PLANT)

    def _paired_plant(self) -> str:
        """The one that `deploy` was given for all of the robots, if any."""
        from twipr_bringup.brick.pairing import load_pairing, split_host

        if self._is_here or self.values["ncsbench_robot"]:
            return ""
        bricks = [load_pairing(split_host(host)[1]) for host in self._hosts]
        plants = {brick.values["plant"] if brick else "" for brick in bricks}
        if len(plants) > 1:
            raise InputError("these robots were deployed with different plants; run each by itself")
        return str(plants.pop())

    def _key_file(self) -> Path:
        path = self._folder / "key"
        if not path.exists():
            path.write_text(new_key())
        return path

    def _simulator(self, number: int, namespace: str, ports: Sequence[int]) -> Process:
        """That of the robot with this place in the fleet, and of one more for each other port."""
        world = self._pick(WORLD_SETTINGS) | {"channel": self._channel, "number": number}
        world |= {"more_ports": ",".join(map(str, ports[1:]))} if ports[1:] else {}
        link = {"port": ports[0], "key_file": str(self._key_file())}
        command = python_command("twipr_simulation.process", **link, **world)
        return Process("simulator", namespace, command)

    def _simulated_agents(self) -> Iterator[tuple[list[Process], dict[str, Any]]]:
        """As `_agent` for each robot. Those on one medium are all in the first one's process."""
        ports = [free_port(self._ports) for _ in self.namespaces]
        for number, (namespace, port) in enumerate(zip(self.namespaces, ports, strict=True)):
            link = {"port": port, "key_file": str(self._key_file()), "autostart": True}
            others = [each for each in self.namespaces if each != namespace]
            if others and (self.compared or self._together):
                link["start_with"] = ",".join(others)
            if self._together:
                yield [self._simulator(0, namespace, ports)] * (not number), link
            else:
                yield [self._simulator(number * (not self.compared), namespace, [port])], link

    def _brick(self, number: int) -> tuple["Brick", list[str]]:
        """With the plant whose limits its agent gets, and further flags for that."""
        from twipr_bringup.brick.pairing import ThisComputer, find_brick

        hardware, plant = self.values["hardware"], self._real_plant
        if self._is_here:
            return ThisComputer.with_(hardware, plant, free_port(self._ports), self._key_file()), []
        brick = find_brick(self._hosts[number])
        own = {name: text for name, text in (("plant", plant), ("hardware", hardware)) if text}
        brick = replace(brick, values={**brick.values, **own})
        return brick, [f"--hardware={hardware}"] * bool(hardware)

    def _agent(self, number: int, namespace: str) -> tuple[list[Process], dict[str, Any]]:
        """What stands at the far end of a real link, and the driver's parameters to reach it."""
        if not self.values["ncsbench_robot"]:
            brick, flags = self._brick(number)
            link = {"address": brick.address, "port": brick.port, "key_file": str(brick.key_file)}
            link |= {"emulated": True} if brick.values["sysfs_root"] != REAL_ROOT else {}
            return [Process("agent", namespace, tuple(brick.agent_command(*flags)))], link
        link = {"port": free_port(self._ports), "key_file": str(self._key_file())}
        command = python_command(
            "twipr_driver.ncsbench.robot_adapter", **link, robot=self._hosts[number]
        )
        return [Process("adapter", namespace, command)], link

    def _controllers(self) -> list[Process]:
        module = "twipr_controller.node"
        # An empty list has no type in ROS, and is the default anyway.
        parameters = {
            name: value for name, value in self._controller.values().items() if value != ()
        }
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
        agents = self._simulated_agents() if self.simulated else None
        for number, namespace in enumerate(self.namespaces):
            agent, link = next(agents) if agents else self._agent(number, namespace)
            plant = {"plant": self._plants[number % len(self._plants)].strip()}
            outputs = python_command("twipr_driver.outputs_node") + _OFF_THE_CONSOLE
            processes += [
                *agent,
                Process("driver", namespace, python_command("twipr_driver.node"), link),
                Process("outputs", namespace, outputs, plant),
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
            "plant": self._plants[0].strip(),
            "channel": self._channel,
            "simulated": self.simulated and "robot" in self._sides,
        }
        return [Process("view", self._base, python_command("twipr_bringup.view.node"), parameters)]
