"""Hands a sweep's trials to this process, to local workers or to a cluster."""

import functools
import os
import pickle
import re
import signal
import sys
import threading
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from joblib import delayed, effective_n_jobs
from joblib.externals.loky.backend.reduction import dumps
from numpy.typing import NDArray

from twipr.recordings.recording import Recording
from twipr.statistics.fleet import fleet_summary
from twipr.statistics.metrics import STOOD, summarise
from twipr.statistics.trial import Trial, trial_of
from twipr.sweeps.cell import Cell, record_fleet, with_new_sources
from twipr.sweeps.cluster import Batch, Cluster
from twipr.sweeps.own_files import OwnFiles, SweepStopped, reading
from twipr.sweeps.processes import workers
from twipr_common.settings import InputError
from twipr_common.user_code import UserModules
from twipr_simulation.network.medium.shared_channel import SharedChannel
from twipr_simulation.own_dynamics import DynamicsError
from twipr_simulation.traces.coverage import start_of
from twipr_simulation.world import with_own_channel


class Outcome(NamedTuple):
    """Of one trial."""

    trial: Trial
    warnings: list[str]
    digests: dict[str, str]  # Of the user's files that it read, and that the sweep has no copy of.


# An error is returned, to be raised in its turn, or it would take earlier results with it.
Outcomes = list[Outcome | InputError]
Work = Sequence[tuple[Cell, Iterable[int]]]  # Cells, each with its seeds.


def run_trials(cell: Cell, seeds: Sequence[int]) -> Outcomes:
    """One task of a worker, wherever that runs. An error ends the list."""
    found: Outcomes = []
    for seed in seeds:
        try:
            with reading(cell.own, cell.has_user_code) as digests:
                recordings = record_fleet(replace(cell, world=with_own_channel(cell.world)), seed)
        except DynamicsError as error:
            stop = SweepStopped(f"with seed {seed}, {error}; the finished trials are kept")
            stop.__cause__ = error.__cause__
            return [*found, stop]
        except InputError as error:
            return [*found, error]
        trial = trial_of(summary_of_trial(cell, seed, recordings))
        found.append(Outcome(trial, recordings[0].notes, digests))
    return found


def _tasks(seeds: Iterable[int]) -> Iterator[list[int]]:
    """The seeds of each call of `run_trials`. One at a time, so that a kill loses no trial."""
    return ([seed] for seed in seeds)


def summary_of_trial(cell: Cell, seed: int, recordings: Sequence[Recording]) -> dict[str, Any]:
    """Of its robot or its fleet, with the time of the first fall as its `duration`."""
    robots = {each.name: summarise(each) for each in recordings}
    summary = fleet_summary(robots) if len(robots) > 1 else next(iter(robots.values()))
    if fallen := [each["duration"] for each in robots.values() if each["outcome"] not in STOOD]:
        summary["duration"] = min(fallen)
    seconds = sum(len(each) * float(each["period"][0]) for each in recordings)
    period = cell.controller.period_ms / 1e3
    start = start_of(cell.world.channel, seed, period, cell.controller.duration)
    return summary | {
        "seed": seed,
        "robot": cell.robot_names(seed),
        "simulated_seconds": seconds,
        "trace_start": round(start * period, 6),
    }


class _Packed(NamedTuple):
    """A cell for a local worker, which may be left over from a sweep in another folder."""

    key: str
    pickled: NDArray[np.uint8]  # joblib writes a large array once, and not with each task.
    own: OwnFiles
    working_folder: str

    @classmethod
    def of(cls, cell: Cell) -> "_Packed":
        pickled = np.frombuffer(dumps(replace(cell, own=OwnFiles())), np.uint8)
        return cls(uuid.uuid4().hex, pickled, cell.own, os.getcwd())


_unpacked: dict[str, Cell] = {}  # The worker's last one.


def _run_locally(packed: _Packed, seeds: Sequence[int]) -> Outcomes:
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent ends its workers.
    if packed.key not in _unpacked:
        _unpacked.clear()
        os.chdir(packed.working_folder)
        sys.path += [str(root) for root in packed.own.import_roots if str(root) not in sys.path]
        # The modules of the user's objects are run once, as they were at home.
        with packed.own.modules.imported(keep=True):
            _unpacked[packed.key] = replace(pickle.loads(packed.pickled.data), own=packed.own)
    return run_trials(_unpacked[packed.key], seeds)


def _relocated(cell: Cell, move: Callable[[str], str]) -> Cell:
    """With `move` applied to the path in each `FILE.py:Class`."""

    def moved(source: Any) -> Any:
        file, _, name = source.rpartition(":") if isinstance(source, str) else ("", "", "")
        return f"{move(file)}:{name}" if file.endswith(".py") else source

    chosen, channel = cell.controller, cell.world.channel
    controller = replace(chosen.controller, value=moved(chosen.controller.value))
    if isinstance(channel, SharedChannel):
        scheduler = channel.scheduler and (channel.scheduler[0], moved(channel.scheduler[1]))
        channel = replace(channel, network=moved(channel.network), scheduler=scheduler)
    world = with_new_sources(replace(cell.world, channel=channel), moved)
    return replace(cell, world=world, controller=replace(chosen, controller=controller))


def _run_remotely(cell: Cell, files: Iterable[Path], root: str, seeds: Sequence[int]) -> Outcomes:
    """`run_trials` on a worker that has the user's `files` under `root`."""
    cell = _relocated(cell, lambda path: root + path)
    chosen = cell.controller
    options = dict(chosen.options.value)
    for path in files:
        whole = f"^{re.escape(str(path))}(?=,|$)"
        options = {key: re.sub(whole, lambda at: root + at[0], options[key]) for key in options}
    chosen = replace(chosen, options=replace(chosen.options, value=tuple(options.items())))
    outcomes = run_trials(replace(cell, controller=chosen), seeds)
    return [_with_home_paths(each, root) for each in outcomes]


def _with_home_paths(outcome: Outcome | InputError, root: str) -> Outcome | InputError:
    if isinstance(outcome, InputError):
        kind = SweepStopped if isinstance(outcome, SweepStopped) else InputError
        return kind(str(outcome).replace(root, ""))
    return outcome._replace(
        warnings=[text.replace(root, "") for text in outcome.warnings],
        digests={path.removeprefix(root): each for path, each in outcome.digests.items()},
    )


def _batch(cell: Cell, seeds: Iterable[int]) -> Batch:
    """The cell for a worker that shares no disk with us."""
    own, remote = cell.own, _relocated(cell, lambda path: str(Path(path).expanduser().resolve()))
    there = OwnFiles(modules=UserModules(reloadable=own.modules.reloadable))
    return (
        functools.partial(_run_remotely, replace(remote, own=there), own.files),
        own,
        _tasks(seeds),
    )


def _local_calls(work: Work) -> Iterator[Any]:
    for cell, seeds in work:
        packed = _Packed.of(cell)
        yield from (delayed(_run_locally)(packed, task) for task in _tasks(seeds))


def outcomes(work: Work, jobs: int, cluster: Cluster | None) -> Generator[Outcomes, None, None]:
    """Those of each cell with its seeds, task by task and in order."""
    if cluster is not None:
        for cell, _ in work:
            cell.own.contents()  # Now, since a later cell is sent much later.
        yield from cluster.map(_batch(cell, seeds) for cell, seeds in work)
    elif effective_n_jobs(jobs) == 1:
        yield from (run_trials(cell, task) for cell, seeds in work for task in _tasks(seeds))
    else:
        yield from workers(jobs, return_as="generator")(_local_calls(work))
