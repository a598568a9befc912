"""The cells of a trace's table as numbers: delays, time stamps, flags and marks for a loss."""

import re
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from twipr_common.progress import progress
from twipr_common.tables import (
    HEADER_LINES,
    Header,
    cell_number,
    column_numbers,
    read_rows,
    text_below,
)
from twipr_simulation.traces.source import SECONDS_IN, Array, Source
from twipr_simulation.traces.table_header import RolePlaces, name_and_unit
from twipr_simulation.traces.timeline import MAX_PACKETS, time_stamp

MISSING = {
    "", "lost", "nan", "na", "n/a", "#n/a", "#nv", "null", "none", "timeout", "-", "*", "inf",
    "loss", "drop", "dropped", "failed", "timed out", "request timed out", "request timed out.",
    "unreachable", "infinity", "?",
}  # fmt: skip
LOST_UP = 2.0  # In a column of losses, one on the way to the controller.
DELAYS = ("round_trip", "uplink", "downlink")
_WITH_UNIT = re.compile(r"<?([\d.,]+) ?(s|ms|us|\u00b5s|ns)")
_NOTED_LOSS = re.compile(r"\n# *(?:request |packet |probe )?(?:timeout|timed out|lost)\b", re.I)
_YES = ("true", "yes", "y", "t", "true_down", "wahr", "vrai")
_NO = ("false", "no", "n", "f", "falsch", "faux")
_ANSWERED = ("ok", "success", "received", "reply", "answered", "delivered", "up")
# What a column of flags may hold.
_FLAGS = {
    "loss": {
        **dict.fromkeys((*MISSING, *_YES), 1.0),
        **dict.fromkeys(("", "-", "none", "null", *_NO, *_ANSWERED), 0.0),
        "true_up": LOST_UP,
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
    names: dict[str, str]  # By role.
    decimal_commas: bool
    with_unit: set[str] = field(default_factory=set)  # Roles whose cells state their unit.
    flows: dict[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        mark = self.source.options.loss_mark.strip().lower()
        self._missing = MISSING | ({mark} if re.search("[a-df-z]", mark) else set())  # A word.

    def number(self, role: str, text: str) -> float:
        """Columns other than delays only help, so what they cannot tell is NaN and no error."""
        text = text.lower()
        if role == "flow":
            return self.flows.setdefault(text, len(self.flows))
        if role not in DELAYS and not (role.endswith("time") and _WITH_UNIT.fullmatch(text)):
            self.with_unit.update([role] if ":" in text else [])  # A time of day.
            return _FLAGS[role][text] if text in _FLAGS.get(role, ()) else time_stamp(text)
        name = self.names[role]
        if text.endswith("s") and (match := _WITH_UNIT.fullmatch(text)):
            text, unit = match[1], SECONDS_IN.get(match[2], 1e-6)
            scale = unit / SECONDS_IN[name_and_unit(name)[1] or ("ms" if role in DELAYS else "s")]
            self.with_unit.add(role)
            return scale * cell_number(name, text)
        return cell_number(name, text, self._missing, self.decimal_commas)


def read_columns(
    source: Source, header: Header, places: RolePlaces, text: str, first_line: int = 1
) -> tuple[dict[str, Array], set[str]]:
    """Each role's numbers as they are written, and the roles whose cells state their unit.

    Of several flows, only the rows of one are kept.
    """
    body = text_below(header, text)
    # Bare delimiters are how a missing value is saved, unless other columns place the row.
    only_delays = places.keys() <= set(DELAYS)
    if (count := body.count("\n") + 1) > MAX_PACKETS + HEADER_LINES:
        raise source.refusal(f"more than the limit of {MAX_PACKETS} packets")
    rows = body.rstrip(f"\n {header.delimiter}")
    end = body.find("\n", len(rows))
    if end >= 0 and (blank := sum(map(bool, body[end:].replace(" ", "").split("\n")))):
        if only_delays:  # A spreadsheet's unused rows, or losses.
            advice = "write lost in them if they are losses"
            source.doubt(f"the {blank} empty rows at its end are left out; {advice}")
        body = body[:end]
    # Beside a decimal point, a comma may mark thousands.
    decimal_commas = header.delimiter != "," and not re.search(r"\.(?<=\d\.)\d", body)
    cells = _Cells(source, {role: header.names[at] for role, at in places.items()}, decimal_commas)
    parts: dict[str, list[Array]] = {role: [] for role in places}
    with progress(f"reading {source.path}", count, "rows") as advance:
        for frame in read_rows(source.path, header, body, places.values(), first_line, only_delays):
            for role, at in places.items():
                convert = partial(cells.number, role)
                parts[role].append(column_numbers(source.path, frame[at], convert))
            advance(len(frame))
    found = {role: np.concatenate(parts.pop(role)) for role in places}
    if len(header.names) == 1 and 0 < (empty := body.count("\n\n")) < count - empty - 1:
        source.doubt(f"its {empty} empty lines are left out; write lost in them if they are losses")
    if noted := len(_NOTED_LOSS.findall(body)):
        source.doubt(f"its {noted} comments on a lost probe are left out, as all comments are")
    if (flows := found.pop("flow", None)) is not None and 1 < len(cells.flows) <= len(flows) / 4:
        ours = flows == cells.flows[source.pick_flow(list(filter(None, cells.flows)))]
        ours |= flows == cells.flows.get("", -1)  # A lost probe may have no address.
        found = {role: column[ours] for role, column in found.items()}
    return found, cells.with_unit
