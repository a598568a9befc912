"""`twipr report`: one HTML page on recordings or on benchmark results, and exports from it."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twipr.commands import flags
from twipr.commands.recorded import (
    add_table_flags,
    name_apart,
    recordings_at,
    refuse_idle_table_flags,
)
from twipr.folders import check_target, results_file
from twipr.sweeps.settings import COLUMN_WIDTH
from twipr_common.progress import progress
from twipr_common.settings import InputError, unknown

if TYPE_CHECKING:
    from twipr.recordings.recording import Recording


FORMATS = ("png", "pdf", "csv")
_TABLES = ("tex", "md")  # Only of a sweep.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths",
        nargs="+",
        type=Path,
        metavar="PATH",
        help="run folders, ROS 2 bags, NCSbench folders and tables; or one results.json of bench",
    )
    parser.add_argument(
        "--out", type=Path, default=Path("report.html"), metavar="FILE", help="[report.html]"
    )
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument(
        "--export", type=Path, metavar="DIR", help="also write figures and signals to a new folder"
    )
    parser.add_argument(
        "--formats",
        metavar="A,B",
        help=f"what --export writes; also gif [{','.join(FORMATS)}; of a sweep also tex,md]",
    )
    flags.add_flags(parser, [COLUMN_WIDTH])
    add_table_flags(parser)
    parser.add_argument(
        "--plant", metavar="FILE", help="a table's robot, for its supply and the size of its counts"
    )


def _formats(arguments: argparse.Namespace) -> list[str]:
    if arguments.export is None:
        if arguments.formats is not None:
            raise InputError("--formats needs --export DIR")
        return []
    if arguments.export.exists() and (
        arguments.export.is_file() or any(arguments.export.iterdir())
    ):
        raise InputError(
            f"{arguments.export}: exists already; --export needs a new or empty folder"
        )
    formats = [
        word.strip().lower()
        for word in (arguments.formats or ",".join(FORMATS + _TABLES)).split(",")
    ]
    for name in formats:
        if name not in (*FORMATS, *_TABLES, "gif"):
            raise unknown("format", name, (*FORMATS, *_TABLES, "gif"))
    return formats


def _read_all(arguments: argparse.Namespace) -> list["Recording"]:
    from twipr.report import MAX_RUNS
    from twipr_description.plant import load_plant

    found: list[tuple[Path, Recording]] = []
    robot = load_plant(arguments.plant) if arguments.plant else None
    for path in arguments.paths:
        found += [(path, recording) for recording in recordings_at(path, arguments, robot)]
        if len(found) > MAX_RUNS:
            raise InputError(f"{path}: past the limit of {MAX_RUNS} runs or robots in a report")
    refuse_idle_table_flags(arguments.paths, arguments)
    return name_apart(found)


def _report_runs(arguments: argparse.Namespace, formats: list[str]) -> dict[str, Any]:
    from twipr.report import attempts, write_report

    if arguments.formats and set(formats) & set(_TABLES):
        raise InputError("tex and md are tables of a sweep, and a run has none")
    recordings = _read_all(arguments)
    with progress("writing the report"):
        runs = write_report(recordings, arguments.out)
        if formats:
            from twipr.report.run_export import export_runs

            export_runs(runs, arguments.export, formats)
    each = [run.summary for shown in attempts.every(runs).values() for run in shown]
    return {"runs": [run.summary for run in runs], "attempts": each}


def _report_sweep(path: Path, arguments: argparse.Namespace, formats: list[str]) -> dict[str, Any]:
    from twipr.report.run import json_safe
    from twipr.report.sweep_cells import read_cells
    from twipr.report.sweep_page import write_sweep_report
    from twipr.statistics.result_files import read_results

    width = COLUMN_WIDTH.parse(getattr(arguments, COLUMN_WIDTH.name, None) or COLUMN_WIDTH.default)
    document = read_results(path)
    read_cells(document, str(path))  # So that a complaint names the file.
    write_sweep_report(document, arguments.out)
    if formats:
        from twipr.report.sweep_export import export_sweep

        export_sweep(document, path, arguments.export, formats, width)
    state: dict[str, Any] = {
        key: document[key] for key in ("missing", "resume", "provenance") if key in document
    }
    state["complete"] = document.get("complete", True)
    return state | {"results": json_safe(document["results"])}


def _describe(run: dict[str, Any]) -> str:
    from twipr.statistics.text import printable

    name = run["name"] + f", attempt {run['attempt']}" * (len(run["attempts"]) > 1)
    lines = [f"{name} ({run['origin']}): {run['outcome']}; {run['reason']}".rstrip("; ")]
    if run["cycles"] and run["lost"] is not None:
        late = f"; {run['late']} of them came late" if run["late"] else ""
        lines.append(
            f"{run['cycles']} cycles, {run['missed']} missed, "
            f"at most {run['longest_burst']} in a row{late}"
        )
    for title, errors in (("true state", run["rmse_true"]), ("estimates", run["rmse"])):
        if errors and None not in errors.values():
            figures = ", ".join(f"{key.replace('_', ' ')} {errors[key]:.3g}" for key in errors)
            lines.append(f"RMSE of the {title}, rad: {figures}")
    lines += run["notes"]
    return "\n  ".join(printable(line, "?") for line in lines)


def main(arguments: argparse.Namespace) -> int:
    check_target(arguments.out)
    formats = _formats(arguments)
    results = [path for path in map(results_file, arguments.paths) if path]
    if results and len(arguments.paths) > 1:
        raise InputError(f"{results[0]}: benchmark results get a report of their own")
    if results:
        figures = _report_sweep(results[0], arguments, formats)
    else:
        figures = _report_runs(arguments, formats)
    if arguments.json:
        print(json.dumps({"format": 1, "report": str(arguments.out)} | figures, indent=2))
        return 0
    for run in figures.get("attempts", ()):
        print(_describe(run))
    if not figures.get("complete", True):
        from twipr.statistics.results import unfinished_in_words

        print(unfinished_in_words(figures))
    print(f"Report: {arguments.out}")
    if formats:
        count = sum(each.is_file() for each in arguments.export.rglob("*"))
        print(f"Exported {count} files to {arguments.export}")
    return 0
