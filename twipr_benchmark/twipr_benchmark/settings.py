"""The benchmark's settings, and warnings of those that do not go together."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from twipr_benchmark.advice import slow_channel_advice
from twipr_common.settings import Setting, unique
from twipr_controller.settings import CONTROLLER_SETTINGS, agent_model
from twipr_description.plant import load_family
from twipr_simulation.channel.impairments import outage_starts
from twipr_simulation.world import WORLD_SETTINGS, World

if TYPE_CHECKING:
    from twipr_controller.responder import Responder

PAPER_PRESETS = ("paper", "printed", "ncsbench")
REST_PITCH_TOLERANCE = 0.05  # rad

# Each of these can be an axis of the grid.
GRID_SETTINGS = tuple(
    # A benchmark should show what the network does, not hide it behind the standby.
    replace(setting, default="stop") if setting.name == "on_exhausted" else setting
    for setting in unique(CONTROLLER_SETTINGS, WORLD_SETTINGS)
    if setting.name != "seed"
)
# With no settings given: the paper's table, and the default controller beside it.
HEADLINE_CELLS = (
    {"controller": "paper", "mode": "local"},
    {"controller": "paper", "mode": "networked"},
    {"controller": "observer", "mode": "networked"},
)
BENCH_SETTINGS = (
    Setting("trials", 10, "trials in each cell; a family gets one for each robot", 1, 10**7),
    Setting("seed", 0, "seed of each cell's first trial; the others count up", 0, 2**31 - 1),
    Setting("jobs", 0, "worker processes; 0 is one for each core", 0, 256),
)


def default_trials(axes: Mapping[str, Sequence[object]]) -> int:
    """How many trials a grid gets unless the user says: enough for each robot of a family."""
    sizes = [len(load_family(name)) for name in axes.get("plant", ()) if isinstance(name, str)]
    return max([int(BENCH_SETTINGS[0].default), *sizes])


def _events_after_the_end(world: World, values: Mapping[str, Any]) -> Iterator[str]:
    end, script = values["duration"] or world.experiment.duration, world.experiment
    # Cutting a built-in experiment short is the usual way to get a quick run.
    own = str(values["experiment"]).lower() not in ("tracking", "balance", "drive")
    events = {
        "a step": [step.time for step in script.steps] * own,
        "a push": [push.time for push in script.pushes],
        "an outage": list(outage_starts(world.channel)),
    }
    for name, times in events.items():
        if late := [time for time in times if time >= end]:
            yield f"{name} at {min(late):g} s never happens, since the trial ends after {end:g} s"


def warn_of_mismatch(
    world: World, values: Mapping[str, Any], responder: "Responder | None" = None
) -> None:
    """Say where the controller's settings doom it in `world`.

    Without the `responder`, its rule for late answers is judged by the controller's name.
    """
    assumed, actual = agent_model(values).rest_pitch, world.plant.rest_pitch
    if abs(assumed - actual) > REST_PITCH_TOLERANCE:
        warnings.warn(
            f"the plant's rest_pitch is {actual:g} but the model's is {assumed:g}, so the motors "
            "will start off upright; give the plant as the model too",
            stacklevel=1,
        )
    for doubt in _events_after_the_end(world, values):
        warnings.warn(doubt, stacklevel=1)
    if responder is not None:
        takes_late, follows_delay = responder.takes_late, responder.follows_delay
    else:
        takes_late = values["controller"] not in PAPER_PRESETS and not values["timeout_ms"]
        follows_delay = takes_late and values["controller"] == "observer" and not values["delay"]
    if advice := slow_channel_advice(world, values, takes_late, follows_delay):
        warnings.warn(advice, stacklevel=1)
