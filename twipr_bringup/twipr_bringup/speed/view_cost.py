"""What the live page costs the loop: round trips and missed answers, with and without it."""

import contextlib
import importlib.util
import os
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator

import numpy as np

from twipr.recordings.readers import read_recordings
from twipr.recordings.recording import Recording
from twipr_bringup.live.observed_run import ObservedRun
from twipr_bringup.live.probe import PATIENCE
from twipr_bringup.speed.live_speed import ideal_run
from twipr_bringup.speed.lockstep_speed import Figure
from twipr_common.settings import InputError

SETTLING = 5.0  # s before the first stretch
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
QUIET = ("--disable-background-networking", "--disable-component-update", "--disable-sync")


def _browser() -> str | None:
    return next(filter(None, map(shutil.which, BROWSERS)), None)


def missing_tools() -> list[str]:
    """What this measurement needs, and the machine lacks."""
    return ["viser"] * (not importlib.util.find_spec("viser")) + ["chromium"] * (not _browser())


@contextlib.contextmanager
def _opened(address: str) -> Iterator[int]:
    """A browser that draws on the processor, beside the loop. Gives its process group."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        flags = ["--headless", "--no-first-run", "--remote-debugging-port=0", *QUIET]
        flags += ["--enable-unsafe-swiftshader", "--window-size=1440,900"]
        flags += [f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        with subprocess.Popen(
            [str(_browser()), *flags, address], stderr=subprocess.DEVNULL, preexec_fn=os.setpgrp
        ) as browser:
            try:
                yield browser.pid
            finally:
                os.killpg(browser.pid, signal.SIGKILL)


def _rows(run: ObservedRun, seconds: float) -> Recording:
    run.finish(seconds + PATIENCE)
    return read_recordings(run.out)[0].balancing()


def _trips(rows: Recording, start: float, seconds: float) -> tuple[float, float, int]:
    """Median and 99th percentile (ms), and the missed answers."""
    rows = rows.select((rows["time"] > start) & (rows["time"] <= start + seconds))
    missed = rows["lost"] == 1
    trips = np.where(missed, rows["period"], rows["round_trip"] - rows["read_time"]) * 1e3
    return float(np.median(trips)), float(np.percentile(trips, 99)), int(missed.sum())


def view(seconds: float) -> Iterator[Figure]:
    """One run without the page, and one in which a browser comes, hangs and is killed."""
    if missing := missing_tools():
        raise InputError(f"the part view needs {', '.join(missing)}")
    with ideal_run(SETTLING + seconds) as run:
        baseline, worst, missed = _trips(_rows(run, seconds), SETTLING, seconds)
    verdict = f"p99 {worst:.2f} ms, {missed} missed"
    yield Figure("round trip without the page, median", baseline, None, "ms", verdict, True)
    with ideal_run(SETTLING + 4 * seconds, "--view", "--view-port=0") as run:
        address = run.page_address()
        run.until(lambda: "balancing" in run.output, "the lift")
        time.sleep(SETTLING + seconds)
        with _opened(address) as browser:
            time.sleep(seconds)
            os.killpg(browser, signal.SIGSTOP)
            time.sleep(seconds)
        rows = _rows(run, seconds)
    for place, name in enumerate(("not opened", "open", "in a hung browser", "after its crash")):
        median, worst, missed = _trips(rows, SETTLING + place * seconds, seconds)
        verdict = f"p99 {worst:.2f} ms, {missed} missed; target 0"
        yield Figure(f"with the page {name}; without", median, baseline, "ms", verdict, not missed)
