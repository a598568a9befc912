"""`twipr family`: draw the robots of plant `family` again."""

import argparse
import itertools

from twipr_bringup.commands.flags import add_flags, given
from twipr_common.progress import progress
from twipr_common.settings import Setting, resolve

FAMILY_SETTINGS = (
    Setting("count", 128, "how many robots to keep", 1, 10000),
    Setting("seed", 0, "seed of the draw", 0, 2**31 - 1),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Prints a CSV file with one robot in each row."
    add_flags(parser, FAMILY_SETTINGS)


def main(arguments: argparse.Namespace) -> int:
    values = resolve(FAMILY_SETTINGS, given(arguments, FAMILY_SETTINGS))
    count, seed = values["count"], values["seed"]

    from twipr_benchmark.family import draw_family, family_text

    kept = []
    with progress("drawing", count, "robots") as advance:
        for each in itertools.islice(draw_family(seed), count):
            kept.append(each)
            advance()
    drawn, robots = zip(*kept, strict=True)
    command = f"twipr family --count {count} --seed {seed}"
    comment = f"Written by `{command}`, which drew {drawn[-1]}. SI units; other values as in brick."
    print(family_text(robots, comment), end="")
    return 0
