"""`twipr analyze`: poles, margins and mean-square stability, beside simulated falls."""

import argparse
import json
from dataclasses import dataclass
from pathlib import Path

from twipr.commands.flags import add_flags, given, parsed, refuse_existing
from twipr_common.progress import progress
from twipr_common.settings import InputError, unique
from twipr_common.specification import Specification, setting
from twipr_controller.settings import CONTROLLER_SETTINGS
from twipr_simulation.world import WORLD_SETTINGS, load_world

# The subject is the networked loop of one known plant, so these have no say.
_FIXED = ("mode", "on_exhausted", "randomise", "trigger", "compute_ms", "scheduler")
CONTROLLER = tuple(each for each in CONTROLLER_SETTINGS if each.name not in _FIXED)
WORLD = tuple(each for each in WORLD_SETTINGS if each.name not in _FIXED)


@dataclass(frozen=True)
class _Options(Specification):
    risk: float = setting(0.001, "accepted chance that a sequence runs out in one run", 1e-15, 0.5)
    trials: int = setting(5, "nonlinear trials at each loss rate; 0 skips them", 0, 10000)


PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, unique(CONTROLLER, WORLD, _Options.settings()))
    parser.add_argument("--out", type=Path, metavar="FILE", help="plot the map: .png, .svg or .pdf")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def prepare_picture(out: Path | None) -> None:
    if out:
        if out.suffix.lower() not in PICTURE_SUFFIXES or out.is_dir():
            raise InputError(f"--out must be a file ending in {', '.join(PICTURE_SUFFIXES)}: {out}")
        refuse_existing(out)
        out.parent.mkdir(parents=True, exist_ok=True)


def main(arguments: argparse.Namespace) -> int:
    options = parsed(arguments, _Options)
    out: Path | None = arguments.out
    prepare_picture(out)

    from twipr.recordings.as_channel import resolve_channel
    from twipr.stability.analysis import analyse
    from twipr.stability.plot import save_plot
    from twipr.stability.text import describe

    world = load_world(given(arguments, WORLD), open_channel=resolve_channel)
    with progress("analysing"):
        result = analyse(given(arguments, CONTROLLER), world, options.risk, options.trials)
    print(json.dumps(result, indent=2) if arguments.json else describe(result))
    if out:
        save_plot(result, out)
    return 0
