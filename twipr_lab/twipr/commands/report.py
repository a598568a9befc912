"""`twipr report`: one HTML page on recordings or on benchmark results, and exports from it."""

import argparse
import functools
import json
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twipr.commands import flags
from twipr.folders import GENERATOR as GENERATOR
from twipr.folders import check_target, results_file
from twipr.sweeps.settings import COLUMN_WIDTH as _WIDTH
from twipr_common.progress import progress
from twipr_common.settings import InputError, unknown

if TYPE_CHECKING:
    from twipr.recordings.recording import Recording
    from twipr.report.charts import Figure


FORMATS = ("png", "pdf", "csv")
_TABLES = ("tex", "md")  # Only of a sweep.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths",
        nargs="+",
        type=Path,
        metavar="PATH",
        help="run folders, ROS 2 bags and NCSbench folders; or one results.json of bench",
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
    flags.add_flags(parser, [_WIDTH])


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


def _read_all(paths: Sequence[Path]) -> list["Recording"]:
    from twipr.recordings.readers import read_recordings
    from twipr.report import MAX_RUNS

    found: list[tuple[Path, Recording]] = []
    for path in paths:
        found += [(path, recording) for recording in read_recordings(path)]
        if len(found) > MAX_RUNS:
            raise InputError(f"{path}: past the limit of {MAX_RUNS} runs or robots in a report")
    uses = Counter(recording.name for _, recording in found)
    for path, recording in found:
        if uses[recording.name] > 1:
            recording.name = str(path if path.name == recording.name else path / recording.name)
    return [recording for _, recording in found]


def _export_figures(
    figures: Callable[[], list["Figure"]], folder: Path, formats: list[str]
) -> None:
    from twipr.report.export import write_figure

    if suffixes := [name for name in formats if name in ("png", "pdf")]:
        for figure in figures():
            write_figure(figure, [folder / f"{figure.name}.{suffix}" for suffix in suffixes])


def _report_runs(arguments: argparse.Namespace, formats: list[str]) -> dict[str, Any]:
    from twipr.report import attempts as _attempts
    from twipr.report import export, write_report

    if arguments.formats and set(formats) & set(_TABLES):
        raise InputError("tex and md are tables of a sweep, and a run has none")
    recordings = _read_all(arguments.paths)
    with progress("writing the report"):
        runs = write_report(recordings, arguments.out)
        attempts = _attempts.every(runs)
        for number, shown in attempts.items() if formats else ():
            folder = arguments.export / (f"attempt-{number}" if len(attempts) > 1 else "")
            folder.mkdir(parents=True, exist_ok=True)
            _export_figures(functools.partial(export.figures_of, shown), folder, formats)
            if "gif" in formats and (len(attempts) == 1 or any(len(run.rows) for run in shown)):
                from twipr.report.film import write_film

                write_film(shown, folder / "animation.gif")
        if "csv" in formats:
            for run, stem in zip(runs, export.file_stems(runs), strict=True):
                export.write_signals(run, arguments.export / f"{stem}.csv")
    each = [run.summary for shown in attempts.values() for run in shown]
    return {"runs": [run.summary for run in runs], "attempts": each}


def _report_sweep(path: Path, arguments: argparse.Namespace, formats: list[str]) -> dict[str, Any]:
    from twipr.recordings.readers.json_file import read_results
    from twipr.report import columns, maps, sweep, tables
    from twipr.report.run import json_safe
    from twipr.statistics import results

    width = _WIDTH.parse(getattr(arguments, _WIDTH.name, None) or _WIDTH.default)
    document = read_results(path)
    cells = sweep.read_cells(document, str(path))
    sweep.write_sweep_report(document, arguments.out)
    if formats:
        arguments.export.mkdir(parents=True, exist_ok=True)
        _export_figures(functools.partial(sweep.sweep_figures, cells), arguments.export, formats)
    pictures = [arguments.export / f"sweep-map.{x}" for x in formats if x in ("png", "pdf")]
    if pictures and (crossed := sweep.sweep_map(cells)):
        maps.draw_map(crossed, pictures)
    if "pdf" in formats and cells:
        columns.write_columns(document, arguments.export / "column", width)
    writers: dict[str, tuple[str, Callable[[], str]]] = {
        "csv": ("results.csv", lambda: results.csv_text(document["results"])),
        "tex": ("table.tex", lambda: tables.latex(tables.table_of(document))),
        "md": ("table.md", lambda: tables.markdown(tables.table_of(document))),
    }
    for kind in (kind for kind in writers if kind in formats):
        name, write = writers[kind]
        try:
            text = write()
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"{path}: a result is not whole, so no {kind.upper()} was written: {error}"
            ) from None
        (arguments.export / name).write_text(text, "utf-8", errors="replace", newline="")
    state: dict[str, Any] = {
        key: document[key] for key in ("missing", "resume", "provenance") if key in document
    }
    state["complete"] = document.get("complete", True)
    return state | {"results": json_safe(document["results"])}


def _describe(run: dict[str, Any]) -> str:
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
    # Names come from files, and a terminal would obey control characters in them.
    return "\n  ".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)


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
