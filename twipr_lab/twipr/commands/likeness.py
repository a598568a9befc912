"""`twipr likeness`: how like a recorded robot a plant behaves, under that robot's controller."""

import argparse
import json
from dataclasses import dataclass
from pathlib import Path

from twipr.commands.analyze import prepare_picture
from twipr.commands.flags import add_flags, parsed
from twipr.commands.recorded import (
    PATH_HELP,
    add_recording_flags,
    chosen_recording,
    named_controller,
)
from twipr_common.progress import progress
from twipr_common.specification import Specification, declared, setting
from twipr_simulation.world import WorldSpecification, load_robots

_RUNS = 5


@dataclass(frozen=True)
class _Options(Specification):
    trials: int = setting(0, f"runs of each plant; 0 is {_RUNS}, or one for each robot", 0, 10000)
    seed: int = declared(WorldSpecification.declaration("seed"))
    engine: str = declared(WorldSpecification.declaration("engine"))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path, metavar="PATH", help=PATH_HELP)
    parser.add_argument(
        "--plant", action="append", metavar="TEXT", help="repeat it to compare several [twin]"
    )
    add_flags(parser, _Options.settings())
    add_recording_flags(parser)
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="plot the logs and spectra: .png, .svg or .pdf"
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def main(arguments: argparse.Namespace) -> int:
    options = parsed(arguments, _Options)
    plants = {
        name: [robot for kind in load_robots(name) for robot in kind]
        for name in arguments.plant or ["twin"]
    }
    prepare_picture(arguments.out)
    supply = next(iter(plants.values()))[0].battery_voltage
    recording = chosen_recording(arguments.path, arguments, supply)

    from twipr.identification.likeness.measure import (
        distance_between_halves,
        likeness_text,
        measure,
    )
    from twipr.identification.likeness.replica import replica_of

    replica = replica_of(recording, named_controller(arguments))
    counts = {
        name: options.trials or (len(robots) if len(robots) > 1 else _RUNS)
        for name, robots in plants.items()
    }
    first, engine = options.seed, options.engine
    with progress("simulating", sum(counts.values()), "runs") as count:
        found = {
            name: measure(replica, robots, range(first, first + counts[name]), engine, count)
            for name, robots in plants.items()
        }
    if arguments.out:
        from twipr.identification.likeness.plot import save_plot

        runs = {name: each.typical for name, each in found.items() if each.logs}
        save_plot(replica.log, runs, arguments.out)
    documents = {name: each.document() for name, each in found.items()}
    halves = distance_between_halves(replica)
    if arguments.json:
        head = {"format": 1, "recording": recording.name, "controller": replica.controller}
        rest = {"yardstick": halves, "plants": documents, "notes": recording.notes}
        print(json.dumps(head | rest, indent=2))
        return 0
    if not recording.config:
        print(*recording.notes, sep="\n")
    seconds = len(replica.log.gyro) * replica.log.period
    print(f"{recording.name}: {seconds:.0f} s of balancing under {replica.controller}.")
    print(f"For comparison, its first half is at a distance of {halves:.2f} from its second.")
    for name, document in documents.items():
        print(likeness_text(name, document))
    return 0
