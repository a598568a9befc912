"""`twipr limit`: the most of one strain that a controller stands."""

import argparse
import json

from twipr.commands import flags
from twipr.sweeps.limit import QUANTITIES, LimitSpecification, find_limit, in_words
from twipr.sweeps.settings import GRID_SETTINGS
from twipr_common.process import output_to_stderr


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Without --experiment, a trial balances for 30 s. Repeat a flag of the trials to search "
        "once for each of its values."
    )
    parser.add_argument("quantity", help=f"what is raised: {', '.join(QUANTITIES)}")
    flags.add_flags(parser, LimitSpecification.settings())
    flags.add_flags(parser, GRID_SETTINGS, repeatable=True)
    parser.add_argument("--json", action="store_true", help="print the limits as JSON")
    flags.add_cluster(parser)


def main(arguments: argparse.Namespace) -> int:
    from twipr.statistics import results
    from twipr.sweeps import grid
    from twipr.sweeps.cluster import connected
    from twipr.sweeps.sweep import labels_of

    options = flags.parsed(arguments, LimitSpecification)
    choices, limits = grid.combinations(flags.given(arguments, GRID_SETTINGS)), []
    with connected(arguments.cluster) as cluster:
        if choices[1:]:
            with output_to_stderr():
                grid.load_cells(choices, 1)  # So that none fails after an hour of others.
        for choice, labels in zip(choices, labels_of(choices), strict=True):
            with output_to_stderr():
                limits.append(find_limit(arguments.quantity, choice, options, cluster))
            if not arguments.json:
                title = [results.labels_in_words(labels)] * bool(labels)
                print(
                    "\n" * (len(limits) > 1) + "\n".join([*title, in_words(limits[-1])]), flush=True
                )
    if arguments.json:
        print(json.dumps({"format": 1, "limits": limits}, indent=2))
    return 0
