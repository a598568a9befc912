"""A sweep's falls and pitch as heatmaps over two settings."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from twipr.report.charts import Heatmap, Tile
from twipr.report.sweep_cells import UNITS, Cell, Settings, named
from twipr.report.sweep_curves import AXES
from twipr.statistics.intervals import fall_rate_interval
from twipr.statistics.results import percent_range
from twipr.statistics.text import NO_VALUE

if TYPE_CHECKING:
    import matplotlib.figure


MAX_PANELS = 12
CAPTION = (
    "Simulated. Under each count of falls are the exact 95 % bounds of the fall rate. "
    "A * marks falls in which the sequence ran out, and the robot need not have tipped. "
    "The pitch is the mean over the trials that did not fall."
)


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


def _axis(name: str) -> str:
    return f"{name}, {UNITS[name]}" if name in UNITS else name


def _in_order(values: set[str]) -> tuple[bool, list[str]]:
    """Whether all are numbers, and the values sorted."""
    try:
        return True, sorted(values, key=float)
    except ValueError:
        return False, sorted(values)


def _cross(points: Sequence[Point]) -> Map | None:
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
                named(name, table[name][index]) for name in table if name not in (across, down)
            ]
            place = table[across][index], table[down][index]
            panels.setdefault(", ".join(others), {})[place] = point
        columns, rows = scales[across][1], scales[down][1]
        if 4 * max(map(len, panels.values())) > 3 * len(columns) * len(rows):
            return Map(across, columns, down, rows[::-1] if scales[down][0] else rows, panels)
    return None


def _coordinates(cell: Cell) -> Settings:
    """A cell's settings, with each number in its channel as a setting of its own."""
    numbers = {}
    for _, _, label, _, placing in AXES:
        value, others = placing(cell)
        if value is not None:
            numbers[label], cell = f"{value:.10g}", Cell(others, cell.result)
    return numbers | cell.settings


def sweep_map(found: list[Cell]) -> Map | None:
    """Falls and pitch over two settings, if the grid crosses two."""
    points = [
        Point(
            _coordinates(cell),
            int(cell.result["falls"]),
            int(cell.result["trials"]),
            cell.figure("rmse_true", "pitch"),
            int(cell.figure("ran_out") or 0),
        )
        for cell in found
        if cell.result["trials"] >= 1
    ]
    if not (crossed := _cross(points)):
        # Channels of different kinds share no number, but may still be crossed with a setting.
        places = [cell.settings for cell in found if cell.result["trials"] >= 1]
        crossed = _cross([p._replace(place=s) for p, s in zip(points, places, strict=True)])
    return crossed


def _falls_tile(point: Point) -> Tile:
    bounds = percent_range(*fall_rate_interval(point.falls, point.trials))
    # One fall in thousands must not look like none.
    shade = 0.12 + 0.88 * point.falls / point.trials if point.falls else 0.0
    return Tile(f"{point.falls}/{point.trials}" + "*" * bool(point.ran_out), bounds, shade)


def heatmaps(sheet: Map) -> list[Heatmap]:
    """Falls and pitch, for each of the first `MAX_PANELS` panels."""
    known = [p.pitch for panel in sheet.panels.values() for p in panel.values() if p.pitch]
    low, high = min(known, default=0.0), max(known, default=0.0)

    def pitch_tile(point: Point) -> Tile:
        if not point.pitch:
            return Tile(NO_VALUE, "", None)
        single = "one trial" * (point.trials - point.falls == 1)
        return Tile(f"{point.pitch:.4f}", single, (point.pitch - low) / (high - low or 1))

    measures = (
        ("Falls", _falls_tile, ("no falls", "all fell")),
        ("RMSE of the true pitch, rad", pitch_tile, (f"{low:.4f} rad", f"{high:.4f} rad")),
    )
    axes, empty = (
        (_axis(sheet.across), sheet.columns, _axis(sheet.down), sheet.rows),
        Tile("", "", None),
    )
    return [
        Heatmap(
            f"{measure}: {title}" if title else measure,
            *axes,
            [
                [tile(panel[x, y]) if (x, y) in panel else empty for x in sheet.columns]
                for y in sheet.rows
            ],
            scale_ends,
        )
        for title, panel in list(sheet.panels.items())[:MAX_PANELS]
        for measure, tile, scale_ends in measures
    ]


def draw_map(sheet: Map) -> "matplotlib.figure.Figure":
    """The heatmaps in Matplotlib."""
    from twipr.report.export import draw_heatmaps

    return draw_heatmaps(heatmaps(sheet))
