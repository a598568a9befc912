"""`twipr replay`: one row of trials.csv again, as a run folder with its bag and report."""

import argparse
import math
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from twipr.commands.simulate import keep_trial, say_outcome
from twipr.folders import new_folder, results_file
from twipr.sweeps.settings import GRID_SETTINGS
from twipr_common.process import output_to_stderr
from twipr_common.settings import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="what twipr bench --out wrote")
    parser.add_argument(
        "--row", type=int, required=True, metavar="N", help="as in the column row of trials.csv"
    )
    parser.add_argument("--out", metavar="DIR", help="a new folder [runs/...]")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")


def _row(table: Path, number: int) -> dict[str, str]:
    from twipr.sweeps.trial_table import read_rows

    count = 0
    for count, (row, _) in enumerate(read_rows(table), 1):  # noqa: B007
        if row["row"] == str(number):
            return row
    raise InputError(f"{table}: none of its {count} rows has the number {number}")


def _provenance(table: Path) -> dict[str, Any]:
    from twipr.statistics.result_files import read_results

    stored = results_file(table.parent)
    return dict(read_results(stored).get("provenance") or {}) if stored else {}


def _refuse_changed_files(old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
    """Those that this cell reads. Other cells read others."""
    for name, digest in new["files"].items() if old else ():
        if old["files"].get(name) != digest:
            raise InputError(f"{name} has changed since the sweep, so this would be another trial")


def _agreement(
    row: Mapping[str, str], summary: Mapping[str, Any], old: Mapping[str, Any], new: dict[str, Any]
) -> str:
    from twipr.statistics.trial import figures_of
    from twipr.sweeps.provenance import changes

    # A spreadsheet keeps fewer digits.
    figures = figures_of(summary, timed=False).items()
    if row["outcome"] == summary["outcome"] and all(
        math.isclose(float(row[name]), value, rel_tol=1e-8)
        for name, value in figures
        if type(value) in (int, float) and row.get(name)
    ):
        return "the same as in the sweep"
    causes = "; ".join(changes({**old, "files": new["files"]}, new)) if old else ""
    return (
        f"warning: not the same as in the sweep ({row['outcome']}, cost {float(row['cost']):.4g})"
        + f"; what changed: {causes}" * bool(causes)
    )


def main(arguments: argparse.Namespace) -> int:
    from twipr.sweeps import provenance as sources
    from twipr.sweeps.cell import record_fleet
    from twipr.sweeps.trial_table import table_in, trial_in

    table = table_in(arguments.folder)
    row, before = _row(table, arguments.row), _provenance(table)
    try:
        seed = int(trial_in(row)["seed"])
        float(row["cost"])
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{table}: row {arguments.row} is damaged") from None
    choice = {each.name: row[each.name] for each in GRID_SETTINGS if each.name in row}
    home = Path(before["folder"]) if os.path.isdir(before.get("folder") or "") else Path()
    with sources.inside(home), output_to_stderr():
        (cell,), now = sources.load_cells([choice], 1, stored=True)
        _refuse_changed_files(before, now)
        recordings = record_fleet(cell, seed)
    folder = new_folder(arguments.out, "replay")
    summary = keep_trial(cell, seed, recordings, folder)
    print(f"twipr: {_agreement(row, summary, before, now)}", file=sys.stderr)
    return say_outcome(summary, folder, arguments.json)
