"""Draws charts into the page.

The curves are SVG that stretches to its box, and the text is HTML around it, so that a chart fits
any width, and zoom.js zooms by changing the viewBox and the ticks.
"""

# Each plotting library made the page worse. For the 26 charts of a run of 70 s, in CPU time:
#
#                             page, MB   to write, s   to draw all in Chromium, s   to install, MB
#   this file                     0.6        0.06              0.09
#   Bokeh 3.9                     1.9        2.7               2.0                       28
#   Plotly 7.3, from dicts        5.7        0.2               2.6                       44
#   Vega-Lite, vl-convert 1.9     2.0        1.9               1.3                       84
#   Matplotlib 3.11, as SVG       1.3        3.0          (does not zoom)
#
# `twipr run` waits for the page, which has such a set of charts for each of up to 64 attempts.
# And export.py would stay beside the first three, since `Run.figure` returns a Matplotlib figure.

import math
from html import escape

import numpy as np

from twipr.recordings.recording import Array
from twipr.report import marks
from twipr.report.charts import HEAT_SCALE, Chart, Figure, Heatmap, Tile
from twipr.report.marks import Boxes, Key, Line, Pen
from twipr.report.page import cells

WIDTH, HEIGHT = 20000, 1000  # Whole units of this box are finer than pixels, also when zoomed.
MOST_X_TICKS = 9  # More run together on a phone.


def ticks(low: float, high: float, most: int, whole: bool = False) -> list[float]:
    """Round values from `low` to `high`."""
    rough = (high - low) / most
    power = 10 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    step = max(step, 1) if whole else step
    return [index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _number(value: float) -> str:
    return f"{value:.7g}".replace("-", "\N{MINUS SIGN}", value < 0)


def _stroke(colour: str, pen: Pen) -> str:
    dashes = " ".join(map(str, pen.dashes)) or "none"
    return (
        f'stroke="{colour}" stroke-width="{pen.width}" stroke-dasharray="{dashes}" '
        f'opacity="{pen.opacity}"'
    )


class _Plot:
    def __init__(self, chart: Chart) -> None:
        self._chart = chart
        self._left, self._right = chart.x_limits()
        self._bottom, self._top = chart.y_limits()

    def _x(self, values: Array | float) -> Array:
        return np.asarray((values - self._left) / (self._right - self._left) * WIDTH)

    def _y(self, values: Array | float) -> Array:
        return np.asarray((self._top - values) / (self._top - self._bottom) * HEIGHT)

    def _path(self, line: Line) -> str:
        known = np.isfinite(line.x + line.y)
        follows = np.append(False, known[:-1])[known].tolist()
        across = np.diff(self._x(line.x[known]).round().astype(int), prepend=0).tolist()
        # In tenths, since a zoom on the calm part of a fall stretches y a hundredfold.
        down = np.diff(self._y(line.y[known]).round(1), prepend=0).round(1).tolist()
        onward = "h{}v{:g}" if line.kind == "steps" else "l{} {:g}"
        return "".join(
            (onward if joined else "m{} {:g}h0").format(x, y)
            for x, y, joined in zip(across, down, follows, strict=True)
        )

    def _mark(self, mark: Line | Boxes) -> str:
        start = f'<path class="{mark.kind}" {_stroke(mark.colour, mark.pen)}'
        if isinstance(mark, Boxes):
            left, right, bottom, top = mark.edges.T
            edges = zip(self._x(left), self._y(bottom), self._y(top), self._x(right), strict=True)
            path = "".join(
                "M{0:.0f} {1:.0f}V{2:.0f}H{3:.0f}V{1:.0f}z".format(*box) for box in edges
            )
            return f'{start} fill="{mark.colour}" d="{path}"/>'
        return f'{start} d="{self._path(mark)}"/>' + "".join(
            f'<path class="dot" stroke="{mark.colour}" d="M{self._x(x):.0f} {self._y(y):.0f}h0">'
            f"<title>{escape(words)}</title></path>"
            for words, x, y in zip(mark.dots, mark.x, mark.y, strict=False)
            if math.isfinite(y)
        )

    def _placed(self, kind: str, x: float, text: str, colour: str = "var(--soft)") -> str:
        style = f"left:{self._x(x) / WIDTH * 100:.2f}%;color:{colour}"
        return f'<span class="{kind}" data-x="{x:.7g}" style="{style}">{text}</span>'

    def html(self) -> str:
        chart = self._chart
        x_ticks = ticks(self._left, self._right, MOST_X_TICKS, chart.whole_x)
        y_ticks = ticks(self._bottom, self._top, 6, chart.unit == "count")
        names = dict(zip(y_ticks, map(_number, y_ticks), strict=True))
        if chart.lanes:
            names = dict(enumerate(map(escape, chart.lanes)))
        grid = "".join(f"M0 {self._y(y):.0f}H{WIDTH}" for y in names)
        drawing = (
            f'<path class="grid" d="{grid}"/>{"".join(map(self._mark, marks.background(chart)))}'
            f"<g>{''.join(map(self._mark, marks.curves(chart)))}</g>"
        )
        labels = [
            f'<span class="y" style="top:{self._y(y) / HEIGHT * 100:.1f}%">{name}</span>'
            for y, name in names.items()
        ]
        labels += [self._placed("x", x, _number(x)) for x in x_ticks]
        labels += [
            self._placed(each.kind + " above" * each.above, each.x, each.text, each.colour)
            for each in marks.labels(chart)
        ]
        title = escape(chart.title)
        span = f' data-from="{self._left}" data-to="{self._right}"' if chart.over_time else ""
        if chart.over_time and not chart.lanes:
            span += f' data-bottom="{self._bottom}" data-top="{self._top}"'
        return (
            f'<div class="chart"><h4>{title} <small>{escape(chart.unit)}</small></h4>'
            f'<div class="plot{" marked" * bool(chart.losses)}"{span}>'
            f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" preserveAspectRatio="none" role="img" '
            f'aria-label="{title}">{drawing}</svg>{"".join(labels)}</div>'
            f'<p class="axis">{escape(chart.x_label)}</p></div>'
        )


def _key(key: Key) -> str:
    line = f'<path d="M0 5H24" {_stroke(key.colour, key.pen)}/>'
    return f'<li><svg viewBox="0 0 24 10">{line}</svg>{escape(key.label)}</li>'


def figure_html(figure: Figure) -> str:
    """The figure with its title, legend and caption."""
    keys = map(_key, marks.legend(figure))
    plots = "".join(_Plot(chart).html() for chart in figure.charts)
    caption = f"<figcaption>{escape(figure.caption)}</figcaption>" if figure.caption else ""
    return (
        f'<figure class="card" data-name="{figure.name}"><div class="head">'
        f'<h3>{escape(figure.title)}</h3><ul class="legend">{"".join(keys)}</ul></div>'
        f'<div class="charts columns-{figure.columns}">{plots}</div>{caption}</figure>'
    )


def _tile(tile: Tile) -> str:
    style = "background:{};color:{}".format(*tile.colours())
    return f'<td style="{style}">{tile.text}<small>{tile.small}</small></td>'


def heatmap_html(heatmap: Heatmap) -> str:
    """A table, which needs no drawing."""
    rows = "".join(
        f"<tr><th>{escape(name)}</th>{''.join(map(_tile, tiles))}</tr>"
        for name, tiles in zip(heatmap.rows, heatmap.tiles, strict=True)
    )
    scale = "background:linear-gradient(to right,rgb{},rgb{})".format(*HEAT_SCALE)
    low, high = heatmap.scale_ends
    return (
        f'<div class="chart scroll"><h4>{escape(heatmap.title)}</h4><table class="map">'
        f"<caption>{escape(heatmap.y_label)}</caption>{rows}"
        f"<tr>{cells(['', *heatmap.columns], 'th')}</tr></table>"
        f'<p class="axis">{escape(heatmap.x_label)}</p>'
        f'<p class="key">{low}<i style="{scale}"></i>{high}</p></div>'
    )
