"""The speed of the live system.

The channel is `ideal`, and plant `ev3` reads its sensors at once, so every delay is our own.
"""

import contextlib
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from twipr.recordings.readers import read_recordings
from twipr_bringup.live.domain import Domain
from twipr_bringup.live.observed_run import MODULES, ObservedRun
from twipr_bringup.live.probe import PATIENCE
from twipr_bringup.live.supervisor import GRACE
from twipr_bringup.process import python_command
from twipr_bringup.speed import echo
from twipr_bringup.speed.lockstep_speed import Figure


@contextlib.contextmanager
def ideal_run(seconds: float, *flags: str) -> Iterator[ObservedRun]:
    words = ["--plant=ev3", "--channel=ideal", f"--duration={seconds}", *flags]
    with tempfile.TemporaryDirectory() as folder, ObservedRun(words, Path(folder, "run")) as run:
        yield run


def _bare_echo(seconds: float) -> list[float]:
    command = python_command(echo.__name__)
    with contextlib.closing(Domain()) as domain:
        environment = {**os.environ, **domain.environment}
        with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as echoing:
            try:
                ping = [*command, str(round(seconds / echo.PERIOD))]
                said = subprocess.check_output(ping, env=environment, timeout=seconds + PATIENCE)
            finally:
                echoing.terminate()
                # A spinning rclpy node now and then misses the signal.
                with contextlib.suppress(subprocess.TimeoutExpired):
                    echoing.wait(GRACE)
                echoing.kill()
    return [float(word) for word in said.split()]


def latency(seconds: float) -> Iterator[Figure]:
    """Sample sent to sequence received at the agent: two UDP hops and two of DDS."""
    # Before and after, so that a change in the machine's mood falls on both sides.
    bare = _bare_echo(seconds / 2)
    with ideal_run(seconds) as run:
        run.finish(seconds + PATIENCE)
        rows = read_recordings(run.out)[0].balancing()
    rows = rows.select(rows["step"] > 0)
    bare += _bare_echo(seconds / 2)
    # A lost answer is not left out: it counts as a whole period.
    trips = (
        np.where(rows["lost"] == 1, rows["period"], rows["round_trip"] - rows["read_time"]) * 1e3
    )
    for name, rank, target in (("median", 50, 1.5), ("p99", 99, 1.6)):
        ours, baseline = float(np.percentile(trips, rank)), float(np.percentile(bare, rank)) * 1e3
        verdict = f"{ours / baseline:.2f} times as long; target {target:g}"
        name = f"round trip, {name}; bare echo"
        yield Figure(name, ours, baseline, "ms", verdict, ours <= target * baseline)
    usual = float(np.percentile(trips, 99))
    name = "first round trip; p99 of all"
    yield Figure(name, trips[0], usual, "ms", "target: no longer", bool(trips[0] <= usual))


def _lateness(name: str, seconds: float, flag: str) -> Figure:
    with ideal_run(seconds, flag) as run:
        run.finish(seconds + 3 * PATIENCE)
        summary = run.summary
    # A cycle in which the simulator had to pause its clock would have been late on a robot.
    lost, paused = (
        100 * summary[key] / max(1, summary["cycles"]) for key in ("missed", "overruns")
    )
    verdict = f"{summary['outcome']}, {lost:.2f} lost + {paused:.2f} paused; target under 1"
    met = summary["outcome"] == "completed" and lost + paused < 1
    return Figure(name, lost + paused, None, "%", verdict, met)


def short_period(seconds: float) -> Iterator[Figure]:
    yield _lateness("late cycles at a 5 ms period", seconds, "--period=5")


def fleet(seconds: float) -> Iterator[Figure]:
    yield _lateness("late cycles with 8 robots", seconds, "--robots=8")


def start() -> Iterator[Figure]:
    """Medians of three. `./twipr` adds its own tenth of a second."""
    helps, runs = [], []
    for _ in range(3):
        began = time.monotonic()
        subprocess.run([*python_command("twipr_bringup.cli"), "run", "--help"], capture_output=True)
        helps.append(time.monotonic() - began)
        began = time.monotonic()
        with ideal_run(0.1) as run:
            run.until(lambda: "calibrating" in run.output, "the start")
            runs.append(time.monotonic() - began)
            run.finish()
    for name, times, target in (("run --help", helps, 0.5), ("run, until it calibrates", runs, 5)):
        taken = float(np.median(times))
        yield Figure(name, taken, None, "s", f"target {target:g}", taken <= target)


def resident_mib(pid: int) -> float:
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20


def memory(seconds: float) -> Iterator[Figure]:
    """Each process's memory at the end of `seconds`, against that after the first tenth."""
    with ideal_run(seconds + 60) as run:
        run.until(lambda: "balancing" in run.output, "the lift")
        sizes = []
        for fraction in (0.1, 0.9):
            time.sleep(fraction * seconds)
            sizes.append({role: resident_mib(run.pid(role)) for role in (*MODULES, "supervisor")})
        run.process.terminate()
        run.finish()
    for role, late in sizes[1].items():
        early = sizes[0][role]
        name = f"memory of the {role} after {seconds:g} s; after {seconds / 10:g} s"
        yield Figure(name, late, early, "MiB", "target: within 2 %", late <= 1.02 * early)
