"""The flags of the commands that take one robot's recording, or a plain table."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from twipr_common.settings import InputError, parse_pairs, unknown

if TYPE_CHECKING:
    from twipr.recordings.recording import Recording


PATH_HELP = "a run folder, a ROS 2 bag, an NCSbench folder, or a table in CSV or JSON"


def add_recording_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--robot", metavar="NAME", help="which robot of a fleet's recording")
    parser.add_argument(
        "--column",
        action="append",
        metavar="ROLE=NAME[:UNIT]",
        help="a table's column for time, gyro, motor or voltage; repeat it for each",
    )
    parser.add_argument(
        "--controller", metavar="TEXT", help="the controller that ran, if it is your own"
    )


def named_controller(arguments: argparse.Namespace) -> dict[str, str]:
    """The controller's settings that the flags give."""
    return {"controller": arguments.controller} if arguments.controller else {}


def chosen_recording(path: Path, arguments: argparse.Namespace, supply: float) -> "Recording":
    """The one that the flags pick. A table's duty is a share of `supply` (V)."""
    from twipr.recordings.readers import read_recordings
    from twipr.recordings.readers.table import is_table, read_table_recording

    columns, robot = parse_pairs(arguments.column or ()), arguments.robot
    if is_table(path):
        return read_table_recording(path, columns, supply)
    recordings = {each.name: each for each in read_recordings(path)}
    if columns:
        raise InputError(f"--column is for a plain table, and {path} is none")
    if robot is None and len(recordings) > 1:
        raise InputError(f"{path}: holds {', '.join(recordings)}; choose one with --robot")
    if robot is not None and robot not in recordings:
        raise unknown("robot", robot, recordings)
    return recordings[robot or next(iter(recordings))]
