"""A table's cells as columns of numbers."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from twipr_common.files import cell_number
from twipr_common.progress import progress
from twipr_common.settings import AMBIGUOUS_COMMA, InputError
from twipr_simulation.traces.source import SECONDS_IN, Array, Source
from twipr_simulation.traces.table_header import (
    HEADER_LINES,
    Header,
    cells_of,
    name_and_unit,
)
from twipr_simulation.traces.timeline import MAX_PACKETS, time_stamp

MISSING = {
    "", "lost", "nan", "na", "n/a", "#n/a", "#nv", "null", "none", "timeout", "-", "*", "inf",
    "loss", "drop", "dropped", "failed", "timed out", "request timed out", "request timed out.",
    "unreachable", "infinity", "?",
}  # fmt: skip
CELLS_AT_ONCE = 1_000_000
MOST_COLUMNS = 2000
DELAYS = ("round_trip", "uplink", "downlink")
_COMMENT = re.compile(r"(?im)^[ \t\"']*#(?!n/a|nv\b).*")
_WITH_UNIT = re.compile(r"<?([\d.,]+) ?(s|ms|us|\u00b5s|ns)")
_NOTED_LOSS = re.compile(r"\n# *(?:request |packet |probe )?(?:timeout|timed out|lost)\b", re.I)
_YES = ("true", "yes", "y", "t", "true_down", "wahr", "vrai")
_NO = ("false", "no", "n", "f", "falsch", "faux")
_ANSWERED = ("ok", "success", "received", "reply", "answered", "delivered", "up")
# What a column of flags may hold. Of losses, 2 is one on the way up.
_FLAGS = {
    "loss": {
        **dict.fromkeys((*MISSING, *_YES), 1.0),
        **dict.fromkeys(("", "-", "none", "null", *_NO, *_ANSWERED), 0.0),
        "true_up": 2.0,
    },
    "success": {
        **dict.fromkeys((*MISSING, *_NO, "fail", "failure", "error", "timedout", "down"), 0.0),
        **dict.fromkeys((*_YES, *_ANSWERED), 1.0),
    },
}


@dataclass
class _Cells:
    """Turns the text of a cell into a number, by its column's role."""

    source: Source
    header: Header
    commas_are_decimal: bool
    with_unit: set[str] = field(default_factory=set)  # Roles whose cells state their unit.
    flows: dict[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        mark = self.source.options.loss_mark.strip().lower()
        self._missing = MISSING | ({mark} if re.search("[a-df-z]", mark) else set())  # A word.

    def number(self, role: str, text: str, line: int = 0) -> float:
        """Columns other than delays only help, so what they cannot tell is NaN and no error."""
        text = text.strip(" \t'\"").lower()
        if role == "flow":
            return self.flows.setdefault(text, len(self.flows))
        if role not in DELAYS and not (role.endswith("time") and _WITH_UNIT.fullmatch(text)):
            self.with_unit.update([role] if ":" in text else [])  # A time of day.
            return _FLAGS[role][text] if text in _FLAGS.get(role, ()) else time_stamp(text)
        name, scale = self.header.names[self.header.places[role]], 1.0
        if "," in text and AMBIGUOUS_COMMA.fullmatch(text) and not self.commas_are_decimal:
            raise self.source.refusal("a comma here could mark thousands or decimals", line=line)
        if text.endswith("s") and (match := _WITH_UNIT.fullmatch(text)):
            text, unit = match[1], SECONDS_IN.get(match[2], 1e-6)
            scale = unit / SECONDS_IN[name_and_unit(name)[1] or ("ms" if role in DELAYS else "s")]
            self.with_unit.add(role)
        return scale * cell_number(self.source.path, line, name, text, self._missing)

    def column(self, role: str, cells: Any) -> Array:
        """Of a pandas series whose index is the line. Each different text is read once."""
        codes, texts = cells.factorize()
        numbers = np.zeros(len(texts))
        for code, text in enumerate(texts.tolist()):
            try:
                numbers[code] = self.number(role, text)
            except InputError:
                self.number(role, text, cells.index[np.argmax(codes == code)])
        return np.asarray(numbers[codes])


def _rows(source: Source, header: Header, body: str, first_line: int) -> Iterator[Any]:
    """Data frames of text, indexed by line, without empty lines, comments and further headers."""
    import pandas

    _, delimiter, names, places = header
    # Between spaces, nothing shows which cell is missing.
    least = len(names) if delimiter == " " else max(places.values()) + 1
    body = _COMMENT.sub("", body) if "#" in body else body
    if delimiter == " ":
        body = "\n".join("\t".join(cells_of(line, " ")) for line in body.split("\n"))
        delimiter = "\t"
    # pandas pads a short row with empty cells, which would pass for losses.
    data = (body + "\n").encode(errors="replace")
    characters = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(characters == ord("\n"))
    widths = np.diff(np.flatnonzero(characters == ord(delimiter)).searchsorted(ends), prepend=0) + 1
    if (width := max(len(names), int(widths.max()))) > MOST_COLUMNS:
        raise source.refusal(f"more than the limit of {MOST_COLUMNS} columns")
    frames = pandas.read_csv(
        io.BytesIO(delimiter.encode() * (width - 1) + b"x\n" + data),
        sep=delimiter,
        header=0,
        names=range(width),
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        chunksize=CELLS_AT_ONCE // width,
    )
    at, seen = next(iter(places.values())), 0
    headers = {names[at], names[at].rpartition(" [")[0] or names[at]}  # Appended files repeat them.
    for frame in frames:
        counts, filled, seen = widths[frame.index], frame.to_numpy() != "", seen + len(frame)
        frame.index += first_line
        # Bare separators are how a missing value is saved, unless other columns place the row.
        kept = filled.any(axis=1) | ((counts > 1) & (places.keys() <= set(DELAYS)))
        again = [each for each in frame[at].unique() if each.strip(" '").lower() in headers]
        kept &= ~frame[at].isin(again).to_numpy()
        if (wrong := kept & ((counts < least) | filled[:, len(names) :].any(axis=1))).any():
            hint = "; with decimal commas, separate cells by ';'" * (delimiter == ",")
            text = f"{counts[wrong][0]} cells under a header of {len(names)}{hint}"
            raise source.refusal(text, line=frame.index[wrong][0])
        yield frame[kept]
    if seen != len(ends):
        raise source.refusal("a quoted cell goes on past the end of its line")


def read_columns(
    source: Source, header: Header, text: str, first_line: int = 1
) -> tuple[dict[str, Array], set[str]]:
    """Each role's numbers as they are written, and the roles whose cells state their unit.

    Of several flows, only the rows of one are kept.
    """
    body = "".join(text.split("\n", header.line + 1)[header.line + 1 :])
    if (count := body.count("\n") + 1) > MAX_PACKETS + HEADER_LINES:
        raise source.refusal(f"more than the limit of {MAX_PACKETS} packets")
    rows = body.rstrip(f"\n {header.delimiter}")
    end = body.find("\n", len(rows))
    if end >= 0 and (blank := sum(map(bool, body[end:].replace(" ", "").split("\n")))):
        if header.places.keys() <= set(DELAYS):  # A spreadsheet's unused rows, or losses.
            advice = "write lost in them if they are losses"
            source.doubt(f"the {blank} empty rows at its end are left out; {advice}")
        body = body[:end]
    # Beside a decimal point, a comma may mark thousands.
    cells = _Cells(
        source, header, header.delimiter != "," and not re.search(r"\.(?<=\d\.)\d", body)
    )
    parts: dict[str, list[Array]] = {role: [np.zeros(0)] for role in header.places}
    with progress(f"reading {source.path}", count, "rows") as advance:
        try:
            for frame in _rows(source, header, body, first_line + header.line + 1):
                for role, at in header.places.items():
                    parts[role].append(cells.column(role, frame[at]))
                advance(len(frame))
        except InputError:
            raise
        except ValueError as error:  # Of pandas, such as for a quote that is never closed.
            raise source.refusal(f"not a table: {str(error).strip()}") from None
    found = {role: np.concatenate(parts.pop(role)) for role in header.places}
    if len(header.names) == 1 and 0 < (empty := body.count("\n\n")) < count - empty - 1:
        source.doubt(f"its {empty} empty lines are left out; write lost in them if they are losses")
    if noted := len(_NOTED_LOSS.findall(body)):
        source.doubt(f"its {noted} comments on a lost probe are left out, as all comments are")
    if (flows := found.pop("flow", None)) is not None and 1 < len(cells.flows) <= len(flows) / 4:
        ours = flows == cells.flows[source.pick_flow(list(filter(None, cells.flows)))]
        ours |= flows == cells.flows.get("", -1)  # A lost probe may have no address.
        found = {role: column[ours] for role, column in found.items()}
    return found, cells.with_unit
