"""Results as a table for a terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from twipr.statistics.intervals import fall_rate_interval
from twipr.statistics.metrics import TRACKED
from twipr.statistics.results import (
    PAPER_RMSE,
    as_text,
    falls_in_words,
    look_up,
    percent_range,
    too_slow,
    upgraded,
    varying_settings,
)
from twipr_description.plant import FAMILIES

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
_ALWAYS_SHOWN = ("controller", "mode", "channel")
_DIGITS = {"wheel_angle": 2, "pitch": 4, "yaw": 4}


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Lines with the columns flush left, without the control characters of users' text."""
    # pandas' to_string sets cells flush right and one space apart. Ours hold spaces, and
    # 2.47 would stand under the margin of 1.76 ±1.01.
    rows = [["".join(c if c.isprintable() else "?" for c in cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _figure(mean: float | None, digits: int, margin: float | None = None) -> str:
    if mean is None:
        return "-"
    return f"{mean:.{digits}f}" + ("" if margin is None else f" ±{margin:.{digits}f}")


def _cells(result: Mapping[str, Any]) -> dict[str, str]:
    """Every figure that the table can show, by its heading."""

    def shown(digits: int, *keys: str) -> str:
        return _figure(look_up(result, *keys), digits, look_up(result, "ci95", *keys))

    rate, times = result.get("packet_rate"), result.get("compute_ms")
    compute = f"{times['p50']:.2f}/{times['max']:.1f} {too_slow(result)}" if times else "-"
    return {
        "falls": falls_in_words(result),
        **{
            name.removesuffix("_angle"): shown(_DIGITS[name], "rmse_true", name) for name in TRACKED
        },
        "volts": shown(2, "voltage_rms"),
        "est. pitch": _figure(result["rmse"]["pitch"], 3),
        "missed": f"{result['missed_rate']:.1%}",
        "of that late": f"{result.get('late_rate', 0):.1%}",
        "standby": f"{result['standby_rate']:.1%}",
        "median deviation": shown(4, "spread", "pitch_deviation", "median"),
        "worst": shown(4, "spread", "pitch_deviation", "worst"),
        "median wheel": shown(2, "spread", "wheel_angle", "median"),
        "fall rate": percent_range(*fall_rate_interval(result["falls"], result["trials"])),
        "cost": shown(2, "cost"),
        "sent": "-" if rate is None else f"{rate:.0%}",
        "age": shown(0, "age_ms", "motors", "mean"),
        "compute": compute.strip(),
    }


def _useful(results: Sequence[Mapping[str, Any]]) -> dict[str, bool]:
    """For each column that is not always shown, whether it tells anything of these results."""
    # Robots that differ are better told by their median and their worst than by a mean.
    family = any(str(each["plant"]) in FAMILIES for each in results)
    return {
        "of that late": any(each.get("late_rate") for each in results),
        "standby": any(each["standby_rate"] for each in results),
        **dict.fromkeys(("median deviation", "worst", "median wheel"), family),
        "cost": any("cost" in each for each in results),
        **dict.fromkeys(("sent", "age", "compute"), any("packets" in each for each in results)),
    }


def table_rows(results: Sequence[Mapping[str, Any]], with_paper: bool = False) -> list[list[str]]:
    """The head and the rows of the table, with a column for each setting that varies."""
    shown, first = {*_ALWAYS_SHOWN, *varying_settings(results)}, results[0]
    axes = list(first.get("labels", ())) or [name for name in first["settings"] if name in shown]
    figures, useful = [_cells(upgraded(result)) for result in results], _useful(results)
    headings = [heading for heading in figures[0] if useful.get(heading, True)]
    rows = [axes + headings]
    for result, cells in zip(results, figures, strict=True):
        place = result.get("labels") or result["settings"]
        rows.append([as_text(place[axis]) for axis in axes] + [cells[each] for each in headings])
    for mode, errors in PAPER_RMSE.items() if with_paper else ():
        row = ["(Music et al.)", mode, "real robot", "", *map(_figure, errors, _DIGITS.values())]
        rows.append(row + [""] * (len(rows[0]) - len(row)))
    return rows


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


def table(results: Sequence[Mapping[str, Any]], with_paper: bool = False) -> str:
    """The results as aligned text."""
    lines = aligned(table_rows(results, with_paper))
    return "\n".join([*lines, "", LEGEND, *_remarks(results), *_why_they_fell(results)])
