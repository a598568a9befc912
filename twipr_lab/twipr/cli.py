"""The `twipr` command: picks a subcommand, and turns bad input into one line and status 2."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import NoReturn

from twipr_common import __version__
from twipr_common.process import show_warnings_plainly
from twipr_common.settings import InputError, describe_failure

PURPOSES = {
    "simulate": "simulate one run without ROS, and open its report",
    "bench": "compare controllers, networks and robots in lockstep trials",
    "compare": "say whether one controller or setting beats another in a sweep",
    "limit": "find the most loss, delay, push or fleet that a controller stands",
    "replay": "run one trial of a sweep again, with its report",
    "trace": "show how a measured trace is understood",
    "report": "turn recordings into an HTML page",
    "identify": "fit a plant file to a robot's recordings",
    "likeness": "measure how like a recorded robot a plant behaves",
    "analyze": "poles, margins and stability under packet loss",
    "exercises": "copy the course's notebooks to a new folder",
    "learn": "train a policy with PPO, and benchmark it",
    "tune": "search on from the tuning of the observer preset",
    "family": "draw the robots of plant family or matched again",
}
# For each command: the package that has its module, and its purpose.
COMMANDS = {name: ("twipr.commands", purpose) for name, purpose in PURPOSES.items()}
Prepare = Callable[[str, Sequence[str]], None]  # Called before a command's module is imported.


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _dispatch(words: Sequence[str], known: Mapping[str, tuple[str, str]], prepare: Prepare) -> int:
    parser = _Parser(prog="twipr", description="Balance a LEGO EV3 over a lossy network.")
    parser.add_argument("--version", action="version", version=f"twipr {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    parsers = {
        name: commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        for name, (_, purpose) in known.items()
    }
    name = parser.parse_args(["--help"] if words[:1] in ([], ["help"]) else words[:1]).command
    prepare(name, words)
    command = importlib.import_module(f"{known[name][0]}.{name}")
    command.add_arguments(parsers[name])
    return int(command.main(parsers[name].parse_args(words[1:])))


def main(
    words: Sequence[str] | None = None,
    known: Mapping[str, tuple[str, str]] = COMMANDS,
    prepare: Prepare = lambda _name, _words: None,
) -> int:
    """Exit status: 0 done, 1 the robot fell or faulted, 2 bad input."""
    # Our matrices are tiny, and a pool of BLAS threads only competes with the loop.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Not every console has every letter.
            stream.reconfigure(errors="backslashreplace")
    show_warnings_plainly()
    try:
        return _dispatch(sys.argv[1:] if words is None else words, known, prepare)
    except InputError as error:
        print(f"twipr: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        print(f"twipr: {describe_failure(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
