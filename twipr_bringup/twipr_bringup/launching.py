"""The launch files' one body: arguments from the settings, actions from the deployment."""

import atexit
import os
import shutil
import tempfile
import time
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    LogInfo,
    OpaqueFunction,
    Shutdown,
    TimerAction,
)
from launch.substitutions import TextSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from twipr_bringup import transport, viewers
from twipr_bringup.deployment import DEPLOYMENT_SETTINGS, LAUNCH_SETTINGS, Deployment, Process
from twipr_bringup.restarts import PAUSE, Restarts
from twipr_common.settings import Setting, resolve
from twipr_controller.settings import CONTROLLER_SETTINGS


def _action(
    process: Process, environment: dict[str, str], restarts: Restarts | None
) -> ExecuteProcess:
    # As substitutions, so that launch does not look for any inside users' text.
    program, *arguments = (TextSubstitution(text=word) for word in process.command)
    started = time.monotonic()

    def on_exit(event: Any, context: LaunchContext) -> list[Any]:
        if context.is_shutdown or process.role == "view":
            return []
        refusal = restarts and restarts.refusal(event.returncode, time.monotonic() - started)
        if restarts is None or refusal:
            reason = f"{process.name} ended" + (f", for good: {refusal}" if refusal else "")
            return [LogInfo(msg=reason), Shutdown(reason=reason)]
        again = OpaqueFunction(function=lambda _: [_action(process, environment, restarts)])
        return [TimerAction(period=PAUSE, actions=[again])]

    common: dict[str, Any] = {"output": "screen", "on_exit": on_exit, "additional_env": environment}
    if process.parameters is None:
        return ExecuteProcess(cmd=[program, *arguments], name=process.role, **common)
    parameters = {
        name: ParameterValue(value, value_type=str) if isinstance(value, str) else value
        for name, value in process.parameters.items()
    }
    return Node(
        executable=program,
        arguments=arguments,
        name=process.role,
        exec_name=process.role,
        namespace=process.namespace or "/",
        parameters=[parameters],
        **common,
    )


def _actions(
    context: LaunchContext, settings: Sequence[Setting], sides: Collection[str]
) -> list[Any]:
    texts = {setting: context.launch_configurations[setting.name] for setting in settings}
    given = {setting.name: text for setting, text in texts.items() if text != setting.default_text}
    own = {each.name: given.pop(each.name) for each in LAUNCH_SETTINGS if each.name in given}
    options = resolve(LAUNCH_SETTINGS, own)
    folder = Path(tempfile.mkdtemp(prefix="twipr-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    # Under PushRosNamespace. Tools name topics in full, so it becomes part of our own namespace.
    if not (namespace := given.get("namespace", "")).startswith("/"):
        pushed = context.launch_configurations.get("ros_namespace") or ""
        given["namespace"] = f"{pushed}/{namespace}"
    deployment = Deployment(given, folder)
    environment = transport.for_launch(os.environ, len(sides) == 2, folder)
    processes = deployment.robot_side() if "robot" in sides else []
    processes += deployment.host_side() if "host" in sides else []
    processes += deployment.viewer()
    actions = [
        _action(process, environment, Restarts() if options["respawn"] else None)
        for process in processes
    ]

    if not any(process.role == "controller" for process in processes):
        # A real robot learns of its plant only through the controller's model.
        remote = {each.name for each in CONTROLLER_SETTINGS} - {"mode"}
        remote |= set() if deployment.simulated else {"plant"}
        if idle := sorted(remote & given.keys()):
            text = f"warning: no controller runs here, so none gets {', '.join(idle)}; give "
            actions.append(LogInfo(msg=text + "such settings where it does, and a plant as model"))

    tools = {}
    if options["record"].lower() != "false":
        bag = "" if options["record"].lower() == "true" else options["record"]
        tools["bag"] = viewers.record_command(deployment.namespaces, folder, bag)
    if options["plot"]:
        tools["plot"] = viewers.plot_command(deployment.namespaces)
    for name, command in tools.items():
        words = [TextSubstitution(text=word) for word in command]
        actions.append(
            ExecuteProcess(cmd=words, name=name, output="screen", additional_env=environment)
        )
    return actions or [LogInfo(msg="in local mode the controller runs on the robot's side")]


def describe(sides: Collection[str], leave_out: Collection[str] = ()) -> LaunchDescription:
    """The launch of the `robot` side, the `host` side or both, without the named arguments."""
    settings = [
        each for each in DEPLOYMENT_SETTINGS + LAUNCH_SETTINGS if each.name not in leave_out
    ]
    arguments = [
        DeclareLaunchArgument(
            setting.name,
            default_value=setting.default_text,
            description=setting.description + (f" ({setting.allowed})" if setting.allowed else ""),
        )
        for setting in settings
    ]
    return LaunchDescription(
        [*arguments, OpaqueFunction(function=_actions, args=[settings, sides])]
    )
