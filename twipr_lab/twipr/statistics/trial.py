"""A trial as one flat row of figures: all that trials.csv keeps, and a cell's result is made of."""

from collections.abc import Mapping
from typing import Any

from twipr.statistics.metrics import STOOD, TRACKED
from twipr.statistics.results import look_up

Trial = dict[str, Any]  # `seed`, `robot`, and what `figures_of` gives.

PACKETS = {
    "packets_up": "up",
    "packets_down": "down",
    "bytes_up": "bytes_up",
    "bytes_down": "bytes_down",
}
AGE_PLACES = ("controller", "motors")
AGES = {
    f"age_{place}_{kind}_ms": ("age_ms", place, kind)
    for place in AGE_PLACES
    for kind in ("mean", "peak")
}
# Each column's keys in a trial's summary.
COLUMNS: dict[str, tuple[str, ...]] = {
    "cost": ("cost",),
    **{f"{kind}_{name}": (kind, name) for kind in ("rmse_true", "rmse") for name in TRACKED},
    **{
        name: (name,)
        for name in (
            "pitch_deviation", "filtered_pitch_rms", "voltage_rms", "cycles", "missed", "lost",
            "late", "longest_burst", "standby_cycles", "overruns",
        )
    },
    **{f"rmse_standby_{name}": ("rmse_standby", name) for name in TRACKED},
    **{f"round_trip_{key}_ms": ("round_trip_ms", key) for key in ("p50", "p99", "max")},
    **{name: ("packets", key) for name, key in PACKETS.items()},
    **AGES,
    **{f"compute_{key}_ms": ("compute_ms", key) for key in ("p50", "p99", "max")},
    "compute_late": ("compute_ms", "late"),
    **{name: (name,) for name in ("repeatable", "simulated_seconds", "trace_start")},
}  # fmt: skip


def untimed(figures: Mapping[str, Any]) -> dict[str, Any]:
    """Without the controller's real time, which never repeats."""
    return {name: value for name, value in figures.items() if not name.startswith("compute_")}


def figures_of(summary: Mapping[str, Any], timed: bool = True) -> dict[str, Any]:
    """A summary's outcome and figures by their columns; a fleet's robots under `per_robot`."""
    robots = summary.get("robots", {})
    figures = {
        "outcome": summary["outcome"],
        "reason": summary["reason"],
        "fall_time": None if summary["outcome"] in STOOD else summary["duration"],
        **{name: look_up(summary, *keys) for name, keys in COLUMNS.items()},
        "per_robot": {name: figures_of(each, timed=False) for name, each in robots.items()} or None,
    }
    return figures if timed else untimed(figures)


def trial_of(summary: Mapping[str, Any]) -> Trial:
    """The row of a summary that has its `seed` and `robot`."""
    return {"seed": summary["seed"], "robot": summary["robot"], **figures_of(summary)}
