"""Running trials, and reading stored ones."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from twipr._choices import axis, choice
from twipr._errors import file_errors
from twipr._results import Results
from twipr._run import Run
from twipr_benchmark import results
from twipr_benchmark.paths import results_file
from twipr_benchmark.settings import BENCH_SETTINGS, HEADLINE_CELLS, default_trials
from twipr_common.progress import progress
from twipr_common.settings import InputError, resolve, unknown


def plain(settings: Mapping[str, Any]) -> dict[str, Any]:
    """As a JSON file would hold them: users' objects by their names, and lists for tuples."""
    named = {key: str(each) if isinstance(each, str) else each for key, each in settings.items()}
    return {key: list(each) if isinstance(each, tuple) else each for key, each in named.items()}


def simulate(*, seed: int = 0, name: str = "", **settings: Any) -> Run:
    """One trial: the first that `twipr bench --seed SEED` runs with these settings.

    `controller`, `plant`, `model`, `channel` and `experiment` also take your own object. Figures
    call the run `name`, or else by its controller.
    """
    from twipr_benchmark import grid

    seed = resolve(BENCH_SETTINGS, {"seed": seed})["seed"]
    with file_errors():
        (cell,) = grid.load_cells([{key: choice(key, each) for key, each in settings.items()}], 1)
        recording = grid.record_trial(cell, seed)
    for text in recording.notes:
        warnings.warn(text, stacklevel=2)
    recording.name = str(name or recording.name)
    recording.config = plain(cell.settings) | {"seed": seed}
    return Run(recording)


def bench(
    *, trials: int | None = None, seed: int = 0, jobs: int = 0, client: Any = None, **settings: Any
) -> Results:
    """`trials` trials of every combination of the settings, on `jobs` cores; 0 takes all.

    `trials` is 10 by default, or one for each robot of a family. A list gives a setting several
    values. So does a mapping from labels to your own objects. With no settings this is the paper's
    table, and the default controller beside it. With a Dask `client`, its workers run the trials.
    """
    from twipr_benchmark import grid
    from twipr_benchmark.sweeps.cluster import Cluster

    axes = {key: axis(key, values) for key, values in settings.items()}
    trials = default_trials(axes) if trials is None else trials
    options = resolve(BENCH_SETTINGS, {"trials": trials, "seed": seed, "jobs": jobs})
    seeds = range(options["seed"], options["seed"] + options["trials"])
    with file_errors():
        cells = grid.load_cells(grid.combinations(axes) if axes else HEADLINE_CELLS, len(seeds))
        cluster = None if client is None else Cluster(client)
        with progress("bench", len(cells) * len(seeds), "trials") as count:
            finished = [
                plain(result) | {"settings": plain(result["settings"])}
                for result in grid.run_grid(cells, seeds, options["jobs"] or -1, count, cluster)
            ]
    return Results(results.document(finished, complete=True))


def load(path: str | os.PathLike[str], robot: str = "") -> Any:
    """A `Run` from a run folder, a ROS 2 bag or an NCSbench folder, or a benchmark's `Results`.

    Where the recording holds several robots, `robot` names one.
    """
    from twipr_benchmark.readers import read_recordings
    from twipr_benchmark.readers.json_file import read_json
    from twipr_benchmark.report.sweep import read_cells

    source = Path(path).expanduser()
    with file_errors():
        if stored := results_file(source):
            document = read_json(stored, results.FORMAT)
            read_cells(document, str(stored))
            return Results(document)
        by_name = {recording.name: recording for recording in read_recordings(source)}
    if robot and robot not in by_name:
        raise unknown("robot", robot, by_name)
    if not robot and len(by_name) > 1:
        raise InputError(f"{source} holds several robots; give robot= one of {', '.join(by_name)}")
    return Run(by_name[robot] if robot else next(iter(by_name.values())))
