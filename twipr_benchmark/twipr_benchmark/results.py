"""A benchmark's figures: the statistics of a cell, and the files and table that show them."""

import contextlib
import csv
import decimal
import io
import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import betaincinv, stdtrit

from twipr_benchmark.metrics import TRACKED
from twipr_benchmark.recording import Array
from twipr_benchmark.tally import Tally
from twipr_description.plant import FAMILIES

FORMAT = 2  # In version 1, `loss_rate` holds the late answers too.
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
LEGEND = (
    "Simulated. RMSE in rad on the true state, and RMS volts: means ± 95 % intervals over\n"
    "the trials that did not fall. est. pitch is by the paper's estimator, offset included.\n"
    "The fall rate lies within its bounds with 95 % confidence (Clopper-Pearson)."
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


def _spread(known: Array) -> dict[str, float | None]:
    if not len(known):
        return {"median": None, "worst": None}
    return {"median": float(np.median(known)), "worst": float(known.max())}


def _result(settings: Mapping[str, Any], tally: Tally) -> dict[str, Any]:
    means: dict[str, Any] = {"rmse": {}, "rmse_true": {}}
    margins: dict[str, Any] = {"rmse": {}, "rmse_true": {}}
    for kind in ("rmse", "rmse_true"):
        for name in TRACKED:
            means[kind][name], margins[kind][name] = _mean_and_margin(tally.values(kind, name))
    means["voltage_rms"], margins["voltage_rms"] = _mean_and_margin(tally.values("voltage_rms"))
    cycles = max(1, tally.sums["cycles"])
    return {
        **{name: settings[name] for name in HEADLINE},
        "trials": tally.trials,
        "falls": tally.falls,
        "fall_rate_ci95": fall_rate_interval(tally.falls, tally.trials),
        **means,
        "ci95": margins,
        "spread": {
            "pitch_deviation": _spread(tally.values("pitch_deviation")),
            "wheel_angle": _spread(tally.values("rmse_true", "wheel_angle")),
        },
        "loss_rate": tally.sums["lost"] / cycles,
        "late_rate": tally.sums["late"] / cycles,
        "standby_rate": tally.sums["standby_cycles"] / cycles,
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


def document(results: Sequence[Mapping[str, Any]], complete: bool) -> dict[str, Any]:
    """What results.json holds."""
    return {
        "format": FORMAT,
        "complete": complete,
        "results": list(results),
        "simulated_seconds": sum(result["simulated_seconds"] for result in results),
    }


def _text(value: object) -> str:
    if isinstance(value, tuple | list):
        return " ".join(map(_text, value))
    # A file name that is not UTF-8 reaches us as surrogates, which nothing can print.
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return text.encode(errors="backslashreplace").decode()


def _csv_row(result: Mapping[str, Any]) -> dict[str, object]:
    row = flat(result)
    for name, value in result["settings"].items():
        # A spreadsheet would run such text as a formula.
        formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@"))
        row[name] = "'" * formula + _text(value)
    return row


def flat(result: Mapping[str, Any]) -> dict[str, object]:
    """One result as a row of a table: its settings, and then its figures."""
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
    return row | {key: result.get(key) for key in ("loss_rate", "standby_rate", "late_rate")}


def csv_text(results: Sequence[Mapping[str, Any]]) -> str:
    """What results.csv holds."""
    table = io.StringIO()
    if rows := [_csv_row(result) for result in results]:
        writer = csv.DictWriter(table, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return table.getvalue()


def save(folder: Path, results: Sequence[Mapping[str, Any]], complete: bool) -> None:
    """Replace results.json and results.csv, each whole or not at all."""
    text = json.dumps(document(results, complete), indent=2, allow_nan=False) + "\n"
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
            times.setdefault(trial["reason"], []).append(trial["duration"])
    return [
        f"{len(each)} of the falls: {reason}, after {np.median(each):.1f} s (median)."
        for reason, each in times.items()
    ]


def _follows_controller(results: Sequence[Mapping[str, Any]], name: str) -> bool:
    """Whether a setting differs only between controllers, as their own defaults do."""
    pairs = {(each["controller"], each["settings"][name]) for each in results}
    return len(pairs) == len(dict(pairs))


def table_rows(results: Sequence[Mapping[str, Any]], with_paper: bool = False) -> list[list[str]]:
    """The head and the rows of the table, with a column for each setting that varies."""
    varying = [
        name
        for name, first in results[0]["settings"].items()
        if name in HEADLINE[:3] or any(each["settings"][name] != first for each in results)
        if not (name in ("horizon", "delay") and _follows_controller(results, name))
    ]
    digits = dict(zip(TRACKED, (2, 4, 4), strict=True))
    rows = [[*varying, "falls", "wheel", "pitch", "yaw", "volts", "est. pitch", "lost"]]
    standby = any(result["standby_rate"] for result in results)
    late = any(result.get("late_rate") for result in results)
    rows[0] += ["late"] * late + ["standby"] * standby
    # Robots that differ are better told by their median and their worst than by a mean.
    spread = SPREAD_COLUMNS * any(str(each["plant"]) in FAMILIES for each in results)
    rows[0] += [*(title for title, *_ in spread), "fall rate"]
    for result in results:
        margins = result["ci95"]
        rows.append(
            [
                *(_text(result["settings"][name]) for name in varying),
                f"{result['falls']}/{result['trials']}",
                *(
                    _figure(result["rmse_true"][name], margins["rmse_true"][name], digits[name])
                    for name in TRACKED
                ),
                _figure(result["voltage_rms"], margins["voltage_rms"], 2),
                _figure(result["rmse"]["pitch"], None, 3),
                f"{result['loss_rate']:.1%}",
                *[f"{result.get('late_rate', 0):.1%}"] * late,
                *[f"{result['standby_rate']:.1%}"] * standby,
                *(_figure(result["spread"][name][key], None, n) for _, name, key, n in spread),
                percent_range(*fall_rate_interval(result["falls"], result["trials"])),
            ]
        )
    if with_paper:
        for mode, figures in PAPER_RMSE.items():
            shown = [
                _figure(*each) for each in zip(figures, [None] * 3, digits.values(), strict=True)
            ]
            row = ["(Music et al.)", mode, "real robot", "", *shown]
            rows.append(row + [""] * (len(rows[0]) - len(row)))
    return rows


def table(results: Sequence[Mapping[str, Any]], with_paper: bool = False) -> str:
    """The results as aligned text."""
    rows = table_rows(results, with_paper)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([*lines, "", LEGEND, *_why_they_fell(results)])
