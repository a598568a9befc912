"""The page of a report on a sweep: its maps, its curves and the table of all results."""

from html import escape
from pathlib import Path
from typing import Any

from twipr.report import maps
from twipr.report.page import badge, cells, details, table, write_page
from twipr.report.svg import figure_html, heatmap_html
from twipr.report.sweep_cells import (
    Cell,
    fall_percentage,
    finite,
    is_of_one_trial,
    provenance,
    read_cells,
    varying,
)
from twipr.report.sweep_curves import sweep_figures
from twipr.statistics import results
from twipr.statistics.metrics import TRACKED
from twipr.statistics.results import look_up, percent_range, unfinished_in_words
from twipr.statistics.text import NO_VALUE, decimals, number
from twipr_common.words import counted

_TRAFFIC_COLUMNS = {
    "sent": (("packet_rate",), ".0%"),
    "age at the motors, ms": (("age_ms", "motors", "mean"), ".0f"),
    "compute, ms": (("compute_ms", "p50"), ".2f"),
    "worst": (("compute_ms", "max"), ".1f"),
}


def _with_interval(cell: Cell, *keys: str) -> str:
    value, half = cell.figure(*keys), cell.figure("ci95", *keys)
    if value is None:
        return f"<td>{NO_VALUE}</td>"
    digits = decimals(value)
    spread = "" if half is None else f" <small>&plusmn;{half:.{digits}f}</small>"
    if is_of_one_trial(cell, keys):
        spread = " <small>one trial</small>"
    return f"<td>{value:.{digits}f}{spread}</td>"


def _row(cell: Cell, names: list[str]) -> str:
    _, low, high = fall_percentage(cell)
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


def _map_html(sheet: maps.Map | None) -> str:
    if sheet is None:
        return ""
    caption = maps.CAPTION
    if len(sheet.panels) > maps.MAX_PANELS:
        caption += f" Only {maps.MAX_PANELS} of {len(sheet.panels)} are drawn; the table has all."
    return (
        '<figure class="card" data-name="sweep-map"><h3>Map</h3>'
        f'<div class="charts columns-2">{"".join(map(heatmap_html, maps.heatmaps(sheet)))}</div>'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _table_html(found: list[Cell], names: list[str]) -> str:
    head = "".join(f'<th class="text">{escape(name)}</th>' for name in names) + cells(
        [
            "falls",
            "tipped",
            "ran out",
            "cost",
            *(
                f"{kind} {name.replace('_', ' ')}"
                for kind in ("true", "estimated")
                for name in TRACKED
            ),
            "voltage RMS, V",
            "missed",
            "standby",
            *_TRAFFIC_COLUMNS,
        ],
        "th",
    )
    return (
        '<div class="card"><h3>All results</h3>'
        + table(head, [_row(cell, names) for cell in found], "sweep")
        + '<p class="hint">Angles are RMSE in rad, the mean over the trials that did not fall. '
        "Small figures are 95 % confidence intervals. A fall is a robot that tipped, or a link "
        "that gave out: the sequence ran out, and the motors were switched off. Missed is lost "
        "plus late.</p></div>"
    )


def write_sweep_report(document: dict[str, Any], path: Path) -> None:
    """Write the page for what `twipr bench` puts in results.json."""
    found = read_cells(document)
    varied = varying([cell.settings for cell in found])
    names = list(found[0].labels if found else ()) or varied or ["controller", "channel"]
    settings = found[0].settings if found else {}
    fixed = {name: value for name, value in settings.items() if name not in varied}
    body = (
        _unfinished_html(document)
        + _too_slow_html(found, names)
        + _map_html(maps.sweep_map(found))
        + "".join(map(figure_html, sweep_figures(found)))
        + _table_html(found, names)
        + details("Settings of all results", ("setting", "value"), fixed)
    )
    if facts := provenance(document):
        body += details("What produced them", ("what", "which"), facts)
    trials = counted(sum(cell.result["trials"] for cell in found), "trial", thousands=",")
    lead = f"{badge('simulated', 'simulated')} {trials}"
    if seconds := finite(document.get("simulated_seconds")):
        lead += f", {seconds:,.0f} s of simulated time"
    if not document.get("complete", True):
        lead = f"{badge('unfinished', 'fault')} {lead}"
    title = look_up(document, "study", "title") or "Benchmark"
    write_page(path, str(title), lead + ".", body)
