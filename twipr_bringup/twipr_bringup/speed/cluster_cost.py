"""What Dask costs: a sweep of very short trials on a cluster on loopback, and on local workers."""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator

from twipr_bringup.process import python_command
from twipr_bringup.speed.lockstep_speed import Figure
from twipr_common.extras import optional

_SWEEP = ("bench", "--controller=paper", "--experiment=balance", "--duration=1", "--trials=3000")


def _seconds(*flags: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        started = time.monotonic()
        command = [*python_command("twipr_bringup.cli"), *_SWEEP, *flags]
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        return time.monotonic() - started


def cluster() -> Iterator[Figure]:
    """Both have a worker for each core, which first has to load twipr. Each runs twice, in turn."""
    dask, local, there = optional("distributed", "the part cluster"), 0.0, 0.0
    for _ in range(2):
        local += _seconds() / 2
        with dask.LocalCluster(
            host="127.0.0.1",
            n_workers=len(os.sched_getaffinity(0)),
            threads_per_worker=1,
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as workers:
            there += _seconds("--cluster", workers.scheduler_address) / 2
    verdict = f"{there / local:.2f} times as long; target 1.1"
    name = "3,000 short trials on Dask; local workers"
    yield Figure(name, there, local, "s", verdict, there <= 1.1 * local)
