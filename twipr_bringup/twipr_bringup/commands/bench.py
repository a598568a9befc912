"""`twipr bench`: lockstep trials over a grid of settings."""

import argparse
import json
import shlex
import signal
import sys
from pathlib import Path

from twipr_benchmark.settings import BENCH_SETTINGS, GRID_SETTINGS, HEADLINE_CELLS, default_trials
from twipr_bringup.commands import flags
from twipr_bringup.live.results import new_folder
from twipr_common.process import output_to_stderr
from twipr_common.progress import progress
from twipr_common.settings import InputError, resolve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Repeat a flag to add its values to the grid."
    flags.add_flags(parser, GRID_SETTINGS, repeatable=True)
    flags.add_flags(parser, BENCH_SETTINGS, repeatable=True)
    parser.add_argument("--robot", default="sim", help=argparse.SUPPRESS)
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    parser.add_argument(
        "--out", metavar="DIR", help="a new folder, or that of a sweep to resume [runs/...]"
    )
    flags.add_cluster(parser)


def main(arguments: argparse.Namespace) -> int:
    if arguments.robot != "sim":
        raise InputError("bench only simulates; use run for a real robot")
    once = flags.given(arguments, BENCH_SETTINGS)
    if repeated := [name for name, values in once.items() if len(values) > 1]:
        raise InputError(f"--{repeated[0]} holds for the whole grid, so give it once")
    axes = flags.given(arguments, GRID_SETTINGS)
    chosen = {name: value for name, (value,) in once.items()}
    options = resolve(BENCH_SETTINGS, {"trials": default_trials(axes)} | chosen)

    from twipr_benchmark import grid, results
    from twipr_benchmark.sweeps import resume
    from twipr_benchmark.sweeps.cluster import connected

    choices = grid.combinations(axes) if axes else HEADLINE_CELLS
    with output_to_stderr():
        cells = grid.load_cells(choices, options["trials"])
    seeds = range(options["seed"], options["seed"] + options["trials"])
    with connected(arguments.cluster) as cluster:
        folder = Path(arguments.out or "").expanduser()
        if not (arguments.out and resume.is_unfinished(folder)):
            folder = new_folder(arguments.out, "bench")
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with resume.Sweep(folder, cells, seeds) as sweep:
            finished, first = sweep.finished, len(sweep.finished)
            if first:
                print(f"twipr: resuming after {first} of {len(cells)} cells", file=sys.stderr)
            trials, jobs = (len(cells) - first) * len(seeds), options["jobs"] or -1
            try:
                with output_to_stderr(), progress("bench", trials, "trials") as count:
                    for result in grid.run_grid(cells, seeds, jobs, count, cluster, first):
                        finished.append(result)
                        sweep.save()
            except KeyboardInterrupt:
                print(
                    f"twipr: interrupted after {len(finished)} of {len(cells)} cells; to resume, "
                    f"repeat the command with --out {shlex.quote(str(folder))}",
                    file=sys.stderr,
                )
            sweep.save()
    complete = sweep.complete
    if arguments.json:
        print(json.dumps(results.document(finished, complete), indent=2))
    elif finished:
        print(results.table(finished, with_paper=not axes))
    print(f"results: {folder}/results.json and .csv; twipr report plots them", file=sys.stderr)
    return 0 if complete else 130
