"""`twipr likeness`: how like a recorded robot a plant behaves, under that robot's controller."""

import argparse
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from twipr.commands.analyze import prepare_picture
from twipr.commands.flags import add_flags, parsed
from twipr.commands.recorded import (
    PATH_HELP,
    add_recording_flags,
    chosen_recordings,
    named_controller,
)
from twipr_common.progress import progress
from twipr_common.settings import InputError
from twipr_common.specification import Specification, declared, setting
from twipr_simulation.world import WorldSpecification, load_robots

FORMAT = 2  # Version 1 has one recording, and no `deviations`.
_RUNS = 5


@dataclass(frozen=True)
class _Options(Specification):
    trials: int = setting(0, f"runs of each plant; 0 is {_RUNS}, or one for each robot", 0, 10000)
    seed: int = declared(WorldSpecification.declaration("seed"))
    engine: str = declared(WorldSpecification.declaration("engine"))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", type=Path, metavar="PATH", help=PATH_HELP)
    parser.add_argument(
        "--plant", action="append", metavar="TEXT", help="repeat it to compare several [twin]"
    )
    add_flags(parser, _Options.settings())
    add_recording_flags(parser)
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="plot the logs and spectra: .png, .svg or .pdf"
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def _default_runs(robots: int) -> int:
    return robots if robots > 1 else _RUNS


def main(arguments: argparse.Namespace) -> int:
    options = parsed(arguments, _Options)
    plants = {
        name: [robot for kind in load_robots(name) for robot in kind]
        for name in arguments.plant or ["twin"]
    }
    if arguments.out and len(arguments.paths) > 1:
        raise InputError("--out plots one recording, and several are given")
    prepare_picture(arguments.out)
    robot = next(iter(plants.values()))[0] if arguments.plant else None
    recordings = chosen_recordings(arguments.paths, arguments, robot)

    from twipr.identification.likeness.measure import (
        distance_between_halves,
        likeness_text,
        measure,
    )
    from twipr.identification.likeness.prediction import prediction, prediction_text
    from twipr.identification.likeness.replica import replica_of

    seeds = {
        name: range(options.seed, options.seed + (options.trials or _default_runs(len(robots))))
        for name, robots in plants.items()
    }
    documents: list[dict[str, Any]] = []
    with progress("simulating", len(recordings) * sum(map(len, seeds.values())), "runs") as count:
        for recording in recordings:
            replica = replica_of(recording, named_controller(arguments))
            found = {
                name: measure(replica, robots, seeds[name], options.engine, count)
                for name, robots in plants.items()
            }
            documents.append(
                {
                    "recording": recording.name,
                    "controller": replica.controller,
                    "yardstick": distance_between_halves(replica),
                    "plants": {name: each.document() for name, each in found.items()},
                    "notes": recording.notes,
                }
            )
    if len(documents) > 1:
        by_plant = {n: {each["recording"]: each["plants"][n] for each in documents} for n in plants}
        predicted = {name: prediction(each) for name, each in by_plant.items()}
        whole = {"format": FORMAT, "recordings": documents, "predictions": predicted}
        texts = [prediction_text(name, each) for name, each in by_plant.items()]
        print(json.dumps(whole, indent=2) if arguments.json else "\n".join(texts))
        return 0
    if arguments.out:
        from twipr.identification.likeness.plot import save_plot

        runs = {name: each.typical for name, each in found.items() if each.logs}
        save_plot(replica.log, runs, arguments.out)
    (document,) = documents
    if arguments.json:
        print(json.dumps({"format": FORMAT} | document, indent=2))
        return 0
    if not recording.config:
        print(*recording.notes, sep="\n")
    seconds, halves = len(replica.log.gyro) * replica.log.period, document["yardstick"]
    print(f"{recording.name}: {seconds:.0f} s of balancing under {replica.controller}.")
    print(f"For comparison, its first half is at a distance of {halves:.2f} from its second.")
    for name, each in document["plants"].items():
        print(likeness_text(name, each))
    return 0
