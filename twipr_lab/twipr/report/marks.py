"""How a chart looks: its lines, boxes, labels and legend.

svg.py and export.py draw these marks, and decide nothing about them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from twipr.recordings.recording import Array
from twipr.report.charts import ACT, REFERENCE, STANDBY, Chart, Figure, Series, bar_width


class Pen(NamedTuple):
    """Lengths are in CSS pixels."""

    width: float
    opacity: float = 1.0
    dashes: tuple[float, ...] = ()  # On and off in turn.


PENS = {
    "line": Pen(1.6),
    "points": Pen(1.6),
    "thin": Pen(1, 0.85),
    "steps": Pen(1, 0.85),
    "dashed": Pen(1.6, dashes=(6, 5)),
    "interval": Pen(2, 0.45),
    "unbounded": Pen(2, dashes=(1, 5)),
    "bars": Pen(0),
    "lane": Pen(0),
    "standby": Pen(1, 0.18),  # The outline shows a span that is narrower than a pixel.
    "loss": Pen(1, 0.6),
    "acts": Pen(1, dashes=(5, 4)),
}
DASHES = ((), (7, 4), (2, 3), (9, 3, 2, 3))  # For telling curves apart.
BAR_SHARE = 0.86  # Of the distance between bars.
LOWEST_BAR = 0.008  # Of the axis: one count among thousands must not look like none.
LANE_HEIGHT = 0.54  # Of the distance between lanes.


class Line(NamedTuple):
    """A path through the points, which a NaN interrupts. `kind` is its key in `PENS`."""

    kind: str
    colour: str
    pen: Pen
    x: Array
    y: Array
    dots: tuple[str, ...] = ()  # If each point gets a dot: the words for it.


class Boxes(NamedTuple):
    """Filled rectangles. `edges` has a row for each: left, right, bottom and top."""

    kind: str
    colour: str
    pen: Pen
    edges: Array


class Label(NamedTuple):
    """Text at the top of a chart, or just above it."""

    kind: str
    colour: str
    x: float
    text: str
    above: bool


class Key(NamedTuple):
    """An entry of a legend."""

    label: str
    colour: str
    pen: Pen


def _pen(series: Series) -> Pen:
    pen = PENS[series.style]
    return pen._replace(dashes=pen.dashes or DASHES[series.dashes % len(DASHES)])


def _verticals(kind: str, colour: str, x: Array, low: Array | float, high: Array | float) -> Line:
    ends = np.column_stack(np.broadcast_arrays(x, low, high, np.nan))[:, 1:]
    return Line(kind, colour, PENS[kind], np.repeat(x, 3), ends.ravel())


def _boxes(kind: str, colour: str, *edges: Array | float) -> Boxes:
    return Boxes(kind, colour, PENS[kind], np.column_stack(np.broadcast_arrays(*edges)))


def background(chart: Chart) -> Iterator[Line | Boxes]:
    """What spans the chart's height, behind the curves."""
    height = chart.y_limits()
    if chart.standby:
        starts, ends = np.transpose(chart.standby)
        yield _boxes("standby", STANDBY, starts, ends, *height)
    for kind, colour, events in (("loss", REFERENCE, chart.losses), ("acts", ACT, chart.acts)):
        if events:
            yield _verticals(kind, colour, np.array([time for time, _ in events]), *height)


def curves(chart: Chart) -> Iterator[Line | Boxes]:
    """The chart's series, in the order of drawing."""
    bottom, top = chart.y_limits()
    for series in chart.series:
        x, y, colour = series.x + series.shift, series.y, series.colour
        if series.style == "bars":
            half, x, y = BAR_SHARE * bar_width(series) / 2, x[y > 0], y[y > 0]
            yield _boxes("bars", colour, x - half, x + half, 0, np.maximum(y, LOWEST_BAR * top))
        elif series.style == "lane":
            half = LANE_HEIGHT / 2
            yield _boxes("lane", colour, x[::2], x[1::2], y[0] - half, y[0] + half)
        elif series.style == "points":
            if series.low is not None and series.high is not None:
                bounded, unbounded = np.isfinite(series.low), np.isinf(series.low)
                ends = series.low[bounded], series.high[bounded]
                yield _verticals("interval", colour, x[bounded], *ends)
                if unbounded.any():
                    yield _verticals("unbounded", colour, x[unbounded], bottom, top)
            points = zip(series.x, y, strict=True)
            words = tuple(f"{series.label}: {value:.4g} at {at:g}" for at, value in points)
            yield Line("points", colour, _pen(series), x, y, words)
        else:
            yield Line(series.style, colour, _pen(series), x, y)


def labels(chart: Chart) -> list[Label]:
    """The lengths of bursts, and the numbers of acts."""
    return [
        *(Label("burst", REFERENCE, x, str(length), True) for x, length in chart.labelled_losses()),
        *(Label("act", ACT, x, numbers, False) for x, numbers in chart.acts),
    ]


def legend(figure: Figure) -> list[Key]:
    """One key for each label in the figure."""
    labelled = {each.label: each for chart in figure.charts for each in chart.series if each.label}
    keys = [
        Key(label, each.colour, Pen(2.5, dashes=_pen(each).dashes))
        for label, each in labelled.items()
    ]
    if any(chart.standby for chart in figure.charts):
        keys.append(Key("standby", STANDBY, Pen(10, 0.25)))
    if any(chart.acts for chart in figure.charts):
        keys.append(Key("act, by its number", ACT, PENS["acts"]._replace(width=2.5)))
    return keys
