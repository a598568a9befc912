"""`twipr bench`: lockstep trials over a grid of settings, given by flags or by a study file."""

import argparse
import itertools
import json
import os
import signal
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twipr.commands import flags
from twipr.folders import new_folder
from twipr.sweeps.settings import (
    BENCH_SETTINGS,
    COLUMN_WIDTH,
    GRID_SETTINGS,
    HEADLINE_CELLS,
    BenchSpecification,
    default_trials,
)
from twipr_common.process import output_to_stderr
from twipr_common.settings import InputError
from twipr_common.words import as_typed, counted

if TYPE_CHECKING:
    from twipr.sweeps.study import Study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Repeat a flag to add its values to the grid."
    flags.add_flags(parser, GRID_SETTINGS, repeatable=True)
    flags.add_flags(parser, BENCH_SETTINGS, repeatable=True)
    parser.add_argument(
        "--study", metavar="FILE", help="take grid, trials and seeds from this file"
    )
    parser.add_argument("--robot", default="sim", help=argparse.SUPPRESS)
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    parser.add_argument(
        "--out", metavar="DIR", help="a new folder, or that of a sweep to resume [runs/...]"
    )
    flags.add_cluster(parser)


def _command(arguments: argparse.Namespace, folder: Path) -> str:
    """This one, as it resumes in `folder`."""
    words = ["twipr", "bench"]
    for name, values in flags.given(arguments, (*GRID_SETTINGS, *BENCH_SETTINGS)).items():
        flag = "--" + name.replace("_", "-")
        words += [flag if value is True else f"{flag}={value}" for value in values]
    words += [
        f"--{name}={value}" for name in ("study", "cluster") if (value := getattr(arguments, name))
    ]
    return as_typed(*words, f"--out={folder}")


def _folder(wanted: str | None, study: "Study | None") -> Path:
    """A study that is finished in `wanted` runs again in a folder inside that."""
    from twipr.sweeps.resume import is_unfinished

    path = Path(wanted or "").expanduser()
    if wanted and is_unfinished(path):
        return path
    if wanted and study and (path / "results.json").is_file():
        again = (path / f"again-{count}" for count in itertools.count(1))
        return _folder(str(next(x for x in again if is_unfinished(x) or not x.exists())), None)
    return new_folder(wanted, study.path.stem if study else "bench")


def _reference(arguments: argparse.Namespace, study: "Study") -> Path:
    """The file with the study's earlier numbers. It need not exist."""
    from twipr.sweeps.repeat import record_beside
    from twipr.sweeps.resume import is_unfinished

    folder = Path(arguments.out or "").expanduser()
    if arguments.out and (folder / "results.json").is_file() and not is_unfinished(folder):
        return folder / "results.json"
    return record_beside(Path(arguments.study).expanduser())


def _sweep(
    arguments: argparse.Namespace,
    choices: Sequence[Mapping[str, object]],
    options: BenchSpecification,
    study: "Study | None",
) -> tuple[Path, dict[str, Any]]:
    """The folder and its results, which Ctrl-C leaves unfinished."""
    from twipr.sweeps.cluster import connected
    from twipr.sweeps.kept import KeptSweep
    from twipr.sweeps.provenance import inside, load_cells
    from twipr.sweeps.sweep import labels_of

    home = study.path.parent if study else Path()
    try:
        with inside(home), output_to_stderr():
            cells, provenance = load_cells(choices, options.trials, [study.path] if study else [])
    except InputError as error:
        raise InputError(f"{arguments.study}: {error}") if study else error from None
    with connected(arguments.cluster) as cluster:
        folder = _folder(arguments.out, study)
        about = {"provenance": provenance, "resume": _command(arguments, folder)}
        about |= {"study": study.described} if study else {}
        labels = study.labels if study else labels_of(choices)
        place = folder.absolute() if study else folder
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with inside(home), KeptSweep(place, cells, options.seeds, labels, about) as sweep:
            try:
                with output_to_stderr():
                    sweep.run(options.jobs or -1, cluster)
            except KeyboardInterrupt:
                print(
                    f"twipr: interrupted after {len(sweep.finished)} of "
                    f"{counted(len(cells), 'cell')}; to "
                    f"resume, repeat the command with --out {as_typed(folder)}",
                    file=sys.stderr,
                )
            sweep.save()
    return folder, sweep.document()


def _finish_study(
    folder: Path, document: dict[str, Any], reference: Path, earlier: Any, whole: bool
) -> str:
    """Write its tables and figures, and compare its numbers. `whole` is as the file has it."""
    from twipr.report import columns
    from twipr.report.sweep_page import write_sweep_report
    from twipr.statistics import tables
    from twipr.sweeps import repeat

    table = tables.table_of(document)
    (folder / "table.md").write_text(tables.markdown(table), "utf-8", errors="replace")
    (folder / "table.tex").write_text(tables.latex(table), "utf-8", errors="replace")
    columns.write_columns(document, folder / "column", COLUMN_WIDTH.default)
    write_sweep_report(document, folder / "report.html")
    if not whole:
        return "With other trials or seeds than the study's, the numbers are not compared."
    if earlier is None:
        kept = repeat.keep(repeat.record_of(document), reference)
        return f"Later runs are compared with these numbers, which {reference} keeps." * kept
    document["repeated"] = repeat.check(earlier, repeat.record_of(document), reference)
    return repeat.in_words(document["repeated"])


def main(arguments: argparse.Namespace) -> int:
    if arguments.robot != "sim":
        raise InputError("bench only simulates; use run for a real robot")
    once = flags.given(arguments, BENCH_SETTINGS)
    if repeated := [name for name, values in once.items() if len(values) > 1]:
        raise InputError(f"--{repeated[0]} holds for the whole grid, so give it once")
    axes = flags.given(arguments, GRID_SETTINGS)
    chosen = {name: value for name, (value,) in once.items()}
    BenchSpecification.parse(chosen)

    from twipr.statistics import results, text_table
    from twipr.sweeps import grid, repeat
    from twipr.sweeps.study import read_study

    study, earlier, reference = None, None, Path()
    choices: Sequence[Mapping[str, object]] = grid.combinations(axes) if axes else HEADLINE_CELLS
    if arguments.study is not None:
        for name in axes:
            raise InputError(f"the study holds the grid, so set {name} in its file")
        study = read_study(Path(arguments.study).expanduser(), grid.MAX_CELLS)
        choices, reference = study.choices, _reference(arguments, study)
        earlier = repeat.earlier_record(reference) if os.path.lexists(reference) else None
    usual = {"trials": default_trials({"plant": [each.get("plant") for each in choices]})}
    usual |= study.options if study else {}
    options = BenchSpecification.parse(usual | chosen)
    folder, document = _sweep(arguments, choices, options, study)

    said = results.unfinished_in_words(document)
    if study and document["complete"]:
        whole = options.seeds == BenchSpecification.parse(usual).seeds
        said = _finish_study(folder, document, reference, earlier, whole)
    if arguments.json:
        print(json.dumps(document, indent=2))
        if study and said:
            print(said, file=sys.stderr)
    else:
        with_paper = not axes and not study
        table = document["results"] and text_table.table(document["results"], with_paper)
        print("\n\n".join(filter(None, (table, said))))
    files = "table.md, table.tex and column/*.pdf" if study else "twipr report plots them"
    print(f"results: {folder}/results.json and .csv, and trials.csv; {files}", file=sys.stderr)
    return 0 if document["complete"] else 130
