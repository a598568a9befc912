"""What makes figures and tables show in a notebook."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

from twipr.report import charts
from twipr.report.page import cells

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _png(sheet: "Figure") -> bytes:
    data = io.BytesIO()
    sheet.savefig(data, format="png", dpi=90)
    return data.getvalue()


def drawn(figure: charts.Figure) -> "Figure":
    """The figure in Matplotlib."""
    from twipr.report.export import draw_figure

    return shown(draw_figure(figure))


def shown(sheet: "Figure") -> "Figure":
    """The same, which a notebook now shows whether or not pyplot has been imported."""
    vars(sheet)["_repr_png_"] = lambda: _png(sheet)
    return sheet


def picture(data: bytes, kind: str, description: str) -> str:
    """A `png` or a `gif` as HTML."""
    text = base64.b64encode(data).decode()
    return f'<img alt="{escape(description)}" src="data:image/{kind};base64,{text}">'


def image(sheet: "Figure", description: str) -> str:
    """The figure as HTML."""
    return picture(_png(sheet), "png", description)


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Cells of text as HTML."""
    lines = [cells(head, "th"), *map(cells, rows)]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
