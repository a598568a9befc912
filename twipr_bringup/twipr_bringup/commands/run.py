"""`twipr run`: start the system as separate processes, record it, and report."""

import argparse
import contextlib
import os
import sys
import tempfile
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from twipr.commands import flags
from twipr_bringup import transport
from twipr_bringup.deployment import DEPLOYMENT_SETTINGS, Deployment
from twipr_bringup.live.domain import Domain
from twipr_bringup.live.last_words import last_words
from twipr_bringup.live.panel import Panel
from twipr_bringup.live.results import RunFolder
from twipr_bringup.live.supervisor import Supervisor
from twipr_common.process import note_signals
from twipr_common.settings import InputError
from twipr_common.specification import Specification, setting


@dataclass(frozen=True)
class _RunSpecification(Specification):
    attempts: int = setting(
        0,
        "end after this many; 0 is one if simulated, else until one completes or is stopped",
        0,
        1000,
    )
    respawn: bool = setting(False, "start a process again if it dies, rather than end the run")
    domain: int = setting(
        -1, "DDS domain; by default ROS_DOMAIN_ID if free, else any free one", -1, 232
    )


RUN_SETTINGS = _RunSpecification.settings()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    settings = DEPLOYMENT_SETTINGS + RUN_SETTINGS
    for each in settings:
        flags.add_flags(parser, [each], repeatable=each.name == "controller")
    parser.epilog = "To compare controllers side by side: --controller paper,observer"
    parser.add_argument("--out", metavar="DIR", help="a new folder for the results [runs/...]")


def _given(arguments: argparse.Namespace) -> dict[str, Any]:
    given = flags.given(arguments, DEPLOYMENT_SETTINGS)
    if names := given.get("controller"):
        hosts = given.get("robot", "").count(",") + 1
        several = given.get("robots", str(hosts)).strip() == str(len(names))
        given["controller"] = ",".join(names) if several else names[-1]
        if len(set(names)) > 1 and not several:
            warnings.warn(
                f"only the last controller is used, {names[-1]}; "
                f"to give each a robot of its own, write --robots {len(names)}",
                stacklevel=1,
            )
    return given


def _supervise(
    deployment: Deployment, options: _RunSpecification, folder: RunFolder, lasting: Supervisor
) -> str:
    """Run the system until it is over, and end it. Returns the host's fault, if any.

    The live page's node is handed to `lasting`, so that it can still show the results.
    """
    signals = note_signals()
    with contextlib.ExitStack() as ending:
        domain = Domain(None if options.domain < 0 else options.domain)
        ending.callback(domain.close)
        os.environ.update(domain.environment)
        panel = Panel(deployment.controller.duration or deployment.world.experiment.duration)
        ending.callback(panel.close)
        supervisor = Supervisor()
        ending.callback(supervisor.stop)
        results = {"results": str(folder.path.resolve())}
        pages = [
            replace(p, parameters={**(p.parameters or {}), **results}) for p in deployment.viewer()
        ]
        supervisor.start(pages + deployment.host_side() + deployment.robot_side())
        panel.say(f"recording to {folder.path}; ROS tools: export ROS_DOMAIN_ID={domain.number}")

        # Loaded while the processes start.
        from twipr_bringup.live.recorder import Recorder
        from twipr_bringup.live.watch import Watch

        recorder = Recorder(folder.bag, deployment.namespaces)
        for page in pages:
            recorder.count_pages(page.namespace)
        watch = Watch(deployment, supervisor, recorder, panel, options.attempts, options.respawn)
        try:
            fault = watch.until_over(signals)
        finally:
            lasting.children = [c for c in supervisor.children if c.process in pages]
            supervisor.children = [c for c in supervisor.children if c.process not in pages]
            supervisor.stop(watch.keep_up)
            recorder.close()
    return fault or recorder.failure


def _run(arguments: argparse.Namespace, lasting: Supervisor) -> int:
    options = flags.parsed(arguments, _RunSpecification)
    with tempfile.TemporaryDirectory(prefix="twipr-") as private:
        deployment = Deployment(_given(arguments), Path(private))
        transport.check_middleware(os.environ)
        os.environ.update(transport.writable_logs(os.environ, Path(private)))
        folder = RunFolder(arguments.out, deployment.values)
        try:
            fault = _supervise(deployment, options, folder, lasting)
        except InputError:
            folder.discard()
            raise
    summary = folder.summarise(len(deployment.namespaces), fault, deployment.compared)
    text = last_words(summary)
    try:
        folder.write_report()
        text += f"\nreport: {folder.report}"
    except (InputError, OSError) as error:
        print(f"twipr: no report was written: {error}", file=sys.stderr)
    with contextlib.suppress(BrokenPipeError):
        print(text, flush=True)
    return 0 if summary["outcome"] in ("completed", "stopped") else 1


def main(arguments: argparse.Namespace) -> int:
    lasting = Supervisor()
    try:
        return _run(arguments, lasting)
    finally:
        lasting.stop()
