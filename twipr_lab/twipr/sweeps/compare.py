"""Each cell of a sweep against the baseline's cell with the same other settings, seed by seed."""

import math
import re
import textwrap
from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas

from twipr.statistics import paired, results
from twipr.statistics.intervals import fall_rate_interval
from twipr.statistics.metrics import RAN_OUT, STOOD
from twipr.statistics.text_table import aligned
from twipr.sweeps import resume
from twipr.sweeps.settings import GRID_SETTINGS
from twipr.sweeps.trial_table import LABEL, read_rows, table_in
from twipr_common.settings import InputError, parse_number, unknown
from twipr_common.words import counted

# Less is better in each.
FIGURES = {
    "cost": "cost",
    "rmse_true_pitch": "pitch RMSE, rad",
    "pitch_deviation": "pitch deviation, rad",
    "rmse_true_wheel_angle": "wheel RMSE, rad",
    "rmse_true_yaw": "yaw RMSE, rad",
    "voltage_rms": "voltage RMS, V",
}
_COLUMNS = ["seed", "fell", "ran_out", *FIGURES]


@dataclass
class _Cell:
    labels: dict[str, str]
    settings: dict[str, str]  # All of them, and the `folder`. A study's labels may hide them.
    numbers: "array[float]" = field(default_factory=lambda: array("d"))  # `_COLUMNS`, row by row.

    def _rows(self) -> pandas.DataFrame:
        rows = np.frombuffer(self.numbers).reshape(-1, len(_COLUMNS))
        return pandas.DataFrame(rows, columns=_COLUMNS).set_index("seed")

    def table(self) -> pandas.DataFrame:
        """The first row of each seed, in the order of the seeds."""
        rows = self._rows()
        return rows[~rows.index.duplicated()].sort_index()

    def is_consistent(self) -> bool:
        """Whether no seed has two different results. A spreadsheet keeps fewer digits."""
        rows = self._rows()
        return np.allclose(self.table().loc[rows.index], rows, rtol=1e-8, atol=0, equal_nan=True)


def _plain(text: str) -> str:
    """A spreadsheet writes 35.0 as 35, and false as FALSE."""
    return (
        text.lower() if text.lower() in ("true", "false") else re.sub(r"^(-?\d+)\.0$", r"\1", text)
    )


def _read_cells(path: Path, folder: str) -> Iterable[_Cell]:
    """Rows belong together by what was run. Their `cell` counts within one sweep alone."""
    cells: dict[tuple[object, ...], _Cell] = {}
    for row, _ in read_rows(path):
        labels = {
            key.removeprefix(LABEL): row[key] for key in row if key.startswith(LABEL) if row[key]
        }
        texts = [row.get(each.name, each.default_text) for each in GRID_SETTINGS]
        if (key := (*labels.items(), *texts)) not in cells:
            settings = {each.name: _plain(x) for each, x in zip(GRID_SETTINGS, texts, strict=True)}
            cells[key] = _Cell(labels, settings | {"folder": folder})
        try:
            figures = [float(row[name] or math.nan) for name in FIGURES]
            ending = row["outcome"] not in STOOD, row.get("reason", "").endswith(RAN_OUT)
            cells[key].numbers.extend([int(row["seed"]), *ending, *figures])
        except (KeyError, ValueError) as error:
            raise InputError(f"{path}: row {row['row']} is damaged ({error})") from None
    return cells.values()


def _merged(cells: Sequence[_Cell], by_folder: bool) -> list[_Cell]:
    """With labels that tell them apart. Cells that ran the same become one."""
    ran = [cell.settings | {"folder": cell.settings["folder"] * by_folder} for cell in cells]
    labels = [cell.labels for cell in cells]
    shown = {name for each in labels for name in each}
    meanings = {(*x.items(),): y for x, y in zip(labels, ran, strict=True)}
    if any(
        x.keys() != shown or meanings[(*x.items(),)] != y for x, y in zip(labels, ran, strict=True)
    ):
        varying = results.varying_settings(
            [{"controller": x["controller"], "settings": x} for x in ran]
        )
        labels = [{name: each[name] for name in varying} for each in ran]
    merged: dict[tuple[object, ...], _Cell] = {}
    for cell, own, settings in zip(cells, labels, ran, strict=True):
        merged.setdefault((*own.items(),), _Cell(own, settings)).numbers.extend(cell.numbers)
    return list(merged.values())


def _cells_in(paths: Sequence[Path]) -> list[_Cell]:
    read = [cell for path in paths for cell in _read_cells(table_in(path), str(path))]
    # The same settings give other results once a file or twipr itself has changed.
    for by_folder in (False, True):
        cells = _merged(read, by_folder)
        if all(cell.is_consistent() for cell in cells):
            return cells
    raise InputError(
        f"{paths[0]}: one seed has two results under the same settings; give the sweeps' folders "
        "in place of a joined file"
    )


def _same(text: str, other: str) -> bool:
    try:
        return parse_number(text) == parse_number(other)
    except ValueError:
        return text.strip().lower() == other.strip().lower()


def _baseline(cells: list[_Cell], name: str) -> tuple[str, str]:
    """The axis and the label that `name` stands for. It may be written AXIS=VALUE."""
    known = dict.fromkeys(each for cell in cells for each in cell.labels.items())
    named, _, value = name.partition("=")
    named = named.strip().lstrip("-").replace("-", "_").lower()
    if named not in cells[0].labels:
        named, value = "", name
    found = [pair for pair in known if named in ("", pair[0]) and _same(pair[1], value)]
    found = found or list(
        {
            (axis, cell.labels[axis])
            for cell in cells
            for axis, setting in cell.settings.items()
            if axis in cell.labels and named in ("", axis) and _same(setting, value)
        }
    )
    if not found:
        raise unknown("baseline", name, [label for _, label in known])
    if found[1:]:
        choices = " or ".join(sorted(f"{axis}={label}" for axis, label in found))
        raise InputError(f"baseline {name!r} could be {choices}; write one of these")
    return found[0]


def _verdict(falls: Mapping[str, Any], cost: Mapping[str, Any]) -> str:
    """Falls come first. The cost decides only if the cheaper one did not fall more often."""
    if falls["significant"]:
        return "better" if falls["difference"] < 0 else "worse"
    if cost["significant"] and cost["difference"] * falls["difference"] >= 0:
        return "better" if cost["difference"] < 0 else "worse"
    return "undecided"


def _sentence(own: str, baseline: str, found: Mapping[str, Any]) -> str:
    falls, cost, count = found["falls"], found["figures"]["cost"], found["trials"]
    verdict, p = found["verdict"], f"exact paired test, p = {falls['p']:.2g}"
    if falls["significant"]:
        often = "less" if verdict == "better" else "more"
        return f"{own} is {verdict} than {baseline}: it falls {often} often ({p})."
    trials_are = "1 trial is" if count == 1 else f"{count} trials are"
    if falls["falls"] or falls["baseline_falls"]:
        too_few = f"{trials_are} too few to tell the fall rates apart ({p})"
        if falls["trials_needed"]:
            too_few += f"; a difference like this one takes about {falls['trials_needed']}"
    else:
        bound = fall_rate_interval(0, count)[1]
        too_few = f"Neither fell, but {trials_are} too few to rule out a rate of {bound:.1%}"
    if not cost["significant"]:
        costs = f"Both stood in {counted(cost['pairs'], 'pair')}, too few to tell the costs apart"
        if cost["ci95"] == [0, 0]:
            costs = "Where both stood, their costs are the same"
        elif cost["pairs_needed"]:
            costs += f"; that takes about {max(cost['pairs_needed'], cost['pairs'] + 1)}"
        return f"No verdict. {too_few}. {costs}."
    share = abs(cost["difference"]) / cost["baseline_mean"]
    lower = f"{100 * share:.3g}% {'lower' if cost['difference'] < 0 else 'higher'}"
    if verdict == "undecided":
        often = "more" if falls["difference"] > 0 else "less"
        return (
            f"No verdict: where both stood, the cost of {own} is {lower}, but it fell {often} "
            f"often. {too_few}."
        )
    return f"{own} is {verdict} than {baseline} where both stood: its cost is {lower}. {too_few}."


def _pair(own: _Cell, baseline: _Cell, axis: str) -> dict[str, Any] | None:
    mine, other = own.table().align(baseline.table(), join="inner", axis="index")
    if mine.empty:
        return None
    stood = (mine["fell"] == 0) & (other["fell"] == 0)
    falls = paired.falls(mine["fell"].to_numpy(bool), other["fell"].to_numpy(bool))
    falls["ran_out"], falls["baseline_ran_out"] = (int(x["ran_out"].sum()) for x in (mine, other))
    figures = {
        name: paired.difference(mine[name][stood].to_numpy(), other[name][stood].to_numpy())
        for name in FIGURES
    }
    cost, baseline_cost = (float(each["cost"].mean(skipna=False)) for each in (mine, other))
    found = {
        "name": own.labels[axis],
        "labels": {name: label for name, label in own.labels.items() if name != axis},
        "trials": len(mine),
        "falls": falls,
        "cost_of_all_trials": {"mean": cost, "baseline_mean": baseline_cost},
        "both_stood": int(stood.sum()),
        "figures": figures,
        "verdict": _verdict(falls, figures["cost"]),
    }
    names = (_named(axis, cell.labels[axis]) for cell in (own, baseline))
    return found | {"sentence": _sentence(next(names), next(names), found)}


def _named(axis: str, label: str) -> str:
    return label if axis == "controller" or " " in label else f"{axis} {label}"


def compare(paths: Sequence[Path], name: str = "") -> dict[str, Any]:
    """What `twipr compare --json` prints. The usual baseline is the first controller."""
    cells, table = _cells_in(paths), ", ".join(str(table_in(path)) for path in paths)
    if len(cells) < 2 or not cells[0].labels:
        raise InputError(f"{table}: it takes trials of two cells to compare, and this has fewer")
    first = "controller" if "controller" in cells[0].labels else next(iter(cells[0].labels))
    axis, label = _baseline(cells, name) if name else (first, cells[0].labels[first])
    others = {id(cell): tuple((cell.labels | {axis: ""}).items()) for cell in cells}
    baselines = {others[id(cell)]: cell for cell in cells if cell.labels[axis] == label}
    pairs, unpaired = [], []
    for cell in (cell for cell in cells if cell.labels[axis] != label):
        baseline = baselines.get(others[id(cell)])
        if found := baseline and _pair(cell, baseline, axis):
            pairs.append(found)
        else:
            unpaired.append(cell.labels)
    if not pairs:
        raise InputError(f"{table}: no other cell shares settings and seeds with {axis} {label!r}")
    return {
        "format": 1,
        "axis": axis,
        "baseline": label,
        "complete": not any(resume.is_unfinished(table_in(path).parent) for path in paths),
        "comparisons": pairs,
        "unpaired": unpaired,
    }


def _rows(found: Mapping[str, Any], baseline: str) -> list[list[str]]:
    falls, count, whole = found["falls"], found["trials"], found["cost_of_all_trials"]
    low, high = (100 * end for end in falls["ci95"])
    counts = [f"{falls[key]}/{count}" for key in ("falls", "baseline_falls")]
    change = [f"{100 * falls['difference']:+.1f}%", f"{low:+.1f}% to {high:+.1f}%"]
    rows = [
        ["", found["name"], baseline, "difference", "95 % interval", "p"],
        ["falls", *counts, *change, f"{falls['p']:.2g}"],
        ["  sequence ran out", str(falls["ran_out"]), str(falls["baseline_ran_out"]), "", "", ""],
        ["cost, with the falls", *(f"{each:.4g}" for each in whole.values()), "", "", ""],
    ]
    rows.append([f"where both stood ({found['both_stood']}):", *[""] * 5])
    for name, each in found["figures"].items():
        if each["pairs"]:
            means = [f"{each[key]:.4g}" for key in ("mean", "baseline_mean")]
            interval = "{:+.3g} to {:+.3g}".format(*each["ci95"]) if each["ci95"] else "too few"
            p = "" if each["p"] is None else f"{each['p']:.2g}"
            rows.append([f"  {FIGURES[name]}", *means, f"{each['difference']:+.3g}", interval, p])
    return rows


def in_words(found: Mapping[str, Any]) -> str:
    """For a terminal."""
    parts = [] if found["complete"] else ["The sweep is unfinished; these are its trials so far."]
    for pair in found["comparisons"]:
        names = [_named(found["axis"], each) for each in (pair["name"], found["baseline"])]
        place = f" ({results.labels_in_words(pair['labels'])})" if pair["labels"] else ""
        title = " against ".join(names) + place
        table = aligned(_rows(pair, found["baseline"]))
        parts.append("\n".join([title, *table, textwrap.fill(pair["sentence"], 100)]))
    parts += [f"No baseline for {results.labels_in_words(each)}." for each in found["unpaired"]]
    several = " Of 20 comparisons between equals, about one shows a difference by chance."
    parts.append("Simulated; each seed is one pair." + several * (len(found["comparisons"]) > 1))
    return "\n\n".join(parts)
