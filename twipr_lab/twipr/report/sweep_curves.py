"""A sweep's figures: a curve of each measure against each quantity that was varied."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from twipr.report.charts import PALETTE, Chart, Figure, Series
from twipr.report.sweep_cells import (
    BARE,
    Cell,
    Estimate,
    Settings,
    distinguishing,
    fall_percentage,
    finite,
    mean,
    named,
    ran_out_percentage,
)
from twipr.statistics.text import NO_VALUE
from twipr_common.settings import parse_number

MAX_CURVES = 40


def _number_in(text: str) -> float | None:
    try:
        return finite(parse_number(text))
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
    names = distinguishing(settings) or [
        name for name in ("controller", "channel") if name in settings[0]
    ]
    return {
        ", ".join(
            each.get(name, NO_VALUE) if name in BARE else named(name, each.get(name) or NO_VALUE)
            for name in names
        ): sorted(curve, key=lambda point: point[0])
        for each, curve in zip(settings, groups.values(), strict=True)
    }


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
    measures = [("Falls", "% of trials", fall_percentage, (0.0, 100.0))]
    if any(cell.figure("ran_out") for cell in found):
        measures.append(("Sequence ran out", "% of trials", ran_out_percentage, (0, 100)))
    measures.append(("Cost", "", mean("cost"), (0.0, 0.0)))
    measures += [
        (f"RMSE of the true {name.replace('_', ' ')}", "rad", mean("rmse_true", name), (0.0, 0.0))
        for name in ("pitch", "wheel_angle", "yaw")
    ]
    measures.append(("Voltage RMS", "V", mean("voltage_rms"), (0.0, 0.0)))
    if any(cell.figure("standby_rate") for cell in found):
        measures.append(("In standby", "share of cycles", mean("standby_rate"), (0.0, 0.0)))
    else:
        measures.append(("Sequences missed", "share of cycles", mean("missed_rate"), (0.0, 0.0)))
    measures += [
        ("Packets", "fraction of two in each cycle", mean("packet_rate"), (0.0, 1.0)),
        ("Mean age at the controller", "ms", mean("age_ms", "controller", "mean"), (0.0, 0.0)),
        ("Mean age at the motors", "ms", mean("age_ms", "motors", "mean"), (0.0, 0.0)),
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
