"""Whether a sweep's memory grows with the trials that it has finished."""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from twipr_bringup.process import python_command
from twipr_bringup.speed.live_speed import resident_mib
from twipr_bringup.speed.lockstep_speed import Figure
from twipr_common.settings import InputError

TRIALS = 100_000
_SWEEP = ("bench", "--controller=paper", "--experiment=balance", "--duration=1", "--jobs=1")


def sweep() -> Iterator[Figure]:
    """That of one `bench` on one core, when its trials.csv has a tenth of the trials and nine."""
    with tempfile.TemporaryDirectory() as folder:
        flags, rows = (*_SWEEP, f"--trials={TRIALS}", f"--out={folder}"), Path(folder, "trials.csv")
        command, sizes, done, read = [*python_command("twipr_bringup.cli"), *flags], [], 0, 0
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
            try:
                for wanted in (TRIALS // 10, 9 * TRIALS // 10):
                    while done < wanted:
                        time.sleep(1)
                        if run.poll() is not None:
                            raise InputError(f"bench ended early, with status {run.returncode}")
                        if rows.exists():
                            with rows.open("rb") as file:
                                file.seek(read)
                                done, read = done + file.read().count(b"\n"), file.tell()
                    sizes.append(resident_mib(run.pid))
            finally:
                run.kill()
    early, late = sizes
    name = f"memory after {9 * TRIALS // 10:,} trials; after {TRIALS // 10:,}"
    yield Figure(name, late, early, "MiB", "target: within 2 %", late <= 1.02 * early)
