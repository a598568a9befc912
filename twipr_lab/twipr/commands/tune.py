"""`twipr tune`: repeat the search for the observer's values, or show what its parts buy."""

import argparse
import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from twipr.commands.flags import add_cluster, add_flags, parsed, refuse_existing
from twipr_common.progress import progress
from twipr_common.settings import InputError
from twipr_common.specification import Specification, setting

if TYPE_CHECKING:
    from twipr.sweeps.cluster import Cluster


@dataclass(frozen=True)
class _Options(Specification):
    generations: int = setting(30, "generations of the search", 1, 10000)
    population: int = setting(16, "candidates in each generation", 2, 1000)
    seed: int = setting(0, "seed of the search and of its trials", 0, 10**6)
    trials: int = setting(10, "batches of trials for --parts and --ablation", 1, 10000)
    jobs: int = setting(0, "worker processes; 0 is one for each core", 0, 256)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, _Options.settings())
    shown = parser.add_mutually_exclusive_group()
    shown.add_argument("--parts", action="store_true", help="what each part saves of the cost")
    shown.add_argument("--ablation", action="store_true", help="the main parts, case by case")
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the values here, as YAML")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    add_cluster(parser)


def _ablation(
    arguments: argparse.Namespace, batches: int, jobs: int, cluster: "Cluster | None"
) -> str:
    from twipr.tuning import ablation

    parts = ablation.ALL_PARTS if arguments.parts else ablation.MAIN_PARTS
    with progress("leaving out each part", batches, "batches") as count:
        rows = ablation.ablate(parts, batches, jobs, cluster, count)
    if arguments.json:
        return json.dumps({"results": rows}, indent=2)
    return ablation.cost_table(rows) if arguments.parts else ablation.case_tables(rows)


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
    options = parsed(arguments, _Options)
    jobs, out = options.jobs or -1, arguments.out

    from twipr.sweeps.cluster import connected

    if arguments.parts or arguments.ablation:
        if out:
            raise InputError("--out takes the values of a search, and an ablation makes none")
        with connected(arguments.cluster) as cluster:
            print(_ablation(arguments, options.trials, jobs, cluster))
        return 0
    if out and (out.is_dir() or not out.parent.is_dir()):
        raise InputError(f"--out must be a file in a folder that exists: {out}")
    if out:
        refuse_existing(out)

    from twipr.tuning.search import tuning_text

    generations, population = options.generations, options.population
    with connected(arguments.cluster) as cluster:
        found = _search(generations, population, jobs, cluster, options.seed)
    budget = f"--generations {generations} --population {population}"
    text = tuning_text(found, f"twipr tune --seed {options.seed} {budget}")
    print(json.dumps(found, indent=2) if arguments.json else text.rstrip())
    if out:
        out.write_text(text)
    return 0
