"""An experiment: how long the robot balances, which reference steps and which pushes it gets."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from twipr_common.files import Section, locate, read_document
from twipr_common.settings import Setting, resolve

BUILT_IN = Path(__file__).parent / "experiments"
MAX_STEPS = 48  # What one packet carries to the robot.
MAX_DURATION = 86400.0
LARGEST_PLAUSIBLE_TURN = 7.0  # rad in one step; more was likely meant in degrees.

EXPERIMENT = Setting("experiment", "tracking", "balance, tracking, drive or an experiment file")
EXPERIMENT_KEYS = (
    Setting("duration", 70.0, "time to balance", 0.1, MAX_DURATION, unit="s"),
    Setting("filter_time", 0.5, "time constant that smooths the steps", 0.05, 10, unit="s"),
)
_TIME = Setting("time", 0.0, "time since the loop closed", 0, MAX_DURATION, unit="s")
STEP_KEYS = (
    _TIME,
    Setting("wheel_rate", 0.0, "new wheel rate", -15, 15, unit="rad/s"),
    Setting("yaw", 0.0, "new heading", -100, 100, unit="rad"),
)
PUSH_KEYS = (
    _TIME,
    Setting("force", 0.5, "forward force at the centre of mass", -20, 20, unit="N"),
    Setting("duration", 0.1, "how long the force acts", 0.001, 60, unit="s"),
)


class Step(NamedTuple):
    """From `time` (s) on, aim at this wheel rate (rad/s) and heading (rad)."""

    time: float
    wheel_rate: float
    yaw: float


class Push(NamedTuple):
    """From `time` (s), push forward with `force` (N) for `duration` (s). Simulation only."""

    time: float
    force: float
    duration: float


@dataclass(frozen=True)
class Experiment:
    """Times count from the moment that the loop closes."""

    duration: float
    filter_time: float
    steps: tuple[Step, ...] = ()
    pushes: tuple[Push, ...] = ()


def _timed(section: Section, keys: tuple[Setting, ...]) -> dict[str, float]:
    values = section.values(keys)
    if "time" not in values:
        raise section.error("time is missing")
    return values


def load_experiment(name: str) -> Experiment:
    """A built-in experiment, or the one in a YAML file."""
    document = read_document(locate("experiment", name, BUILT_IN))
    values = document.values(EXPERIMENT_KEYS, nested=("format", "steps", "pushes"))
    steps = [Step(0.0, 0.0, 0.0)]
    for section in document.sections("steps"):
        # A step keeps whichever target it does not name.
        step = steps[-1]._replace(**_timed(section, STEP_KEYS))
        if step.time < steps[-1].time:
            raise section.error("steps must be in order of time")
        if len(steps) > MAX_STEPS:
            raise section.error(f"an experiment holds at most {MAX_STEPS} steps")
        if abs(step.yaw - steps[-1].yaw) > LARGEST_PLAUSIBLE_TURN:
            text = f"yaw is in rad, so {step.yaw:g} is {step.yaw / math.tau:.1f} turns"
            warnings.warn(
                str(section.error(f"{text}; for degrees, write {step.yaw:g} deg", "yaw")),
                stacklevel=1,
            )
        steps.append(step)
    pushes = [
        Push(**resolve(PUSH_KEYS, _timed(section, PUSH_KEYS)))
        for section in document.sections("pushes")
    ]
    return Experiment(
        **resolve(EXPERIMENT_KEYS, values), steps=tuple(steps[1:]), pushes=tuple(sorted(pushes))
    )
