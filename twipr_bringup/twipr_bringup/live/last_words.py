"""A run's summary in a few lines, for the terminal and the live page."""

from collections.abc import Iterator, Mapping
from typing import Any

from twipr.recordings.interference import in_words


def _attempts(name: str, robot: Mapping[str, Any]) -> Iterator[str]:
    accounts = robot["each_attempt"]
    for number, each in enumerate(accounts if len(accounts) > 1 else (), 1):
        yield (
            f"{name + ', ' if name else ''}attempt {number}: {each['outcome']} after "
            f"{each['duration']:.1f} s: {each['reason']}" + "; interfered with" * each["interfered"]
        )


def _figures(name: str, robot: Mapping[str, Any]) -> str:
    errors = robot["rmse_true"] or robot["rmse"] | {"pitch": robot["filtered_pitch_rms"]}
    if name and "config" in robot:
        name += f" ({robot['config']['controller']}, {robot['outcome']})"
    if len(robot["attempts"]) > 1:
        name += f"{', ' if name else ''}attempt {robot['attempt']}"
    line = (
        f"{name + ': ' if name else ''}{robot['cycles']} cycles, {robot['lost']} lost, "
        f"{robot['late']} late, {robot['standby_cycles']} in standby"
    )
    if errors["pitch"] is not None:
        line += (
            f"; {'true' if robot['rmse_true'] else 'estimated'} RMSE: "
            f"wheel {errors['wheel_angle']:.3f}, pitch {errors['pitch']:.4f}, "
            f"yaw {errors['yaw']:.4f} rad"
        )
    return line


def last_words(summary: Mapping[str, Any]) -> str:
    """The outcome, each attempt if there were several, the figures, and what was done."""
    robots = summary.get("robots", {"": summary})
    lines = [f"{summary['outcome']}: {summary['reason']}"]
    for name, robot in robots.items():
        lines += _attempts(name, robot)
    lines += [_figures(name, robot) for name, robot in robots.items() if robot["cycles"]]
    events = max((robot["interference"] for robot in robots.values()), key=len)
    if any(each["interfered"] for robot in robots.values() for each in robot["each_attempt"]):
        lines.append(f"The run was interfered with: {in_words(events)}.")
    return "\n".join(lines)
