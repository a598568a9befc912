"""Runs one fault, and judges the aftermath by what an independent subscriber heard."""

import contextlib
import math
import random
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from twipr.recordings.readers import read_recordings
from twipr_bringup.faults.catalogue import Fault
from twipr_bringup.live.observed_run import ObservedRun
from twipr_bringup.live.probe import wait_for
from twipr_common.settings import InputError
from twipr_msgs.msg import Telemetry

DURATION = 12.0  # s of balancing
UNDER_CONTROL = 0.3  # rad of true pitch
BAG_MAY_LACK = 1.0  # s
EXIT_STATUS = {"completed": 0, "stopped": 0, "uncontrolled": 1, "fell": 1, "fault": 1}


@dataclass(frozen=True)
class Verdict:
    """`problems` is empty if every promise held."""

    fault: str
    moment: float  # s after the loop closed
    outcome: str
    lost: int
    standby_cycles: int
    peak_pitch: float  # rad, true, while the motors were on
    problems: Sequence[str]


def _powered(rows: Sequence[Telemetry]) -> list[Telemetry]:
    return [row for row in rows if row.voltage_left or row.voltage_right]


def _peak_pitch(rows: Sequence[Telemetry]) -> float:
    pitches = (abs(row.true_pitch) for row in _powered(rows))
    return max(filter(math.isfinite, pitches), default=0.0)


def motor_problems(fault: Fault, rows: Sequence[Telemetry]) -> Iterator[str]:
    if any(row.phase != Telemetry.BALANCING for row in _powered(rows)):
        yield "the motors ran while the loop was open"
    if fault.outcome != "fell" and _peak_pitch(rows) > UNDER_CONTROL:
        yield f"the robot leaned {_peak_pitch(rows):.2f} rad"
    if fault.last_word and rows[-1].phase != Telemetry.IDLE:
        yield "the agent never reported that it stopped"


def _record_problems(fault: Fault, run: ObservedRun, covered: float) -> Iterator[str]:
    """`covered` is the time (s) up to which the recorder had its chance."""
    summary, last = run.summary, run.telemetry[-1]
    try:
        recorded = read_recordings(run.out / "bag")[0].last_attempt()
    except InputError as error:
        yield f"the bag does not open: {error}"
    else:
        if (lacking := covered - recorded["time"].max(initial=0)) > BAG_MAY_LACK:
            yield f"the bag lacks its last {lacking:.1f} s"
    if summary["outcome"] != fault.outcome:
        yield f"the summary says {summary['outcome']} ({summary['reason']})"
    status = run.process.returncode
    if status >= 0 and status != EXIT_STATUS[summary["outcome"]]:
        yield f"the exit status is {status}"
    if fault.outcome != "fault":
        heard = (last.lost_total, last.longest_burst, last.standby_total)
        if (summary["missed"], summary["longest_burst"], summary["standby_cycles"]) != heard:
            yield "the summary's counts are not the robot's"
    if "Traceback" in run.output:
        yield "a traceback was shown"


def try_fault(fault: Fault, seed: int) -> Verdict:
    """Strike a balancing robot at a moment that `seed` decides."""
    draw = random.Random(f"{seed}/{fault.name}")
    moment = fault.moment or draw.uniform(0.5, 3.0)
    flags = [f"--duration={DURATION}", f"--seed={seed}", *fault.flags]
    with tempfile.TemporaryDirectory() as folder, ObservedRun(flags, Path(folder, "run")) as run:
        rows = run.telemetry
        try:
            run.until_time(moment)
            struck = rows[-1].time
            fault.strike(run, draw)
            run.finish()
        except TimeoutError as error:
            return Verdict(fault.name, moment, "", 0, 0, _peak_pitch(rows), [str(error)])
        with contextlib.suppress(TimeoutError):
            wait_for(lambda: not run.survivors(), "end of the processes", patience=15)
        time.sleep(0.2)  # For the last telemetry to reach the probe.
        problems = [
            *(f"process {pid} is left" for pid in run.survivors()),
            *motor_problems(fault, rows),
            *_record_problems(fault, run, struck if fault.outcome == "fault" else rows[-1].time),
        ]
        last, outcome = rows[-1], run.summary["outcome"]
    counts = last.lost_total, last.standby_total
    return Verdict(fault.name, moment, outcome, *counts, _peak_pitch(rows), problems)
