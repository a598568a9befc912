"""Every combination of the given settings, each tried on the same seeds, on all cores."""

import contextlib
import functools
import itertools
import math
import os
import random
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from joblib import Parallel, delayed

from twipr_benchmark.lockstep import run_trial
from twipr_benchmark.metrics import summarise
from twipr_benchmark.recording import Recording
from twipr_benchmark.replay import resolve_channel
from twipr_benchmark.results import cell_result
from twipr_benchmark.settings import GRID_SETTINGS, warn_of_mismatch
from twipr_benchmark.sweeps.own_files import OwnFiles, watching
from twipr_common.later_fields import make_room
from twipr_common.settings import InputError, Named, resolve
from twipr_controller.registry import PRESETS
from twipr_controller.responder import Responder
from twipr_controller.settings import CONTROLLER_SETTINGS, start_of
from twipr_description.plant import load_plant
from twipr_simulation.channel.model import Station
from twipr_simulation.world import WORLD_SETTINGS, World, load_world

if TYPE_CHECKING:
    from twipr_benchmark.sweeps.cluster import Batch, Cluster

MAX_WARNINGS = 20  # Different ones, from the trials of one grid.
MAX_CELLS = 2000
MAX_TRIALS = 100_000_000  # in all cells together
MAX_LISTED_FALLS = 200_000  # in all cells together; the others are only counted
MAX_CYCLES = 2_000_000  # in one trial


@dataclass(frozen=True)
class Cell:
    """One combination, checked and loaded."""

    settings: dict[str, Any]
    world: World
    own: OwnFiles = field(default_factory=OwnFiles)  # What the user's controller is made of.
    source: tuple[Path, ...] = ()  # The file with its class, even if that is installed.

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        make_room(cls, "own", "source")

    @property
    def controller_settings(self) -> dict[str, Any]:
        return {setting.name: self.settings[setting.name] for setting in CONTROLLER_SETTINGS}

    def world_of(self, seed: int) -> World:
        """That of the trial with this seed."""
        fleet = self.settings["robots"]
        return replace(self.world, station=Station(seed, seed % fleet, fleet))


def combinations(axes: Mapping[str, Sequence[object]]) -> list[dict[str, object]]:
    """One mapping for each way to pick a value from every axis."""
    count = math.prod(len(values) for values in axes.values())
    if count > MAX_CELLS:
        raise InputError(f"the grid has {count} cells; the limit is {MAX_CELLS}")
    return [dict(zip(axes, picked, strict=True)) for picked in itertools.product(*axes.values())]


# A module reads its data only when it is first imported, so what was seen then is kept.
_OWN_FILES: dict[tuple[str, str], OwnFiles] = {}


def _built(items: tuple[tuple[str, Any], ...]) -> tuple[Responder, OwnFiles, tuple[Path, ...]]:
    settings = dict(items)
    name = settings["controller"]
    if name in PRESETS and not isinstance(name, Named):
        return Responder(settings), OwnFiles(), ()
    own = _OWN_FILES.setdefault((os.getcwd(), str(name)), OwnFiles())
    own.files = {path for path in own.files if path.is_file()}
    with watching(own):
        responder = Responder(settings)
    file = getattr(sys.modules.get(type(responder.controller).__module__), "__file__", None)
    return responder, own, (Path(file).absolute(),) if file and os.path.isfile(file) else ()


def load_cells(choices: Sequence[Mapping[str, object]], trials: int) -> list[Cell]:
    """Check every cell now, so that none fails after hours of others."""
    if len(choices) * trials > MAX_TRIALS:
        raise InputError(f"the grid has {len(choices) * trials} trials; the limit is {MAX_TRIALS}")
    open_channel = functools.cache(resolve_channel)
    responders = functools.lru_cache(16)(_built)
    cells = []
    for choice in choices:
        settings = resolve(GRID_SETTINGS, choice)
        given = {each.name: settings[each.name] for each in WORLD_SETTINGS if each.name != "seed"}
        cell = Cell(settings, load_world(given, open_channel=open_channel))
        settings |= start_of(cell.world.plant, settings)
        with contextlib.redirect_stdout(sys.stderr):
            responder, own, source = responders(tuple(cell.controller_settings.items()))
        design = responder.design
        if design.experiment.duration / design.period > MAX_CYCLES:
            raise InputError(f"a trial would be longer than the limit of {MAX_CYCLES} cycles")
        warn_of_mismatch(cell.world, settings, responder)
        if not responder.follows_delay:
            settings["delay"] = design.delay
        settings["horizon"], settings["duration"] = design.horizon, design.experiment.duration
        cells.append(replace(cell, own=own, source=source))
    return cells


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


def record_trial(cell: Cell, seed: int) -> Recording:
    """One trial, with a new controller, so that it cannot depend on which ran before it."""
    # Standard output belongs to the results.
    with (
        contextlib.redirect_stdout(sys.stderr),
        warnings.catch_warnings(record=True) as caught,
        _seeded(seed),
    ):
        warnings.simplefilter("default")
        responder = Responder(cell.controller_settings)
        shown = {str(each.message) for each in caught}  # `load_cells` has shown these.
        recording = run_trial(responder, cell.world_of(seed))
    texts = dict.fromkeys(str(each.message) for each in caught)
    recording.notes += [text for text in texts if text not in shown][:MAX_WARNINGS]
    return recording


def _trial(cell: Cell, seed: int, parent: int) -> dict[str, Any] | InputError:
    if os.getpid() != parent and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent ends its workers.
    try:
        recording = record_trial(cell, seed)
    except InputError as error:
        return error  # Raised in its turn, or it would take earlier cells' results with it.
    simulated_seconds = len(recording) * float(recording["period"][0])
    more = {"seed": seed, "simulated_seconds": simulated_seconds, "warnings": recording.notes}
    return summarise(recording) | more


def _remote_trial(cell: Cell, root: str, seed: int) -> dict[str, Any] | InputError:
    """`_trial` on a worker that has the user's files under `root`."""
    controller, options = cell.settings["controller"], cell.settings["options"]
    if not isinstance(controller, Named) and controller.startswith("/"):
        controller = root + controller
    for path in cell.own.files:
        options = re.sub(f"(?<==){re.escape(str(path))}(?=,|$)", lambda at: root + at[0], options)
    moved = replace(cell, settings=cell.settings | {"controller": controller, "options": options})
    summary = _trial(moved, seed, os.getpid())
    if isinstance(summary, InputError):
        return InputError(str(summary).replace(root, ""))
    return summary | {"warnings": [text.replace(root, "") for text in summary["warnings"]]}


def _batch(cell: Cell, seeds: Sequence[int]) -> "Batch":
    """The cell for a worker that shares no disk with us."""
    settings, own = dict(cell.settings), cell.own
    settings["experiment"] = Named.of(settings["experiment"], cell.world.experiment)
    if settings["model"]:
        settings["model"] = Named.of(settings["model"], load_plant(settings["model"]))
    file, _, kind = settings["controller"].rpartition(":")
    if file.endswith(".py") and not isinstance(settings["controller"], Named):
        settings["controller"] = f"{Path(file).expanduser().resolve()}:{kind}"
    if isinstance(settings["channel"], Named):  # Its class may be in a module of the user's.
        own = OwnFiles(set(own.files), set(own.import_roots))
        with watching(own):
            pass
    return functools.partial(_remote_trial, replace(cell, settings=settings)), own, seeds


def _summaries(
    cells: Sequence[Cell], seeds: Sequence[int], jobs: int, cluster: "Cluster | None"
) -> Generator[dict[str, Any] | InputError, None, None]:
    if cluster is not None:
        yield from cluster.map(_batch(cell, seeds) for cell in cells)
    else:
        yield from Parallel(n_jobs=jobs, return_as="generator")(
            delayed(_trial)(cell, seed, os.getpid()) for cell in cells for seed in seeds
        )


def run_grid(
    cells: Sequence[Cell],
    seeds: Sequence[int],
    jobs: int = -1,
    on_trial: Callable[[], object] = lambda: None,
    cluster: "Cluster | None" = None,
    first: int = 0,
) -> Iterator[dict[str, Any]]:
    """Each cell's result as soon as it is complete, in order, from cell number `first` on.

    The trials run on the `cluster`, or else in `jobs` processes; -1 takes all cores.
    """
    summaries = _summaries(cells[first:], seeds, jobs, cluster)
    shown: set[str] = set()

    def trials() -> Iterator[dict[str, Any]]:
        for summary in itertools.islice(summaries, len(seeds)):
            if isinstance(summary, InputError):
                raise summary
            for text in summary.pop("warnings"):
                if text not in shown and len(shown) < MAX_WARNINGS:
                    shown.add(text)
                    warnings.warn(text, stacklevel=1)
            on_trial()
            yield summary

    try:
        for cell in cells[first:]:
            yield cell_result(cell.settings, trials(), MAX_LISTED_FALLS // len(cells))
        next(summaries, None)
    except BrokenExecutor:
        raise InputError(
            "a worker died in a trial; did a controller's compiled code crash?"
        ) from None
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # joblib remarks on the tasks that Ctrl-C cancels.
            summaries.close()
