"""Every combination of the given settings, each tried on the same seeds, on all cores."""

import itertools
import math
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, Protocol

from twipr.statistics.results import too_slow
from twipr.statistics.tally import cell_result
from twipr.statistics.trial import Trial, untimed
from twipr.sweeps.cell import MAX_WARNINGS, Cell, CellLoader
from twipr.sweeps.cluster import Cluster
from twipr.sweeps.idle import refuse_idle
from twipr.sweeps.own_files import SweepStopped
from twipr.sweeps.workers import Outcome, outcomes
from twipr_common.settings import InputError
from twipr_simulation.traces.coverage import coverage

MAX_CELLS = 2000
MAX_TRIALS = 100_000_000  # in all cells together
MAX_LISTED_FALLS = 200_000  # in all cells together; the others are only counted


def combinations(axes: Mapping[str, Sequence[object]]) -> list[dict[str, object]]:
    """One mapping for each way to pick a value from every axis."""
    count = math.prod(len(values) for values in axes.values())
    if count > MAX_CELLS:
        raise InputError(f"the grid has {count} cells; the limit is {MAX_CELLS}")
    return [dict(zip(axes, picked, strict=True)) for picked in itertools.product(*axes.values())]


def load_cells(
    choices: Sequence[Mapping[str, object]], trials: int, stored: bool = False
) -> list[Cell]:
    """Check every cell now, so that none fails after hours of others.

    Settings that are `stored` in a result may be idle, since they had an effect in other cells.
    """
    if len(choices) * trials > MAX_TRIALS:
        raise InputError(f"the grid has {len(choices) * trials} trials; the limit is {MAX_TRIALS}")
    loader = CellLoader()
    cells = [loader.cell(choice) for choice in choices]
    if not stored:
        refuse_idle([(cell.settings, cell.idle) for cell in cells])
    return cells


def _is_repeated(cell: Cell) -> bool:
    """With a user's code, the first trial runs again at the end, and should give the same."""
    return cell.has_user_code and cell.controller.compute_ms.value is not None


class Journal(Protocol):
    """Keeps each trial, and knows those that the first cell has had already."""

    @property
    def done(self) -> int: ...
    def earlier(self) -> Iterator[Trial]: ...
    def add(self, trial: Trial, digests: Mapping[str, str]) -> None: ...


def _trace_coverage(cell: Cell, seeds: Sequence[int], warn: Callable[[str], None]) -> float | None:
    period, duration = cell.controller.period_ms / 1e3, cell.controller.duration
    share = coverage(cell.world.channel, seeds, period, duration)
    if share is not None and share < 1:
        warn(
            f"the trials meet {math.floor(100 * share)}% of the trace {cell.settings['channel']}; "
            "more or longer ones meet more"
        )
    return share


def _warn_of_slowness(result: Mapping[str, Any]) -> None:
    times, period = result["compute_ms"], result["period_ms"]
    if times and (times["p99"] > period or too_slow(result)):
        cause = too_slow(result) or f"slower than the period of {period:g} ms in over 1 % of cycles"
        charged = result["settings"]["compute_ms"] != "0"
        warnings.warn(
            f"controller {result['controller']!r} is {cause} in a live run (median "
            f"{times['p50']:.3g} ms, worst {times['max']:.3g} ms)"
            + ("" if charged else "; compute_ms measured charges that time"),
            stacklevel=1,
        )


class _Collector:
    """Takes the outcomes of a grid in order, and sees to it that they belong together."""

    def __init__(
        self,
        found: Iterator[Outcome | InputError],
        on_trial: Callable[[], object],
        journal: Journal | None,
    ) -> None:
        self.stopped_by: SweepStopped | KeyboardInterrupt | None = None
        self.repeated = True  # Whether the last cell's first trial gave the same again.
        self._found, self._on_trial, self._journal = found, on_trial, journal
        self._shown: set[str] = set()
        self._digests: dict[str, str] = {}

    def warn(self, text: str) -> None:
        if text not in self._shown and len(self._shown) < MAX_WARNINGS:
            self._shown.add(text)
            warnings.warn(text, stacklevel=1)

    def _next(self) -> Outcome:
        outcome = next(self._found)
        if isinstance(outcome, InputError):
            raise outcome
        for path, digest in outcome.digests.items():
            if self._digests.setdefault(path, digest) != digest:
                raise SweepStopped.by_change_of(path)
        for text in outcome.warnings:
            self.warn(text)
        return outcome

    def _new(self, count: int) -> Iterator[Trial]:
        for _ in range(count):
            outcome = self._next()
            if self._journal:
                self._journal.add(outcome.trial, outcome.digests)
            self._on_trial()
            yield outcome.trial

    def trials(self, cell: Cell, count: int) -> Iterator[Trial]:
        """Those of the cell; fewer after a changed file or Ctrl-C, which is then `stopped_by`."""
        done = self._journal.done if self._journal else 0
        earlier = self._journal.earlier() if self._journal and done else ()
        try:
            trials = itertools.chain(earlier, self._new(count - done))
            yield (first := next(trials))
            yield from trials
            self.repeated = not _is_repeated(cell) or untimed(self._next().trial) == untimed(first)
            if not self.repeated:
                warnings.warn(
                    f"the figures of controller {cell.settings['controller']!r} on channel "
                    f"{cell.settings['channel']!r} and plant {cell.settings['plant']!r} "
                    f"are not repeatable: seed {first['seed']} gave "
                    "other figures the second time; look for a random generator without a seed, "
                    "a clock, or state in a module or class that outlives a trial",
                    stacklevel=1,
                )
        except SweepStopped as change:
            self.stopped_by = change
        except KeyboardInterrupt as interrupt:
            if self._journal:  # It has the trials.
                raise
            self.stopped_by = interrupt


def run_grid(
    cells: Sequence[Cell],
    seeds: Sequence[int],
    jobs: int = -1,
    on_trial: Callable[[], object] = lambda: None,
    cluster: Cluster | None = None,
    first: int = 0,
    *,
    journal: Journal | None = None,
) -> Generator[dict[str, Any], None, None]:
    """Each cell's result as soon as it is complete, in order, from cell number `first` on.

    The trials run on the `cluster`, or else in `jobs` processes; -1 takes all cores. If a file
    of the user's changes, or at Ctrl-C, the last result has only the trials before that, and the
    error follows.
    """
    starts = itertools.chain([journal.done if journal else 0], itertools.repeat(0))
    work = [
        (cell, itertools.chain(seeds[start:], seeds[: _is_repeated(cell)]))
        for cell, start in zip(cells[first:], starts, strict=False)
    ]
    found = outcomes(work, jobs, cluster)
    collector = _Collector(itertools.chain.from_iterable(found), on_trial, journal)
    try:
        for cell in cells[first:]:
            trials = collector.trials(cell, len(seeds))
            if result := cell_result(cell.settings, trials, MAX_LISTED_FALLS // len(cells)):
                result["repeatable"] &= collector.repeated
                tried = seeds[: result["trials"]]
                result["trace_coverage"] = _trace_coverage(cell, tried, collector.warn)
                _warn_of_slowness(result)
                yield result
            if collector.stopped_by:
                raise collector.stopped_by
        next(found, None)
    except BrokenExecutor:
        raise InputError(
            "a worker died in a trial; did a controller's compiled code crash?"
        ) from None
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # joblib remarks on the tasks that Ctrl-C cancels.
            found.close()
