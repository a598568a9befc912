"""Which processes make up the system. `twipr run` and the launch files both start these."""

import functools
import json
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twipr.sweeps.idle import idle_of_controller, idle_of_network, idle_of_plant, refuse_idle
from twipr.sweeps.settings import PAPER_PRESETS, warn_of_mismatch, warn_of_the_period
from twipr_brick.config import REAL_ROOT
from twipr_brick.link import new_key
from twipr_bringup.page_settings import PAGE_SETTINGS, VIEW, wanted_page
from twipr_bringup.process import Process, free_port, python_command
from twipr_common.settings import InputError, resolve, unique
from twipr_common.specification import Specification, setting
from twipr_controller.settings import CONTROLLER_SETTINGS, ControllerSpecification
from twipr_description.plant import plant_text
from twipr_simulation import channel_text
from twipr_simulation.network.medium.shared_channel import SharedChannel
from twipr_simulation.network.recorded import write_trace
from twipr_simulation.own_dynamics import names_a_class
from twipr_simulation.world import WORLD_SETTINGS, WorldSpecification, plant_names

if TYPE_CHECKING:
    from twipr_bringup.brick.pairing import Brick


SIMULATED = "sim"
# Each robot has three DDS participants, and discovery on one host finds 32.
MAX_LIVE_ROBOTS = 10


@dataclass(frozen=True)
class DeploymentSpecification(Specification):
    robot: str = setting(SIMULATED, "sim, or the host of a deployed EV3; several, with commas")
    hardware: str = setting(
        "", "FILE.py:Class of your own robot: on this computer, or on the host in robot"
    )
    namespace: str = setting("", "ROS namespace; a fleet's robots are robot1, robot2, ... in it")
    ncsbench_robot: bool = setting(False, "the robot runs NCSbench's program, not our agent")
    ncsbench_controller: str = setting("", "host of an NCSbench controller to use in place of ours")


DEPLOYMENT_SETTINGS = unique(
    DeploymentSpecification.settings(), CONTROLLER_SETTINGS, WORLD_SETTINGS, [VIEW, *PAGE_SETTINGS]
)
# `twipr run` shows the robots' states itself, so the outputs tell them to /rosout alone.
_OFF_THE_CONSOLE = ("--ros-args", "--disable-stdout-logs")


def _controller_names(text: str) -> list[str]:
    """One, or one for each robot. A file's name may have a comma of its own."""
    if os.path.exists(os.path.expanduser(text.rpartition(":")[0])):
        return [text]
    return [name.strip() for name in text.split(",")]


def _absolute(namespace: str) -> str:
    """With a slash before it, unless it is empty."""
    base = namespace.strip("/")
    if base and not all(re.fullmatch(r"[A-Za-z_]\w*", part, re.A) for part in base.split("/")):
        raise InputError(f"namespace {base!r}: use letters, digits and _, and no digit first")
    return f"/{base}" if base else ""


class Deployment:
    """Checked settings, and the processes that they call for on the robot's and the host's side.

    `folder` is private to this deployment, and holds its key and its trace while it runs.
    `sides` are those that are started here.
    """

    def __init__(
        self, given: Mapping[str, object], folder: Path, sides: Collection[str] = ("robot", "host")
    ) -> None:
        told = resolve(DEPLOYMENT_SETTINGS, given)
        self.settings = settings = DeploymentSpecification.among(told)
        self._folder, self._sides = folder, sides
        self._ports: set[int] = set()
        self._is_here = bool(settings.hardware) and settings.robot == SIMULATED
        if self._is_here:
            self.settings = settings = replace(settings, robot="localhost")
        self.simulated = settings.robot == SIMULATED
        self._hosts = [] if self.simulated else settings.robot.split(",")
        controllers = _controller_names(told["controller"])
        if self.simulated:
            told |= {} if "robots" in given else {"robots": len(controllers)}
            self._channel = self._simulators_channel(told["channel"])
            # URDF and odometry describe a simulated plant if one is named, else the model.
            described = told["plant"] if "plant" in given else told["model"] or told["plant"]
        else:
            self._check_real(told, given)
            # The plant gives the agent its limits, and is the model unless that is named.
            self._channel, self._real_plant = "ideal", self._plant_of_the_robots(given)
            model = told["model"] or self._real_plant
            told |= {"channel": self._channel, "robots": len(self._hosts), "model": model}
            described = self._real_plant or model or "ev3"  # The diagnostics take their limits too.
        self.controller = ControllerSpecification.among(told)
        self._simulation = WorldSpecification.among(told | {"channel": self._channel})
        self.world = self._simulation.world(model=self.controller.agent_model)
        names = plant_names(described) if self.world.kinds else [described.strip()]
        self._plants = [told["model"] or "ev3" if names_a_class(name) else name for name in names]
        if self.simulated:
            self.controller = self.controller.for_simulated(described, self.world.plants)
        self.values = told | settings.values() | self.controller.values()  # As summaries show them.
        self._check_controllers(controllers)
        self._page = wanted_page(given)
        self.values["view"] = self._page is not None

        self._base = _absolute(settings.namespace)
        if self._simulation.robots > MAX_LIVE_ROBOTS:
            raise InputError(f"robots must be at most {MAX_LIVE_ROBOTS} live; bench takes more")
        fleet = [f"{self._base}/robot{number + 1}" for number in range(self._simulation.robots)]
        self.namespaces = fleet if len(fleet) > 1 else [self._base]
        # Each robot's own controller, if they have one each. Simulated robots are then twins.
        self.compared = dict(zip(fleet, controllers, strict=True)) if len(controllers) > 1 else {}

    def _check_controllers(self, names: Sequence[str]) -> None:
        """A user's controller is not built here, so its node says if it ignores `trigger`."""
        chosen = {name: self.controller.changed({"controller": name}) for name in names}
        network = self.values["channel"], self._simulation.scheduler.label
        if "host" in self._sides or self.controller.mode == "local":  # Else the host's hold.
            idle = (
                idle_of_network(self.world, each, *network)
                | idle_of_controller(each, name not in PAPER_PRESETS)
                | idle_of_plant(self.world)
                for name, each in chosen.items()
            )
            refuse_idle([(self.values, each) for each in idle])
        if self.simulated:
            for each in chosen.values():
                warn_of_mismatch(self.world, each)
        elif self.controller.model.value:
            warn_of_the_period(self.controller.model.value, self.controller)
        if len(names) not in (1, self._simulation.robots):
            raise InputError(
                f"controller names {len(names)}, but robots is {self._simulation.robots}; "
                "give one controller for all robots, or one for each"
            )

    def _simulators_channel(self, text: str) -> str:
        """The simulator reads no recordings, so it gets their delays as traces."""
        if self.settings.ncsbench_robot:
            raise InputError("ncsbench_robot needs the robot's host in robot")
        if channel_text.is_built_in(text):
            return text
        from twipr.recordings.as_channel import recorded_trace, resolve_channel

        recorded = functools.cache(recorded_trace)
        resolve_channel(text, recorded)
        parts = channel_text.spec_parts(text)
        for place, part in enumerate(parts):
            if not channel_text.is_built_in(part) and (trace := recorded(Path(part).expanduser())):
                parts[place] = str(self._folder / f"trace{place}.csv")
                write_trace(trace, Path(parts[place]))
        return "+".join(parts)

    def _check_real(self, told: Mapping[str, Any], given: Mapping[str, object]) -> None:
        if not all(self._hosts) or len(set(self._hosts)) < len(self._hosts):
            raise InputError(f"robot {self.settings.robot!r} must name each host once")
        if told["robots"] not in (1, len(self._hosts)):
            raise InputError(f"robots is {told['robots']}, but robot names {len(self._hosts)}")
        if given.get("channel", "ideal") != "ideal" or told["randomise"] or "scheduler" in given:
            raise InputError(
                "channel, scheduler and randomise are for the simulator, not for a real robot"
            )
        if names_a_class(told["plant"]):
            raise InputError("a class as the plant is for the simulator; give a plant file")
        if self.settings.hardware and self.settings.ncsbench_robot:
            raise InputError("hardware is for our agent, and an NCSbench robot runs its own")

    def _plant_of_the_robots(self, given: Mapping[str, object]) -> str:
        """The one that is given here, or else that `deploy` was given for all of them, if any."""
        from twipr_bringup.brick.pairing import NO_PLANT, load_pairing, split_host

        plants = {str(given.get("plant") or "")}
        if plants == {""} and not (self._is_here or self.settings.ncsbench_robot):
            bricks = [load_pairing(split_host(host)[1]) for host in self._hosts]
            plants = {brick.values["plant"] if brick else "" for brick in bricks}
        if len(plants) > 1:
            raise InputError("these robots were deployed with different plants; run each by itself")
        if self.settings.hardware and plants == {""}:
            raise InputError(NO_PLANT)
        return plants.pop()

    def _key_file(self) -> Path:
        path = self._folder / "key"
        if not path.exists():
            path.write_text(new_key())
        return path

    def _simulator(self, number: int, namespace: str, ports: Sequence[int]) -> Process:
        """That of the robot with this place in the fleet, and of one more for each other port."""
        world = self._simulation.values() | {"number": number}
        world |= {"more_ports": ",".join(map(str, ports[1:]))} if ports[1:] else {}
        if self.world.sources:
            world["model"] = path = self._folder / "model.yaml"
            path.write_text(plant_text(self.controller.agent_model))
        link = {"port": ports[0], "key_file": str(self._key_file())}
        command = python_command("twipr_simulation.process", **link, **world)
        return Process("simulator", namespace, command)

    def _simulated_agents(self) -> Iterator[tuple[list[Process], dict[str, Any]]]:
        """As `_agent` for each robot. Those on one medium are all in the first one's process."""
        together = isinstance(self.world.channel, SharedChannel)
        ports = [free_port(self._ports) for _ in self.namespaces]
        for number, (namespace, port) in enumerate(zip(self.namespaces, ports, strict=True)):
            link = {"port": port, "key_file": str(self._key_file()), "autostart": True}
            others = [each for each in self.namespaces if each != namespace]
            if others and (self.compared or together):
                link["start_with"] = ",".join(others)
            if together:
                yield [self._simulator(0, namespace, ports)] * (not number), link
            else:
                yield [self._simulator(number * (not self.compared), namespace, [port])], link

    def _brick(self, number: int) -> tuple["Brick", list[str]]:
        """With the plant whose limits its agent gets, and further flags for that."""
        from twipr_bringup.brick.pairing import ThisComputer, find_brick

        hardware, plant = self.settings.hardware, self._real_plant
        if self._is_here:
            return ThisComputer.with_(hardware, plant, free_port(self._ports), self._key_file()), []
        brick = find_brick(self._hosts[number])
        own = {name: text for name, text in (("plant", plant), ("hardware", hardware)) if text}
        brick = replace(brick, values={**brick.values, **own})
        return brick, [f"--hardware={hardware}"] * bool(hardware)

    def _agent(self, number: int, namespace: str) -> tuple[list[Process], dict[str, Any]]:
        """What stands at the far end of a real link, and the driver's parameters to reach it."""
        if not self.settings.ncsbench_robot:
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
            name: value for name, value in self.controller.values().items() if value != ()
        }
        if peer := self.settings.ncsbench_controller:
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
        processes = self._controllers() if self.controller.mode == "local" else []
        agents = self._simulated_agents() if self.simulated else None
        for number, namespace in enumerate(self.namespaces):
            agent, link = next(agents) if agents else self._agent(number, namespace)
            plant = {"plant": self._plants[number % len(self._plants)]}
            outputs = python_command("twipr_driver.outputs_node") + _OFF_THE_CONSOLE
            processes += [
                *agent,
                Process("driver", namespace, python_command("twipr_driver.node"), link),
                Process("outputs", namespace, outputs, plant),
            ]
        return processes

    def host_side(self) -> list[Process]:
        """For each robot: its controller, unless the loop is closed on the robot."""
        return self._controllers() if self.controller.mode == "networked" else []

    def viewer(self) -> list[Process]:
        """The live page's node, if one is asked for. No other process depends on it."""
        if self._page is None:
            return []
        parameters = self._page.values() | {
            "namespaces": ",".join(each or "/" for each in self.namespaces),
            "titles": json.dumps(list(self.compared.values())),
            "plant": self._plants[0],
            "channel": self._channel,
            "simulated": self.simulated and "robot" in self._sides,
        }
        return [Process("view", self._base, python_command("twipr_bringup.view.node"), parameters)]
