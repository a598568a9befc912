"""The launch files' one body: arguments from the settings, actions from the deployment."""

import atexit
import inspect
import os
import shutil
import tempfile
import time
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from launch import LaunchContext, LaunchDescription, LaunchDescriptionEntity
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    Shutdown,
    TimerAction,
)
from launch.logging import get_logger
from launch.substitutions import TextSubstitution
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from twipr_bringup.deployment import DEPLOYMENT_SETTINGS
from twipr_bringup.launch_plan import LAUNCH_SETTINGS, SIM_TIME, plan_launch
from twipr_bringup.process import BAD_INPUT, Process
from twipr_bringup.restarts import PAUSE, Restarts
from twipr_common.settings import InputError

_ONLOOKERS = ("view", "plot", "bag")  # The loop goes on without these.


class _Argument(DeclareLaunchArgument):
    """Shown by `--show-args`. It sets no default, which would leak into an including file."""

    def execute(self, context: LaunchContext) -> None:
        return None


def _fail(reason: str) -> list[Any]:
    """Only an exception gives a launch a status other than 0. Its timer ends at a shutdown."""

    def fail(context: LaunchContext) -> None:
        if not context.is_shutdown:
            raise RuntimeError(reason)

    return [TimerAction(period=0.0, actions=[OpaqueFunction(function=fail)])]


def _action(
    process: Process, environment: dict[str, str], restarts: Restarts | None
) -> ExecuteProcess:
    # As substitutions, so that launch does not look for any inside users' text.
    program, *arguments = (TextSubstitution(text=word) for word in process.command)
    started = time.monotonic()

    def on_exit(event: Any, context: LaunchContext) -> list[Any]:
        if context.is_shutdown:
            return []
        status, reason = event.returncode, f"{process.name} ended"
        reason += f" with status {status}" * bool(status)
        if process.role in _ONLOOKERS:
            if status == BAD_INPUT or (status > 0 and process.role == "bag"):
                return _fail(reason)
            return [LogInfo(msg=f"{reason}; the launch goes on without it")]
        if restarts is None:
            return _fail(reason) if status else [LogInfo(msg=reason), Shutdown(reason=reason)]
        if refusal := restarts.refusal(status, time.monotonic() - started):
            return _fail(f"{process.name} ended, for good: {refusal}")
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


def _enclosing(context: LaunchContext) -> list[Any]:
    """The actions and descriptions that led here, innermost first.

    launch keeps all files' arguments in one table, and no record of who set them. But it visits
    its entities by recursion, so they are on the stack, apart from those before a timer.
    """
    found, frame = [], inspect.currentframe()
    while frame := frame and frame.f_back:
        found.append(frame.f_locals.get("entity"))
    found.append(getattr(context.get_locals_as_dict().get("event"), "launch_description", None))
    return [each for each in found if isinstance(each, LaunchDescriptionEntity)]


def _declared_by_others(entity: Any) -> Iterator[str]:
    if isinstance(entity, DeclareLaunchArgument) and not isinstance(entity, _Argument):
        yield entity.name
    conditional = (
        each for _, group in entity.describe_conditional_sub_entities() for each in group
    )
    for each in (*entity.describe_sub_entities(), *conditional):
        yield from _declared_by_others(each)


def _arguments(context: LaunchContext, declared: Collection[str]) -> dict[str, str]:
    """Those passed to this file, and those of the whole launch that no other file declares."""
    enclosing, values = _enclosing(context), context.launch_configurations
    include = next((e for e in enclosing if isinstance(e, IncludeLaunchDescription)), None)
    passed = [
        perform_substitutions(context, normalize_to_list_of_substitutions(name))
        for name, _ in (include.launch_arguments if include else ())
    ]
    # All files of a launch are meant to share one clock.
    foreign = {name for each in enclosing for name in _declared_by_others(each)} - {SIM_TIME}
    inherited = {name for name in declared if name in values and name not in passed}
    if left := sorted(inherited & foreign):
        get_logger("twipr").info(
            f"not taken from the other launch files, which declare them too: {', '.join(left)}; "
            "to set ours, pass them in the include's launch_arguments"
        )
    # A file that calls `describe` itself may have arguments of its own beside ours.
    names = [name for name in passed if name in declared or name not in foreign]
    return {name: values[name] for name in (*names, *sorted(inherited - foreign)) if name in values}


def _actions(
    context: LaunchContext, declared: Collection[str], sides: Collection[str]
) -> list[Any]:
    folder = Path(tempfile.mkdtemp(prefix="twipr-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    pushed = context.launch_configurations.get("ros_namespace") or ""
    plan = plan_launch(_arguments(context, declared), declared, sides, pushed, os.environ, folder)
    for process in plan.processes:
        # launch would log a traceback, and go on without it.
        if not shutil.which(process.command[0]):
            raise InputError(f"{process.name} needs {process.command[0]}, which is not installed")
    for text in plan.warnings:
        get_logger("twipr").warning(text)
    for text in plan.notes:
        get_logger("twipr").info(text)
    return [
        _action(process, plan.environment, Restarts() if plan.respawn else None)
        for process in plan.processes
    ]


def describe(sides: Collection[str], leave_out: Collection[str] = ()) -> LaunchDescription:
    """The launch of the `robot` side, the `host` side or both, without the named arguments."""
    settings = [
        each for each in DEPLOYMENT_SETTINGS + LAUNCH_SETTINGS if each.name not in leave_out
    ]
    arguments = [
        _Argument(
            setting.name,
            default_value=setting.default_text,
            description=setting.meaning + (f" ({setting.allowed})" if setting.allowed else ""),
        )
        for setting in settings
    ]
    declared = [setting.name for setting in settings]
    return LaunchDescription(
        [*arguments, OpaqueFunction(function=_actions, args=[declared, sides])]
    )
