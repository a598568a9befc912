"""`twipr simulate`: one trial as a run folder, with its report in the browser."""

import argparse
import json
import os
import sys
import warnings
import webbrowser
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twipr.commands import flags
from twipr.folders import new_folder
from twipr.sweeps.settings import GRID_SETTINGS, BenchSpecification
from twipr_common.process import output_to_stderr
from twipr_common.progress import progress

if TYPE_CHECKING:
    from twipr.recordings.recording import Recording
    from twipr.sweeps.cell import Cell

_SEED = BenchSpecification.declaration("seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_flags(parser, (*GRID_SETTINGS, _SEED))
    parser.add_argument("--out", metavar="DIR", help="a new folder [runs/...]")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    parser.add_argument("--no-browser", action="store_true", help="do not open the report")


def keep_trial(
    cell: "Cell", seed: int, recordings: Sequence["Recording"], folder: Path
) -> dict[str, Any]:
    """Write the trial's summary, bag and report. Returns the summary."""
    from twipr.recordings.lockstep_bag import write_bag
    from twipr.report import write_report
    from twipr.sweeps.workers import summary_of_trial

    for recording in recordings:
        recording.config = json.loads(json.dumps(cell.settings | {"seed": seed}))
    summary = summary_of_trial(cell, seed, recordings) | {"config": recordings[0].config}
    (folder / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
    write_bag(folder / "bag", recordings)
    write_report(recordings, folder / "report.html")
    return summary


def say_outcome(summary: dict[str, Any], folder: Path, as_json: bool) -> int:
    """Print it. Returns the exit status."""
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        print(f"{summary['outcome']} after {summary['duration']:.1f} s: {summary['reason']}")
        print(f"cost {summary['cost']:.4g}\nreport: {folder / 'report.html'}")
    return int(summary["outcome"] not in ("completed", "stopped"))


def _is_at_a_desktop() -> bool:
    """Without one, a text browser would take over the terminal."""
    has_screen = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    return bool(has_screen and sys.stdout.isatty())


def main(arguments: argparse.Namespace) -> int:
    seed, choice = _SEED.parse(arguments.seed or 0), flags.given(arguments, GRID_SETTINGS)
    with progress("simulating; the very first run compiles for a minute"), output_to_stderr():
        from twipr.sweeps.cell import record_fleet
        from twipr.sweeps.grid import load_cells

        (cell,) = load_cells([choice], 1)
        folder = new_folder(arguments.out, "simulate")
        recordings = record_fleet(cell, seed)
        summary = keep_trial(cell, seed, recordings, folder)
    for text in recordings[0].notes:
        warnings.warn(text, stacklevel=1)
    status = say_outcome(summary, folder, arguments.json)
    if _is_at_a_desktop() and not (arguments.no_browser or arguments.json):
        webbrowser.open((folder / "report.html").resolve().as_uri())
    return status
