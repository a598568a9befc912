"""Takes a report on runs out of the page: figures as PNG and PDF, a GIF, and signals as CSV."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from twipr.recordings.recording import COLUMNS
from twipr.report import attempts, run_figures
from twipr.report.charts import Figure
from twipr.report.export import short_label, write_figures
from twipr.report.film import write_film
from twipr.report.run import Run
from twipr_brick.messages import TRAFFIC_FIELDS

CSV_BLOCK = 20_000  # Rows that are unpacked at once.


def _file_stems(runs: Sequence[Run]) -> list[str]:
    """A distinct, harmless file name for each run."""
    stems = [re.sub(r"[^\w.]+", "-", run.name).strip("-.")[:50] for run in runs]
    if all(stems) and len({stem.lower() for stem in stems}) == len(stems):
        return stems
    return [f"{place}-{stem}".rstrip("-") for place, stem in enumerate(stems, 1)]


def _figures_of(runs: Sequence[Run]) -> list[Figure]:
    """Every figure of the page, named and titled so that it stands alone."""
    figures = [run_figures.overlay(runs)]
    figures[0].title = ""
    for run, stem in zip(runs, _file_stems(runs), strict=True):
        for figure in run_figures.run_figures(run):
            figure.name = f"{stem}-{figure.name}"
            attempt = f", attempt {run.number}" * (len(run.summary["attempts"]) > 1)
            figure.title += f": {short_label(run.name)}{attempt} ({run.origin})"
            figures.append(figure)
    return [figure for figure in figures if figure.charts]


def _write_signals(run: Run, path: Path) -> None:
    """Every cycle, with its `attempt` and the fields of Telemetry and Traffic. Unknown is empty."""
    names = [*COLUMNS, *(name for name in TRAFFIC_FIELDS if name in run.recording.columns)]
    blocks = np.arange(len(run.recording)) // CSV_BLOCK
    numbers = {each["session"][0]: n for n, each in enumerate(run.recording.attempts(), 1)}
    with path.open("w", encoding="ascii", newline="") as file:
        file.write(",".join([*names, "attempt"]) + "\n")
        for block in np.unique(blocks):
            rows = run.recording.select(blocks == block)
            attempt = [numbers.get(each, math.nan) for each in rows["session"].tolist()]
            for row in np.column_stack([*(rows[name] for name in names), attempt]):
                words = ["" if math.isnan(value) else f"{value:.10g}" for value in row.tolist()]
                file.write(",".join(words) + "\n")


def export_runs(runs: Sequence[Run], folder: Path, formats: Sequence[str]) -> None:
    """Write some of png, pdf, gif and csv. Of several attempts, each gets a folder."""
    every = attempts.every(runs)
    for number, shown in every.items():
        target = folder / (f"attempt-{number}" if len(every) > 1 else "")
        target.mkdir(parents=True, exist_ok=True)
        write_figures(_figures_of(shown), target, formats)
        if "gif" in formats and (len(every) == 1 or any(len(run.rows) for run in shown)):
            write_film(shown, target / "animation.gif")
    if "csv" in formats:
        for run, stem in zip(runs, _file_stems(runs), strict=True):
            _write_signals(run, folder / f"{stem}.csv")
