"""`twipr tune`: repeat the search for the observer's values, or show what its parts buy."""

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from twipr.commands.flags import add_cluster, add_flags, given, refuse_existing
from twipr_common.progress import progress
from twipr_common.settings import InputError, Setting, resolve

if TYPE_CHECKING:
    from twipr.sweeps.cluster import Cluster


TUNE_SETTINGS = (
    Setting("generations", 30, "generations of the search", 1, 10000),
    Setting("population", 16, "candidates in each generation", 2, 1000),
    Setting("seed", 0, "seed of the search and of its trials", 0, 10**6),
    Setting("trials", 10, "trials in each cell of --ablation, or batches for --parts", 1, 10000),
    Setting("jobs", 0, "worker processes; 0 is one for each core", 0, 256),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, TUNE_SETTINGS)
    parser.add_argument("--parts", action="store_true", help="what each part saves of the cost")
    parser.add_argument("--ablation", action="store_true", help="figures without each main part")
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the values here, as YAML")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    add_cluster(parser)


def _ablation(trials: int, jobs: int, cluster: "Cluster | None", as_json: bool) -> None:
    from twipr.tuning import ablation

    rows = []
    if not as_json:
        print(ablation.table_head(), flush=True)
    with progress("ablation", len(ablation.VARIANTS), "variants") as count:
        for row in ablation.ablate(trials, jobs, cluster):
            rows.append(row)
            count()
            if not as_json:
                print(ablation.table_row(row), flush=True)
    if as_json:
        print(json.dumps({"results": rows}, indent=2))


def _parts(batches: int, jobs: int, as_json: bool) -> None:
    from twipr.tuning.parts import parts

    with progress("leaving out each part"):
        rows = list(parts(batches, jobs))
    layout = "{variant:<22}{more_cost:>+7.3f} ± {error:.3f}{falls:>7} of {trials}"
    table = [f"{'simulated':<22}{'more cost':>15}{'falls':>7}", *map(layout.format_map, rows)]
    print(json.dumps({"results": rows}, indent=2) if as_json else "\n".join(table))


def _search(
    generations: int, population: int, jobs: int, cluster: "Cluster | None", seed: int
) -> dict[str, float]:
    from twipr.tuning.search import search

    with progress("tuning", generations, "generations") as count:
        steps = search(generations, population, jobs, cluster, seed)
        for number, generation in enumerate(steps, 1):
            print(f"generation {number}/{generations}: cost {generation.cost:.3f}", file=sys.stderr)
            count()
    return generation.values


def main(arguments: argparse.Namespace) -> int:
    values = resolve(TUNE_SETTINGS, given(arguments, TUNE_SETTINGS))
    jobs, out = values["jobs"] or -1, arguments.out

    from twipr.sweeps.cluster import connected

    by_parts = getattr(arguments, "parts", False)
    if out and (arguments.ablation or by_parts):
        raise InputError("--out takes the values of a search, and an ablation makes none")
    if by_parts:
        if arguments.ablation or arguments.cluster:
            raise InputError("--parts goes with neither --ablation nor --cluster")
        _parts(values["trials"], jobs, arguments.json)
        return 0
    if arguments.ablation:
        with connected(arguments.cluster) as cluster:
            _ablation(values["trials"], jobs, cluster, arguments.json)
        return 0
    if out and (out.is_dir() or not out.parent.is_dir()):
        raise InputError(f"--out must be a file in a folder that exists: {out}")
    if out:
        refuse_existing(out)

    from twipr.tuning.search import tuning_text

    generations, population = values["generations"], values["population"]
    with connected(arguments.cluster) as cluster:
        found = _search(generations, population, jobs, cluster, values["seed"])
    budget = f"--generations {generations} --population {population}"
    text = tuning_text(found, f"twipr tune --seed {values['seed']} {budget}")
    print(json.dumps(found, indent=2) if arguments.json else text.rstrip())
    if out:
        out.write_text(text)
    return 0
