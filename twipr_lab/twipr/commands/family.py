"""`twipr family`: draw the robots of plant `family` or of plant `matched` again."""

import argparse
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from twipr.commands.flags import add_flags, parsed
from twipr.commands.recorded import add_recording_flags, chosen_recordings, named_controller
from twipr_common.extras import require
from twipr_common.progress import progress
from twipr_common.settings import InputError
from twipr_common.specification import Specification, setting


@dataclass(frozen=True)
class _Options(Specification):
    count: int = setting(128, "how many robots to keep", 1, 10000)
    seed: int = setting(0, "seed of the draw", 0, 2**31 - 1)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Prints a CSV file with one robot in each row."
    add_flags(parser, _Options.settings())
    parser.add_argument(
        "--match", type=Path, metavar="PATH", help="fit each robot to this recording, as in matched"
    )
    parser.add_argument(
        "--paper", action="store_true", help="with --match, fit the paper's table as well"
    )
    add_recording_flags(parser)


def _matching(arguments: argparse.Namespace, seed: int) -> Iterator[tuple[int, dict[str, float]]]:
    from twipr.identification.likeness.matched import draw_matched
    from twipr.identification.likeness.replica import measured_values, replica_of

    require("cma", "--match")
    (recording,) = chosen_recordings([arguments.match], arguments, None)
    replica = replica_of(recording, named_controller(arguments))
    return draw_matched(replica, measured_values(recording, replica.log), seed, arguments.paper)


def main(arguments: argparse.Namespace) -> int:
    options = parsed(arguments, _Options)
    count, seed = options.count, options.seed

    from twipr.identification.family import draw_family, family_text

    described = arguments.robot or arguments.column or arguments.controller or arguments.paper
    if described and not arguments.match:
        raise InputError("--robot, --column, --controller and --paper need --match")
    kept, drawing = [], _matching(arguments, seed) if arguments.match else draw_family(seed)
    with progress("drawing", count, "robots") as advance:
        for each in itertools.islice(drawing, count):
            kept.append(each)
            advance()
    drawn, robots = zip(*kept, strict=True)
    matching = "--match RECORDING " * bool(arguments.match) + "--paper " * arguments.paper
    command = f"twipr family {matching}--count {count} --seed {seed}"
    comment = f"Written by `{command}`, which drew {drawn[-1]}. SI units; other values as in brick."
    print(family_text(robots, comment), end="")
    return 0
