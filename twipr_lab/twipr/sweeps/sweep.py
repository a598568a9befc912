"""Runs a grid, and says at any time what is finished and what is missing."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from twipr.statistics import results
from twipr.sweeps.cell import Cell
from twipr.sweeps.cluster import Cluster
from twipr.sweeps.grid import Journal, run_grid
from twipr_common.progress import progress

Labels = Sequence[Mapping[str, str]]  # For each cell, its place on each axis of the grid.


def labels_of(choices: Sequence[Mapping[str, object]]) -> Labels:
    """The values, as they were given, of the settings that vary."""
    texts = [
        {name: results.as_text(getattr(value, "label", value)) for name, value in choice.items()}
        for choice in choices
    ]
    varying = [name for name in texts[0] if len({each[name] for each in texts}) > 1]
    return [{name: each[name] for name in varying} for each in texts]


class Sweep:
    """`about` goes into results.json: its `provenance`, how to `resume`, and any `study`."""

    def __init__(
        self, cells: Sequence[Cell], seeds: range, labels: Labels, about: Mapping[str, Any]
    ) -> None:
        self.cells, self.seeds, self.labels, self.about = cells, seeds, labels, dict(about)
        self.finished: list[dict[str, Any]] = []  # The last one may have been cut short.
        self.journal: Journal | None = None

    def document(self) -> dict[str, Any]:
        """What results.json holds."""
        whole = sum(each["trials"] == len(self.seeds) for each in self.finished)
        lacking = enumerate(self.labels[whole:], whole + 1)
        if missing := [{"cell": number, "labels": labels} for number, labels in lacking]:
            return results.document(self.finished, False, self.about | {"missing": missing})
        about = {key: value for key, value in self.about.items() if key != "resume"}
        return results.document(self.finished, True, about)

    def save(self) -> None:
        """Called after each cell. A sweep without a folder has nothing to write."""

    def run(self, jobs: int, cluster: Cluster | None) -> None:
        """Run what is missing, in `jobs` processes or on the `cluster`."""
        first, journal = len(self.finished), self.journal
        left = (len(self.cells) - first) * len(self.seeds) - (journal.done if journal else 0)
        with progress("bench", left, "trials") as count:
            for result in run_grid(
                self.cells, self.seeds, jobs, count, cluster, first, journal=journal
            ):
                if "study" in self.about:
                    result["labels"] = self.labels[len(self.finished)]
                # As a resumed sweep reads it, or a tuple would differ from a list.
                self.finished.append(json.loads(json.dumps(result)))
                self.save()
