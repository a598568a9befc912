"""One cell of a grid: all that its trials depend on besides their seeds, read once."""

import contextlib
import copy
import functools
import os
import random
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from twipr.recordings.as_channel import resolve_channel
from twipr.recordings.recording import Recording
from twipr.statistics.fleet import robot_name
from twipr.sweeps.idle import idle_of_controller, idle_of_fleet, idle_of_network, idle_of_plant
from twipr.sweeps.lockstep import run_fleet
from twipr.sweeps.own_files import OwnFiles, watching
from twipr.sweeps.settings import GRID_SETTINGS, warn_of_mismatch
from twipr_common.settings import InputError, unknown
from twipr_controller.registry import PRESETS, controller_class
from twipr_controller.responder import Responder
from twipr_controller.settings import ControllerSpecification
from twipr_description.plant import name_in_family
from twipr_simulation.network.channel import Station
from twipr_simulation.network.medium.shared_channel import SharedChannel
from twipr_simulation.network.parts import is_ours
from twipr_simulation.world import World, WorldSpecification

MAX_WARNINGS = 20  # Different ones, from the trials of one grid.
MAX_CYCLES = 2_000_000  # in one trial, of all its robots together
_KEPT_CONTROLLERS = 16  # Cells share them, but each may be large.
_DEFAULTS = {each.name: each.default for each in GRID_SETTINGS}


def _is_a_preset(chosen: ControllerSpecification) -> bool:
    return isinstance(chosen.controller.value, str) and chosen.controller.value.lower() in PRESETS


def _file_of(instance: object) -> tuple[Path, ...]:
    """The one with its class, if there is one."""
    file = getattr(sys.modules.get(type(instance).__module__), "__file__", None)
    return (Path(file).absolute(),) if file and os.path.isfile(file) else ()


def with_new_sources(world: World, move: Callable[[Any], Any] = lambda origin: origin) -> World:
    """Its users' classes will be loaded anew, from where `move` says."""
    return world.with_own_plants(
        lambda plant: replace(plant, source=replace(plant.source, origin=move(plant.source.origin)))
    )


@dataclass(frozen=True)
class Cell:
    """One combination, checked and loaded."""

    settings: dict[str, Any]  # As results show them.
    controller: ControllerSpecification
    world: World
    own: OwnFiles  # What the user's controller, network and plant are made of.
    source: tuple[Path, ...]  # The files with those classes, even if they are installed.
    idle: dict[str, str]  # See `refuse_idle`.

    @property
    def has_user_code(self) -> bool:
        ours = _is_a_preset(self.controller) and is_ours(self.world.channel)
        return not ours or bool(self.world.sources)

    def world_of(self, seed: int) -> World:
        """That of the trial with this seed."""
        fleet = self.world.station.fleet
        return replace(self.world, station=Station(seed, seed % fleet, fleet))

    def worlds(self, seed: int) -> list[World]:
        """Those of all robots that the trial simulates."""
        world = with_new_sources(self.world_of(seed))
        fleet = world.station.fleet
        return [replace(world, station=Station(seed, each, fleet)) for each in range(fleet)]

    def robot_names(self, seed: int) -> str:
        """What `plant` would name each of them by, such as `matched:7`."""
        label, names = str(self.settings["plant"]), []
        for world in self.worlds(seed):
            kinds = label.split(",") if label.count(",") + 1 == len(world.kinds) else [label]
            kind = kinds[world.station.number % len(kinds)].strip()
            names.append(name_in_family(kind, world.own_plant()))
        return ",".join(names)


class CellLoader:
    """Reads each file once, however many cells name it."""

    def __init__(self) -> None:
        loaders = ControllerSpecification.loaders() | WorldSpecification.loaders()
        loaders["channel"] = resolve_channel
        self._loaders = {name: functools.cache(load) for name, load in loaders.items()}
        self._own: dict[tuple[str, ...], OwnFiles] = {}  # By controller and plants' classes.
        self._built: dict[tuple[object, ...], tuple[Responder, tuple[Path, ...]]] = {}

    def _build(
        self, chosen: ControllerSpecification, own: OwnFiles
    ) -> tuple[Responder, tuple[Path, ...]]:
        """The controller, and its class's file. Notes in `own` what it is made of."""
        if _is_a_preset(chosen):
            return Responder(chosen), ()
        with own.modules.imported() as loaded, watching(own):
            responder = Responder(chosen)
            source = _file_of(responder.controller)
        # Compiled code opens files unseen, but an option may name them.
        named = {Path(os.path.abspath(text)) for _, text in chosen.options.value}
        own.snapshot(set(filter(os.path.isfile, named)))
        if isinstance(chosen.controller.value, str) and own.modules.reloadable and loaded:
            try:
                with own.modules.imported(), warnings.catch_warnings(record=True):
                    controller_class(chosen.controller.value)
            except InputError:
                own.modules.reloadable, own.modules.kept = False, loaded
        return responder, source

    def cell(self, choice: Mapping[str, object]) -> Cell:
        """Checked by building its controller."""
        for name in choice.keys() - _DEFAULTS:
            raise unknown("setting", name, _DEFAULTS)
        given = _DEFAULTS | dict(choice)
        chosen = ControllerSpecification.among(given, self._loaders)
        simulated = WorldSpecification.among(given, self._loaders)
        world = simulated.world(model=chosen.agent_model)
        chosen = chosen.for_simulated(simulated.plant.label, world.plants)
        # Apart from other plants' cells, so that mending a class leaves their trials valid.
        classes = [each.name for each in world.sources]
        own = self._own.setdefault((chosen.controller.label, *classes), OwnFiles())
        if (key := (*chosen.values().values(), *classes)) not in self._built:
            if len(self._built) == _KEPT_CONTROLLERS:
                del self._built[next(iter(self._built))]
            with contextlib.redirect_stdout(sys.stderr):
                self._built[key] = self._build(chosen, own)
        responder, source = self._built[key]
        if classes or not is_ours(world.channel):  # A class may be in a module of the user's.
            with own.modules.imported(), watching(own), contextlib.redirect_stdout(sys.stderr):
                if isinstance(world.channel, SharedChannel):
                    world.channel.new_network()
                for each in with_new_sources(world).sources:
                    source += _file_of(each.new())
            own.snapshot()

        design = responder.design
        together = simulated.robots
        if design.experiment.duration > (longest := MAX_CYCLES * design.period / together) + 1e-6:
            fleet = f" and {together} robots" * (together > 1)
            raise InputError(
                f"a trial would be longer than the limit of {MAX_CYCLES} cycles; with a period of "
                f"{design.period * 1e3:g} ms{fleet}, the longest duration is "
                f"{int(longest + 1e-6)} s"
            )
        idle = idle_of_controller(chosen, responder.controller.triggers)
        idle |= idle_of_network(world, chosen, simulated.channel.label, simulated.scheduler.label)
        idle |= idle_of_fleet(world, simulated.channel.label) | idle_of_plant(world)
        if "channel" not in idle:
            warn_of_mismatch(world, chosen, responder)
        chosen = replace(
            chosen,
            delay=chosen.delay if responder.follows_delay else design.delay,
            horizon=design.horizon,
            duration=design.experiment.duration,
        )
        values = chosen.values() | simulated.values()
        settings = {name: values[name] for name in _DEFAULTS}
        return Cell(settings, chosen, world, own, source, idle)


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed the global generators for a controller that uses them, and then give them back."""
    before = random.getstate(), np.random.get_state()
    random.seed(seed)
    np.random.seed(seed % 2**32)
    try:
        yield
    finally:
        random.setstate(before[0])
        np.random.set_state(before[1])


_built_preset = functools.lru_cache(_KEPT_CONTROLLERS)(Responder)


def _new_responder(chosen: ControllerSpecification) -> Responder:
    """Designing a preset's gains takes longer than a short trial, so it is copied instead."""
    if not _is_a_preset(chosen):
        return Responder(chosen)
    built = _built_preset(chosen)
    frozen = built.specification, built.design, built.program
    return copy.deepcopy(built, {id(each): each for each in frozen})


def record_fleet(cell: Cell, seed: int) -> list[Recording]:
    """One trial, with the user's modules run anew, so that it cannot depend on an earlier one.

    There is a recording for each robot. The first has the trial's warnings.
    """
    worlds = cell.worlds(seed)
    # Standard output belongs to the results.
    with (
        contextlib.redirect_stdout(sys.stderr),
        warnings.catch_warnings(record=True) as caught,
        _seeded(seed),
        cell.own.modules.imported() if cell.has_user_code else contextlib.nullcontext(),
    ):
        warnings.simplefilter("default")
        responders = [_new_responder(cell.controller) for _ in worlds]
        shown = {str(each.message) for each in caught}  # `load_cells` has shown these.
        recordings = run_fleet(responders, worlds)
    texts = dict.fromkeys(str(each.message) for each in caught)
    recordings[0].notes += [text for text in texts if text not in shown][:MAX_WARNINGS]
    for number, recording in enumerate(recordings if len(recordings) > 1 else ()):
        recording.name = robot_name(number)
    return recordings


def record_trial(cell: Cell, seed: int) -> Recording:
    """One trial; of a fleet, the first robot's part in it."""
    return record_fleet(cell, seed)[0]
