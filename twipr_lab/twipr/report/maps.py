"""A sweep over two settings as coloured maps, for the page and for Matplotlib."""

import itertools
from collections.abc import Callable, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from twipr.statistics.results import fall_rate_interval, percent_range

if TYPE_CHECKING:
    import matplotlib.figure


MAX_PANELS = 12
CALM, ROUGH = (238, 246, 241), (178, 24, 43)  # The ends of the colour scale.
CAPTION = (
    "Simulated. Under each count of falls are the exact 95 % bounds of the fall rate. "
    "A * marks falls in which the sequence ran out, and the robot need not have tipped. "
    "The pitch is the mean over the trials that did not fall."
)
_UNITS = {"delay": "periods", "horizon": "periods", "duration": "s"}


class Point(NamedTuple):
    """One cell: its settings as text, and its figures."""

    place: dict[str, str]
    falls: int
    trials: int
    pitch: float | None
    ran_out: int = 0  # Of the falls.


class Map(NamedTuple):
    """The two settings and their values, and a panel for each choice of all other settings."""

    across: str
    columns: list[str]
    down: str
    rows: list[str]
    panels: dict[str, dict[tuple[str, str], Point]]


class Tile(NamedTuple):
    """How a point is shown. `shade` is from 0 to 1, or None for no colour."""

    text: str
    small: str
    shade: float | None


def _named(name: str, value: str) -> str:
    """A setting and its value, with the unit where its name lacks one."""
    if name not in _UNITS or not value.replace(".", "").isdecimal():
        return f"{name} {value}"
    return f"{name} {value} {_UNITS[name]}".replace(" 1 periods", " 1 period")


def _axis(name: str) -> str:
    return f"{name}, {_UNITS[name]}" if name in _UNITS else name


def _in_order(values: set[str]) -> tuple[bool, list[str]]:
    """Whether all are numbers, and the values sorted."""
    try:
        return True, sorted(values, key=float)
    except ValueError:
        return False, sorted(values)


def cross(points: Sequence[Point]) -> Map | None:
    """The map over the two settings that say most: numbers first, and those with many values."""
    names = list(dict.fromkeys(name for point in points for name in point.place))
    table = {name: [point.place.get(name, "") for point in points] for name in names}
    table = {name: values for name, values in table.items() if len(set(values)) > 1}
    # A setting such as the horizon may only follow the controller's default.
    for name in [name for name in table if name != "controller"]:
        pairs = set(zip(table.get("controller", ()), table[name], strict=False))
        if pairs and len(pairs) == len(dict(pairs)):
            del table[name]
    scales = {name: _in_order(set(values)) for name, values in table.items()}
    ranked = sorted(table, key=lambda name: (not scales[name][0], -len(scales[name][1])))
    for across, down in itertools.combinations(ranked, 2):
        panels: dict[str, dict[tuple[str, str], Point]] = {}
        for index, point in enumerate(points):
            others = [
                _named(name, table[name][index]) for name in table if name not in (across, down)
            ]
            place = table[across][index], table[down][index]
            panels.setdefault(", ".join(others), {})[place] = point
        columns, rows = scales[across][1], scales[down][1]
        if 4 * max(map(len, panels.values())) > 3 * len(columns) * len(rows):
            return Map(across, columns, down, rows[::-1] if scales[down][0] else rows, panels)
    return None


def _pitch_range(sheet: Map) -> tuple[float, float]:
    known = [p.pitch for panel in sheet.panels.values() for p in panel.values() if p.pitch]
    return min(known, default=0.0), max(known, default=0.0)


def _keys(sheet: Map) -> list[tuple[str, str]]:
    """What the two ends of the colour scale mean, for each of `_measures`."""
    low, high = _pitch_range(sheet)
    return [("no falls", "all fell"), (f"{low:.4f} rad", f"{high:.4f} rad")]


def _key_html(low: str, high: str) -> str:
    scale = f"background:linear-gradient(to right,rgb{CALM},rgb{ROUGH})"
    return f'<p class="key">{low}<i style="{scale}"></i>{high}</p>'


def _measures(sheet: Map) -> dict[str, Callable[[Point], Tile]]:
    low, high = _pitch_range(sheet)

    def falls(point: Point) -> Tile:
        bounds = percent_range(*fall_rate_interval(point.falls, point.trials))
        # One fall in thousands must not look like none.
        shade = 0.12 + 0.88 * point.falls / point.trials if point.falls else 0.0
        return Tile(f"{point.falls}/{point.trials}" + "*" * bool(point.ran_out), bounds, shade)

    def pitch(point: Point) -> Tile:
        if not point.pitch:
            return Tile("\N{EN DASH}", "", None)
        single = "one trial" * (point.trials - point.falls == 1)
        return Tile(f"{point.pitch:.4f}", single, (point.pitch - low) / (high - low or 1))

    return {"Falls": falls, "RMSE of the true pitch, rad": pitch}


def _colours(tile: Tile) -> tuple[str, str]:
    """Of its ground and of its text."""
    if tile.shade is None:
        return "#dde1e6", "#1d2530"
    mixed = (round(a + tile.shade * (b - a)) for a, b in zip(CALM, ROUGH, strict=True))
    return "#{:02x}{:02x}{:02x}".format(*mixed), "#ffffff" if tile.shade > 0.6 else "#1d2530"


def _shown(sheet: Map) -> list[tuple[str, list[list[Tile]]]]:
    """The title and the rows of each map."""
    return [
        (
            f"{measure}: {title}" if title else measure,
            [
                [
                    tile(panel[column, row]) if (column, row) in panel else Tile("", "", None)
                    for column in sheet.columns
                ]
                for row in sheet.rows
            ],
        )
        for title, panel in list(sheet.panels.items())[:MAX_PANELS]
        for measure, tile in _measures(sheet).items()
    ]


def _tile_html(tile: Tile) -> str:
    style = "background:{};color:{}".format(*_colours(tile))
    return f'<td style="{style}">{tile.text}<small>{tile.small}</small></td>'


def map_html(sheet: Map | None) -> str:
    """The card for the page; empty without a map."""
    if sheet is None:
        return ""
    foot = "".join(f"<th>{escape(column)}</th>" for column in sheet.columns)
    tables = [
        f'<div class="chart scroll"><h4>{escape(title)}</h4><table class="map">'
        f"<caption>{escape(_axis(sheet.down))}</caption>"
        + "".join(
            f"<tr><th>{escape(name)}</th>{''.join(map(_tile_html, row))}</tr>"
            for name, row in zip(sheet.rows, rows, strict=True)
        )
        + f'<tr><th></th>{foot}</tr></table><p class="axis">{escape(_axis(sheet.across))}</p>'
        + f"{_key_html(*key)}</div>"
        for (title, rows), key in zip(_shown(sheet), itertools.cycle(_keys(sheet)))
    ]
    more = f" Only {MAX_PANELS} of {len(sheet.panels)} are drawn; the table has all."
    return (
        f'<figure class="card" data-name="sweep-map"><h3>Map</h3>'
        f'<div class="charts columns-2">{"".join(tables)}</div>'
        f"<figcaption>{CAPTION}{more * (len(sheet.panels) > MAX_PANELS)}</figcaption></figure>"
    )


def draw_map(sheet: Map, paths: Sequence[Path] = ()) -> "matplotlib.figure.Figure":
    """The maps in Matplotlib, saved to any `paths`."""
    # Imported late: it takes longer than the whole page.
    import matplotlib.cm
    import matplotlib.colors
    import matplotlib.figure
    import matplotlib.style

    from twipr.report.export import STYLE, short_label

    shown = _shown(sheet)
    width, height = min(0.8 * len(sheet.columns), 12) + 2, min(0.5 * len(sheet.rows), 8) + 1.2
    scale = matplotlib.colors.LinearSegmentedColormap.from_list("", np.divide([CALM, ROUGH], 255))
    labelled = len(sheet.columns) <= 15 and len(sheet.rows) <= 16
    with matplotlib.style.context(["default", STYLE]):
        size = 2 * max(width, 4.5), height * len(shown) / 2
        figure = matplotlib.figure.Figure(size, layout="constrained")
        for index, (title, rows) in enumerate(shown, 1):
            axes = figure.add_subplot(len(shown) // 2, 2, index)
            grounds = [[matplotlib.colors.to_rgb(_colours(t)[0]) for t in row] for row in rows]
            axes.imshow(np.array(grounds), aspect="auto")
            for y, row in enumerate(rows if labelled else ()):
                for x, tile in enumerate(row):
                    text, ink = f"{tile.text}\n{tile.small}".strip(), _colours(tile)[1]
                    axes.text(x, y, text, color=ink, ha="center", va="center", size=8)
            axes.set_xticks(range(len(sheet.columns)), map(short_label, sheet.columns))
            axes.set_yticks(range(len(sheet.rows)), map(short_label, sheet.rows))
            axes.set(xlabel=_axis(sheet.across), ylabel=_axis(sheet.down))
            beside = axes.inset_axes((1.02, 0, 0.03, 1))
            key = figure.colorbar(matplotlib.cm.ScalarMappable(cmap=scale), beside)
            key.set_ticks([0, 1], labels=_keys(sheet)[(index - 1) % 2])
            axes.set_title(short_label(title), loc="left", size=10, weight="bold")
        for path in paths:
            figure.savefig(path, dpi=160)
    return figure
