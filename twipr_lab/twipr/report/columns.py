"""A sweep's figures for print: one chart in each PDF, as wide as a column."""

import contextlib
import re
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure as Sheet

from twipr.report import export
from twipr.report.charts import PALETTE, Chart
from twipr.report.sweep_cells import (
    BARE,
    Cell,
    Estimate,
    distinguishing,
    fall_percentage,
    mean,
    read_cells,
)
from twipr.report.sweep_curves import sweep_figures

_MARKERS = "os^Dv<>Ph*"  # Print may be in grey.
_MOST_ROWS = 60  # Of the chart with one for each cell.


@contextlib.contextmanager
def _sheet(path: Path, width: float, height: float) -> Iterator[Sheet]:
    """Sizes are in inches."""
    pads = {f"figure.constrained_layout.{side}_pad": 0.02 for side in "wh"}
    with export.styled(pads | {"font.size": 8, "legend.fontsize": 7}):
        yield (sheet := Sheet((width, height), layout="constrained"))
        sheet.savefig(path, metadata={"CreationDate": None})


def _fitted(text: str, width: float) -> str:
    return textwrap.fill(export.short_label(text), max(8, int(16 * width)))


def _write_chart(chart: Chart, path: Path, width: float) -> None:
    labels = [_fitted(each.label, width - 0.5) for each in chart.series]
    across = max(1, min(len(labels), int(17 * width / (max(map(len, labels)) + 7))))
    band = 0.15 * -(-sum(1 + label.count("\n") for label in labels) // across) + 0.1
    with _sheet(path, width, height := 0.6 * width + band) as sheet:
        axes = sheet.add_subplot()
        export.draw_chart(axes, replace(chart, title=""))
        curves = [line for line in axes.lines if line.get_gid() == "points"]
        for place, line in enumerate(curves):
            line.set(marker=_MARKERS[place % len(_MARKERS)], markersize=3.5, linewidth=1)
        name = chart.title + f", {chart.unit}" * bool(chart.unit)
        axes.set(xlabel=chart.x_label, ylabel=_fitted(name, 0.5 * width))
        sheet.legend(curves, labels, loc="lower center", ncols=across, frameon=False)
        sheet.set_layout_engine("constrained", rect=(0, band / height, 1, 1 - band / height))


def _write_cells(
    cells: list[Cell], name: str, estimate: Callable[[Cell], Estimate], path: Path, width: float
) -> None:
    """A row for each cell, so that grids of controllers and plants get a figure too."""
    names = distinguishing([cell.place for cell in cells]) or list(cells[0].place)[:1]
    labels = [
        ", ".join(
            f"{each} " * (not cell.labels and each not in BARE) + cell.place.get(each, "")
            for each in names
        )
        for cell in cells
    ]
    labels = [_fitted(label, 0.55 * width) for label in labels]
    value, low, high = np.array([estimate(cell) for cell in cells], float).T
    lines = max(label.count("\n") for label in labels) + 1
    with _sheet(path, width, 0.45 + (0.04 + 0.115 * lines) * len(cells)) as sheet:
        axes, rows = sheet.add_subplot(), np.arange(len(cells))
        single = np.isinf(low)
        axes.hlines(rows[~single], low[~single], high[~single], color=PALETTE[0])
        for row in rows[single]:
            axes.axhline(row, color=PALETTE[0], dashes=(1, 2), linewidth=0.8)
        axes.plot(value, rows, "o", color=PALETTE[0], markersize=3.5)
        axes.set_yticks(rows, labels, size=7)
        axes.set(xlabel=name, ylim=(len(cells) - 0.5, -0.5))
        axes.grid(axis="x")


def write_columns(document: dict[str, Any], folder: Path, width_mm: float) -> None:
    """Into `folder`, which is made for them."""
    cells, width = read_cells(document), width_mm / 25.4
    folder.mkdir(parents=True, exist_ok=True)
    for figure in sweep_figures(cells):
        for chart in figure.charts:
            stem = re.sub(r"\W+", "-", f"{figure.name} {chart.title}".lower())
            _write_chart(chart, folder / f"{stem}.pdf", width)
    for stem, name, estimate in (
        ("falls", "falls, % of trials", fall_percentage),
        ("cost", "cost", mean("cost")),
        ("pitch", "pitch RMSE, rad", mean("rmse_true", "pitch")),
    ):
        if len(cells) <= _MOST_ROWS and any(estimate(cell)[0] is not None for cell in cells):
            _write_cells(cells, name, estimate, folder / f"cells-{stem}.pdf", width)
