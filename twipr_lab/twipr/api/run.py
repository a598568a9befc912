"""One run: its figures, its signals, and its pictures."""

import os
from collections.abc import Sequence
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twipr import report
from twipr.api import display
from twipr.api.errors import file_errors
from twipr.folders import check_target
from twipr.recordings.recording import Array, Recording
from twipr.report import run_figures
from twipr.report.run import Run as ReportedRun
from twipr.statistics.fleet import fleet_summary
from twipr.statistics.metrics import TRACKED, summarise
from twipr_common.settings import unknown

if TYPE_CHECKING:
    import matplotlib.figure
    import pandas


class Run:
    """One run's figures, signals and plots, as `simulate` and `load` return them.

    `run["pitch"]` is short for `run.signals["pitch"]`.
    """

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._reported = ReportedRun(recording)

    @property
    def name(self) -> str:
        """The run's name in figures and reports."""
        return self._reported.name

    @property
    def robots(self) -> dict[str, "Run"]:
        """Each robot's run, by its name."""
        return {self.name: self}

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The outcome, errors and packet counts, under the keys of summary.json."""
        return {key: self.details[key] for key in summarise(Recording("", {}))}

    @property
    def details(self) -> dict[str, Any]:
        """What `twipr report --json` gives: the summary, losses, effort, timing and notes."""
        return self._reported.summary

    @property
    def signals(self) -> dict[str, Array]:
        """Each field of twipr_msgs/Telemetry over the cycles with the loop closed, in SI units."""
        return dict(self._reported.rows.columns)

    def __getitem__(self, name: str) -> Array:
        if name not in self.signals:
            raise unknown("signal", str(name), self.signals)
        return self.signals[name]

    def to_pandas(self) -> "pandas.DataFrame":
        """`signals`, with a row for each cycle."""
        import pandas

        return pandas.DataFrame(self.signals)

    def figure(self, name: str = "states") -> "matplotlib.figure.Figure":
        """A figure of the report: states, voltages, losses, packets, delays, start or others."""
        figures = [*run_figures.run_figures(self._reported), run_figures.overlay([self._reported])]
        by_name = {figure.name: figure for figure in figures if figure.charts}
        if name not in by_name:
            raise unknown("figure of this run:", name, by_name)
        return display.drawn(by_name[name])

    def report(self, path: str | os.PathLike[str] = "report.html", *others: "Run") -> Path:
        """Write the HTML report, with any `others` beside this run. Returns its path."""
        target = Path(path).expanduser()
        with file_errors():
            check_target(target)
            report.write_report(
                [each._recording for run in (self, *others) for each in run.robots.values()], target
            )
        return target

    def _headline(self) -> str:
        summary = self.summary
        return f"{self.name}: {summary['outcome']} after {summary['duration']:.1f} s"

    def __repr__(self) -> str:
        return f"<twipr.Run {self._headline()}>"

    def _repr_html_(self) -> str:
        summary = self.summary
        rows = [
            [title, *("-" if errors[name] is None else f"{errors[name]:.3g}" for name in TRACKED)]
            for title, errors in (
                ("true state", summary["rmse_true"]),
                ("estimates", summary["rmse"]),
            )
            if errors
        ]
        html = (
            f"<p><b>{escape(self._headline())}</b> ({self._reported.origin}). "
            f"{summary['lost'] or 0} answers were lost, and {summary['late'] or 0} late.</p>"
            + display.table(["RMSE, rad", *(name.replace("_", " ") for name in TRACKED)], rows)
        )
        if len(self._reported.rows):
            from twipr.report.film import MAX_RUNS, film

            # A GIF, since it also moves where a notebook may run no script.
            shown = [run._reported for run in self.robots.values()][:MAX_RUNS]
            html += display.picture(film(shown), "gif", "the robot from the side") + "<br>"
            html += display.image(self.figure("overlay"), "pitch and wheel angle over time")
        return html


class Fleet(Run):
    """Robots on one medium. `summary` and `report` cover all, and the rest is the first one's."""

    def __init__(self, name: str, recordings: Sequence[Recording]) -> None:
        super().__init__(recordings[0])
        self._name, self._robots = name, {each.name: Run(each) for each in recordings}

    @property
    def name(self) -> str:
        return self._name

    @property
    def robots(self) -> dict[str, Run]:
        return dict(self._robots)

    @cached_property
    def summary(self) -> dict[str, Any]:
        robots = {name: run.summary for name, run in self._robots.items()}
        return fleet_summary(robots) | {"config": self._recording.config}


def animate(runs: Sequence[Run], path: str | os.PathLike[str]) -> Path:
    """Write the first 20 s of up to four runs, side by side, as a GIF. Returns its path."""
    from twipr.report.film import write_film

    target = Path(path).expanduser()
    with file_errors():
        write_film([run._reported for run in runs], target)
    return target
