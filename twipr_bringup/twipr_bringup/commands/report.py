"""`twipr report`: one HTML page on recordings or on benchmark results, and exports from it."""

import argparse
import functools
import json
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twipr_benchmark.paths import GENERATOR as GENERATOR
from twipr_benchmark.paths import check_target, results_file
from twipr_common.progress import progress
from twipr_common.settings import InputError, unknown

if TYPE_CHECKING:
    from twipr_benchmark.recording import Recording
    from twipr_benchmark.report.charts import Figure

FORMATS = ("png", "pdf", "csv")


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
        "--formats", metavar="A,B", help=f"what --export writes; also gif [{','.join(FORMATS)}]"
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
    formats = [word.strip().lower() for word in (arguments.formats or ",".join(FORMATS)).split(",")]
    for name in formats:
        if name not in (*FORMATS, "gif"):
            raise unknown("format", name, (*FORMATS, "gif"))
    return formats


def _read_all(paths: Sequence[Path]) -> list["Recording"]:
    from twipr_benchmark.readers import read_recordings
    from twipr_benchmark.report import MAX_RUNS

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
    from twipr_benchmark.report.export import write_figure

    if suffixes := [name for name in formats if name in ("png", "pdf")]:
        for figure in figures():
            write_figure(figure, [folder / f"{figure.name}.{suffix}" for suffix in suffixes])


def _report_runs(arguments: argparse.Namespace, formats: list[str]) -> dict[str, Any]:
    from twipr_benchmark.report import export, write_report

    recordings = _read_all(arguments.paths)
    with progress("writing the report"):
        runs = write_report(recordings, arguments.out)
        if formats:
            arguments.export.mkdir(parents=True, exist_ok=True)
            _export_figures(functools.partial(export.figures_of, runs), arguments.export, formats)
        if "gif" in formats:
            from twipr_benchmark.report.film import write_film

            write_film(runs, arguments.export / "animation.gif")
        if "csv" in formats:
            for run, stem in zip(runs, export.file_stems(runs), strict=True):
                export.write_signals(run, arguments.export / f"{stem}.csv")
    return {"runs": [run.summary for run in runs]}


def _report_sweep(path: Path, arguments: argparse.Namespace, formats: list[str]) -> dict[str, Any]:
    from twipr_benchmark import results
    from twipr_benchmark.readers.json_file import read_json
    from twipr_benchmark.report import maps, sweep
    from twipr_benchmark.report.run import json_safe

    document = read_json(path, sweep.RESULTS_FORMAT)
    cells = sweep.read_cells(document, str(path))
    sweep.write_sweep_report(document, arguments.out)
    if formats:
        arguments.export.mkdir(parents=True, exist_ok=True)
        _export_figures(functools.partial(sweep.sweep_figures, cells), arguments.export, formats)
    pictures = [arguments.export / f"sweep-map.{x}" for x in formats if x in ("png", "pdf")]
    if pictures and (crossed := sweep.sweep_map(cells)):
        maps.draw_map(crossed, pictures)
    if "csv" in formats:
        try:
            table = results.csv_text(document["results"])
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"{path}: a result is not whole, so no CSV was written: {error}"
            ) from None
        (arguments.export / "results.csv").write_text(table, "utf-8", newline="")
    return {"results": json_safe(document["results"])}


def _describe(run: dict[str, Any]) -> str:
    lines = [f"{run['name']} ({run['origin']}): {run['outcome']}; {run['reason']}".rstrip("; ")]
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
    for run in figures.get("runs", ()):
        print(_describe(run))
    print(f"Report: {arguments.out}")
    if formats:
        print(f"Exported {len(list(arguments.export.iterdir()))} files to {arguments.export}")
    return 0
