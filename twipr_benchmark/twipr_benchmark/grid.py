"""Every combination of the given settings, each tried on the same seeds, on all cores."""

import contextlib
import functools
import itertools
import math
import os
import random
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from twipr_benchmark.lockstep import run_trial
from twipr_benchmark.metrics import summarise
from twipr_benchmark.recording import Recording
from twipr_benchmark.replay import resolve_channel
from twipr_benchmark.results import cell_result
from twipr_benchmark.settings import GRID_SETTINGS, warn_of_mismatch
from twipr_common.settings import InputError, resolve
from twipr_controller.responder import Responder
from twipr_controller.settings import CONTROLLER_SETTINGS, start_of
from twipr_simulation.channel.model import Station
from twipr_simulation.world import WORLD_SETTINGS, World, load_world

MAX_WARNINGS = 20  # Different ones, from the trials of one grid.
MAX_CELLS = 2000
MAX_TRIALS = 200_000  # in all cells together
MAX_CYCLES = 2_000_000  # in one trial


@dataclass(frozen=True)
class Cell:
    """One combination, checked and loaded."""

    settings: dict[str, Any]
    world: World

    @property
    def controller_settings(self) -> dict[str, Any]:
        return {setting.name: self.settings[setting.name] for setting in CONTROLLER_SETTINGS}


def combinations(axes: Mapping[str, Sequence[object]]) -> list[dict[str, object]]:
    """One mapping for each way to pick a value from every axis."""
    count = math.prod(len(values) for values in axes.values())
    if count > MAX_CELLS:
        raise InputError(f"the grid has {count} cells; the limit is {MAX_CELLS}")
    return [dict(zip(axes, picked, strict=True)) for picked in itertools.product(*axes.values())]


def load_cells(choices: Sequence[Mapping[str, object]], trials: int) -> list[Cell]:
    """Check every cell now, so that none fails after hours of others."""
    if len(choices) * trials > MAX_TRIALS:
        raise InputError(f"the grid has {len(choices) * trials} trials; the limit is {MAX_TRIALS}")
    open_channel = functools.cache(resolve_channel)
    responders = functools.lru_cache(16)(lambda items: Responder(dict(items)))
    cells = []
    for choice in choices:
        settings = resolve(GRID_SETTINGS, choice)
        given = {each.name: settings[each.name] for each in WORLD_SETTINGS if each.name != "seed"}
        cell = Cell(settings, load_world(given, open_channel=open_channel))
        settings |= start_of(cell.world.plant, settings)
        with contextlib.redirect_stdout(sys.stderr):
            responder = responders(tuple(cell.controller_settings.items()))
        design = responder.design
        if design.experiment.duration / design.period > MAX_CYCLES:
            raise InputError(f"a trial would be longer than the limit of {MAX_CYCLES} cycles")
        warn_of_mismatch(cell.world, settings, responder)
        if not responder.follows_delay:
            settings["delay"] = design.delay
        settings["horizon"], settings["duration"] = design.horizon, design.experiment.duration
        cells.append(cell)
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
    fleet = cell.settings["robots"]
    world = replace(cell.world, station=Station(seed, seed % fleet, fleet))
    # Standard output belongs to the results.
    with (
        contextlib.redirect_stdout(sys.stderr),
        warnings.catch_warnings(record=True) as caught,
        _seeded(seed),
    ):
        warnings.simplefilter("default")
        responder = Responder(cell.controller_settings)
        shown = {str(each.message) for each in caught}  # `load_cells` has shown these.
        recording = run_trial(responder, world)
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


def run_grid(
    cells: Sequence[Cell],
    seeds: Sequence[int],
    jobs: int = -1,
    on_trial: Callable[[], object] = lambda: None,
) -> Iterator[dict[str, Any]]:
    """Each cell's result as soon as it is complete, in order. `jobs` = -1 takes all cores."""
    summaries = Parallel(n_jobs=jobs, return_as="generator")(
        delayed(_trial)(cell, seed, os.getpid()) for cell in cells for seed in seeds
    )
    shown: set[str] = set()
    try:
        for cell in cells:
            trials = []
            for summary in itertools.islice(summaries, len(seeds)):
                if isinstance(summary, InputError):
                    raise summary
                for text in summary.pop("warnings"):
                    if text not in shown and len(shown) < MAX_WARNINGS:
                        shown.add(text)
                        warnings.warn(text, stacklevel=1)
                trials.append(summary)
                on_trial()
            yield cell_result(cell.settings, trials)
        next(summaries, None)
    except BrokenExecutor:
        raise InputError(
            "a worker died in a trial; did a controller's compiled code crash?"
        ) from None
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # joblib remarks on the tasks that Ctrl-C cancels.
            summaries.close()
