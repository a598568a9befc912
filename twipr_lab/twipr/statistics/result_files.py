"""Reads and writes results.json and results.csv."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from twipr.folders import UNFINISHED
from twipr.recordings.readers.json_file import read_json
from twipr.statistics.metrics import TRACKED
from twipr.statistics.results import FORMAT, as_text, document, look_up, upgraded
from twipr.statistics.trial import AGES, COLUMNS, PACKETS

# Formats 1 and 2 lack these columns. A result has them under a summary's keys.
_SINCE_FORMAT_3 = {
    name: COLUMNS.get(name, (name,))
    for name in (
        *PACKETS, "packet_rate", *AGES, "compute_p50_ms", "compute_max_ms", "repeatable", "cost",
        "compute_late",
    )
}  # fmt: skip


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
        row |= {name: look_up(result, *keys) for name, keys in _SINCE_FORMAT_3.items()}
    return row | {key: result.get(key) for key in ("missed_rate", "tipped", "ran_out")}


def _csv_row(result: Mapping[str, Any]) -> dict[str, object]:
    row = flat(result)
    labels = {f"label_{axis}": label for axis, label in result.get("labels", {}).items()}
    for name, value in (result["settings"] | labels).items():
        # A spreadsheet would run such text as a formula.
        formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@"))
        row[name] = "'" * formula + as_text(value)
    return row


def csv_text(results: Sequence[Mapping[str, Any]]) -> str:
    """What results.csv holds."""
    import pandas

    # As objects, or a column of counts with a gap would become one of floats.
    table = pandas.DataFrame(map(_csv_row, results), dtype=object)
    return str(table.to_csv(index=False, lineterminator="\r\n")) if results else ""


def replace_file(path: Path, text: str) -> None:
    """Whole or not at all, whenever the process is killed."""
    draft = path.with_name(f".{path.name}")
    draft.write_text(text, "utf-8", errors="backslashreplace", newline="")
    draft.replace(path)


def save(folder: Path, content: Mapping[str, Any]) -> None:
    """Replace results.json and results.csv."""
    table = csv_text(content["results"])
    replace_file(folder / "results.json", json.dumps(content, indent=2, allow_nan=False) + "\n")
    replace_file(folder / "results.csv", table)


def read_results(path: Path) -> dict[str, Any]:
    """What results.json holds. Until a sweep's first cell is finished, its plan stands in."""
    found = read_json(path, FORMAT)
    if path.name != UNFINISHED:
        return found
    stored = found.get("before_results")
    return stored if isinstance(stored, dict) else document([], complete=False)
