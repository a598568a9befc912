"""The benchmark's settings, and warnings of those that do not go together."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from twipr.sweeps.advice import slow_channel_advice
from twipr.sweeps.feasible import period_advice
from twipr_common.settings import Setting, unique
from twipr_common.specification import Specification, setting
from twipr_controller.settings import CONTROLLER_SETTINGS, ControllerSpecification
from twipr_description.plant import Plant, load_family
from twipr_description.scales import Scales, scales_of
from twipr_simulation.network.parts import directions_of
from twipr_simulation.own_dynamics import OwnPlant
from twipr_simulation.world import WORLD_SETTINGS, World

if TYPE_CHECKING:
    from twipr_controller.responder import Responder


PAPER_PRESETS = ("paper", "printed", "ncsbench")
REST_PITCH_TOLERANCE = 0.05  # rad

# Each of these can be an axis of the grid.
GRID_SETTINGS = tuple(
    # A benchmark should show what the network does, not hide it behind the standby.
    replace(each, default="stop") if each.name == "on_exhausted" else each
    for each in unique(CONTROLLER_SETTINGS, WORLD_SETTINGS)
    if each.name != "seed"
)
# With no settings given: the paper's table, and the default controller beside it.
HEADLINE_CELLS = (
    {"controller": "paper", "mode": "local"},
    {"controller": "paper", "mode": "networked"},
    {"controller": "observer", "mode": "networked"},
)


@dataclass(frozen=True)
class BenchSpecification(Specification):
    trials: int = setting(10, "trials in each cell; a family gets one for each robot", 1, 10**7)
    seed: int = setting(0, "seed of each cell's first trial; the others count up", 0, 2**31 - 1)
    jobs: int = setting(0, "worker processes; 0 is one for each core", 0, 256)

    @property
    def seeds(self) -> range:
        """Those of each cell."""
        return range(self.seed, self.seed + self.trials)


COLUMN_WIDTH = Setting("width_mm", 88.9, "width of the figures for print", 40, 400, unit="mm")
BENCH_SETTINGS = BenchSpecification.settings()


def default_trials(axes: Mapping[str, Sequence[object]]) -> int:
    """How many trials a grid gets unless the user says: enough for each robot of a family."""
    sizes = [len(load_family(name)) for name in axes.get("plant", ()) if isinstance(name, str)]
    return max([BenchSpecification.parse({}).trials, *sizes])


def _events_after_the_end(world: World, chosen: ControllerSpecification) -> Iterator[str]:
    end, script = chosen.duration or world.experiment.duration, world.experiment
    # Cutting a built-in experiment short is the usual way to get a quick run.
    own = chosen.experiment.label.lower() not in ("tracking", "balance", "drive")
    events = {
        "a step": [step.time for step in script.steps] * own,
        "a push": [push.time for push in script.pushes],
        "an outage": [start for way in directions_of(world.channel) for start, _ in way.outages],
    }
    for name, times in events.items():
        if late := [time for time in times if time >= end]:
            yield f"{name} at {min(late):g} s never happens, since the trial ends after {end:g} s"


def warn_of_the_period(plant: Plant, chosen: ControllerSpecification) -> None:
    if advice := period_advice(plant, chosen.period_ms):
        warnings.warn(advice, stacklevel=1)


def warn_of_mismatch(
    world: World,
    chosen: ControllerSpecification,
    responder: "Responder | None" = None,
) -> None:
    """Say where the controller's settings doom it in `world`.

    Without the `responder`, its rule for late answers is judged by the controller's name.
    """
    # The values of a user's class are the model's, and say nothing of its physics.
    plants = [plant for plant in world.plants if not isinstance(plant, OwnPlant)]
    assumed, pitches = chosen.agent_model.rest_pitch, [plant.rest_pitch for plant in plants]
    actual = max(pitches, key=lambda pitch: abs(pitch - assumed), default=assumed)
    if abs(assumed - actual) > REST_PITCH_TOLERANCE:
        warnings.warn(
            f"the plant's rest_pitch is {actual:g} but the model's is {assumed:g}, so the motors "
            "will start off upright; give the plant as the model too",
            stacklevel=1,
        )
    if not chosen.model.value and any(scales_of(plant) != Scales() for plant in plants):
        text = "the fleet has a robot that is not like an EV3, which the controller assumes"
        warnings.warn(text, stacklevel=1)
    for plant in plants:
        warn_of_the_period(plant, chosen)
    for text in _events_after_the_end(world, chosen):
        warnings.warn(text, stacklevel=1)
    if responder is not None:
        takes_late, follows_delay = responder.takes_late, responder.follows_delay
    else:
        takes_late = chosen.controller.label not in PAPER_PRESETS and not chosen.timeout_ms
        follows_delay = takes_late and chosen.controller.label == "observer" and not chosen.delay
    if advice := slow_channel_advice(world, chosen, takes_late, follows_delay):
        warnings.warn(advice, stacklevel=1)
