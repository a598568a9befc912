"""The figures of a fleet, from those of its robots."""

from collections.abc import Mapping, Sequence
from typing import Any

SEVERITY = ("completed", "stopped", "uncontrolled", "fell", "fault")
COUNTS = ("cycles", "lost", "late", "missed", "standby_cycles", "overruns", "recorded_cycles")


def robot_name(number: int) -> str:
    """That of the robot with this place in a fleet, as a live run has it."""
    return f"robot{number + 1}"


def _worst(values: Sequence[Any]) -> Any:
    known = [value for value in values if value is not None]
    if known and isinstance(known[0], dict):
        return {key: _worst([value[key] for value in known]) for key in known[0]}
    return max(known, default=None)


def fleet_summary(robots: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """Each robot's summary under `robots`; beside it the sums of counts and the worst figures."""
    name, worst = max(robots.items(), key=lambda item: SEVERITY.index(item[1]["outcome"]))
    summary = dict(worst)
    if worst["outcome"] != "completed":
        summary["reason"] = f"{name}: {worst['reason']}"
    for key in COUNTS:
        summary[key] = sum(robot.get(key, 0) for robot in robots.values())
    for key in (
        "longest_burst", "duration", "cost", "rmse", "rmse_true", "rmse_standby", "voltage_rms",
        "round_trip_ms", "filtered_pitch_rms", "pitch_deviation", "age_ms", "compute_ms",
    ):  # fmt: skip
        summary[key] = _worst([robot.get(key) for robot in robots.values()])
    sent = [robot["packets"] for robot in robots.values() if robot.get("packets")]
    summary["packets"] = {key: sum(each[key] for each in sent) for key in sent[0]} if sent else None
    summary["interference"] = [
        {"robot": name} | event
        for name, robot in robots.items()
        for event in robot.get("interference", ())
    ]
    summary.pop("config", None)
    interfered = any(robot.get("interfered") for robot in robots.values())
    return summary | {"interfered": interfered, "robots": robots}
