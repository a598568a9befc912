"""`twipr compare`: paired differences between the cells of a sweep."""

import argparse
import json
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folders", type=Path, nargs="+", metavar="DIR", help="what twipr bench --out wrote"
    )
    parser.add_argument(
        "--baseline",
        default="",
        metavar="NAME",
        help="a controller, a label, or SETTING=VALUE [the first controller]",
    )
    parser.add_argument("--json", action="store_true", help="print the comparisons as JSON")


def main(arguments: argparse.Namespace) -> int:
    from twipr.sweeps.compare import compare, in_words

    found = compare(arguments.folders, arguments.baseline)
    print(json.dumps(found, indent=2) if arguments.json else in_words(found))
    return 0
