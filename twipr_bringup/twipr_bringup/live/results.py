"""A run's folder: made new, and left with a truthful summary whatever happens."""

import itertools
import json
import shutil
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from twipr_common.settings import InputError

SEVERITY = ("completed", "stopped", "fell", "fault")
COUNTS = ("cycles", "lost", "late", "missed", "standby_cycles", "overruns", "recorded_cycles")
# Taken at the start, so that the summary still has room on a disk that has filled up.
RESERVED_BYTES = 64 * 1024


def new_folder(wanted: str | None, kind: str) -> Path:
    """Create `wanted`, which may exist only if empty; else a new folder under runs/."""
    if wanted is not None:
        path = Path(wanted).expanduser()
        if not wanted or (path.exists() and (not path.is_dir() or any(path.iterdir()))):
            raise InputError(f"{path} already exists, and is never overwritten; choose another")
        path.mkdir(parents=True, exist_ok=True)
        return path
    stem = time.strftime(f"{kind}-%Y%m%d-%H%M%S")
    for suffix in itertools.count(1):
        path = Path("runs", stem if suffix == 1 else f"{stem}-{suffix}")
        try:
            path.mkdir(parents=True)
        except FileExistsError:
            continue
        break
    return path


def _worst(values: Sequence[Any]) -> Any:
    known = [value for value in values if value is not None]
    if known and isinstance(known[0], dict):
        return {key: _worst([value[key] for value in known]) for key in known[0]}
    return max(known, default=None)


def fleet_summary(robots: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """Each robot's summary under `robots`; beside it the sums of counts and the worst figures."""
    name, worst = max(robots.items(), key=lambda item: SEVERITY.index(item[1]["outcome"]))
    summary = dict(worst)
    if worst["outcome"] != "completed":
        summary["reason"] = f"{name}: {worst['reason']}"
    for key in COUNTS:
        summary[key] = sum(robot.get(key, 0) for robot in robots.values())
    for key in (
        "longest_burst", "duration", "rmse", "rmse_true", "rmse_standby", "voltage_rms",
        "round_trip_ms", "filtered_pitch_rms", "pitch_deviation",
    ):  # fmt: skip
        summary[key] = _worst([robot.get(key) for robot in robots.values()])
    summary["interference"] = [
        {"robot": name} | event
        for name, robot in robots.items()
        for event in robot.get("interference", ())
    ]
    summary.pop("config", None)
    return summary | {"interfered": bool(summary["interference"]), "robots": robots}


class RunFolder:
    """bag/, summary.json and report.html."""

    def __init__(self, wanted: str | None, config: Mapping[str, Any]) -> None:
        self._was_there = wanted is not None and Path(wanted).expanduser().is_dir()
        self.path = new_folder(wanted, "run")
        self.bag = self.path / "bag"
        self.report = self.path / "report.html"
        self._config = dict(config)
        self._summary = self.path / "summary.json"
        # This stands if we are killed. Exclusive, so that two runs cannot share the folder.
        pending = {"format": 2, "outcome": "fault", "reason": "the run did not finish"}
        with self._summary.open("x") as file:
            file.write(json.dumps(pending | {"config": self._config}).ljust(RESERVED_BYTES))

    def discard(self) -> None:
        """Remove what was made for a run that never began."""
        shutil.rmtree(self.bag, ignore_errors=True)
        self._summary.unlink()
        if not self._was_there and not any(self.path.iterdir()):
            self.path.rmdir()

    def summarise(
        self, robots: int, fault: str, compared: Mapping[str, str] | None = None
    ) -> dict[str, Any]:
        """Write summary.json from the bag. `fault` is what went wrong on the host, if anything.

        `compared` gives each namespace's controller, where they differ.
        """
        from twipr_benchmark.metrics import summarise
        from twipr_benchmark.readers import read_recordings
        from twipr_benchmark.recording import Recording

        try:
            recordings = read_recordings(self.bag)
        except InputError:  # Nothing was recorded.
            recordings = []
        summaries = {each.name: summarise(each) for each in recordings or [Recording("robot", {})]}
        for name, each in summaries.items():
            del each["config"]
            if controller := (compared or {}).get(f"/{name}"):
                each["config"] = {"controller": controller, "compared": True}
        summary = fleet_summary(summaries) if robots > 1 else next(iter(summaries.values()))
        if fault:
            summary |= {"outcome": "fault", "reason": fault}
        summary["config"] = self._config
        with self._summary.open("r+") as file:
            file.write(json.dumps(summary, indent=2, allow_nan=False) + "\n")
            file.truncate()
        return summary

    def write_report(self) -> None:
        from twipr_benchmark.readers import read_recordings
        from twipr_benchmark.report import write_report

        write_report(read_recordings(self.path), self.report)
