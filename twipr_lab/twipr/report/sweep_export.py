"""Takes a report on a sweep out of the page: figures as PNG and PDF, and tables."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from twipr.report import columns, export, maps
from twipr.report.sweep_cells import read_cells
from twipr.report.sweep_curves import sweep_figures
from twipr.statistics import tables
from twipr.statistics.result_files import csv_text
from twipr_common.settings import InputError

_TABLES: dict[str, tuple[str, Callable[[dict[str, Any]], str]]] = {
    "csv": ("results.csv", lambda document: csv_text(document["results"])),
    "tex": ("table.tex", lambda document: tables.latex(tables.table_of(document))),
    "md": ("table.md", lambda document: tables.markdown(tables.table_of(document))),
}


def export_sweep(
    document: dict[str, Any], source: Path, folder: Path, formats: Sequence[str], width_mm: float
) -> None:
    """Write some of png, pdf, csv, tex and md. `width_mm` is that of the figures for print."""
    cells = read_cells(document, str(source))
    folder.mkdir(parents=True, exist_ok=True)
    export.write_figures(sweep_figures(cells), folder, formats)
    paths = export.picture_paths(folder, "sweep-map", formats)
    if paths and (sheet := maps.sweep_map(cells)):
        export.save(maps.draw_map(sheet), paths)
    if "pdf" in formats and cells:
        columns.write_columns(document, folder / "column", width_mm)
    for kind in (kind for kind in _TABLES if kind in formats):
        name, as_text = _TABLES[kind]
        try:
            text = as_text(document)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"{source}: a result is not whole, so no {kind.upper()} was written: {error}"
            ) from None
        (folder / name).write_text(text, "utf-8", errors="replace", newline="")
