"""`twipr run`: start the system as separate processes, record it, and report."""

import argparse
import contextlib
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

from twipr_bringup import transport
from twipr_bringup.commands import flags
from twipr_bringup.deployment import DEPLOYMENT_SETTINGS, Deployment
from twipr_bringup.live.domain import Domain
from twipr_bringup.live.panel import Panel
from twipr_bringup.live.results import RunFolder
from twipr_bringup.live.supervisor import Supervisor
from twipr_common.process import note_signals
from twipr_common.settings import InputError, Setting, resolve

RUN_SETTINGS = (
    Setting(
        "attempts",
        0,
        "end after this many; 0 is one if simulated, else until one completes or is stopped",
        0,
        1000,
    ),
    Setting("respawn", False, "start a process again if it dies, rather than end the run"),
    Setting(
        "domain", -1, "DDS domain; by default ROS_DOMAIN_ID if free, else any free one", -1, 232
    ),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_flags(parser, DEPLOYMENT_SETTINGS + RUN_SETTINGS)
    parser.add_argument("--out", metavar="DIR", help="a new folder for the results [runs/...]")


def _supervise(deployment: Deployment, options: dict[str, Any], folder: RunFolder) -> str:
    """Run the system until it is over, and end it. Returns the host's fault, if any."""
    signals = note_signals()
    values = deployment.values
    with contextlib.ExitStack() as ending:
        domain = Domain(None if options["domain"] < 0 else options["domain"])
        ending.callback(domain.close)
        os.environ.update(domain.environment)
        panel = Panel(values["duration"] or deployment.world.experiment.duration)
        ending.callback(panel.close)
        supervisor = Supervisor()
        ending.callback(supervisor.stop)
        supervisor.start(deployment.host_side() + deployment.robot_side())
        panel.say(f"recording to {folder.path}; ROS tools: export ROS_DOMAIN_ID={domain.number}")

        # Loaded while the processes start.
        from twipr_bringup.live.recorder import Recorder
        from twipr_bringup.live.watch import Watch

        recorder = Recorder(folder.bag, deployment.namespaces)
        watch = Watch(
            deployment, supervisor, recorder, panel, options["attempts"], options["respawn"]
        )
        try:
            fault = watch.until_over(signals)
        finally:
            supervisor.stop(watch.keep_up)
            recorder.close()
    return fault or recorder.failure


def _describe(summary: dict[str, Any]) -> str:
    lines = [f"{summary['outcome']}: {summary['reason']}"]
    for name, robot in summary.get("robots", {"": summary}).items():
        errors = robot["rmse_true"] or robot["rmse"] | {"pitch": robot["filtered_pitch_rms"]}
        if robot["cycles"]:
            lines.append(
                f"{name + ': ' if name else ''}{robot['cycles']} cycles, {robot['lost']} lost, "
                f"{robot['late']} late, {robot['standby_cycles']} in standby"
            )
        if errors["pitch"] is not None:
            lines[-1] += (
                f"; {'true' if robot['rmse_true'] else 'estimated'} RMSE: "
                f"wheel {errors['wheel_angle']:.3f}, pitch {errors['pitch']:.4f}, "
                f"yaw {errors['yaw']:.4f} rad"
            )
    return "\n".join(lines)


def main(arguments: argparse.Namespace) -> int:
    options = resolve(RUN_SETTINGS, flags.given(arguments, RUN_SETTINGS))
    with tempfile.TemporaryDirectory(prefix="twipr-") as private:
        deployment = Deployment(flags.given(arguments, DEPLOYMENT_SETTINGS), Path(private))
        transport.check_middleware(os.environ)
        os.environ.update(transport.writable_logs(os.environ, Path(private)))
        folder = RunFolder(arguments.out, deployment.values)
        try:
            fault = _supervise(deployment, options, folder)
        except InputError:
            folder.discard()
            raise
    summary = folder.summarise(len(deployment.namespaces), fault)
    text = _describe(summary)
    try:
        folder.write_report()
        text += f"\nreport: {folder.report}"
    except (InputError, OSError) as error:
        print(f"twipr: no report was written: {error}", file=sys.stderr)
    with contextlib.suppress(BrokenPipeError):
        print(text, flush=True)
    return 0 if summary["outcome"] in ("completed", "stopped") else 1
