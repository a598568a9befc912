"""What a table says beside its rows: units above them, and statistics above or below."""

import re

from twipr_common.tables import RULE, Header, cells_of, units_below
from twipr_simulation.traces.source import Probes, Source
from twipr_simulation.traces.table_header import UNITS, RolePlaces, name_and_unit
from twipr_simulation.traces.timeline import lost_at_the_end

_NEAR = 2000  # characters from either end of the file, in which notes are looked for
_DELAY_UNIT = re.compile(
    r"(?:\bunits? *[:=] *|(?:rtt|round.?trip|latenc|delay)[^\n,;]{0,20}?(?:\bin |[(\[]))"
    rf"({'|'.join(UNITS.values())})\b"
)
_SENT = re.compile(
    r"(?<![\d.])(\d{1,9}) (?:packets?|probes?|pings?|requests?)(?: were)? (?:sent|transmitted)\b"
    r"|(?:^[#%\s]*|(?:packets|probes|pings|requests|total)[ _])(?:sent|transmitted)"
    r"(?:/received)?(?: *[:=,;\t] *| )(\d{1,9})(?![\d.:-])",
    re.IGNORECASE | re.MULTILINE,
)
_SUMMARY = re.compile(
    r"[\W_]*(?:rtt |round.trip |packets? )?(?:(?:mean|avg|average|min|max|m(?:in|ax)imum|median|"
    r"std\w*|mdev|jitter|total|sum|count|p\d\d)\b|(?:loss|lost)\b.*%|.*\b(?:statistics|summary)\b)",
    re.IGNORECASE,
)


def _unit(text: str) -> str:
    return name_and_unit(f"in {text}")[1]


def with_stated_units(header: Header, places: RolePlaces, lines: list[str]) -> Header:
    """The header with the units from a row below it or a comment above, and past any rule."""
    moved, units = units_below(header, lines, _unit)
    stated = dict(enumerate(map(_unit, units))) if any(units) else {}
    if comment := _DELAY_UNIT.search("\n".join(lines[: header.line + 1])[:_NEAR]):
        delays = (places.get(role) for role in ("round_trip", "uplink", "downlink"))
        stated = {at: _unit(comment[1]) for at in delays if at is not None} | stated
    names = [
        f"{name} [{stated[at]}]" if stated.get(at) and not name_and_unit(name)[1] else name
        for at, name in enumerate(header.names)
    ]
    return moved._replace(names=names)


def without_closing_lines(source: Source, header: Header, text: str) -> str:
    """The text up to its last row, without the line end."""
    rows = text.rstrip("\n")
    above = header.line + 1 if len(rows) <= _NEAR else 1  # The header, or a part of a line.
    lines, count = rows[-_NEAR:].split("\n")[above:], 0
    for back, line in enumerate(reversed(lines), 1):
        if _SUMMARY.match(line) or _SENT.search(line) or RULE.fullmatch(line):
            count = back
        elif line.strip(" ") and not line.startswith("#"):
            break
    else:
        count = 0  # All rows look so, as those of a host named max do.
    if count:
        source.remark(f"its last {count} lines are statistics, not probes")
    elif len(lines) > 2 and rows == text and not lines[-1].startswith("#"):
        widths = [len(cells_of(line, header.delimiter)) for line in lines[-2:]]
        if count := int(widths[1] < widths[0] == len(header.names)):
            source.doubt("its last line is cut off, and left out")
    return rows.rsplit("\n", count)[0] if count else rows


def with_stated_count(source: Source, text: str, probes: Probes, numbered: bool) -> Probes:
    """Sequence numbers show every loss but those at the end, which a stated count adds."""
    ends = text if len(text) < 2 * _NEAR else f"{text[:_NEAR]}\n{text[-_NEAR:]}"
    counts = {int(match[1] or match[2]) for match in _SENT.finditer(ends)}
    if not counts or (shown := len(probes.delays[0])) in counts:
        return probes
    said = f"it says that {max(counts)} probes were sent, but shows {shown}"
    if not numbered or len(counts) > 1 or max(counts) < shown:
        source.contradiction(said)
        return probes
    source.doubt(f"{said}; the others count as lost at its end")
    return lost_at_the_end(source, probes, max(counts))
