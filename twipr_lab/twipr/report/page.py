"""The frame of a report: one HTML file with its style and script inside."""

import base64
import hashlib
import os
from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path

from twipr.folders import GENERATOR
from twipr.statistics.text import NO_VALUE

HERE = Path(__file__).parent
CREDIT = (
    "Made by twipr. The plots and the RMSE figures follow Music et al., "
    "\N{LEFT DOUBLE QUOTATION MARK}"
    "Design of a Networked Controller for a Two-Wheeled Inverted Pendulum Robot"
    "\N{RIGHT DOUBLE QUOTATION MARK} (arXiv:1812.03071), whose authors' code is NCSbench."
)


def badge(text: str, kind: str) -> str:
    """A word in a coloured pill. page.css knows the kinds."""
    return f'<span class="badge" data-kind="{escape(kind)}">{escape(text)}</span>'


def cells(values: Iterable[object], tag: str = "td") -> str:
    """Table cells that hold the values as text."""
    return "".join(f"<{tag}>{escape(str(value))}</{tag}>" for value in values)


def table(head: str, rows: Iterable[str], kind: str = "") -> str:
    """A table from the HTML inside its header row and inside each other row."""
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return (
        f'<div class="scroll"><table class="{kind}"><thead><tr>{head}</tr></thead>'
        f"<tbody>{body}</tbody></table></div>"
    )


def details(summary: str, head: Iterable[str], values: Mapping[str, object]) -> str:
    """A folded card with a row for each name and its value."""
    rows = [
        cells([name], "th") + cells([NO_VALUE if value in ("", [], (), None) else value])
        for name, value in values.items()
    ]
    listing = table(cells(head, "th"), rows, "words")
    return f'<details class="card"><summary>{summary}</summary>{listing}</details>'


def write_page(path: Path, title: str, lead: str, body: str, scripts: Iterable[str] = ()) -> None:
    """Write the page whole or not at all. `title` is text, `lead` and `body` are HTML."""
    script = "".join((HERE / name).read_text("utf-8") for name in scripts)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    # The browser then enforces it: nothing is fetched, and only our own script runs.
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    text = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
{GENERATOR.decode()}
<title>{escape(title)} - twipr</title>
<style>{(HERE / "page.css").read_text("utf-8")}</style></head>
<body><header><p class="brand">twipr report</p><h1>{escape(title)}</h1><p>{lead}</p></header>
<main>{body}</main><footer>{escape(CREDIT)}</footer>
<script>{script}</script></body></html>
"""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".twipr-{os.getpid()}.part")
    try:
        # A file name that is not UTF-8 reaches us as surrogates.
        partial.write_text(text, "utf-8", errors="replace")
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)
