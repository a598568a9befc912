"""What a launch file does with its arguments. It needs no `launch`, so it is tested everywhere."""

import time
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from twipr_bringup import transport, viewers
from twipr_bringup.deployment import DEPLOYMENT_SETTINGS, Deployment
from twipr_bringup.page_settings import NODE_SETTINGS
from twipr_bringup.params_file import ParamsFile
from twipr_bringup.process import Process
from twipr_common.settings import InputError, Setting, unknown
from twipr_common.specification import Specification, setting
from twipr_controller.settings import CONTROLLER_SETTINGS
from twipr_driver.settings import DRIVER_SETTINGS, OUTPUTS_SETTINGS
from twipr_simulation.world import WORLD_SETTINGS


@dataclass(frozen=True)
class LaunchSpecification(Specification):
    record: str = setting("false", "record with ros2 bag: true, false, or the bag's new folder")
    plot: bool = setting(False, "show states, references and losses in rqt_plot")
    respawn: bool = setting(False, "start a process again if it dies, rather than end the launch")
    log_level: str = setting(
        "info",
        "the least severity that the nodes log",
        choices=("debug", "info", "warn", "error", "fatal"),
    )
    params_file: str = setting("", "a ROS parameter file for the nodes; arguments override it")
    use_sim_time: bool = setting(False, "take stamps from /clock; the loop still runs in real time")


LAUNCH_SETTINGS = LaunchSpecification.settings()
SIM_TIME = "use_sim_time"
_SETTINGS = {each.name: each for each in DEPLOYMENT_SETTINGS + LAUNCH_SETTINGS}
_OF_A_NODE: dict[str, Sequence[Setting]] = {
    "controller": CONTROLLER_SETTINGS,
    "driver": DRIVER_SETTINGS,
    "outputs": OUTPUTS_SETTINGS,
    "view": NODE_SETTINGS,
}
# These decide the nodes' names, so no file that is keyed by those names can set them.
_NAMING = {"namespace", "robot", "robots"}
_OF_LAUNCH_ITSELF = {
    "emulate_tty", "launch-prefix", "launch-prefix-filter", "sigkill_timeout", "sigterm_timeout",
}  # fmt: skip


@dataclass(frozen=True)
class LaunchPlan:
    """What to start, and what to tell the user first."""

    processes: list[Process]
    environment: dict[str, str]
    respawn: bool
    notes: list[str]
    warnings: list[str]


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=1)


def _changed(given: Mapping[str, Any]) -> set[str]:
    """An including file often hands on every default, which is no reason for a warning."""
    return {name for name in given if given[name] != _SETTINGS[name].default_text}


def _taken(arguments: Mapping[str, str], declared: Collection[str]) -> dict[str, Any]:
    for name, text in arguments.items():
        if name in declared or name in _OF_LAUNCH_ITSELF:
            continue
        if name not in _SETTINGS:
            _warn(f"{unknown('argument', name, declared)} It is ignored.")
        elif _changed({name: text}):
            hint = "; to tell the controller of it, give it as model" * (name == "plant")
            _warn(f"{name} is ignored here: it is an argument of robot.launch.py{hint}")
    return {name: text for name, text in arguments.items() if name in declared}


def _from_file(
    file: ParamsFile, given: Mapping[str, Any], declared: Collection[str], folder: Path
) -> dict[str, Any]:
    """The file's values that hold for all robots. They count as arguments, and are so checked."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        naming = {name: given[name] for name in (*_NAMING, "controller") if name in given}
        namespaces = Deployment(naming, folder).namespaces
    names = {each.name for each in DEPLOYMENT_SETTINGS if each.name in declared} - _NAMING
    first, *others = (file.take(f"{each}/controller", names) for each in namespaces)
    for other in others:
        for name in (first.keys() | other.keys()) - given.keys():
            own = name != "mode" and _SETTINGS[name] in CONTROLLER_SETTINGS
            if first.get(name) != other.get(name) and not own:
                raise InputError(f"params_file must give all robots the same {name}")
    return {name: first[name] for name in first if all(o.get(name) == first[name] for o in others)}


def _node(
    process: Process, file: ParamsFile, arguments: Collection[str], options: LaunchSpecification
) -> Process:
    """With its values from the file, where no argument overrides them, and its log level."""
    if process.parameters is None:
        return process
    settings = {each.name: each for each in (*_OF_A_NODE[process.role], _SETTINGS[SIM_TIME])}
    parameters = dict(process.parameters) | ({SIM_TIME: True} if options.use_sim_time else {})
    for name, text in file.take(f"/{process.name}", set(settings)).items():
        if name not in arguments and (value := settings[name].parse(text)) != ():
            parameters[name] = value
    # For this node's logger alone: at `debug`, rcl's own would write in each cycle of the loop.
    level = f"{process.name.replace('/', '.')}:={options.log_level}"
    logging = ("--ros-args", "--enable-stdout-logs", "--log-level", level)
    return replace(process, command=process.command + logging, parameters=parameters)


def _warn_of_idle(deployment: Deployment, processes: list[Process], changed: set[str]) -> None:
    roles = {process.role for process in processes}
    if "controller" not in roles:
        remote = {each.name for each in CONTROLLER_SETTINGS} - {"mode"} | {"ncsbench_controller"}
        if idle := sorted(remote & changed):
            text = f"no controller runs here, so none gets {', '.join(idle)}; give "
            _warn(text + "such settings where it does, and a plant as model")
    simulators = {each.name for each in WORLD_SETTINGS} - {"plant", "robots", "channel"}
    simulators -= {each.name for each in CONTROLLER_SETTINGS}
    if "simulator" not in roles and (idle := sorted(simulators & changed)):
        _warn(f"no simulator runs here, so none gets {', '.join(idle)}")


def _tools(
    options: LaunchSpecification, namespaces: list[str], folder: Path
) -> tuple[list[Process], str]:
    """The recorder and the plot, and where the results go."""
    tools, results = [], "nothing is recorded; record:=true writes a bag"
    if (bag := options.record).lower() not in ("false", "no", "off", "0"):
        if bag.lower() in ("true", "yes", "on", "1", ""):
            bag = time.strftime("rosbag2_%Y_%m_%d-%H_%M_%S")
        path = Path(bag).expanduser().absolute()
        tools.append(Process("bag", "", (*viewers.record_command(namespaces, folder, str(path)),)))
        results = f"the results go to {path}"
    if options.plot:
        tools.append(Process("plot", "", (*viewers.plot_command(namespaces),)))
    return tools, results


def _deployment(given: dict[str, Any], sides: Collection[str], folder: Path) -> Deployment:
    if given.get("hardware") or given.get("robot", "sim") != "sim":
        for name in {"channel", "scheduler"} & given.keys() - _changed(given):
            _warn(f"{name} is ignored: it is for the simulator, not for a real robot")
            del given[name]
    if "robot" not in sides and given.get("model"):
        # No plant is simulated here, so there is none that the model could contradict.
        given = given | {"plant": given["model"], "channel": "ideal"}
    return Deployment(given, folder, sides)


def plan_launch(
    arguments: Mapping[str, str],
    declared: Collection[str],
    sides: Collection[str],
    pushed: str,
    environment: Mapping[str, str],
    folder: Path,
) -> LaunchPlan:
    """The launch of `sides` under the namespace `pushed`. Raises InputError if it cannot work.

    `arguments` are those that were given, and `declared` those that this launch file takes.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        given = _taken(arguments, declared)
        named = set(given)
        own = {each.name: given.pop(each.name) for each in LAUNCH_SETTINGS if each.name in given}
        options = LaunchSpecification.parse(own)
        # Tools name topics in full, so a pushed namespace becomes part of our own.
        if not (namespace := given.get("namespace", "")).startswith("/"):
            given["namespace"] = f"{pushed}/{namespace}"
        file = ParamsFile(options.params_file)
        if options.params_file:
            given = _from_file(file, given, declared, folder) | given
        deployment = _deployment(given, sides, folder)
        processes = deployment.robot_side() if "robot" in sides else []
        processes += deployment.host_side() if "host" in sides else []
        processes = [_node(each, file, named, options) for each in processes + deployment.viewer()]
        tools, results = _tools(options, deployment.namespaces, folder)
        if not processes + tools:
            raise InputError(
                "with mode:=local the controller runs on the robot's side, so the host has "
                "nothing to start; give mode:=local to robot.launch.py alone"
            )
        _warn_of_idle(deployment, processes, _changed(given))
        transport.check_middleware(environment)
        variables = transport.for_launch(environment, folder)
    notes = [transport.describe_reach(environment, {"robot", "host"} <= set(sides)), results]
    texts = [*dict.fromkeys(str(each.message) for each in caught), *file.unused()]
    return LaunchPlan(processes + tools, variables, options.respawn, notes, texts)
