"""Settings that can have no effect on a trial. A user who gives one expects something else."""

import warnings
from collections.abc import Mapping, Sequence

from twipr_common.settings import InputError
from twipr_controller.settings import CONTROLLER_SETTINGS, ControllerSpecification
from twipr_simulation.network.medium.shared_channel import SharedChannel
from twipr_simulation.network.medium.slots import Slots
from twipr_simulation.network.parts import directions_of, heeds_the_fleet
from twipr_simulation.world import World

_DEFAULTS = {each.name: each.default for each in CONTROLLER_SETTINGS}
_OF_SEQUENCES = ("trigger", "compute_ms", "horizon", "delay", "timeout_ms", "predictor")
_OF_THE_BASELINES = ("predictor", "discretisation", "dead_zone")
_ON_BOARD = "in local mode nothing crosses the network"

Idle = dict[str, str]  # By a setting's name, why it has no effect.


def idle_of_controller(chosen: ControllerSpecification, triggers: bool) -> Idle:
    """`triggers` says whether the controller takes `trigger`."""
    name, found = chosen.controller.label, {}
    if not triggers:
        found["trigger"] = f"controller {name!r} ignores it; observer takes it"
    if name.lower() == "observer":
        found |= dict.fromkeys(_OF_THE_BASELINES, "observer ignores it; paper takes it")
    if chosen.mode == "local":
        found |= dict.fromkeys(_OF_SEQUENCES, _ON_BOARD)
    values = chosen.values()
    return {name: why for name, why in found.items() if values[name] != _DEFAULTS[name]}


def idle_of_network(
    world: World, chosen: ControllerSpecification, channel: str, scheduler: str
) -> Idle:
    """`channel` and `scheduler` are as the user wrote them."""
    found, end = {}, chosen.duration or world.experiment.duration
    for way in directions_of(world.channel):
        if way.burst and end < way.burst_interval:
            every = f"a burst comes every {way.burst_interval:g} s"
            found["channel"] = f"{every}, so a trial of {end:g} s may meet none; make it that long"
        if way.outages and (first := min(way.outages)[0]) >= end:
            found["channel"] = f"its outage is at {first:g} s, and the trial ends after {end:g} s"
    if chosen.mode == "local" and channel.strip().lower() not in ("ideal", "wifi"):
        found["channel"] = _ON_BOARD
    has_slots = isinstance(world.channel, SharedChannel) and isinstance(
        world.channel.network, Slots
    )
    if scheduler != "round-robin" and not has_slots:
        found["scheduler"] = f"channel {channel!r} has no scheduler; slots has one"
    return found


def idle_of_plant(world: World) -> Idle:
    """What acts only on a plant's values, if all robots are a user's classes."""
    if len(world.sources) < len(world.plants):
        return {}
    given = {"engine": world.engine == "mujoco", "randomise": world.randomise}
    why = f"plant {world.sources[0].name!r} has physics of its own"
    return {name: why for name in given if given[name]}


def idle_of_fleet(world: World, channel: str) -> Idle:
    """For trials. Live, robots with a link each are worth watching."""
    if world.station.fleet == 1 or heeds_the_fleet(world.channel):
        return {}
    shared = "they share slots, link, tdma and aloha"
    return {"robots": f"on channel {channel!r} each robot has a link of its own; {shared}"}


def refuse_idle(cells: Sequence[tuple[Mapping[str, object], Idle]]) -> None:
    """Each cell has its settings. A value that acts in some cells gets a warning for the others."""
    found = {(name, values[name]): why for values, idle in cells for name, why in idle.items()}
    for (name, value), why in found.items():
        if all(name in idle or values[name] != value for values, idle in cells):
            shown = f"{value:g}" if isinstance(value, float) else value
            raise InputError(f"{name} {shown} has no effect: {why}")
    for name, why in dict.fromkeys((name, why) for (name, _), why in found.items()):
        warnings.warn(f"{name} has no effect in part: {why}", stacklevel=1)
