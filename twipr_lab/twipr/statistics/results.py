"""What results.json holds, in any of its versions, and the words for its parts."""

import contextlib
import decimal
from collections.abc import Mapping, Sequence
from typing import Any

from twipr.statistics.metrics import RAN_OUT
from twipr_brick.messages import REASONS

# In version 1, `loss_rate` holds the late answers too. Version 2 ends before `packets`, and
# version 3 lacks `cost`, `provenance` and `missing`. Version 4 lacks `tipped`, `ran_out`,
# `missed_rate` and `compute_ms.late`, and has an interval for the cost.
FORMAT = 5
# The settings that each result repeats at its top level.
HEADLINE = (
    "controller", "mode", "channel", "plant", "experiment", "period_ms", "horizon", "delay",
    "robots",
)  # fmt: skip
# Music et al., table 2: means of ten trials on the real robot, in the order of TRACKED.
PAPER_RMSE = {"local": (2.4141, 0.0116, 0.0849), "networked": (2.4512, 0.0192, 0.0888)}
_TOLERATED = 0.02  # The share of answers that a controller's own time may make late unremarked.
_TIPPED = {reason for outcome, reason in REASONS if outcome == "fell"} - {RAN_OUT}
_MOST_MISSING = 12  # cells that are named


def document(
    results: Sequence[Mapping[str, Any]], complete: bool, about: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """What results.json holds, with any keys that tell `about` the sweep."""
    return {
        "format": FORMAT,
        "complete": complete,
        **(about or {}),
        "results": list(results),
        "simulated_seconds": sum(result["simulated_seconds"] for result in results),
    }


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


def look_up(result: Any, *keys: str) -> Any:
    """The value under these keys, one inside the other; None if there is none."""
    for key in keys:
        result = result and result.get(key)
    return result


def as_text(value: object) -> str:
    """A setting's value, as a table shows it."""
    if isinstance(value, tuple | list):
        return " ".join(map(as_text, value))
    # A file name that is not UTF-8 reaches us as surrogates, which nothing can print.
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return text.encode(errors="backslashreplace").decode()


def _follows_controller(results: Sequence[Mapping[str, Any]], name: str) -> bool:
    """Whether a setting differs only between controllers, as their own defaults do."""
    pairs = {(each["controller"], each["settings"][name]) for each in results}
    return len(pairs) == len(dict(pairs))


def varying_settings(results: Sequence[Mapping[str, Any]]) -> list[str]:
    """The settings that tell the results apart."""
    return [
        name
        for name, first in (results[0]["settings"].items() if results else ())
        if any(as_text(each["settings"][name]) != as_text(first) for each in results)
        if not (name in ("horizon", "delay") and _follows_controller(results, name))
    ]


def percent_range(low: float, high: float) -> str:
    """Two shares as percentages of two digits, rounded outward so that they stay bounds."""
    ends = (
        decimal.Context(2, rounding).create_decimal(f"{100 * end:.12g}").normalize()
        for end, rounding in ((low, decimal.ROUND_FLOOR), (high, decimal.ROUND_CEILING))
    )
    return "{:f}-{:f}%".format(*ends)


def falls_in_words(result: Mapping[str, Any], between: str = "/") -> str:
    """The count, and in how many of them the link gave out."""
    ran_out = f" ({count} ran out)" if (count := result.get("ran_out")) else ""
    return f"{result['falls']}{between}{result['trials']}{ran_out}"


def too_slow(result: Mapping[str, Any]) -> str:
    """Empty, unless the controller's own time would have made its answers late."""
    late = look_up(result, "compute_ms", "late") or 0
    return f"too slow: {late:.0%} more would be late" * (late > _TOLERATED)


def labels_in_words(labels: Mapping[str, str]) -> str:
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
        f"  cell {each['cell']}: {labels_in_words(each['labels'])}".rstrip(": ") for each in missing
    ]
    if len(missing) > _MOST_MISSING:
        lines[_MOST_MISSING + 1 :] = [f"  and {len(missing) - _MOST_MISSING} more"]
    return "\n".join([*lines, f"To resume: {command}"])
