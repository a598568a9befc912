"""The flags of the commands that take one robot's recordings, or plain tables."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from twipr.commands.flags import add_flags, given
from twipr_common.settings import InputError, Setting, parse_pairs, resolve, unknown

if TYPE_CHECKING:
    from twipr.recordings.recording import Recording
    from twipr_description.plant import Plant


PATH_HELP = "a run folder, a ROS 2 bag, an NCSbench folder, or a table in CSV or JSON"
_TIMES = (
    Setting("period_ms", 0.0, "between the rows of a table without times", 0, 200, unit="ms"),
    Setting(
        "reversal_hold_ms",
        0.0,
        "a table's program gave 0 V in place of a reversal this soon after the last, and logged "
        "the voltage before that",
        0,
        1e3,
        unit="ms",
    ),
)


def add_table_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--column",
        action="append",
        metavar="ROLE=NAME[:UNIT]",
        help="a table's column for time, gyro, motor, voltage or reference, by its name or number; "
        "repeat it for each",
    )
    add_flags(parser, _TIMES)


def add_recording_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--robot", metavar="NAME", help="which robot of a fleet's recording")
    add_table_flags(parser)
    parser.add_argument(
        "--controller", metavar="TEXT", help="the controller that ran, if it is your own"
    )


def named_controller(arguments: argparse.Namespace) -> dict[str, str]:
    """The controller's settings that the flags give."""
    return {"controller": arguments.controller} if arguments.controller else {}


def recordings_at(
    path: Path, arguments: argparse.Namespace, robot: "Plant | None"
) -> list["Recording"]:
    """One for each robot. `robot` gives a table its supply and the size of its counts."""
    from twipr.recordings.readers import read_recordings
    from twipr.recordings.readers.table import Hints, is_table, read_table_recording

    if not is_table(path):
        return read_recordings(path)
    period, hold = (ms / 1e3 for ms in resolve(_TIMES, given(arguments, _TIMES)).values())
    hints = Hints(parse_pairs(arguments.column or ()), period, robot, hold)
    return [read_table_recording(path, hints)]


def refuse_idle_table_flags(paths: Sequence[Path], arguments: argparse.Namespace) -> None:
    from twipr.recordings.readers.table import is_table

    used = [*given(arguments, _TIMES), *["column"] * bool(arguments.column)]
    if used and not any(map(is_table, paths)):
        flag = used[0].replace("_", "-")
        raise InputError(f"--{flag} is for a plain table, and {paths[0]} is none")


def name_apart(found: Sequence[tuple[Path, "Recording"]]) -> list["Recording"]:
    """The recordings, named by their paths if any two share a name."""
    if len({recording.name for _, recording in found}) < len(found):
        for path, recording in found:
            whole = recording.name in (path.name, path.stem)
            recording.name = str(path if whole else path / recording.name)
    return [recording for _, recording in found]


def chosen_recordings(
    paths: Sequence[Path], arguments: argparse.Namespace, robot: "Plant | None"
) -> list["Recording"]:
    """For each path, the one that the flags pick."""
    found, name = [], arguments.robot
    for path in paths:
        recordings = {each.name: each for each in recordings_at(path, arguments, robot)}
        if name is None and len(recordings) > 1:
            raise InputError(f"{path}: holds {', '.join(recordings)}; choose one with --robot")
        if name is not None and name not in recordings:
            raise unknown("robot", name, recordings)
        found.append((path, recordings[name or next(iter(recordings))]))
    refuse_idle_table_flags(paths, arguments)
    return name_apart(found)
