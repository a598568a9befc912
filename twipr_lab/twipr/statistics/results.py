"""A benchmark's figures: the statistics of a cell, and the files and table that show them."""

import contextlib
import csv
import decimal
import functools
import io
import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import betaincinv, stdtrit

from twipr.recordings.recording import Array
from twipr.statistics.metrics import RAN_OUT, TRACKED
from twipr.statistics.tally import Tally
from twipr_brick.messages import REASONS
from twipr_description.plant import FAMILIES

# In version 1, `loss_rate` holds the late answers too. Version 2 ends before `packets`, and
# version 3 lacks `cost`, `provenance` and `missing`. Version 4 lacks `tipped`, `ran_out`,
# `missed_rate` and `compute_ms.late`, and has an interval for the cost.
FORMAT = 5
CONFIDENCE = 0.95
# The settings that each result repeats at its top level.
HEADLINE = (
    "controller", "mode", "channel", "plant", "experiment", "period_ms", "horizon", "delay",
    "robots",
)  # fmt: skip
# Music et al., table 2: means of ten trials on the real robot, in the order of TRACKED.
PAPER_RMSE = {"local": (2.4141, 0.0116, 0.0849), "networked": (2.4512, 0.0192, 0.0888)}
SPREAD_COLUMNS = (
    ("median deviation", "pitch_deviation", "median", 4),
    ("worst", "pitch_deviation", "worst", 4),
    ("median wheel", "wheel_angle", "median", 2),
)
_LATER_COLUMNS = {
    **{f"packets_{way}": ("packets", way) for way in ("up", "down")},
    **{name: ("packets", name) for name in ("bytes_up", "bytes_down")},
    "packet_rate": ("packet_rate",),
    **{
        f"age_{place}_{kind}_ms": ("age_ms", place, kind)
        for place in ("controller", "motors")
        for kind in ("mean", "peak")
    },
    **{f"compute_{key}_ms": ("compute_ms", key) for key in ("p50", "max")},
    "repeatable": ("repeatable",),
    "cost": ("cost",),
    "compute_late": ("compute_ms", "late"),
}
_TOLERATED = 0.02  # The share of answers that a controller's own time may make late unremarked.
_TIPPED = {reason for outcome, reason in REASONS if outcome == "fell"} - {RAN_OUT}
_MOST_MISSING = 12  # cells that are named
LEGEND = (
    "Simulated. RMSE in rad on the true state, and RMS volts: means ± 95 % intervals over\n"
    "the trials that did not fall. est. pitch is by the paper's estimator, offset included.\n"
    "A fall is a robot that tipped, or a link that gave out: the sequence ran out, and the\n"
    "motors were switched off. missed is lost plus late.\n"
    "cost is the quadratic cost over all trials; a fall pays for the time that it missed.\n"
    "The fall rate lies within its bounds with 95 % confidence (Clopper-Pearson).\n"
    "sent: packets, against two in each cycle. age: the mean, in ms, of the sample behind the\n"
    "applied input. compute: the controller's median and worst time in ms, on this computer."
)


def fall_rate_interval(falls: int, trials: int) -> list[float]:
    """The exact (Clopper-Pearson) confidence interval of the probability to fall."""
    tail = (1 - CONFIDENCE) / 2
    return [
        float(betaincinv(falls, trials - falls + 1, tail)) if falls else 0.0,
        float(betaincinv(falls + 1, trials - falls, 1 - tail)) if falls < trials else 1.0,
    ]


def percent_range(low: float, high: float) -> str:
    """Two shares as percentages of two digits, rounded outward so that they stay bounds."""
    ends = (
        decimal.Context(2, rounding).create_decimal(f"{100 * end:.12g}").normalize()
        for end, rounding in ((low, decimal.ROUND_FLOOR), (high, decimal.ROUND_CEILING))
    )
    return "{:f}-{:f}%".format(*ends)


def _mean_and_margin(known: Array) -> tuple[float | None, float | None]:
    if len(known) < 2:
        return (float(known[0]) if len(known) else None), None
    quantile = stdtrit(len(known) - 1, (1 + CONFIDENCE) / 2)
    return float(np.mean(known)), float(quantile * np.std(known, ddof=1) / math.sqrt(len(known)))


def mean_and_margin(values: Sequence[float | None]) -> tuple[float | None, float | None]:
    """The mean of the known values, and half the width of its confidence interval (Student)."""
    return _mean_and_margin(np.array([value for value in values if value is not None], float))


def _mean_and_interval(known: Array, randomised: bool) -> tuple[float | None, float | None]:
    """Student's interval covers only 91 % of the means of skewed figures, so it is widened.

    That does not suffice for two trials, or for random robots, of which a few stray very far.
    """
    mean, margin = _mean_and_margin(known)
    if margin is None or len(known) < 3 or randomised:
        return mean, None
    return mean, margin * (1 + len(known) ** -0.5)


def _spread(known: Array) -> dict[str, float | None]:
    if not len(known):
        return {"median": None, "worst": None}
    return {"median": float(np.median(known)), "worst": float(known.max())}


def _compute_ms(tally: Tally) -> dict[str, float] | None:
    """The percentiles are the medians of those of the trials."""
    times = {key: tally.values("compute_ms", key) for key in ("p50", "p99")}
    if not len(times["p50"]):
        return None
    late = float(tally.values("compute_ms", "late").mean())
    found = {key: float(np.median(times[key])) for key in times}
    return found | {"max": tally.worst_compute_ms, "late": late}


def _result(settings: Mapping[str, Any], tally: Tally) -> dict[str, Any]:
    means: dict[str, Any] = {"rmse": {}, "rmse_true": {}}
    margins: dict[str, Any] = {"rmse": {}, "rmse_true": {}}
    estimate = functools.partial(_mean_and_interval, randomised=bool(settings.get("randomise")))
    for kind in ("rmse", "rmse_true"):
        for name in TRACKED:
            means[kind][name], margins[kind][name] = estimate(tally.values(kind, name))
    means["voltage_rms"], margins["voltage_rms"] = estimate(tally.values("voltage_rms"))
    # One rare fall outweighs hundreds of trials, so no interval of the cost keeps its promise.
    means["cost"], margins["cost"] = _mean_and_margin(tally.values("cost"))[0], None
    cycles = max(1, tally.sums["cycles"])
    return {
        **{name: settings[name] for name in HEADLINE},
        "trials": tally.trials,
        "falls": tally.falls,
        "tipped": tally.tipped,
        "ran_out": tally.ran_out,
        "fall_rate_ci95": fall_rate_interval(tally.falls, tally.trials),
        **means,
        "ci95": margins,
        "spread": {
            "pitch_deviation": _spread(tally.values("pitch_deviation")),
            "wheel_angle": _spread(tally.values("rmse_true", "wheel_angle")),
        },
        "loss_rate": tally.sums["lost"] / cycles,
        "late_rate": tally.sums["late"] / cycles,
        "missed_rate": (tally.sums["lost"] + tally.sums["late"]) / cycles,
        "standby_rate": tally.sums["standby_cycles"] / cycles,
        **tally.traffic.figures(),
        "compute_ms": _compute_ms(tally),
        "repeatable": tally.repeatable,
        "per_robot": {name: robot.figures() for name, robot in tally.robots.items()},
        "first_seed": tally.first_seed,
        "fallen": tally.fallen,
        "simulated_seconds": tally.sums["simulated_seconds"],
        "settings": dict(settings),
    }


def cell_result(
    settings: Mapping[str, Any], trials: Iterable[Mapping[str, Any]], listed: int = sys.maxsize
) -> dict[str, Any]:
    """Errors are means over the trials that did not fall. The first `listed` falls are named."""
    with contextlib.closing(Tally(listed)) as tally:
        for trial in trials:
            tally.add(trial)
        return _result(settings, tally)


def upgraded(result: Mapping[str, Any]) -> dict[str, Any]:
    """A stored result of any version, with what it tells of today's keys."""
    found = dict(result)
    if isinstance(margins := result.get("ci95"), dict):  # That of the cost never held.
        found["ci95"] = margins | {"cost": None}
    with contextlib.suppress(KeyError, TypeError, AttributeError):  # Its reader names any damage.
        found.setdefault("missed_rate", result["loss_rate"] + result.get("late_rate", 0))
        if "ran_out" not in result and len(result["fallen"]) == result["falls"]:
            reasons = [each["reason"].rpartition(": ")[2] for each in result["fallen"]]
            found["ran_out"] = reasons.count(RAN_OUT)
            found["tipped"] = sum(each in _TIPPED for each in reasons)
    return found


def falls_in_words(result: Mapping[str, Any], between: str = "/") -> str:
    """The count, and in how many of them the link gave out."""
    ran_out = f" ({count} ran out)" if (count := result.get("ran_out")) else ""
    return f"{result['falls']}{between}{result['trials']}{ran_out}"


def too_slow(result: Mapping[str, Any]) -> str:
    """Empty, unless the controller's own time would have made its answers late."""
    late = look_up(result, "compute_ms", "late") or 0
    return f"too slow: {late:.0%} more would be late" * (late > _TOLERATED)


def document(
    results: Sequence[Mapping[str, Any]], complete: bool, more: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """What results.json holds, with any `more` keys."""
    return {
        "format": FORMAT,
        "complete": complete,
        **(more or {}),
        "results": list(results),
        "simulated_seconds": sum(result["simulated_seconds"] for result in results),
    }


def _text(value: object) -> str:
    if isinstance(value, tuple | list):
        return " ".join(map(_text, value))
    # A file name that is not UTF-8 reaches us as surrogates, which nothing can print.
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return text.encode(errors="backslashreplace").decode()


def _in_words(labels: Mapping[str, str]) -> str:
    """A cell's place in its grid."""
    return "; ".join(f"{axis} {label}" for axis, label in labels.items())


def unfinished_in_words(document: Mapping[str, Any]) -> str:
    """What a sweep lacks and how it goes on; empty if it is complete."""
    if document.get("complete", True):
        return ""
    missing, command = document.get("missing"), document.get("resume")
    if not missing or not command:
        return "The sweep is unfinished. To resume it, repeat its command with the same --out."
    count = missing[-1]["cell"]
    done = f"{count - len(missing)} of {count} cells are" if count > 1 else "its only cell is not"
    lines = [f"The sweep is unfinished: {done} done. Missing:"]
    lines += [
        f"  cell {each['cell']}: {_in_words(each['labels'])}".rstrip(": ") for each in missing
    ]
    if len(missing) > _MOST_MISSING:
        lines[_MOST_MISSING + 1 :] = [f"  and {len(missing) - _MOST_MISSING} more"]
    return "\n".join([*lines, f"To resume: {command}"])


def _csv_row(result: Mapping[str, Any]) -> dict[str, object]:
    row = flat(result)
    labels = {f"label_{axis}": label for axis, label in result.get("labels", {}).items()}
    for name, value in (result["settings"] | labels).items():
        # A spreadsheet would run such text as a formula.
        formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@"))
        row[name] = "'" * formula + _text(value)
    return row


def flat(result: Mapping[str, Any]) -> dict[str, object]:
    """One result as a row of a table: its settings, and then its figures."""
    result = upgraded(result)
    row: dict[str, object] = dict(result["settings"])
    row |= {key: result[key] for key in ("first_seed", "trials", "falls")}
    row["fall_rate_low"], row["fall_rate_high"] = result["fall_rate_ci95"]
    for kind in ("rmse", "rmse_true"):
        for name in TRACKED:
            row[f"{kind}_{name}"] = result[kind][name]
            row[f"{kind}_{name}_ci95"] = result["ci95"][kind][name]
    row["voltage_rms"], row["voltage_rms_ci95"] = (
        result["voltage_rms"],
        result["ci95"]["voltage_rms"],
    )
    for name, figures in result.get("spread", {}).items():
        row |= {f"{name}_{key}": value for key, value in figures.items()}
    row |= {key: result.get(key) for key in ("loss_rate", "standby_rate", "late_rate")}
    if "packets" in result:
        row |= {name: look_up(result, *keys) for name, keys in _LATER_COLUMNS.items()}
    return row | {key: result.get(key) for key in ("missed_rate", "tipped", "ran_out")}


def look_up(result: Any, *keys: str) -> Any:
    for key in keys:
        result = result and result.get(key)
    return result


def csv_text(results: Sequence[Mapping[str, Any]]) -> str:
    """What results.csv holds."""
    table = io.StringIO()
    if rows := [_csv_row(result) for result in results]:
        writer = csv.DictWriter(table, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return table.getvalue()


def save(
    folder: Path,
    results: Sequence[Mapping[str, Any]],
    complete: bool,
    more: Mapping[str, Any] | None = None,
) -> None:
    """Replace results.json and results.csv, each whole or not at all."""
    text = json.dumps(document(results, complete, more), indent=2, allow_nan=False) + "\n"
    for name, content in (("results.json", text), ("results.csv", csv_text(results))):
        draft = folder / f".{name}"
        draft.write_text(content, "utf-8", errors="backslashreplace", newline="")
        draft.replace(folder / name)


def _figure(mean: float | None, margin: float | None, digits: int) -> str:
    if mean is None:
        return "-"
    return f"{mean:.{digits}f}" + ("" if margin is None else f" ±{margin:.{digits}f}")


def _why_they_fell(results: Sequence[Mapping[str, Any]]) -> list[str]:
    times: dict[str, list[float]] = {}
    for result in results:
        for trial in result["fallen"]:
            # In a fleet, the reason begins with the robot.
            times.setdefault(trial["reason"].rpartition(": ")[2], []).append(trial["duration"])
    return [
        f"{len(each)} of the falls: {reason}, after {np.median(each):.1f} s (median)."
        for reason, each in times.items()
    ]


def _follows_controller(results: Sequence[Mapping[str, Any]], name: str) -> bool:
    """Whether a setting differs only between controllers, as their own defaults do."""
    pairs = {(each["controller"], each["settings"][name]) for each in results}
    return len(pairs) == len(dict(pairs))


def _traffic_cells(result: Mapping[str, Any]) -> list[str]:
    rate, times = result.get("packet_rate"), result.get("compute_ms")
    return [
        "-" if rate is None else f"{rate:.0%}",
        _figure(look_up(result, "age_ms", "motors", "mean"), None, 0),
        f"{times['p50']:.2f}/{times['max']:.1f} {too_slow(result)}".strip() if times else "-",
    ]


def _remarks(results: Sequence[Mapping[str, Any]]) -> list[str]:
    rows = [str(row) for row, each in enumerate(results, 1) if not each.get("repeatable", True)]
    remarks = [f"Not repeatable: row {', '.join(rows)}."] * bool(rows)
    if any(map(too_slow, results)):
        remarks.append(
            "A trial does not wait for the controller, so a row that is too slow is better than a\n"
            "live run would be. compute_ms charges each answer a time of your choice."
        )
    if any(each.get("per_robot") for each in results):
        remarks.append(
            "A fleet's trial is a fall if any robot falls, and has its worst robot's figures.\n"
            "per_robot in the JSON has those of each."
        )
    return remarks


def _varying(results: Sequence[Mapping[str, Any]]) -> list[str]:
    """The settings that tell the results apart."""
    return [
        name
        for name, first in (results[0]["settings"].items() if results else ())
        if any(_text(each["settings"][name]) != _text(first) for each in results)
        if not (name in ("horizon", "delay") and _follows_controller(results, name))
    ]


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A terminal would obey control characters in users' text."""
    rows = [["".join(c if c.isprintable() else "?" for c in cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def table_rows(results: Sequence[Mapping[str, Any]], with_paper: bool = False) -> list[list[str]]:
    """The head and the rows of the table, with a column for each setting that varies."""
    shown = {*HEADLINE[:3], *_varying(results)}
    varying = list(results[0].get("labels", ())) or [
        x for x in results[0]["settings"] if x in shown
    ]
    digits = dict(zip(TRACKED, (2, 4, 4), strict=True))
    rows = [[*varying, "falls", "wheel", "pitch", "yaw", "volts", "est. pitch", "missed"]]
    standby = any(result["standby_rate"] for result in results)
    late = any(result.get("late_rate") for result in results)
    rows[0] += ["of that late"] * late + ["standby"] * standby
    # Robots that differ are better told by their median and their worst than by a mean.
    spread = SPREAD_COLUMNS * any(str(each["plant"]) in FAMILIES for each in results)
    rows[0] += [*(title for title, *_ in spread), "fall rate"]
    counted = any("packets" in result for result in results)
    costed = any("cost" in result for result in results)
    rows[0] += ["cost"] * costed + ["sent", "age", "compute"] * counted
    for result in map(upgraded, results):
        margins = result["ci95"]
        rows.append(
            [
                *(_text((result.get("labels") or result["settings"])[name]) for name in varying),
                falls_in_words(result),
                *(
                    _figure(result["rmse_true"][name], margins["rmse_true"][name], digits[name])
                    for name in TRACKED
                ),
                _figure(result["voltage_rms"], margins["voltage_rms"], 2),
                _figure(result["rmse"]["pitch"], None, 3),
                f"{result['missed_rate']:.1%}",
                *[f"{result.get('late_rate', 0):.1%}"] * late,
                *[f"{result['standby_rate']:.1%}"] * standby,
                *(_figure(result["spread"][name][key], None, n) for _, name, key, n in spread),
                percent_range(*fall_rate_interval(result["falls"], result["trials"])),
                *[_figure(result.get("cost"), None, 2)] * costed,
                *_traffic_cells(result) * counted,
            ]
        )
    if with_paper:
        for mode, figures in PAPER_RMSE.items():
            known = [
                _figure(*each) for each in zip(figures, [None] * 3, digits.values(), strict=True)
            ]
            row = ["(Music et al.)", mode, "real robot", "", *known]
            rows.append(row + [""] * (len(rows[0]) - len(row)))
    return rows


def table(results: Sequence[Mapping[str, Any]], with_paper: bool = False) -> str:
    """The results as aligned text."""
    lines = _aligned(table_rows(results, with_paper))
    return "\n".join([*lines, "", LEGEND, *_remarks(results), *_why_they_fell(results)])
