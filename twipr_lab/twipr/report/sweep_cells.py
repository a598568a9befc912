"""A sweep's stored results, checked: each cell's settings, and its figures with their intervals."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from twipr.statistics import results
from twipr.statistics.results import look_up, unfinished_in_words
from twipr_common.settings import InputError

BARE = ("controller", "mode", "channel")  # Their values need no name beside them.
UNITS = {"delay": "periods", "horizon": "periods", "duration": "s"}  # Where a name lacks its own.
Settings = dict[str, str]
Estimate = tuple[float | None, float | None, float | None]  # Value, low, high.


@dataclass
class Cell:
    """One result, checked."""

    settings: Settings
    result: dict[str, Any]

    @property
    def labels(self) -> Settings:
        """Those of its study, if it has one."""
        labels = self.result.get("labels")
        return {key: str(each) for key, each in labels.items()} if isinstance(labels, dict) else {}

    @property
    def place(self) -> Settings:
        """What tells it from the other cells."""
        return self.labels or self.settings

    def figure(self, *keys: str) -> float | None:
        """The number under these keys, if there is one."""
        value: Any = self.result
        for key in keys:
            value = value.get(key) if isinstance(value, dict) else None
        return finite(value)


def finite(value: object) -> float | None:
    """The value, if it is a number that can be plotted."""
    return float(value) if isinstance(value, int | float) and abs(value) < 1e15 else None


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else json.dumps(value, default=str)


def provenance(document: dict[str, Any]) -> dict[str, Any]:
    """What produced the results, by name. Empty if the document does not say."""
    if not (made := document.get("provenance")):
        return {}
    return {
        **{f"twipr {key}": made[key] for key in ("version", "commit")},
        **made["libraries"],
        "processor": made["processor"],
        **{f"SHA-256 of {name}": digest for name, digest in made["files"].items()},
    }


def read_cells(document: dict[str, Any], source: str = "results") -> list[Cell]:
    """The document's results. Errors start with `source`."""
    stored = document.get("results")
    if not isinstance(stored, list):
        raise InputError(f'{source}: no list of "results"; expected the output of twipr bench')
    try:
        unfinished_in_words(document), provenance(document), look_up(document, "study", "title")
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise InputError(f"{source}: what it says of the sweep is damaged ({error})") from None
    found = []
    for place, result in enumerate(stored, 1):
        cell = Cell({}, result)
        trials, falls = cell.figure("trials"), cell.figure("falls")
        if trials is None or falls is None or not 0 <= falls <= trials:
            raise InputError(f"{source}: result {place} needs trials, and falls of at most as many")
        cell.result = results.upgraded(result)
        given = result["settings"] if isinstance(result.get("settings"), dict) else {}
        outer = {name: result[name] for name in results.HEADLINE if name in result}
        cell.settings = {name: _text(value) for name, value in (outer | given).items()}
        found.append(cell)
    return found


def varying(settings: list[Settings]) -> list[str]:
    """The names of those that differ."""
    names = dict.fromkeys(name for each in settings for name in each)
    return [name for name in names if len({each.get(name) for each in settings}) > 1]


def distinguishing(settings: list[Settings]) -> list[str]:
    """Those that vary, but for a controller's own defaults, which its name implies."""
    controllers = {each.get("controller") for each in settings}
    return [
        name
        for name in varying(settings)
        if name not in ("horizon", "delay")
        or len({(each.get("controller"), each.get(name)) for each in settings}) > len(controllers)
    ]


def named(name: str, value: str) -> str:
    """A setting and its value, with the unit where its name lacks one."""
    if name not in UNITS or not value.replace(".", "").isdecimal():
        return f"{name} {value}"
    return f"{name} {value} {UNITS[name]}".replace(" 1 periods", " 1 period")


def fall_percentage(cell: Cell) -> Estimate:
    """Of its trials."""
    if not cell.result["trials"]:
        return None, None, None
    interval = cell.result.get("fall_rate_ci95")
    ends = [finite(end) for end in interval] if isinstance(interval, list | tuple) else []
    low, high = [end and 100 * end for end in ends] if len(ends) == 2 else (None, None)
    return 100 * cell.result["falls"] / cell.result["trials"], low, high


def ran_out_percentage(cell: Cell) -> Estimate:
    """Of its trials, those in which the sequence ran out."""
    count = cell.figure("ran_out")
    return None if count is None else 100 * count / max(1, cell.result["trials"]), None, None


def is_of_one_trial(cell: Cell, keys: tuple[str, ...]) -> bool:
    """Whether the figure under these keys rests on a single trial."""
    of_survivors = keys[0] in ("rmse", "rmse_true", "voltage_rms")
    return bool(cell.result["trials"] - cell.result["falls"] * of_survivors == 1)


def mean(*keys: str) -> Callable[[Cell], Estimate]:
    """What gives a cell's figure under these keys. A single trial's interval is infinite."""

    def estimate(cell: Cell) -> Estimate:
        value, half = cell.figure(*keys), cell.figure("ci95", *keys)
        if value is not None and is_of_one_trial(cell, keys):
            return value, -math.inf, math.inf
        if value is None or half is None:
            return value, None, None
        return value, max(0.0, value - half), value + half

    return estimate
