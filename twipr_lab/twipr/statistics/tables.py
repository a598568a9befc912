"""A sweep's results as a table for a paper, in LaTeX or Markdown."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from twipr.statistics import results
from twipr.statistics.intervals import fall_rate_interval
from twipr.statistics.text import NO_VALUE, decimals, printable

_Result = Mapping[str, Any]


def _number(value: float | None, margin: float | None = None) -> str:
    """Three significant digits."""
    if value is None:
        return NO_VALUE
    digits = decimals(value)
    return f"{value:.{digits}f}" + ("" if margin is None else f" ± {margin:.{digits}f}")


def _mean(*keys: str) -> Callable[[_Result], str]:
    return lambda result: _number(
        results.look_up(result, *keys), results.look_up(result, "ci95", *keys)
    )


def _spread(name: str) -> Callable[[_Result], str]:
    def text(result: _Result) -> str:
        median, worst = (results.look_up(result, "spread", name, k) for k in ("median", "worst"))
        return _number(median) + ("" if median is None else f" ({_number(worst)})")

    return text


def _fall_rate(result: _Result) -> str:
    bounds = results.percent_range(*fall_rate_interval(result["falls"], result["trials"]))
    rate = 100 * result["falls"] / max(1, result["trials"])
    ran_out = f", {result.get('ran_out')} ran out" * bool(result.get("ran_out"))
    return f"{rate:.3g} ({bounds.replace('-', NO_VALUE).rstrip('%')}){ran_out}"


def _percent(key: str) -> Callable[[_Result], str]:
    return lambda result: _number(result.get(key) and 100 * result[key])


# By the name that a study gives it: a figure's heading, and its text.
FIGURES: dict[str, tuple[str, Callable[[_Result], str]]] = {
    "falls": ("falls", lambda result: results.falls_in_words(result, " of ")),
    "fall_rate": ("falls, %", _fall_rate),
    "cost": ("cost", _mean("cost")),
    "wheel": ("wheel RMSE, rad", _mean("rmse_true", "wheel_angle")),
    "pitch": ("pitch RMSE, rad", _mean("rmse_true", "pitch")),
    "yaw": ("yaw RMSE, rad", _mean("rmse_true", "yaw")),
    "voltage": ("voltage RMS, V", _mean("voltage_rms")),
    "pitch_deviation": ("pitch deviation, rad: median (worst)", _spread("pitch_deviation")),
    "wheel_median": ("wheel RMSE, rad: median (worst)", _spread("wheel_angle")),
    "missed": ("answers missed, %", _percent("missed_rate")),
    "lost": ("answers lost, %", _percent("loss_rate")),
    "sent": ("packets sent, %", _percent("packet_rate")),
    "age": ("age at the motors, ms", _mean("age_ms", "motors", "mean")),
}
DEFAULT_FIGURES = ("falls", "cost", "pitch", "wheel", "voltage")
_NOTE = (
    "Simulated. Intervals are at 95 %. The cost covers all trials, and the other errors only those "
    "without a fall."
)
_RAN_OUT = " Where a sequence ran out, the motors were switched off, even on an upright robot."


class Table(NamedTuple):
    """The first `labels` columns hold users' text, and the others figures."""

    head: list[str]
    rows: list[list[str]]
    labels: int
    caption: str


def _places_of(found: Sequence[_Result]) -> list[dict[str, str]]:
    """Each result's labels; without a study, its settings that vary."""
    if all("labels" in result for result in found):
        return [dict(result["labels"]) for result in found]
    names = dict.fromkeys(["controller", *results.varying_settings(found)])
    return [{name: results.as_text(each["settings"][name]) for name in names} for each in found]


def table_of(document: Mapping[str, Any]) -> Table:
    """A row for each cell; or, where a study names an axis `across`, for each figure."""
    found, study = list(map(results.upgraded, document["results"])), document.get("study") or {}
    places, across = _places_of(found), study.get("across")
    wanted = study.get("figures") or [DEFAULT_FIGURES] * len(found)
    axes = [axis for axis in (places[0] if places else ()) if axis != across]
    rows: dict[tuple[str, ...], dict[str, str]] = {}
    for result, place, names in zip(found, places, wanted, strict=False):
        for heading, text in (FIGURES[name] for name in names):
            key = (*(place[axis] for axis in axes), *[heading] * bool(across))
            rows.setdefault(key, {})[place[across] if across else heading] = text(result)
    columns = list(dict.fromkeys(name for row in rows.values() for name in row))
    lines = []
    above: tuple[str, ...] = ()
    for key, row in rows.items():
        # A label is written once, at the head of its group.
        shown = ["" if key[: at + 1] == above[: at + 1] else each for at, each in enumerate(key)]
        lines.append([*(shown if across else key), *(row.get(name, "") for name in columns)])
        above = key
    heads = [*(axis.replace("_", " ") for axis in axes), *[""] * bool(across)]
    title = f"{study['title'].rstrip('.')}. " if study.get("title") else ""
    unfinished = "" if document.get("complete", True) else "Unfinished: cells are missing. "
    caption = title + unfinished + _NOTE + _RAN_OUT * any(each.get("ran_out") for each in found)
    for result, place in zip(found, places, strict=True):
        if slow := results.too_slow(result):
            caption += f" {', '.join(place.values())} is {slow}."
    return Table([*heads, *columns], lines, len(heads), caption)


_GREEK = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi circ pi rho
    varsigma sigma tau upsilon phi chi psi omega"""
_IN_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"$\pm$", NO_VALUE: "--",
    "[": "{[}", "]": "{]}", "*": "{*}", '"': "''", "`": r"\textasciigrave{}",
    "\N{LESS-THAN OR EQUAL TO}": r"$\le$", "\N{GREATER-THAN OR EQUAL TO}": r"$\ge$",
    "\N{MINUS SIGN}": "$-$",
    **{each: "\\" + each for each in "&%$#_{}"},
    # pdfLaTeX knows no Greek letters in text.
    **{chr(0x3B1 + place): f"$\\{name}$" for place, name in enumerate(_GREEK.split())},
}  # fmt: skip


def latex(table: Table) -> str:
    """A floating table. It needs the package booktabs."""

    def escaped(text: str) -> str:
        plain = re.sub("-(?=-)", "-\0", printable(text))  # Two hyphens would become a dash.
        return "".join(_IN_LATEX.get(each, each) for each in plain).replace("\0", "{}")

    head, *rows = (" & ".join(map(escaped, row)) + r" \\" for row in (table.head, *table.rows))
    alignment = "l" * table.labels + "r" * (len(table.head) - table.labels)
    return "\n".join(
        [
            r"% Needs \usepackage{booktabs}.", r"\begin{table*}", r"\centering",
            rf"\caption{{{escaped(table.caption)}}}", rf"\begin{{tabular}}{{{alignment}}}",
            r"\toprule", head, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}",
            r"\end{table*}", "",
        ]
    )  # fmt: skip


def markdown(table: Table) -> str:
    """As GitHub reads it."""

    def escaped(text: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&~$#]", r"\\\g<0>", printable(text))

    rule = ["---"] * table.labels + ["---:"] * (len(table.head) - table.labels)
    head, *rows = (list(map(escaped, row)) for row in (table.head, *table.rows))
    lines = [f"| {' | '.join(row)} |" for row in (head, rule, *rows)]
    return "\n".join([*lines, "", escaped(table.caption), ""])
