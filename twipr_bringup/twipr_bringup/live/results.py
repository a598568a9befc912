"""A run's folder: made new, and left with a truthful summary whatever happens."""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from twipr.folders import new_folder
from twipr.statistics.fleet import fleet_summary
from twipr_common.settings import InputError

# Taken at the start, so that the summary still has room on a disk that has filled up.
RESERVED_BYTES = 64 * 1024


class RunFolder:
    """bag/, summary.json and report.html."""

    def __init__(self, wanted: str | None, config: Mapping[str, Any]) -> None:
        self._was_there = wanted is not None and Path(wanted).expanduser().is_dir()
        self.path = new_folder(wanted, "run")
        self.bag = self.path / "bag"
        self.report = self.path / "report.html"
        self._config = dict(config)
        self._summary = self.path / "summary.json"
        from twipr.recordings.recording import SUMMARY_FORMAT

        # This stands if we are killed. Exclusive, so that two runs cannot share the folder.
        pending = {"format": SUMMARY_FORMAT, "outcome": "fault", "reason": "the run did not finish"}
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
        from twipr.recordings.readers import read_recordings
        from twipr.recordings.recording import Recording
        from twipr.statistics.metrics import summarise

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
        from twipr.recordings.readers import read_recordings
        from twipr.report import write_report

        write_report(read_recordings(self.path), self.report)
