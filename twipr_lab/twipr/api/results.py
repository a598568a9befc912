"""The results of a grid of trials."""

import os
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from twipr.api import display
from twipr.api.errors import file_errors
from twipr.folders import check_target
from twipr.report import maps, sweep_cells, sweep_curves, sweep_page
from twipr.statistics import result_files, results, tables, text_table
from twipr_common.settings import InputError, unknown

if TYPE_CHECKING:
    import matplotlib.figure
    import pandas


Result = dict[str, Any]


class Results(Sequence[Result]):
    """A list with one result for each cell, as results.json has them. Prints as a table."""

    def __init__(self, document: dict[str, Any]) -> None:
        self._document = document
        self._results: list[Result] = document["results"]

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | list[Result]:
        return self._results[index]

    def to_pandas(self) -> "pandas.DataFrame":
        """The columns of results.csv, with a row for each cell."""
        import pandas

        return pandas.DataFrame([result_files.flat(result) for result in self._results])

    def figure(self, against: str = "") -> "matplotlib.figure.Figure":
        """Falls, RMSE and voltage against what varies: loss, burst, period and so on.

        `map` gives falls and pitch over two settings.
        """
        cells = sweep_cells.read_cells(self._document)
        if against == "map":
            if not (crossed := maps.sweep_map(cells)):
                raise InputError("a map needs a grid in which two settings vary independently")
            return display.shown(maps.draw_map(crossed))
        figures = sweep_curves.sweep_figures(cells)
        by_name = {figure.name.removeprefix("sweep-"): figure for figure in figures}
        if not by_name:
            raise InputError("no number varies in this grid, so there is nothing to plot against")
        if against and against not in by_name:
            raise unknown("axis", against, by_name)
        return display.drawn(by_name[against] if against else figures[0])

    def report(self, path: str | os.PathLike[str] = "report.html") -> Path:
        """Write the HTML report. Returns its path."""
        target = Path(path).expanduser()
        with file_errors():
            check_target(target)
            sweep_page.write_sweep_report(self._document, target)
        return target

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write results.json and results.csv into a folder that has neither. Returns its path."""
        target = Path(folder).expanduser()
        with file_errors():
            for name in ("results.json", "results.csv"):
                if (target / name).exists():
                    raise InputError(f"{target / name} already exists, and is never overwritten")
            target.mkdir(parents=True, exist_ok=True)
            about: dict[str, Any] = {
                key: self._document[key] for key in ("provenance", "study") if key in self._document
            }
            complete = self._document.get("complete", True)
            result_files.save(target, results.document(self._results, complete, about))
        return target

    def to_latex(self) -> str:
        """The main figures as a table for a paper. It needs the package booktabs."""
        return tables.latex(tables.table_of(self._document))

    def to_markdown(self) -> str:
        """The main figures as a table in Markdown."""
        return tables.markdown(tables.table_of(self._document))

    def __repr__(self) -> str:
        table = text_table.table(self._results) if self._results else "no results"
        return f"{table}\n\n{results.unfinished_in_words(self._document)}".rstrip()

    def _repr_html_(self) -> str:
        if not self._results:
            return escape(repr(self))
        head, *rows = text_table.table_rows(self._results)
        notes = filter(None, (text_table.LEGEND, results.unfinished_in_words(self._document)))
        return display.table(head, rows) + "".join(f"<p>{escape(each)}</p>" for each in notes)
