"""Running trials, and reading stored ones."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from twipr.api.choices import axis, choice
from twipr.api.errors import file_errors
from twipr.api.results import Results
from twipr.api.run import Fleet, Run
from twipr.folders import new_folder, results_file
from twipr.sweeps.settings import HEADLINE_CELLS, BenchSpecification, default_trials
from twipr_common.settings import InputError, unknown


def plain(settings: Mapping[str, Any]) -> dict[str, Any]:
    """As a JSON file would hold them: users' objects by their names, and lists for tuples."""
    named = {key: str(each) if isinstance(each, str) else each for key, each in settings.items()}
    return {key: list(each) if isinstance(each, tuple) else each for key, each in named.items()}


def simulate(*, seed: int = 0, name: str = "", **settings: Any) -> Run:
    """Simulate one trial: the first that `twipr bench --seed SEED` runs with these settings.

        run = twipr.simulate(controller="paper", channel="burst:2", duration=10)

    The keywords are the settings of `twipr bench`, as in `period_ms=20` for `--period-ms 20`.
    `controller`, `plant`, `model`, `channel`, `scheduler` and `experiment` also take your own
    object. Figures call the run `name`, or else by its controller.
    """
    from twipr.sweeps import grid
    from twipr.sweeps.cell import record_fleet

    seed = BenchSpecification.parse({"seed": seed}).seed
    with file_errors():
        (cell,) = grid.load_cells([{key: choice(key, each) for key, each in settings.items()}], 1)
        recordings = record_fleet(cell, seed)
    for text in recordings[0].notes:
        warnings.warn(text, stacklevel=2)
    for recording in recordings:
        recording.config = plain(cell.settings) | {"seed": seed}
    if len(recordings) > 1:
        return Fleet(str(name or cell.settings["controller"]), recordings)
    recordings[0].name = str(name or recordings[0].name)
    return Run(recordings[0])


def bench(
    *,
    trials: int | None = None,
    seed: int = 0,
    jobs: int = 0,
    client: Any = None,
    out: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Results:
    """Run `trials` trials of every combination of the settings, on `jobs` cores; 0 takes all.

        results = twipr.bench(controller=["paper", "observer"], channel="loss:0.1")

    Each combination gets the same seeds, counting up from `seed`.
    `trials` is 10 by default, or one for each robot of a family. A list gives a setting several
    values. So does a mapping from labels to your own objects. With no settings this is the paper's
    table, and the default controller beside it. With a Dask `client`, its workers run the trials.
    With `out`, every trial is kept in that folder, and a sweep that was cut short there goes on.
    Without it, Ctrl-C returns the trials that are finished, and if a `Dynamics` fails they are the
    error's `results`.
    """
    from twipr.sweeps import grid
    from twipr.sweeps.cluster import Cluster
    from twipr.sweeps.kept import KeptSweep
    from twipr.sweeps.own_files import SweepStopped
    from twipr.sweeps.provenance import load_cells
    from twipr.sweeps.resume import is_unfinished
    from twipr.sweeps.sweep import Sweep, labels_of

    axes = {key: axis(key, values) for key, values in settings.items()}
    trials = default_trials(axes) if trials is None else trials
    options = BenchSpecification.parse({"trials": trials, "seed": seed, "jobs": jobs})
    seeds = options.seeds
    with file_errors():
        choices = grid.combinations(axes) if axes else HEADLINE_CELLS
        cells, provenance = load_cells(choices, len(seeds))
        more: dict[str, Any] = {"provenance": provenance}
        cluster = None if client is None else Cluster(client)
        if out is not None:
            folder = Path(out).expanduser()
            folder = folder if is_unfinished(folder) else new_folder(os.fspath(out), "bench")
            more["resume"] = f"repeat the call of twipr.bench with out={str(folder)!r}"
            with KeptSweep(folder, cells, seeds, labels_of(choices), more) as kept:
                kept.run(options.jobs or -1, cluster)
            return Results(kept.document())
        more["resume"] = "call twipr.bench again; with out=, a sweep goes on where it stopped"
        sweep = Sweep(cells, seeds, labels_of(choices), more)
        try:
            sweep.run(options.jobs or -1, cluster)
        except SweepStopped as change:
            error = InputError(f"{change} in this error's `results`")
            vars(error)["results"] = Results(sweep.document())
            raise error from change.__cause__
        except KeyboardInterrupt:
            warnings.warn("interrupted, so these are only the finished trials", stacklevel=2)
    return Results(sweep.document())


def compare(
    folder: str | os.PathLike[str] | Sequence[str | os.PathLike[str]], baseline: str = ""
) -> dict[str, Any]:
    """Compare the trials that `bench` kept in `folder` with those of `baseline`, seed by seed.

    `folder` may be a list of several. `baseline` is a controller, a label or `SETTING=VALUE`.
    Returns what `twipr compare --json` prints.
    """
    from twipr.sweeps.compare import compare

    with file_errors():
        folders = [folder] if isinstance(folder, str | os.PathLike) else folder
        return compare(list(map(Path, folders)), str(baseline))


def limit(quantity: str, *, client: Any = None, **settings: Any) -> dict[str, Any]:
    """Find the largest `loss`, `burst`, `delay`, `push` or `robots` that a controller stands.

    That is the largest value at which the share of falls stays under `fall_rate`. The keywords are
    the flags of `twipr limit`, and take your own objects as those of `simulate` do.
    """
    from twipr.sweeps.cluster import Cluster
    from twipr.sweeps.limit import LimitSpecification, find_limit

    own = {each.name for each in LimitSpecification.settings()}
    options = LimitSpecification.among(settings)
    chosen = {key: choice(key, each) for key, each in settings.items() if key not in own}
    with file_errors():
        return find_limit(quantity, chosen, options, None if client is None else Cluster(client))


def load(path: str | os.PathLike[str], robot: str = "") -> Any:
    """A `Run` from a run folder, a ROS 2 bag or an NCSbench folder, or a benchmark's `Results`.

    Where the recording holds several robots, `robot` names one.
    """
    from twipr.recordings.readers import read_recordings
    from twipr.report.sweep_cells import read_cells
    from twipr.statistics.result_files import read_results

    source = Path(path).expanduser()
    with file_errors():
        if stored := results_file(source):
            document = read_results(stored)
            read_cells(document, str(stored))
            return Results(document)
        by_name = {recording.name: recording for recording in read_recordings(source)}
    if robot and robot not in by_name:
        raise unknown("robot", robot, by_name)
    if not robot and len(by_name) > 1:
        raise InputError(f"{source} holds several robots; give robot= one of {', '.join(by_name)}")
    return Run(by_name[robot] if robot else next(iter(by_name.values())))
