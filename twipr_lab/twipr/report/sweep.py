"""The report on a grid of benchmark results: the table, and curves against what was varied."""

import json
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from twipr.report import maps
from twipr.report.charts import PALETTE, Chart, Figure, Series
from twipr.report.page import NO_VALUE, badge, cells, number, table, write_page
from twipr.report.svg import figure_html
from twipr.statistics import results
from twipr.statistics.metrics import TRACKED
from twipr.statistics.results import look_up, percent_range, unfinished_in_words
from twipr_common.settings import InputError, parse_number
from twipr_common.words import counted

MAX_CURVES = 40
# Settings that every result names outside its `settings` too.
NAMED = (
    "controller", "mode", "channel", "plant", "experiment", "period_ms", "horizon", "delay",
    "robots",
)  # fmt: skip
BARE = ("controller", "mode", "channel")  # Their values need no name beside them.
TITLES = {name: name.replace("_", " ") for name in TRACKED}
Settings = dict[str, str]
_TRAFFIC_COLUMNS = {
    "sent": (("packet_rate",), ".0%"),
    "age at the motors, ms": (("age_ms", "motors", "mean"), ".0f"),
    "compute, ms": (("compute_ms", "p50"), ".2f"),
    "worst": (("compute_ms", "max"), ".1f"),
}


@dataclass
class Cell:
    """One result, checked."""

    settings: Settings
    result: dict[str, Any]

    @property
    def labels(self) -> Settings:
        """Those of its study, if it has one."""
        labels = self.result.get("labels")
        return {key: str(each) for key, each in labels.items()} if isinstance(labels, dict) else {}

    @property
    def place(self) -> Settings:
        """What tells it from the other cells."""
        return self.labels or self.settings

    def figure(self, *keys: str) -> float | None:
        """The number under these keys, if there is one."""
        value: Any = self.result
        for key in keys:
            value = value.get(key) if isinstance(value, dict) else None
        return _finite(value)


def _finite(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) and abs(value) < 1e15 else None


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else json.dumps(value, default=str)


def read_cells(document: dict[str, Any], source: str = "results") -> list[Cell]:
    """The document's results. Errors start with `source`."""
    stored = document.get("results")
    if not isinstance(stored, list):
        raise InputError(f'{source}: no list of "results"; expected the output of twipr bench')
    try:
        _unfinished_html(document), _provenance_html(document), look_up(document, "study", "title")
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise InputError(f"{source}: what it says of the sweep is damaged ({error})") from None
    found = []
    for place, result in enumerate(stored, 1):
        cell = Cell({}, result)
        trials, falls = cell.figure("trials"), cell.figure("falls")
        if trials is None or falls is None or not 0 <= falls <= trials:
            raise InputError(f"{source}: result {place} needs trials, and falls of at most as many")
        cell.result = results.upgraded(result)
        given = result["settings"] if isinstance(result.get("settings"), dict) else {}
        named = {name: result[name] for name in NAMED if name in result}
        cell.settings = {name: _text(value) for name, value in (named | given).items()}
        found.append(cell)
    return found


def _varying(settings: list[Settings]) -> list[str]:
    names = dict.fromkeys(name for each in settings for name in each)
    return [name for name in names if len({each.get(name) for each in settings}) > 1]


def _telling(settings: list[Settings]) -> list[str]:
    """Those that vary, but for a controller's own defaults, which its name implies."""
    controllers = {each.get("controller") for each in settings}
    return [
        name
        for name in _varying(settings)
        if name not in ("horizon", "delay")
        or len({(each.get("controller"), each.get(name)) for each in settings}) > len(controllers)
    ]


def _number_in(text: str) -> float | None:
    try:
        return _finite(parse_number(text))
    except ValueError:
        return None


# A cell's place on an axis, and its other settings; None where it is not on that axis.
Placing = Callable[[Cell], tuple[float | None, Settings]]


def _by_channel(kind: str, symbol: str, scale: float) -> Placing:
    def place(cell: Cell) -> tuple[float | None, Settings]:
        channel = cell.settings.get("channel", "")
        match = re.search(rf"(?:^|\+){kind}:([^:+]+)", channel)
        if not match or (value := _number_in(match[1])) is None:
            return None, {}
        family = channel[: match.start(1)] + symbol + channel[match.end(1) :]
        return value * scale, cell.settings | {"channel": family}

    return place


def _by_setting(name: str) -> Placing:
    def place(cell: Cell) -> tuple[float | None, Settings]:
        others = {key: value for key, value in cell.settings.items() if key != name}
        return _number_in(cell.settings.get(name, "")), others

    return place


# Name, what it is called in the title, the axis label, whether it is whole, and the placing.
AXES = (
    ("loss", "packet loss", "packets lost, %", False, _by_channel("loss", "P", 100)),
    ("burst", "burst length", "packets lost in a row", True, _by_channel("burst", "N", 1)),
    ("robots", "the number of robots", "robots on the channel", True, _by_setting("robots")),
    ("period", "the period", "period, ms", False, _by_setting("period_ms")),
    ("horizon", "the horizon", "horizon M", True, _by_setting("horizon")),
    ("latency", "the network's delay", "round trip, ms", False, _by_channel("delay", "MS", 1)),
    ("outage", "outage length", "outage, s", False, _by_channel("outage", "S", 1)),
    ("delay", "the planned delay", "periods from sample to input", True, _by_setting("delay")),
    ("trigger", "the trigger", "scale of the thresholds", False, _by_setting("trigger")),
    ("compute", "the time to compute", "time for an answer, ms", False, _by_setting("compute_ms")),
    ("rate", "the bit rate", "bit rate, kbit/s", False, _by_channel("link", "KBIT", 1)),
)
Curve = list[tuple[float, Cell]]


def _label(curve: Curve) -> str:
    """The labels that all its cells share."""
    shared = [
        each
        for each in curve[0][1].labels.items()
        if all(each in c.labels.items() for _, c in curve)
    ]
    return ", ".join(label for _, label in shared)


def _curves(found: list[Cell], placing: Placing) -> dict[str, Curve]:
    groups: dict[tuple[tuple[str, str], ...], Curve] = {}
    for cell in found:
        x, others = placing(cell)
        if x is not None:
            groups.setdefault(tuple(sorted(others.items())), []).append((x, cell))
    if not any(len({x for x, _ in curve}) > 1 for curve in groups.values()):
        return {}
    if len(labelled := {_label(curve): curve for curve in groups.values()}) == len(groups) and all(
        labelled
    ):
        return {
            label: sorted(curve, key=lambda point: point[0]) for label, curve in labelled.items()
        }
    settings = [placing(curve[0][1])[1] for curve in groups.values()]
    names = _telling(settings) or [
        name for name in ("controller", "channel") if name in settings[0]
    ]
    return {
        ", ".join(
            each.get(name, NO_VALUE)
            if name in BARE
            else maps._named(name, each.get(name) or NO_VALUE)
            for name in names
        ): sorted(curve, key=lambda point: point[0])
        for each, curve in zip(settings, groups.values(), strict=True)
    }


Estimate = tuple[float | None, float | None, float | None]  # Value, low, high.


def _falls(cell: Cell) -> Estimate:
    if not cell.result["trials"]:
        return None, None, None
    interval = cell.result.get("fall_rate_ci95")
    ends = [_finite(end) for end in interval] if isinstance(interval, list | tuple) else []
    low, high = [end and 100 * end for end in ends] if len(ends) == 2 else (None, None)
    return 100 * cell.result["falls"] / cell.result["trials"], low, high


def _ran_out(cell: Cell) -> Estimate:
    count = cell.figure("ran_out")
    return None if count is None else 100 * count / max(1, cell.result["trials"]), None, None


def _is_of_one_trial(cell: Cell, keys: tuple[str, ...]) -> bool:
    of_survivors = keys[0] in ("rmse", "rmse_true", "voltage_rms")
    return bool(cell.result["trials"] - cell.result["falls"] * of_survivors == 1)


def _mean(*keys: str) -> Callable[[Cell], Estimate]:
    def estimate(cell: Cell) -> Estimate:
        value, half = cell.figure(*keys), cell.figure("ci95", *keys)
        if value is not None and _is_of_one_trial(cell, keys):
            return value, -math.inf, math.inf
        if value is None or half is None:
            return value, None, None
        return value, max(0.0, value - half), value + half

    return estimate


def _series(curves: dict[str, Curve], estimate: Callable[[Cell], Estimate]) -> Iterator[Series]:
    drawn = list(curves.items())[:MAX_CURVES]
    places = np.unique([x for _, curve in drawn for x, _ in curve])
    # Side by side, within a third of the way to the next value and well within the margin.
    gap = np.diff(places).min(initial=np.inf)
    step = min(0.018 * np.ptp(places), min(gap / 3, 0.07 * np.ptp(places)) / len(drawn))
    for index, (label, curve) in enumerate(drawn):
        y, low, high = np.array([estimate(cell) for _, cell in curve], dtype=float).T
        rounds, colour = divmod(index, len(PALETTE))
        x = np.array([x for x, _ in curve])
        shift = step * (index - (len(drawn) - 1) / 2)
        yield Series(label, x, y, PALETTE[colour], "points", low, high, index + rounds, shift=shift)


def sweep_figures(found: list[Cell]) -> list[Figure]:
    """Falls, RMSE and effort against each quantity that varies."""
    measures: list[tuple[str, str, Callable[[Cell], Estimate], tuple[float, float]]]
    measures = [("Falls", "% of trials", _falls, (0.0, 100.0))]
    if any(cell.figure("ran_out") for cell in found):
        measures.append(("Sequence ran out", "% of trials", _ran_out, (0, 100)))
    measures.append(("Cost", "", _mean("cost"), (0.0, 0.0)))
    measures += [
        (f"RMSE of the true {TITLES[name]}", "rad", _mean("rmse_true", name), (0.0, 0.0))
        for name in ("pitch", "wheel_angle", "yaw")
    ]
    measures.append(("Voltage RMS", "V", _mean("voltage_rms"), (0.0, 0.0)))
    if any(cell.figure("standby_rate") for cell in found):
        measures.append(("In standby", "share of cycles", _mean("standby_rate"), (0.0, 0.0)))
    else:
        measures.append(("Sequences missed", "share of cycles", _mean("missed_rate"), (0.0, 0.0)))
    measures += [
        ("Packets", "fraction of two in each cycle", _mean("packet_rate"), (0.0, 1.0)),
        ("Mean age at the controller", "ms", _mean("age_ms", "controller", "mean"), (0.0, 0.0)),
        ("Mean age at the motors", "ms", _mean("age_ms", "motors", "mean"), (0.0, 0.0)),
    ]
    figures = []
    for name, title, label, whole, placing in AXES:
        if not (curves := _curves(found, placing)):
            continue
        xs = [x for curve in curves.values() for x, _ in curve]
        margin = (max(xs) - min(xs)) * 0.04
        span = min(xs) - margin, max(xs) + margin
        parts = [
            Chart(
                heading, unit, label, list(_series(curves, estimate)),
                x_range=span, y_covers=covers, whole_x=whole,
            )
            for heading, unit, estimate, covers in measures
        ]  # fmt: skip
        caption = (
            "Simulated. Bars are 95 % confidence intervals. The cost covers all trials, and has "
            "no interval. RMSE and voltage are means over those that did not fall, so a curve ends "
            "where all fell. A dotted bar marks a single trial. Points of one value stand side by "
            "side."
        )
        if len(curves) > MAX_CURVES:
            caption += f" Only {MAX_CURVES} of {len(curves)} curves are drawn; the table has all."
        figures.append(Figure(f"sweep-{name}", f"Against {title}", caption, parts, 3))
    return figures


def _coordinates(cell: Cell) -> Settings:
    """A cell's settings, with each number in its channel as a setting of its own."""
    numbers = {}
    for _, _, label, _, placing in AXES:
        value, others = placing(cell)
        if value is not None:
            numbers[label], cell = f"{value:.10g}", Cell(others, cell.result)
    return numbers | cell.settings


def sweep_map(found: list[Cell]) -> maps.Map | None:
    """Falls and pitch over two settings, if the grid crosses two."""
    points = [
        maps.Point(
            _coordinates(cell),
            int(cell.result["falls"]),
            int(cell.result["trials"]),
            cell.figure("rmse_true", "pitch"),
            int(cell.figure("ran_out") or 0),
        )
        for cell in found
        if cell.result["trials"] >= 1
    ]
    if not (crossed := maps.cross(points)):
        # Channels of different kinds share no number, but may still be crossed with a setting.
        places = [cell.settings for cell in found if cell.result["trials"] >= 1]
        crossed = maps.cross([p._replace(place=s) for p, s in zip(points, places, strict=True)])
    return crossed


def _with_interval(cell: Cell, *keys: str) -> str:
    value, half = cell.figure(*keys), cell.figure("ci95", *keys)
    if value is None:
        return f"<td>{NO_VALUE}</td>"
    digits = min(6, max(0, 2 - math.floor(math.log10(abs(value) or 1))))
    spread = "" if half is None else f" <small>&plusmn;{half:.{digits}f}</small>"
    if _is_of_one_trial(cell, keys):
        spread = " <small>one trial</small>"
    return f"<td>{value:.{digits}f}{spread}</td>"


def _row(cell: Cell, names: list[str]) -> str:
    _, low, high = _falls(cell)
    bounds = "" if low is None or high is None else percent_range(low / 100, high / 100)
    interval = bounds and f" <small>{bounds.replace('-', '&ndash;')}</small>"
    falls, trials = cell.result["falls"], cell.result["trials"]
    return "".join(
        [
            *(
                f'<td class="text">{escape(cell.place.get(name) or NO_VALUE)}</td>'
                for name in names
            ),
            f'<td class="{"falls" * bool(falls)}">{falls:.0f} of {trials:.0f}{interval}</td>',
            cells(number(cell.figure(name), ".0f") for name in ("tipped", "ran_out")),
            _with_interval(cell, "cost"),
            *(
                _with_interval(cell, kind, name)
                for kind in ("rmse_true", "rmse")
                for name in TRACKED
            ),
            _with_interval(cell, "voltage_rms"),
            cells(number(cell.figure(name), ".1%") for name in ("missed_rate", "standby_rate")),
            cells(number(cell.figure(*keys), form) for keys, form in _TRAFFIC_COLUMNS.values()),
        ]
    )


def _unfinished_html(document: dict[str, Any]) -> str:
    if not (text := unfinished_in_words(document)):
        return ""
    return f'<div class="card"><h3>Unfinished</h3><pre>{escape(text)}</pre></div>'


def _too_slow_html(found: list[Cell], names: list[str]) -> str:
    lines = [
        f"<p>{escape(', '.join(cell.place.get(name, '') for name in names))}: {escape(text)}.</p>"
        for cell in found
        if cell.figure("compute_ms", "late") and (text := results.too_slow(cell.result))
    ]
    title = "The trials did not wait for these controllers, but a robot would have to"
    return f'<div class="card"><h3>{title}</h3>{"".join(lines)}</div>' * bool(lines)


def _provenance_html(document: dict[str, Any]) -> str:
    if not (made := document.get("provenance")):
        return ""
    facts = {f"twipr {key}": made[key] for key in ("version", "commit")} | made["libraries"]
    facts |= {"processor": made["processor"]} | {
        f"SHA-256 of {k}": v for k, v in made["files"].items()
    }
    rows = [cells([name], "th") + cells([value or NO_VALUE]) for name, value in facts.items()]
    listing = table(cells(["what", "which"], "th"), rows, "words")
    return f'<details class="card"><summary>What produced them</summary>{listing}</details>'


def write_sweep_report(document: dict[str, Any], path: Path) -> None:
    """Write the page for what `twipr bench` puts in results.json."""
    found = read_cells(document)
    varying = _varying([cell.settings for cell in found])
    names = list(found[0].labels if found else ()) or varying or ["controller", "channel"]
    head = "".join(f'<th class="text">{escape(name)}</th>' for name in names) + cells(
        [
            "falls",
            "tipped",
            "ran out",
            "cost",
            *(f"{kind} {TITLES[name]}" for kind in ("true", "estimated") for name in TRACKED),
            "voltage RMS, V",
            "missed",
            "standby",
            *_TRAFFIC_COLUMNS,
        ],
        "th",
    )
    body = (
        _unfinished_html(document)
        + _too_slow_html(found, names)
        + maps.map_html(sweep_map(found))
        + "".join(map(figure_html, sweep_figures(found)))
    )
    body += (
        '<div class="card"><h3>All results</h3>'
        + table(head, [_row(cell, names) for cell in found], "sweep")
        + '<p class="hint">Angles are RMSE in rad, the mean over the trials that did not fall. '
        "Small figures are 95 % confidence intervals. A fall is a robot that tipped, or a link "
        "that gave out: the sequence ran out, and the motors were switched off. Missed is lost "
        "plus late.</p></div>"
    )
    fixed = [
        cells([name], "th") + cells([value or NO_VALUE])
        for name, value in (found[0].settings.items() if found else ())
        if name not in varying
    ]
    listing = table(cells(["setting", "value"], "th"), fixed, "words")
    body += f'<details class="card"><summary>Settings of all results</summary>{listing}</details>'
    trials = counted(sum(cell.result["trials"] for cell in found), "trial", thousands=",")
    lead = f"{badge('simulated', 'simulated')} {trials}"
    if seconds := _finite(document.get("simulated_seconds")):
        lead += f", {seconds:,.0f} s of simulated time"
    if not document.get("complete", True):
        lead = f"{badge('unfinished', 'fault')} {lead}"
    title = look_up(document, "study", "title") or "Benchmark"
    write_page(path, str(title), lead + ".", body + _provenance_html(document))
