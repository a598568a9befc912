"""Each robot's card on the page: what it does, its packets' fates, and its sequence."""

import math
from collections.abc import Sequence
from html import escape

from twipr_benchmark.report.charts import FAINT, RAW, REFERENCE, STANDBY, TRUTH
from twipr_brick import messages
from twipr_bringup.live.panel import SILENCE, activity
from twipr_bringup.view import history
from twipr_bringup.view.history import History

FATES = {
    history.IN_TIME: ("in time", TRUTH),
    history.LATE: ("late", RAW),
    history.ANSWER_LOST: ("answer lost", REFERENCE),
    history.SAMPLE_LOST: ("sample lost", "#1d2530"),
    history.UNDER_WAY: ("under way", "#d5dae1"),
}
ACTIVITY_COLOURS = {"balancing": TRUTH, "standby": STANDBY, "fell": REFERENCE, "fault": REFERENCE}
FULL_BAR = 4.0  # V
SMALL = 'style="font-size:12px;color:#5d6878"'
LEGEND = " ".join(
    f'<span style="white-space:nowrap"><span style="color:{colour}">&#9632;</span> {name}</span>'
    for name, colour in FATES.values()
)


def _drawing(name: str, width: int, height: int, shapes: str) -> str:
    return (
        f'<svg data-name="{name}" viewBox="0 0 {width} {height}" preserveAspectRatio="none" '
        f'style="display:block;width:100%;height:{height}px">{shapes}</svg>'
    )


def _packets(fates: Sequence[int]) -> str:
    bars = "".join(
        f'<rect x="{place}" width=".8" height="14" fill="{FATES[fate][1]}"/>'
        for place, fate in enumerate(fates, history.PACKETS - len(fates))
    )
    return _drawing("packets", history.PACKETS, 14, bars)


def _sequence(robot: History, colour: str) -> tuple[str, str]:
    """Its caption and its drawing: a left and a right bar for each column."""
    row, voltages = robot.latest, robot.applied()
    if row is None or voltages is None:
        on_board = row is not None and row.source in (messages.LOCAL, messages.STANDBY)
        words = "the robot balances by itself" if on_board else "none"
        return f"Sequence: {words}", _drawing("sequence", 1, 48, "")
    columns = len(voltages[0])
    shapes = [f'<rect x="{row.age}" width="1" height="48" fill="{RAW}" opacity=".35"/>']
    for side, values in enumerate(voltages):
        for column, voltage in enumerate(values):
            size = 23 * min(1.0, abs(voltage) / FULL_BAR) + 0.5
            shapes.append(
                f'<rect x="{column + 0.1 + 0.4 * side:.1f}" y="{24 - size * (voltage > 0):.1f}" '
                f'width=".38" height="{size:.1f}" fill="{FAINT if column < row.age else colour}"/>'
            )
    caption = (
        f"Sequence: input {row.age + 1} of {columns}, "
        f"{row.voltage_left:+.1f} V left, {row.voltage_right:+.1f} V right"
    )
    return caption, _drawing("sequence", columns, 48, "".join(shapes))


def _card(robot: History, colour: str, now: float) -> str:
    row, state, detail = robot.latest, "starting", ""
    if row is not None:
        state = activity(row) if now - robot.heard < SILENCE else "silent"
        trip = f", round trip {robot.round_trip * 1e3:.0f} ms" * math.isfinite(robot.round_trip)
        lost = max(0, row.lost_total - row.late_total)
        detail = f"{row.time:.1f} s, {lost} lost, {row.late_total} late{trip}"
        if row.phase == messages.IDLE and row.reason:
            detail = f"after {row.time:.1f} s: {messages.REASONS[row.reason][1]}"
    caption, sequence = _sequence(robot, colour)
    return (
        f'<div data-robot style="margin-bottom:8px"><b style="color:{colour};'
        f'overflow-wrap:anywhere">{escape(robot.title)}</b> '
        f'<b data-state style="float:right;color:{ACTIVITY_COLOURS.get(state, "#5d6878")}">'
        f"{state}</b><div {SMALL}>{detail}&nbsp;</div>{_packets(robot.fates())}"
        f"<div {SMALL}>{caption}</div>{sequence}</div>"
    )


def cards(robots: Sequence[History], colours: Sequence[str], now: float) -> str:
    """The HTML for all robots, with the legend of the packets."""
    shown = "".join(_card(*pair, now) for pair in zip(robots, colours, strict=True))
    return f'<div style="padding:0 10px 6px">{shown}<div {SMALL}>{LEGEND}</div></div>'
