"""Draws charts into the page. Matplotlib would take several seconds for what a run shows.

The curves are SVG that stretches to its box, and the text is HTML around it, so that a chart fits
any width, and zoom.js zooms by changing the viewBox and the ticks.
"""

import math
from html import escape

import numpy as np

from twipr.recordings.recording import Array
from twipr.report.charts import ACT, REFERENCE, STANDBY, Chart, Figure, Series, bar_width

WIDTH, HEIGHT = 20000, 1000  # Whole units of this box are finer than pixels, also when zoomed.
DASHES = ("none", "7 4", "2 3", "9 3 2 3")


def ticks(low: float, high: float, most: int, whole: bool = False) -> list[float]:
    """Round values from `low` to `high`."""
    rough = (high - low) / most
    power = 10 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    step = max(step, 1) if whole else step
    return [index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _number(value: float) -> str:
    return f"{value:.7g}".replace("-", "\N{MINUS SIGN}", value < 0)


class _Plot:
    def __init__(self, chart: Chart) -> None:
        self._chart = chart
        self._left, self._right = chart.x_limits()
        self._bottom, self._top = chart.y_limits()

    def _x(self, values: Array | float) -> Array:
        return np.asarray((values - self._left) / (self._right - self._left) * WIDTH)

    def _y(self, values: Array | float) -> Array:
        return np.asarray((self._top - values) / (self._top - self._bottom) * HEIGHT)

    def _line(self, series: Series) -> str:
        known = np.isfinite(series.x + series.y)
        follows = np.append(False, known[:-1])[known].tolist()
        xs = self._x(series.x[known] + series.shift)
        across = np.diff(xs.round().astype(int), prepend=0).tolist()
        # In tenths, since a zoom on the calm part of a fall stretches y a hundredfold.
        down = np.diff(self._y(series.y[known]).round(1), prepend=0).round(1).tolist()
        onward = "h{}v{:g}" if series.style == "steps" else "l{} {:g}"
        return "".join(
            (onward if joined else "m{} {:g}h0").format(x, y)
            for x, y, joined in zip(across, down, follows, strict=True)
        )

    def _series(self, series: Series) -> str:
        xs, ys = self._x(series.x + series.shift), self._y(series.y)
        if series.style == "bars":
            width = 0.86 * bar_width(series) / (self._right - self._left) * WIDTH
            bars = "".join(
                f"M{x - width / 2:.0f} {HEIGHT}V{min(y, HEIGHT - 8):.0f}h{width:.0f}V{HEIGHT}z"
                for x, y, value in zip(xs, ys, series.y, strict=True)
                if value > 0
            )
            return f'<path class="bars" fill="{series.colour}" d="{bars}"/>'
        dashes = (
            f' stroke-dasharray="{DASHES[series.dashes % len(DASHES)]}"' if series.dashes else ""
        )
        paths = [f'<path class="{series.style}"{dashes} d="{self._line(series)}"/>']
        if series.style == "points":
            for index in np.flatnonzero(np.isfinite(series.y)):
                x, words = xs[index], f"{series.y[index]:.4g} at {series.x[index]:g}"
                paths.append(
                    f'<path class="dot" d="M{x:.0f} {ys[index]:.0f}h0">'
                    f"<title>{escape(series.label)}: {words}</title></path>"
                )
                if series.low is not None and series.high is not None:
                    low, high = self._y(series.low[index]), self._y(series.high[index])
                    if np.isfinite([low, high]).all():
                        paths.append(f'<path class="interval" d="M{x:.0f} {low:.0f}V{high:.0f}"/>')
                    elif np.isinf(low):
                        paths.append(f'<path class="unbounded" d="M{x:.0f} 0V{HEIGHT}"/>')
        return f'<g stroke="{series.colour}">{"".join(paths)}</g>'

    def _placed(self, kind: str, x: float, text: str) -> str:
        place = self._x(x) / WIDTH * 100
        return f'<span class="{kind}" data-x="{x:.7g}" style="left:{place:.2f}%">{text}</span>'

    def html(self, columns: int) -> str:
        chart = self._chart
        x_ticks = ticks(self._left, self._right, 14 // columns + 2, chart.whole_x)
        y_ticks = ticks(self._bottom, self._top, 6, chart.unit == "count")
        names = dict(zip(y_ticks, map(_number, y_ticks), strict=True))
        if chart.lanes:
            names = dict(enumerate(map(escape, chart.lanes)))
        grid = "".join(f"M0 {self._y(y):.0f}H{WIDTH}" for y in names)
        bands = "".join(
            f"M{self._x(start):.0f} 0H{self._x(end):.0f}V{HEIGHT}H{self._x(start):.0f}z"
            for start, end in chart.standby
        )
        losses = "".join(f"M{self._x(time):.0f} 0V{HEIGHT}" for time, _ in chart.losses)
        drawing = [f'<path class="grid" d="{grid}"/>']
        if bands:
            drawing.append(
                f'<path class="standby" fill="{STANDBY}" stroke="{STANDBY}" d="{bands}"/>'
            )
        if losses:
            drawing.append(f'<path class="loss" stroke="{REFERENCE}" d="{losses}"/>')
        if acts := "".join(f"M{self._x(time):.0f} 0V{HEIGHT}" for time, _ in chart.acts):
            drawing.append(f'<path class="acts" stroke="{ACT}" d="{acts}"/>')
        drawing += map(self._series, chart.series)
        labels = [
            f'<span class="y" style="top:{self._y(y) / HEIGHT * 100:.1f}%">{name}</span>'
            for y, name in names.items()
        ]
        labels += [self._placed("x", x, _number(x)) for x in x_ticks]
        labels += [
            self._placed("burst", time, str(count)) for time, count in chart.labelled_losses()
        ]
        labels += [self._placed("act", time, numbers) for time, numbers in chart.acts]
        title = escape(chart.title)
        span = f' data-from="{self._left}" data-to="{self._right}"' if chart.over_time else ""
        if chart.over_time and not chart.lanes:
            span += f' data-bottom="{self._bottom}" data-top="{self._top}"'
        return (
            f'<div class="chart"><h4>{title} <small>{escape(chart.unit)}</small></h4>'
            f'<div class="plot{" marked" * bool(losses)}"{span}>'
            f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" preserveAspectRatio="none" role="img" '
            f'aria-label="{title}">{"".join(drawing)}</svg>{"".join(labels)}</div>'
            f'<p class="axis">{escape(chart.x_label)}</p></div>'
        )


def _key(label: str, colour: str, style: str, dashes: int = 0) -> str:
    pattern = DASHES[1 if style == "dashed" else dashes % len(DASHES)]
    width = 'stroke-width="10" opacity=".25"' if style == "band" else 'stroke-width="2.5"'
    return (
        f'<li><svg viewBox="0 0 24 10"><path d="M0 5H24" stroke="{colour}" {width} '
        f'stroke-dasharray="{pattern}"/></svg>{escape(label)}</li>'
    )


def figure_html(figure: Figure) -> str:
    """The figure with its title, legend and caption."""
    keys = [_key(each.label, each.colour, each.style, each.dashes) for each in figure.legend()]
    if any(chart.standby for chart in figure.charts):
        keys.append(_key("standby", STANDBY, "band"))
    if any(chart.acts for chart in figure.charts):
        keys.append(_key("act, by its number", ACT, "dashed"))
    plots = "".join(_Plot(chart).html(figure.columns) for chart in figure.charts)
    caption = f"<figcaption>{escape(figure.caption)}</figcaption>" if figure.caption else ""
    return (
        f'<figure class="card" data-name="{figure.name}"><div class="head">'
        f'<h3>{escape(figure.title)}</h3><ul class="legend">{"".join(keys)}</ul></div>'
        f'<div class="charts columns-{figure.columns}">{plots}</div>{caption}</figure>'
    )
