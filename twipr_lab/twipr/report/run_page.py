"""The page of a report on runs: the table, the animation, and each run's figures."""

from collections.abc import Sequence
from html import escape
from pathlib import Path

from twipr.recordings.interference import described
from twipr.report import attempts, run_figures
from twipr.report.page import badge, cells, details, table, write_page
from twipr.report.run import DELAYS, TIMELINE, Run
from twipr.report.run_animation import animation_html
from twipr.report.svg import figure_html
from twipr.statistics.results import look_up
from twipr.statistics.text import number

# Heading, then for each line: label, the keys into `Run.summary`, and the format.
TABLE = {
    "Run": (
        ("Balanced for, s", "duration", ".1f"),
        ("Cycles", "cycles", "d"),
    ),
    "RMSE of the true state": (
        ("Wheel angle, rad", "rmse_true.wheel_angle", ".3f"),
        ("Pitch, rad", "rmse_true.pitch", ".4f"),
        ("Yaw, rad", "rmse_true.yaw", ".4f"),
    ),
    "RMS without the gyro's drift": (
        ("Pitch by the agent's filter, rad", "filtered_pitch_rms", ".4f"),
    ),
    "RMSE of the paper's estimates, gyro drift included": (
        ("Wheel angle, rad", "rmse.wheel_angle", ".3f"),
        ("Pitch, rad", "rmse.pitch", ".4f"),
        ("Yaw, rad", "rmse.yaw", ".4f"),
    ),
    "Control effort": (
        ("Voltage RMS, V", "voltage_rms", ".2f"),
        ("Change from cycle to cycle, RMS, V", "effort.voltage_step_rms", ".2f"),
        ("Peak, V", "effort.voltage_peak", ".2f"),
        ("At the limit", "effort.saturated", ".1%"),
    ),
    "Losses": (
        ("Answers lost", "lost", "d"),
        ("Share of the cycles", "losses.rate", ".2%"),
        ("Answers late", "late", "d"),
        ("Share of the cycles", "losses.late_rate", ".2%"),
        ("Samples lost", "losses.samples_lost", "d"),
        ("Bursts", "losses.bursts", "d"),
        ("Mean burst", "losses.mean_burst", ".2f"),
        ("Longest burst", "longest_burst", "d"),
        ("Cycles in standby", "standby_cycles", "d"),
    ),
    "Traffic": (
        ("Samples sent", "packets.up", "d"),
        ("Answers sent", "packets.down", "d"),
        ("Bytes up", "packets.bytes_up", ",d"),
        ("Bytes down", "packets.bytes_down", ",d"),
    ),
    "Age of information": (
        ("At the controller, mean, ms", "age_ms.controller.mean", ".1f"),
        ("Peak, ms", "age_ms.controller.peak", ".1f"),
        ("At the motors, mean, ms", "age_ms.motors.mean", ".1f"),
        ("Peak, ms", "age_ms.motors.peak", ".1f"),
    ),
    "The controller's time": (
        ("Median, ms", "compute_ms.p50", ".2f"),
        ("Worst, ms", "compute_ms.max", ".2f"),
    ),
    "Round trip": (
        ("Median, ms", "round_trip_ms.p50", ".1f"),
        ("99th percentile, ms", "round_trip_ms.p99", ".1f"),
    ),
}
_MOST_ACTS = 200


def _name(run: Run, colour: str) -> str:
    return f'<i class="swatch" style="background:{colour}"></i>{escape(run.name)}'


def _verdict(run: Run) -> str:
    outcome = run.summary["outcome"]
    touched = f" {badge('interfered with', 'real')}" * run.summary["interfered"]
    return f"{badge(run.origin, run.origin)} {badge(outcome, outcome)}{touched}"


def _comparison(runs: Sequence[Run], colours: Sequence[str]) -> str:
    rows = []
    for heading, lines in TABLE.items():
        values = [[look_up(run.summary, *keys.split(".")) for run in runs] for _, keys, _ in lines]
        if any(value is not None for line in values for value in line):
            rows.append(f'<th class="group" colspan="{len(runs) + 1}">{heading}</th>')
            rows += [
                cells([label], "th") + cells(number(value, form) for value in line)
                for (label, _, form), line in zip(lines, values, strict=True)
            ]
    head = "".join(
        f"<th>{_name(run, colour)}<br>{_verdict(run)}</th>"
        for run, colour in zip(runs, colours, strict=True)
    )
    return f'<div class="card" id="figures">{table("<th></th>" + head, rows)}</div>'


def _timeline(run: Run) -> str:
    timing = {name: each for name, each in run.summary["timing_ms"].items() if each["max"]}
    if not timing:
        return ""
    parts = [name for name in TIMELINE if name in timing]
    bar = "".join(
        f'<span class="{name}" style="flex:{max(timing[name]["p50"], 0):.4f}" '
        f'title="{DELAYS[name][1]}"></span>'
        for name in parts
    )
    rows = [
        "<th>"
        + (f'<i class="swatch {name}"></i>' if name in parts else "")
        + f"{DELAYS[name][1].capitalize()}</th><td>{_symbol(DELAYS[name][0])}</td>"
        + cells(number(value, ".2f" if value < 2 else ".1f") for value in each.values())
        for name, each in timing.items()
    ]
    head = cells(["ms", "in the paper", "median", "99th percentile", "maximum"], "th")
    ends = "<span>sample taken</span><span>motors written</span>"
    drawing = f'<div class="timeline">{bar}</div><div class="ends">{ends}</div>'
    return (
        '<div class="card" data-name="timeline"><h3>One cycle, along the paper\'s timeline</h3>'
        f"{drawing if 'network' in parts else ''}{table(head, rows)}"
        '<p class="hint">The bar shows medians. Robot and host have separate clocks, so only the '
        "sum of the network's two directions is known.</p></div>"
    )


def _symbol(text: str) -> str:
    words = [word.partition("_") for word in text.replace("-", "&minus;").split()]
    return " ".join(f"<i>{main}</i><sub>{low}</sub>" if low else main for main, _, low in words)


def _notes(run: Run) -> str:
    items = "".join(f"<li>{escape(note)}</li>" for note in run.summary["notes"])
    return f'<ul class="notes">{items}</ul>' if items else ""


def _acts(run: Run) -> str:
    rows = [
        cells([place, number(act["time"], ".2f"), described(act)])
        for place, act in enumerate(run.acts[:_MOST_ACTS], 1)
    ]
    if more := max(0, len(run.acts) - _MOST_ACTS):
        rows.append(cells(["", "", f"and {more} more, which the bag has"]))
    listing = table(cells(["act", "time, s", "what was done"], "th"), rows, "words")
    opened = " open" * (len(rows) <= 8)
    summary = "<summary>What was done from outside</summary>"
    return f'<details class="card acts"{opened}>{summary}{listing}</details>' * bool(rows)


def _section(run: Run, limit: int) -> str:
    parts = {each.name: figure_html(each) for each in run_figures.run_figures(run, limit)}
    parts["delays"] = _timeline(run) + parts.get("delays", "")
    if config := run.recording.config:
        parts["settings"] = details("Settings", ("setting", "value"), config)
    return "".join(parts.values())


def _reason(run: Run) -> str:
    reason = run.summary["reason"]
    return escape(reason[:1].upper() + reason[1:] + ".") if reason else ""


def _view(runs: Sequence[Run], colours: Sequence[str], limit: int) -> str:
    """One attempt of each run."""
    top = _comparison(runs, colours) + animation_html(runs, colours, limit)
    body = f'<div class="top{" few" * (len(runs) <= 2)}">{top}</div>'
    if len(runs) == 1:
        return _notes(runs[0]) + _acts(runs[0]) + body + _section(runs[0], limit)
    if (overlay := run_figures.overlay(runs, limit)).charts:
        body += figure_html(overlay)
    for index, (run, colour) in enumerate(zip(runs, colours, strict=True)):
        body += (
            f'<details class="run"{" open" * (index == 0 or len(runs) == 2)}><summary>'
            f"<h2>{_name(run, colour)}</h2> {_verdict(run)} {_reason(run)}</summary>"
            f"{_notes(run)}{_acts(run)}{_section(run, limit)}</details>"
        )
    return body


def write_run_page(runs: Sequence[Run], path: Path) -> None:
    """Write the report on one run or several, with their other attempts to pick from."""
    others = attempts.others(runs)
    limit = run_figures.point_limit(len(runs) + sum(map(len, others.values())))

    def view(shown: Sequence[Run]) -> str:
        return _view(shown, run_figures.colours(len(shown)), limit)

    if len(runs) == 1:
        title, lead = runs[0].name, f"{_verdict(runs[0])} {_reason(runs[0])}"
    else:
        title = " and ".join(run.name for run in runs) if len(runs) == 2 else f"{len(runs)} runs"
        lead = " ".join(badge(each, each) for each in dict.fromkeys(run.origin for run in runs))
    body = view(runs)
    if listing := attempts.listing(runs, others):
        lead = attempts.overview(runs)
        body = f'{listing}<div id="shown">{body}</div>' + "".join(
            f'<template data-attempt="{number}">{view(shown)}</template>'
            for number, shown in others.items()
        )
    write_page(path, title, lead, body, ("attempts.js", "zoom.js", "animation.js"))
