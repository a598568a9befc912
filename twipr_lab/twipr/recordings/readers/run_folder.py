"""The folder that `twipr run` leaves: its bag, and what summary.json adds to it."""

from pathlib import Path
from typing import Any

from twipr.recordings.readers.bag import NoRobotError, read_bag
from twipr.recordings.readers.json_file import read_json
from twipr.recordings.readers.provenance import REAL, SIMULATED, UNKNOWN, StoredRecording
from twipr.recordings.recording import SUMMARY_FORMAT
from twipr_common.settings import InputError


def _mapping(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def read_run(folder: Path) -> list[StoredRecording]:
    """The run's robots. The bag is enough: a run that was killed has no summary."""
    summary, notes = {}, []
    try:
        summary = read_json(folder / "summary.json", SUMMARY_FORMAT)
    except InputError as error:
        cause = str(error).removeprefix(str(folder)).lstrip("/")
        notes.append(f"The run's settings are unknown ({cause}).")
    robots = {name.strip("/"): own for name, own in _mapping(summary.get("robots")).items()}
    name = folder.resolve().name
    try:
        recordings = read_bag(folder / "bag", name)
    except NoRobotError:
        if not summary:
            raise
        # The run died before its first message, and the summary says why.
        recordings = [StoredRecording(each, {}) for each in robots or [name]]
    for recording in recordings:
        own = _mapping(robots.get(recording.name, summary))
        recording.config = _mapping(summary.get("config")) | _mapping(own.get("config"))
        recording.notes += notes
        if isinstance(own.get("outcome"), str):
            recording.ending = own["outcome"], str(own.get("reason") or "")
        if own is not summary and summary.get("outcome") == "fault" != own.get("outcome"):
            recording.notes.append(f"The fleet's run ended in a fault: {summary.get('reason')}.")
        if recording.origin == UNKNOWN and "robot" in recording.config:
            recording.origin = SIMULATED if recording.config["robot"] == "sim" else REAL
    return recordings
