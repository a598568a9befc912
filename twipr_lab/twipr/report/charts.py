"""What a chart shows. marks.py says how it looks, on the page and in exported files alike."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from twipr.recordings.recording import Array

# The paper's colours: raw yellow, filtered blue, reference red.
RAW, FILTERED, REFERENCE = "#e6a817", "#1f66c1", "#d22d2d"
TRUTH, FAINT, STANDBY = "#0b8a63", "#8a94a3", "#8e5bd0"
# For telling runs apart; it starts from Okabe and Ito's colours, which the colour-blind can too.
PALETTE = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a4fbf", "#8c6d31",
    "#6b7785", "#b2182b",
)  # fmt: skip
ACT, INK = "#b5179e", "#1d2530"
HEAT_SCALE = (238, 246, 241), (178, 24, 43)  # RGB at both ends.

MAX_POINTS = 2400  # For each curve. The paper's 70 s at 35 ms fit without thinning.
MAX_MARKS = 240
LABEL_GAP = 1 / 45  # Of the axis, between two burst counts.

Style = Literal["line", "thin", "dashed", "steps", "points", "bars", "lane"]


@dataclass
class Series:
    """One curve. `bars` are centred on x, and `points` may have an interval from low to high.

    An infinite interval is that of a single trial. A `lane` marks spans at one height: x holds
    the start and the end of each in turn.
    """

    label: str
    x: Array
    y: Array
    colour: str
    style: Style = "line"
    low: Array | None = None
    high: Array | None = None
    dashes: int = 0  # Of the line through `points`, so that one does not hide another.
    shift: float = 0.0  # Added to x in drawing, for the same reason.


@dataclass
class Chart:
    """One pair of axes."""

    title: str
    unit: str
    x_label: str
    series: list[Series]
    losses: list[tuple[float, int]] = field(default_factory=list)  # Start and length of bursts.
    standby: list[tuple[float, float]] = field(default_factory=list)  # From and to.
    x_range: tuple[float, float] | None = None
    y_covers: tuple[float, ...] = ()  # Values that the axis includes whatever the data.
    over_time: bool = False
    whole_x: bool = False
    lanes: tuple[str, ...] = ()  # Names for y = 0, 1 and so on.
    # What was done from outside: when, and its numbers in the report's list.
    acts: list[tuple[float, str]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.series = [each for each in self.series if np.isfinite(each.y).any()]

    def x_limits(self) -> tuple[float, float]:
        """The ends of the horizontal axis."""
        if self.x_range and self.x_range[1] > self.x_range[0]:
            return self.x_range
        low, high = _extent([each.x for each in self.series], 0.04)
        widths = [bar_width(each) for each in self.series if each.style == "bars"]
        return low - max(widths, default=0) / 2, high + max(widths, default=0) / 2

    def y_limits(self) -> tuple[float, float]:
        """The ends of the vertical axis."""
        parts = [part for each in self.series for part in (each.y, each.low, each.high)]
        known = [part for part in parts if part is not None]
        low, high = _extent([*known, np.array(self.y_covers)], 0.07)
        return (0 if any(each.style == "bars" for each in self.series) else low), high

    def labelled_losses(self) -> list[tuple[float, int]]:
        """The bursts that get their count written on them: the longest, as far as they fit."""
        low, high = self.x_limits()
        chosen: list[tuple[float, int]] = []
        for time, length in sorted(self.losses, key=lambda burst: -burst[1]):
            if all(abs(time - other) > (high - low) * LABEL_GAP for other, _ in chosen):
                chosen.append((time, length))
        return chosen


@dataclass
class Figure:
    """Charts that belong together. `name` is the stem of the exported file."""

    name: str
    title: str
    caption: str
    charts: list[Chart]
    columns: int = 1

    def __post_init__(self) -> None:
        self.charts = [each for each in self.charts if each.series]
        self.columns = max(1, min(self.columns, len(self.charts)))


class Tile(NamedTuple):
    """One field of a heatmap. `shade` is from 0 to 1, or None for no colour."""

    text: str
    small: str
    shade: float | None

    def colours(self) -> tuple[str, str]:
        """Of its ground and of its text."""
        if self.shade is None:
            return "#dde1e6", INK
        mixed = (round(a + self.shade * (b - a)) for a, b in zip(*HEAT_SCALE, strict=True))
        return "#{:02x}{:02x}{:02x}".format(*mixed), "#ffffff" if self.shade > 0.6 else INK


class Heatmap(NamedTuple):
    """A table of coloured tiles, row by row."""

    title: str
    x_label: str
    columns: list[str]
    y_label: str
    rows: list[str]
    tiles: list[list[Tile]]
    scale_ends: tuple[str, str]  # What the shades 0 and 1 mean.


def _extent(columns: list[Array], margin: float) -> tuple[float, float]:
    values = np.concatenate([np.zeros(0), *columns])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    # Rounding noise around a constant is not worth an axis.
    if high - low <= 1e-5 * max(abs(low), abs(high), 1e-4):
        return low - (abs(low) / 10 or 0.5), high + (abs(low) / 10 or 0.5)
    return low - margin * (high - low), high + margin * (high - low)


def bar_width(series: Series) -> float:
    """The distance between neighbouring bars."""
    return float(np.diff(series.x).min()) if len(series.x) > 1 else 1.0


def thin(x: Array, y: Array, limit: int = MAX_POINTS) -> tuple[Array, Array]:
    """At most about `limit` points. Each stretch keeps its lowest and highest, so peaks stay."""
    if len(x) <= limit:
        return x, y
    size = -(-2 * len(x) // limit)
    stretches = np.pad(y, (0, -len(y) % size), constant_values=np.nan).reshape(-1, size)
    unknown = np.isnan(stretches)
    extremes = [
        np.where(unknown, np.inf, stretches).argmin(axis=1),
        np.where(unknown, -np.inf, stretches).argmax(axis=1),
    ]
    kept = np.union1d(np.arange(len(stretches)) * size + np.array(extremes), [0, len(x) - 1])
    return x[kept], y[kept]


def thin_losses(bursts: list[tuple[float, int]], duration: float) -> list[tuple[float, int]]:
    """The longest burst in each of `MAX_MARKS` stretches of the run."""
    if len(bursts) <= MAX_MARKS:
        return bursts
    by_length = sorted(bursts, key=lambda burst: burst[1])
    stretch = max(duration, 1e-9) / MAX_MARKS
    return sorted({int(time / stretch): (time, length) for time, length in by_length}.values())


def merge_spans(spans: list[tuple[float, float]], duration: float) -> list[tuple[float, float]]:
    """Join spans whose distance would not show."""
    merged: list[tuple[float, float]] = []
    for start, end in spans:
        if merged and start - merged[-1][1] < duration / MAX_POINTS:
            start = merged.pop()[0]
        merged.append((start, end))
    return merged
