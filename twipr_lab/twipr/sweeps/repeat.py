"""Whether a study gave the same numbers as before, and what changed if it did not."""

import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from twipr.recordings.readers.json_file import read_json
from twipr.statistics import result_files, results
from twipr.sweeps.provenance import changes
from twipr_common.settings import InputError

FORMAT = 1
# The cost is over all trials and their every cycle, so hardly any change escapes it.
_KEPT = (
    "first_seed", "trials", "falls", "cost", "rmse_true_wheel_angle", "rmse_true_pitch",
    "rmse_true_yaw", "voltage_rms", "pitch_deviation_median", "pitch_deviation_worst",
    "wheel_angle_median", "wheel_angle_worst", "loss_rate", "packet_rate",
)  # fmt: skip
_MOST_SHOWN = 8  # cells


def record_beside(study: Path) -> Path:
    """Where a study's first run leaves its numbers."""
    return study.with_suffix(".record.json")


def record_of(document: Mapping[str, Any]) -> dict[str, Any]:
    """The main figures of a study's results, and what produced them. It names no folder."""
    figures = {}
    for result in document["results"]:
        row = result_files.flat(result)
        figures[results.labels_in_words(result["labels"])] = {name: row[name] for name in _KEPT}
    provenance = {key: each for key, each in document["provenance"].items() if key != "folder"}
    return {"format": FORMAT, "provenance": provenance, "figures": figures}


def earlier_record(path: Path) -> dict[str, Any]:
    """From a record, or from the results.json of a study."""
    document = read_json(path, results.FORMAT)
    try:
        record = record_of(document) if "results" in document else document
        check(record, record, path)
    except (KeyError, TypeError, AttributeError, ValueError):
        raise InputError(f"{path}: holds no numbers of a study to compare with") from None
    return record


def keep(record: Mapping[str, Any], path: Path) -> bool:
    """Write the record, unless there is one. Returns whether that worked."""
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(json.dumps(record, indent=1) + "\n")
    except OSError as error:
        warnings.warn(f"{path} was not written: {error.strerror}", stacklevel=1)
        return False
    return True


def check(old: Mapping[str, Any], new: Mapping[str, Any], source: Path) -> dict[str, Any]:
    """`differences` has, for each cell, the figures that differ as pairs of old and new."""
    differences = {}
    for cell in old["figures"] | new["figures"]:
        before, now = (each["figures"].get(cell, {}) for each in (old, new))
        pairs = {name: [before.get(name), now.get(name)] for name in _KEPT}
        if pairs := {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}:
            differences[cell] = pairs
    return {
        "against": str(source),
        "same": not differences,
        "differences": differences,
        "changed": changes(old["provenance"], new["provenance"]),
    }


def _cell_in_words(pairs: Mapping[str, list[Any]]) -> str:
    if None in pairs.get("trials", ()):
        return "new" if pairs["trials"][0] is None else "gone"
    shown = []
    for name, pair in list(pairs.items())[:3]:
        for digits in (4, 8, 17):  # As many as it takes to tell them apart.
            before, now = ("none" if each is None else f"{each:.{digits}g}" for each in pair)
            if before != now:
                break
        shown.append(f"{name} {before} -> {now}")
    return ", ".join(shown)


def in_words(found: Mapping[str, Any]) -> str:
    """What `check` found."""
    changed, differences = "; ".join(found["changed"]), found["differences"]
    if found["same"]:
        though = f" This changed, to no effect: {changed}." * bool(changed)
        return f"The numbers are the same as in {found['against']}.{though}"
    lines = [f"The numbers differ from {found['against']} in {len(differences)} of the cells:"]
    for cell, pairs in list(differences.items())[:_MOST_SHOWN]:
        lines.append(f"  {cell}: {_cell_in_words(pairs)}")
    lines.append(
        f"What changed: {changed}."
        if changed
        else "Code, libraries and files are the same; look for a clock or an unseeded generator."
    )
    return "\n".join(lines)
