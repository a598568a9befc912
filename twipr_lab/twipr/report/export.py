"""Draws charts in Matplotlib, for PNG and PDF files and for notebooks. Import it late."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.figure import Figure as Sheet
from matplotlib.lines import Line2D

from twipr.report import marks
from twipr.report.charts import HEAT_SCALE, Chart, Figure, Heatmap
from twipr.report.marks import Boxes, Line, Pen
from twipr.statistics.text import printable

PICTURE_FORMATS = ("png", "pdf")
WIDTH, ROW_HEIGHT = 10.0, 2.0  # inches
POINTS_PER_PIXEL = 0.75
MAX_LABEL = 70  # characters
STYLE = {
    "text.parse_math": False,  # Names are users' text, and a $ in one is a $.
    "font.size": 9,
    "lines.scale_dashes": False,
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


@contextlib.contextmanager
def styled(changes: dict[str, Any] | None = None) -> Iterator[None]:
    """Our style in place of the user's own."""
    with matplotlib.style.context(["default", STYLE, changes or {}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def short_label(text: str) -> str:
    """A user's text, made fit for a figure."""
    return printable(text if len(text) <= MAX_LABEL else "..." + text[-MAX_LABEL:])


def _stroke(colour: str, pen: Pen) -> dict[str, Any]:
    dashes = [POINTS_PER_PIXEL * length for length in pen.dashes]
    return {
        "color": colour,
        "alpha": pen.opacity,
        "linewidth": POINTS_PER_PIXEL * pen.width,
        "linestyle": (0, dashes) if dashes else "-",
    }


def _draw_mark(axes: Axes, mark: Line | Boxes) -> None:
    stroke = _stroke(mark.colour, mark.pen)
    stroke["gid"] = mark.kind
    if isinstance(mark, Boxes):
        corners = [
            [(left, bottom), (left, top), (right, top), (right, bottom)]
            for left, right, bottom, top in mark.edges
        ]
        axes.add_collection(PolyCollection(corners, **stroke))
    else:
        marker, join = "o" * bool(mark.dots), "steps-post" if mark.kind == "steps" else "default"
        axes.plot(mark.x, mark.y, marker=marker, markersize=4, drawstyle=join, **stroke)


def draw_chart(axes: Axes, chart: Chart) -> None:
    """All but the label of the x axis. Each artist's `gid` is the kind of its mark."""
    for mark in (*marks.background(chart), *marks.curves(chart)):
        _draw_mark(axes, mark)
    top = axes.get_xaxis_transform()
    for label in marks.labels(chart):
        y, align, gap = (1.01, "center", "") if label.above else (0.9, "left", " ")
        axes.text(label.x, y, gap + label.text, color=label.colour, ha=align, transform=top)
    axes.set(xlim=chart.x_limits(), ylim=chart.y_limits(), ylabel=chart.unit)
    axes.set_title(chart.title, loc="left", size=10, weight="bold", pad=14 if chart.losses else 5)
    axes.grid(axis="y")
    axes.locator_params("x", integer=chart.whole_x)
    axes.locator_params("y", integer=chart.unit == "count", nbins=5)
    if chart.lanes:
        axes.set_yticks(range(len(chart.lanes)), chart.lanes)


def draw_figure(figure: Figure) -> Sheet:
    """The figure with its title and legend."""
    keys = marks.legend(figure)
    labels = [short_label(key.label) for key in keys]
    across = max(1, min(5, 130 // (max(map(len, labels), default=0) + 8)))
    rows = -(-len(figure.charts) // figure.columns)
    legend_height = 0.2 * -(-len(keys) // across)
    height = rows * ROW_HEIGHT + 0.6 + legend_height
    with styled():
        sheet = Sheet((WIDTH, height), layout="constrained")
        for index, chart in enumerate(figure.charts):
            axes = sheet.add_subplot(rows, figure.columns, index + 1)
            draw_chart(axes, chart)
            below = figure.charts[index + figure.columns :: figure.columns]
            if not below or below[0].x_label != chart.x_label:
                axes.set_xlabel(chart.x_label)
        sheet.align_ylabels()
        if figure.title:
            sheet.suptitle(figure.title, size=11)
        if keys:
            lines = [Line2D([], [], **_stroke(key.colour, key.pen)) for key in keys]
            sheet.legend(lines, labels, loc="lower center", ncols=across, frameon=False)
            # Room is made by hand: Ubuntu 24.04's Matplotlib 3.6 has no "outside" legends.
            band = (legend_height + 0.15) / height
            sheet.set_layout_engine("constrained", rect=(0, band, 1, 1 - band))
    return sheet


def _draw_heatmap(sheet: Sheet, axes: Axes, heatmap: Heatmap) -> None:
    grounds = [[to_rgb(tile.colours()[0]) for tile in row] for row in heatmap.tiles]
    axes.imshow(np.array(grounds), aspect="auto")
    text_fits = len(heatmap.columns) <= 15 and len(heatmap.rows) <= 16
    for y, row in enumerate(heatmap.tiles if text_fits else ()):
        for x, tile in enumerate(row):
            text, (_, ink) = f"{tile.text}\n{tile.small}".strip(), tile.colours()
            axes.text(x, y, text, color=ink, ha="center", va="center", size=8)
    axes.set_xticks(range(len(heatmap.columns)), map(short_label, heatmap.columns))
    axes.set_yticks(range(len(heatmap.rows)), map(short_label, heatmap.rows))
    axes.set(xlabel=heatmap.x_label, ylabel=heatmap.y_label)
    axes.set_title(short_label(heatmap.title), loc="left", size=10, weight="bold")
    scale = LinearSegmentedColormap.from_list("", np.divide(HEAT_SCALE, 255))
    key = sheet.colorbar(ScalarMappable(cmap=scale), axes.inset_axes((1.02, 0, 0.03, 1)))
    key.set_ticks([0, 1], labels=heatmap.scale_ends)


def draw_heatmaps(heatmaps: Sequence[Heatmap]) -> Sheet:
    """Heatmaps of one size, in pairs."""
    width = max(4.5, min(0.8 * len(heatmaps[0].columns), 12) + 2)
    height, pairs = min(0.5 * len(heatmaps[0].rows), 8) + 1.2, len(heatmaps) // 2
    with styled():
        sheet = Sheet((2 * width, pairs * height), layout="constrained")
        for place, heatmap in enumerate(heatmaps, 1):
            _draw_heatmap(sheet, sheet.add_subplot(pairs, 2, place), heatmap)
    return sheet


def save(sheet: Sheet, paths: Iterable[Path]) -> None:
    """In the format that each path's suffix names."""
    with styled():
        for path in paths:
            sheet.savefig(path, dpi=160)


def write_figure(figure: Figure, paths: Iterable[Path]) -> None:
    """Draw the figure once, and save it to each path."""
    save(draw_figure(figure), paths)


def picture_paths(folder: Path, name: str, formats: Sequence[str]) -> list[Path]:
    """A file for each of the `formats` that is a picture's."""
    return [folder / f"{name}.{suffix}" for suffix in formats if suffix in PICTURE_FORMATS]


def write_figures(figures: Iterable[Figure], folder: Path, formats: Sequence[str]) -> None:
    """Each under its name."""
    for figure in figures:
        if paths := picture_paths(folder, figure.name, formats):
            write_figure(figure, paths)
