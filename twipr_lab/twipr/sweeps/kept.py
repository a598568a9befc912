"""A sweep that keeps every trial in its folder, and goes on from the last one."""

import contextlib
import itertools
import json
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import filelock

from twipr.folders import LOCK, UNFINISHED, results_file
from twipr.recordings.readers.json_file import read_json
from twipr.statistics import result_files
from twipr.statistics.result_files import read_results
from twipr.statistics.trial import Trial
from twipr.sweeps import resume, trial_table
from twipr.sweeps.cell import Cell
from twipr.sweeps.cluster import Cluster
from twipr.sweeps.own_files import SweepStopped
from twipr.sweeps.provenance import by_name
from twipr.sweeps.sweep import Labels, Sweep
from twipr_common.settings import InputError
from twipr_common.words import counted


class KeptSweep(Sweep):
    """Use it in a `with`, which locks `folder` and takes over what an earlier run left there."""

    def __init__(
        self,
        folder: Path,
        cells: Sequence[Cell],
        seeds: range,
        labels: Labels,
        about: Mapping[str, Any],
    ) -> None:
        super().__init__(cells, seeds, labels, about)
        self.journal = self
        self.rows = 0  # In trials.csv.
        self._folder, self._table = folder, folder / trial_table.FILE
        # By cell: the digests of the user's files that only its trials opened.
        self._later: dict[str, dict[str, str]] = {}
        self._plan = resume.plan_of(cells, seeds) | {
            "labels": labels,
            "later": self._later,
            "before_results": self.document(),
        }

    def __enter__(self) -> "KeptSweep":
        with contextlib.ExitStack() as stack:
            lock = filelock.FileLock(path := self._folder.absolute() / LOCK, timeout=0)
            try:
                lock.acquire()
            except filelock.Timeout:
                raise InputError(f"{self._folder}: another bench is at work there") from None
            stack.callback(path.unlink, missing_ok=True)
            stack.callback(lock.release)
            try:
                obstacle = self._take_over() if resume.is_unfinished(self._folder) else ""
            except (KeyError, TypeError, ValueError, AttributeError) as error:
                obstacle = f"its files are damaged ({error})"
            if obstacle:
                raise InputError(
                    f"{self._folder} cannot be resumed: {obstacle}; choose another --out"
                )
            self._write_plan()
            self._lock = stack.pop_all()
        return self

    def __exit__(self, *_error: object) -> None:
        self._lock.close()

    def _take_over(self) -> str:
        """Take the cells and trials that are finished. Returns what forbids that, if anything."""
        stored = read_results(results_file(self._folder) or self._folder)["results"]
        # The result of a cell that a changed file cut short is made again.
        self.finished = [each for each in stored if each["trials"] == len(self.seeds)]
        result_files.csv_text(self.finished)  # Damage shows now, and not after the next cell.
        old, whole = read_json(self._folder / UNFINISHED, resume.FORMAT), len(self.finished)
        if whole and (change := resume.change(old, self._plan, whole)):
            return change
        if old["format"] == 1:  # It kept no trials.
            return "it was begun with an earlier twipr" if whole else ""
        if whole and old["labels"] != self.labels:
            return "it was begun with other labels"
        return resume.change_in_later_files(old, range(whole)) or self._take_over_trials(old, whole)

    def _take_over_trials(self, old: Mapping[str, Any], whole: int) -> str:
        """Those of the `whole` cells, and those of the next unless its files have changed."""
        change = (
            resume.change(old, self._plan, whole + 1)
            or resume.change_in_later_files(old, [whole])
            or ("its labels differ" if old["labels"] != self.labels else "")
        )
        valid_cells, count, end = whole if change else whole + 1, len(self.seeds), 0
        stored = self._stored_rows()
        for row, end in itertools.islice(stored, valid_cells * count):  # noqa: B007
            if (row["row"], row["seed"]) != (
                str(self.rows + 1),
                str(self.seeds[self.rows % count]),
            ):
                return f"row {self.rows + 1} of its {trial_table.FILE} is out of place"
            self.rows += 1
        if self.rows < whole * count:
            return f"its {trial_table.FILE} lacks trials of the finished cells"
        if change and next(stored, None):
            # Other settings would be another sweep, but a mended file is how one goes on.
            if other := resume.change(old, self._plan, 0):
                return other
            print(f"twipr: cell {whole + 1} starts again: {change}", file=sys.stderr)
        self._later |= {
            cell: each for cell, each in old["later"].items() if int(cell) < valid_cells
        }
        if self._table.exists():
            os.truncate(self._table, end)
        return ""

    def _stored_rows(self) -> Iterator[tuple[dict[str, str], int]]:
        """Those that were written to their very end, each with the byte at which it ends."""
        if self._table.exists():
            with self._table.open("rb") as file:
                for row, end in trial_table.read_rows(self._table):
                    file.seek(end - 1)
                    if file.read(1) == b"\n":
                        yield row, end

    def _write_plan(self) -> None:
        result_files.replace_file(self._folder / UNFINISHED, json.dumps(self._plan))

    @property
    def done(self) -> int:
        """Trials of the first cell that is not finished."""
        return self.rows - len(self.finished) * len(self.seeds)

    def earlier(self) -> Iterator[Trial]:
        """Those trials."""
        for row, _ in itertools.islice(self._stored_rows(), self.rows - self.done, self.rows):
            try:
                yield trial_table.trial_in(row)
            except (ValueError, KeyError, TypeError):
                raise InputError(f"{self._table}: row {row['row']} is damaged") from None

    def add(self, trial: Trial, digests: Mapping[str, str]) -> None:
        """Write the next trial's row at once, so that even a kill loses none."""
        cell, files = self.rows // len(self.seeds), by_name(digests)
        if not files.items() <= self._later.get(str(cell), {}).items():
            self._later.setdefault(str(cell), {}).update(files)
            self._write_plan()
        labels = {trial_table.LABEL + axis: label for axis, label in self.labels[cell].items()}
        row = {
            "row": self.rows + 1,
            "cell": cell + 1,
            **labels,
            **self.cells[cell].settings,
            **trial,
        }
        head = b"" if self.rows else trial_table.line_of(row)
        with self._table.open("ab") as file:
            file.write(head + trial_table.line_of(row.values()))
        self.rows += 1

    def document(self) -> dict[str, Any]:
        """Its provenance also has the files that only trials opened."""
        found, provenance = super().document(), self.about["provenance"]
        later = {name: digest for each in self._later.values() for name, digest in each.items()}
        return found | {"provenance": provenance | {"files": provenance["files"] | later}}

    def save(self) -> None:
        """Write what is finished."""
        result_files.save(self._folder, document := self.document())
        if document["complete"]:
            (self._folder / UNFINISHED).unlink(missing_ok=True)

    def run(self, jobs: int, cluster: Cluster | None) -> None:
        """Whatever ends this, the folder says how far it came."""
        if self.rows:
            trials = f" and {counted(self.done, 'trial')}" if self.done else ""
            cells = f"{len(self.finished)} of {counted(len(self.cells), 'cell')}"
            print(f"twipr: resuming after {cells}{trials}", file=sys.stderr)
        try:
            super().run(jobs, cluster)
        except SweepStopped as change:
            raise SweepStopped(f"{change} in {self._folder}") from None
