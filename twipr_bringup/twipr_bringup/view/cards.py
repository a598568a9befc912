"""Each robot's card on the page: what it does, what became of its packets, and its sequence."""

import math
from collections.abc import Sequence
from html import escape

from twipr.recordings.interference import link_in_words
from twipr.report.charts import FAINT, INK, RAW, REFERENCE, STANDBY, TRUTH
from twipr_brick import messages
from twipr_bringup.live.panel import SILENCE, activity
from twipr_bringup.view import history
from twipr_bringup.view.history import History

DELIVERIES = {
    history.IN_TIME: ("in time", TRUTH),
    history.LATE: ("late", RAW),
    history.ANSWER_LOST: ("answer lost", REFERENCE),
    history.SAMPLE_LOST: ("sample lost", INK),
    history.WITHHELD: ("withheld", "#8fc1e8"),
    history.UNDER_WAY: ("under way", "#d5dae1"),
}
ACTIVITY_COLOURS = {"balancing": TRUTH, "standby": STANDBY}
ACTIVITY_COLOURS |= dict.fromkeys(("fell", "fault", "uncontrolled"), REFERENCE)
FULL_BAR = 4.0  # V
_HINTS = {"calibrating": "Keep it lying still.", "lifting": "Lift it now."}  # For a real robot.
SMALL = 'style="font-size:15px;color:#3b4554"'
LEGEND = " ".join(
    f'<span style="white-space:nowrap"><span style="color:{colour}">&#9632;</span> {name}</span>'
    for name, colour in DELIVERIES.values()
)


def _drawing(name: str, width: int, height: int, shapes: str) -> str:
    return (
        f'<svg data-name="{name}" viewBox="0 0 {width} {height}" preserveAspectRatio="none" '
        f'style="display:block;width:100%;height:{height}px">{shapes}</svg>'
    )


def _packets(deliveries: Sequence[int]) -> str:
    bars = "".join(
        f'<rect x="{place}" width=".8" height="14" fill="{DELIVERIES[delivery][1]}"/>'
        for place, delivery in enumerate(deliveries, history.PACKETS - len(deliveries))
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
        f"{row.voltage_left:+.1f} V, {row.voltage_right:+.1f} V"
    )
    return caption, _drawing("sequence", columns, 48, "".join(shapes))


def _details(robot: History, state: str) -> list[str]:
    """What is true of the robot now, line by line."""
    if (row := robot.latest) is None:
        return []
    counts = f"{robot.lost} lost, {robot.late} late"
    if state == "silent":
        return ["Nothing is heard from it."]
    if row.phase == messages.BALANCING:
        left = f", {max(0, robot.duration - row.time):.0f} s left" * math.isfinite(robot.duration)
        trip = f", round trip {robot.round_trip * 1e3:.0f} ms" * math.isfinite(robot.round_trip)
        if robot.link["cut"] or not robot.is_answered:
            trip = ", no answer"
        return [f"{row.time:.1f} s{left}", counts + trip]
    if row.phase == messages.IDLE and row.reason:
        pitch = f", pitch RMS {robot.pitch_rms:.4f} rad" * math.isfinite(robot.pitch_rms)
        return [f"after {row.time:.1f} s: {robot.ending[1]}", counts + pitch]
    return [] if robot.is_simulated else [_HINTS.get(state, "")]


def _card(robot: History, colour: str, now: float) -> str:
    row, state = robot.latest, "starting"
    if row is not None:
        state = activity(row) if now - robot.heard < SILENCE else "silent"
        state = robot.ending[0] if state == "completed" else state
    details = "".join(f"<div>{line}&nbsp;</div>" for line in [*_details(robot, state), "", ""][:2])
    caption, sequence = _sequence(robot, colour)
    alerts = {"link": link_in_words(**robot.link), "warning": robot.warning[:400]}
    return (
        f'<div data-robot><b style="color:{colour}">{escape(robot.title)}</b> '
        f'<b data-state style="float:right;color:{ACTIVITY_COLOURS.get(state, "#5d6878")}">'
        f"{state}</b>{details}{_packets(robot.deliveries())}"
        f"<div data-sequence><div {SMALL}>{caption}</div>{sequence}</div>"
        + "".join(f"<div data-{k}>{escape(text)}</div>" for k, text in alerts.items() if text)
        + "</div>"
    )


def _slots(robots: Sequence[History], colours: Sequence[str], slot: float) -> str:
    """Each robot's share of a medium's slots, which last for `slot` (s)."""
    bars, start = "", 0.0
    for robot, colour in zip(robots, colours, strict=True):
        if robot.latest is not None and robot.latest.phase == messages.BALANCING:
            share = 100 * robot.packet_rate * slot
            bars += f'<rect x="{start:.1f}" width="{share:.1f}" height="18" fill="{colour}"/>'
            start += share
    caption = f"Slots of {1e3 * slot:g} ms: {min(start, 100):.0f} % bring a packet"
    ground = '<rect width="100" height="18" fill="#d5dae1"/>'
    return f"<div data-slots>{caption}{_drawing('slots', 100, 18, ground + bars)}</div>"


def cards(robots: Sequence[History], colours: Sequence[str], now: float, slot: float = 0.0) -> str:
    """The HTML for all robots, with the legend of the packets, and any slots of `slot` (s)."""
    shown = "".join(_card(*pair, now) for pair in zip(robots, colours, strict=True))
    slots = _slots(robots, colours, slot) if slot else ""
    many = " data-many" * (len(robots) > 2)
    return f"<div data-cards{many}>{shown}{slots}<div {SMALL}>{LEGEND}</div></div>"
