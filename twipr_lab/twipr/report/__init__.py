"""Reports: one self-contained HTML page on runs, or on a grid of benchmark results."""

from collections.abc import Sequence
from pathlib import Path

from twipr.recordings.recording import Recording
from twipr.report.run import Run
from twipr.report.run_page import write_run_page
from twipr_common.settings import InputError

MAX_RUNS = 64


def write_report(recordings: Sequence[Recording], path: Path) -> list[Run]:
    """Write the page on these recordings, side by side. Returns what it shows of each."""
    if not 0 < len(recordings) <= MAX_RUNS:
        raise InputError(f"a report takes 1 to {MAX_RUNS} runs or robots, not {len(recordings)}")
    runs = [Run(recording) for recording in recordings]
    write_run_page(runs, path)
    return runs
