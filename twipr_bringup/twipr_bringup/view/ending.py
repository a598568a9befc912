"""What the page shows once the run is over. It must last without the page's server."""

import base64
import json
from html import escape
from pathlib import Path

from twipr_bringup.live.last_words import last_words

_NO_RELOAD = "This page cannot be loaded again."


def ending_html(folder: str) -> str:
    """With the outcome, the figures and the report in that folder, as far as they exist."""
    text = "<h2>The run has ended.</h2>"
    if not folder:
        return text
    report = Path(folder, "report.html")
    try:
        summary = json.loads(report.with_name("summary.json").read_text())
        lines = "".join(f"<p>{escape(line)}</p>" for line in last_words(summary).splitlines())
        data = base64.b64encode(report.read_bytes()).decode()
    except (OSError, ValueError, KeyError):  # The run was killed, or its disk is full.
        return f"{text}<p>There is no report. The recording is in {escape(folder)}.</p>"
    place = escape(str(report))
    link = f'<a download="report.html" href="data:text/html;base64,{data}">Save the report</a>'
    return f"{text}<p><b>{link}</b></p>{lines}<p>{_NO_RELOAD} The report is also at {place}</p>"
