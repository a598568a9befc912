"""Takes a report's contents out of the page: figures as PNG and PDF, signals as CSV."""

import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from twipr.recordings.recording import COLUMNS
from twipr.report import charts, run_figures
from twipr.report.charts import Chart, Figure
from twipr.report.run import Run

if TYPE_CHECKING:
    import matplotlib.figure
    from matplotlib.axes import Axes
from twipr_brick.messages import TRAFFIC_FIELDS

WIDTH, ROW_HEIGHT = 10.0, 2.0  # inches
CSV_BLOCK = 20_000  # Rows that are unpacked at once.
MAX_LABEL = 70
DASHES = ("-", "--", ":", "-.")
STYLE = {
    "text.parse_math": False,  # Names are users' text, and a $ in one is a $.
    "font.size": 9,
    "figure.constrained_layout.w_pad": 0.12,
    "figure.constrained_layout.h_pad": 0.07,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.edgecolor": "#5d6878",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#dfe4ea",
    "ytick.major.size": 0,
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
}


def file_stems(runs: Sequence[Run]) -> list[str]:
    """A distinct, harmless file name for each run."""
    stems = [re.sub(r"[^\w.]+", "-", run.name).strip("-.")[:50] for run in runs]
    if all(stems) and len({stem.lower() for stem in stems}) == len(stems):
        return stems
    return [f"{place}-{stem}".rstrip("-") for place, stem in enumerate(stems, 1)]


def figures_of(runs: Sequence[Run]) -> list[Figure]:
    """Every figure of the page, named and titled so that it stands alone."""
    figures = [run_figures.overlay(runs)]
    figures[0].title = ""
    for run, stem in zip(runs, file_stems(runs), strict=True):
        for figure in run_figures.run_figures(run):
            figure.name = f"{stem}-{figure.name}"
            attempt = f", attempt {run.number}" * (len(run.summary["attempts"]) > 1)
            figure.title += f": {short_label(run.name)}{attempt} ({run.origin})"
            figures.append(figure)
    return [figure for figure in figures if figure.charts]


def write_signals(run: Run, path: Path) -> None:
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


def short_label(text: str) -> str:
    """A user's text, made fit for a figure."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= MAX_LABEL else "..." + text[-MAX_LABEL:]


def _draw(axes: "Axes", chart: Chart) -> None:
    for series in chart.series:
        x, y, colour = series.x + series.shift, series.y, series.colour
        if series.style == "bars":
            axes.bar(x, y, 0.86 * charts.bar_width(series), color=colour)
        elif series.style == "lane":
            axes.plot(x, y, color=colour, linewidth=9, solid_capstyle="butt")
        elif series.style == "points":
            axes.plot(x, y, "o", color=colour, markersize=4, ls=DASHES[series.dashes % len(DASHES)])
            if series.low is not None and series.high is not None:
                single = np.isinf(series.low)
                low, high = np.where(single, np.nan, [series.low, series.high])
                axes.vlines(x, low, high, color=colour, alpha=0.45)
                axes.vlines(x[single], *chart.y_limits(), color=colour, linestyle=":")
        else:
            axes.plot(
                x,
                y,
                color=colour,
                linewidth=0.7 if series.style in ("thin", "steps") else 1.3,
                linestyle="--" if series.style == "dashed" else "-",
                drawstyle="steps-post" if series.style == "steps" else "default",
            )
    for start, end in chart.standby:
        axes.axvspan(start, end, color=charts.STANDBY, alpha=0.18)
    top = axes.get_xaxis_transform()
    times = [time for time, _ in chart.losses]
    axes.vlines(times, 0, 1, color=charts.REFERENCE, linewidth=0.7, alpha=0.6, transform=top)
    for time, count in chart.labelled_losses():
        axes.text(time, 1.01, str(count), color=charts.REFERENCE, ha="center", transform=top)
    for time, numbers in chart.acts:
        axes.axvline(time, color=charts.ACT, linewidth=0.9, linestyle="--")
        axes.text(time, 0.9, f" {numbers}", color=charts.ACT, transform=top)
    axes.set(xlim=chart.x_limits(), ylim=chart.y_limits(), ylabel=chart.unit)
    axes.set_title(chart.title, loc="left", size=10, weight="bold", pad=14 if times else 5)
    axes.grid(axis="y")
    axes.locator_params("x", integer=chart.whole_x)
    axes.locator_params("y", integer=chart.unit == "count", nbins=5)
    if chart.lanes:
        axes.set_yticks(range(len(chart.lanes)), chart.lanes)


def write_figure(figure: Figure, paths: Sequence[Path]) -> None:
    """Draw the figure once, and save it in the format that each path's suffix names."""
    draw_figure(figure, paths)


def draw_figure(figure: Figure, paths: Sequence[Path] = ()) -> "matplotlib.figure.Figure":
    """The figure in Matplotlib, saved to any `paths` in the page's style."""
    # Imported late: it takes longer than the whole page.
    import matplotlib.figure
    import matplotlib.lines
    import matplotlib.style

    keys = [
        (each.label, each.colour, DASHES[1 if each.style == "dashed" else each.dashes % 4], 2, 1.0)
        for each in figure.legend()
    ]
    if any(chart.standby for chart in figure.charts):
        keys.append(("standby", charts.STANDBY, "-", 8, 0.25))
    labels = [short_label(key[0]) for key in keys]
    across = max(1, min(5, 130 // (max(map(len, labels), default=0) + 8)))
    rows = -(-len(figure.charts) // figure.columns)
    legend_height = 0.2 * -(-len(keys) // across)
    height = rows * ROW_HEIGHT + 0.6 + legend_height
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        sheet = matplotlib.figure.Figure((WIDTH, height), layout="constrained")
        for index, chart in enumerate(figure.charts):
            axes = sheet.add_subplot(rows, figure.columns, index + 1)
            _draw(axes, chart)
            below = figure.charts[index + figure.columns :: figure.columns]
            if not below or below[0].x_label != chart.x_label:
                axes.set_xlabel(chart.x_label)
        sheet.align_ylabels()
        if figure.title:
            sheet.suptitle(figure.title, size=11)
        if keys:
            lines = [
                matplotlib.lines.Line2D([], [], color=colour, ls=dashes, lw=width, alpha=alpha)
                for _, colour, dashes, width, alpha in keys
            ]
            sheet.legend(lines, labels, loc="lower center", ncols=across, frameon=False)
            # Room is made by hand: Ubuntu 24.04's Matplotlib 3.6 has no "outside" legends.
            band = (legend_height + 0.15) / height
            sheet.set_layout_engine("constrained", rect=(0, band, 1, 1 - band))
        for path in paths:
            sheet.savefig(path, dpi=160)
    return sheet
