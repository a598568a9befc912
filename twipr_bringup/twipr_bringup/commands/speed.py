"""`twipr speed`: each speed figure beside its baseline, measured in one run."""

import argparse
import json
import warnings
from dataclasses import dataclass

from twipr.commands import flags
from twipr_common.settings import unknown
from twipr_common.specification import Specification, setting

PARTS = (
    "planning", "lockstep", "sweep", "cluster", "latency", "period", "fleet", "start", "memory",
    "view", "brick",
)  # fmt: skip


@dataclass(frozen=True)
class _Options(Specification):
    seconds: float = setting(30.0, "length of each live measurement", 1, 7200, unit="s")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"only some of: {', '.join(PARTS)}"
    )
    flags.add_flags(parser, _Options.settings())
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")


def main(arguments: argparse.Namespace) -> int:
    for part in arguments.parts:
        if part not in PARTS:
            raise unknown("part", part, PARTS)
    seconds = flags.parsed(arguments, _Options).seconds

    from twipr_bringup.speed import (
        brick_cost,
        cluster_cost,
        live_speed,
        lockstep_speed,
        sweep_memory,
        view_cost,
    )

    # Generators: nothing is measured until it is asked for.
    measurements = {
        "planning": lockstep_speed.planning(),
        "lockstep": lockstep_speed.lockstep(),
        "sweep": sweep_memory.sweep(),
        "cluster": cluster_cost.cluster(),
        "latency": live_speed.latency(seconds),
        "period": live_speed.short_period(seconds),
        "fleet": live_speed.fleet(seconds),
        "start": live_speed.start(),
        "memory": live_speed.memory(seconds),
        "view": view_cost.view(seconds),
        "brick": brick_cost.brick(seconds),
    }
    parts = list(arguments.parts or PARTS)
    for name, module in () if arguments.parts else (("view", view_cost), ("brick", brick_cost)):
        if missing := module.missing_tools():
            warnings.warn(
                f"the part {name} is left out: it needs {', '.join(missing)}", stacklevel=1
            )
            parts.remove(name)
    if not arguments.json:
        print(f"{'figure; baseline':50} {'ours':>8} {'baseline':>8}")
    figures = []
    for part in parts:
        for figure in measurements[part]:
            figures.append(figure._asdict())
            if not arguments.json:
                baseline = "" if figure.baseline is None else f"{figure.baseline:.4g}"
                print(
                    f"{figure.name:50} {figure.value:8.4g} {baseline:>8} {figure.unit:3}  "
                    f"{'met   ' if figure.met else 'missed'}  {figure.verdict}",
                    flush=True,
                )
    if arguments.json:
        print(json.dumps({"format": 1, "figures": figures}, indent=2))
    return 0
