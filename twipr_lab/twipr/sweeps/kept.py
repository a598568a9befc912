"""A sweep that keeps every trial in its folder, and goes on from the last one."""

import itertools
import json
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twipr.recordings.readers.json_file import read_json
from twipr.statistics import results
from twipr.sweeps import grid, resume, trial_table
from twipr.sweeps.own_files import FileChanged, _digest
from twipr.sweeps.provenance import by_name
from twipr_common.progress import progress
from twipr_common.settings import InputError
from twipr_common.words import counted

if TYPE_CHECKING:
    from twipr.sweeps.cluster import Cluster


Labels = Sequence[Mapping[str, str]]  # For each cell, its place on each axis of the grid.


def labels_of(choices: Sequence[Mapping[str, object]]) -> Labels:
    """The values, as they were given, of the settings that vary."""
    texts = [
        {name: results._text(getattr(value, "label", value)) for name, value in choice.items()}
        for choice in choices
    ]
    varying = [name for name in texts[0] if len({each[name] for each in texts}) > 1]
    return [{name: each[name] for name in varying} for each in texts]


class KeptSweep(resume.Sweep):
    """`more` goes into results.json: its `provenance`, how to `resume`, and any `study`."""

    def __init__(
        self,
        folder: Path,
        cells: Sequence[grid.Cell],
        seeds: range,
        labels: Labels,
        more: Mapping[str, Any],
    ) -> None:
        super().__init__(folder, cells, seeds)
        self.rows = 0  # In trials.csv.
        self._grid, self._seeds, self._labels, self._more = cells, seeds, labels, dict(more)
        self._table = folder / trial_table.FILE
        self._plan["labels"] = labels
        # By cell: the digests of the user's files that only its trials opened.
        self._plan["later"] = self._later = dict[str, dict[str, str]]()
        self._plan["before_results"] = self.document()

    def _changed_later(self, old: Mapping[str, Any], cells: range) -> str:
        for name, digest in (each for n in cells for each in old["later"].get(str(n), {}).items()):
            if _digest(name) != digest:
                return f"{name} has changed since"
        return ""

    def _take_over(self) -> str:
        if change := super()._take_over():
            return change
        old, whole = read_json(self._folder / resume.FILE, resume.FORMAT), len(self.finished)
        if old["format"] == 1:  # It kept no trials.
            return "it was begun with an earlier twipr" * bool(whole)
        if whole and old["labels"] != self._labels:
            return "it was begun with other labels"
        if change := self._changed_later(old, range(whole)):
            return change
        change = resume._change(old, self._plan, whole + 1)
        change = change or self._changed_later(old, range(whole, whole + 1))
        change = change or "its labels differ" * (old["labels"] != self._labels)
        end, most = 0, (whole + (not change)) * self._trials
        for row, end in itertools.islice(self._rows(), most):  # noqa: B007
            if (row["row"], row["seed"]) != self._next_place():
                return f"row {self.rows + 1} of its {trial_table.FILE} is out of place"
            self.rows += 1
        if self.rows < whole * self._trials:
            return f"its {trial_table.FILE} lacks trials of the finished cells"
        if change and next(itertools.islice(self._rows(), most, None), None):
            # Other settings would be another sweep, but a mended file is how one goes on.
            if other := resume._change(old, self._plan, 0):
                return other
            print(f"twipr: cell {whole + 1} starts again: {change}", file=sys.stderr)
        self._later |= {
            n: each for n, each in old["later"].items() if int(n) < whole + (not change)
        }
        if self._table.exists():
            os.truncate(self._table, end)
        return ""

    def _rows(self) -> Iterator[tuple[dict[str, str], int]]:
        """Those that were written to their very end."""
        if self._table.exists():
            with self._table.open("rb") as file:
                for row, end in trial_table.read_rows(self._table):
                    file.seek(end - 1)
                    if file.read(1) == b"\n":
                        yield row, end

    def _next_place(self) -> tuple[str, str]:
        return str(self.rows + 1), str(self._seeds[self.rows % self._trials])

    @property
    def done(self) -> int:
        """Trials of the first cell that is not finished."""
        return self.rows - len(self.finished) * self._trials

    def earlier(self) -> Iterator[dict[str, Any]]:
        """The summaries of those trials."""
        for row, _ in itertools.islice(self._rows(), self.rows - self.done, self.rows):
            try:
                yield trial_table.summary_of(row)
            except (ValueError, KeyError, TypeError, AttributeError):
                raise InputError(f"{self._table}: row {row['row']} is damaged") from None

    def add(self, summary: Mapping[str, Any], digests: Mapping[str, str]) -> None:
        """Write the next trial's row at once, so that even a kill loses none."""
        number = self.rows // self._trials
        if digests and not by_name(digests).items() <= self._later.get(str(number), {}).items():
            self._later.setdefault(str(number), {}).update(by_name(digests))
            self._write_plan()
        place = {"row": self.rows + 1, "cell": number + 1}
        row = trial_table.row_of(place, self._labels[number], self._grid[number].settings, summary)
        head = b"" if self.rows else trial_table.line_of(row)
        with self._table.open("ab") as file:
            file.write(head + trial_table.line_of(row.values()))
        self.rows += 1

    def _extra(self) -> dict[str, Any]:
        extra = dict(self._more)
        later = {name: digest for each in self._later.values() for name, digest in each.items()}
        extra["provenance"] = extra["provenance"] | {"files": extra["provenance"]["files"] | later}
        if self.complete:
            return {key: value for key, value in extra.items() if key != "resume"}
        whole = sum(map(self._is_whole, self.finished))
        missing = enumerate(self._labels[whole:], whole + 1)
        return extra | {"missing": [{"cell": n, "labels": labels} for n, labels in missing]}

    def document(self) -> dict[str, Any]:
        """What results.json holds."""
        return results.document(self.finished, self.complete, self._extra())

    def run(self, jobs: int, cluster: "Cluster | None") -> None:
        """Run what is missing. Whatever ends this, the folder says how far it came."""
        first, count = len(self.finished), len(self._grid)
        if self.rows:
            trials = f" and {counted(self.done, 'trial')}" * bool(self.done)
            cells = f"{first} of {counted(count, 'cell')}"
            print(f"twipr: resuming after {cells}{trials}", file=sys.stderr)
        try:
            with progress("bench", count * self._trials - self.rows, "trials") as tick:
                for result in grid.run_grid(
                    self._grid, self._seeds, jobs, tick, cluster, first, journal=self
                ):
                    if "study" in self._more:
                        result["labels"] = self._labels[len(self.finished)]
                    # As a resumed sweep reads it, or a tuple would differ from a list.
                    self.finished.append(json.loads(json.dumps(result)))
                    self.save()
        except FileChanged as change:
            raise FileChanged(f"{change} in {self._folder}") from None
