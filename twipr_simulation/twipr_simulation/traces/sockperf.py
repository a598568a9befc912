"""The file that `sockperf --full-log` writes.

Its `packet` counts the answered rows, so it shows no loss. Without `--full-rtt` its latency is half
the round trip. The two time stamps are right in any case.
"""

import re

import numpy as np

from twipr_common.tables import Header, cells_of
from twipr_simulation.traces.source import Probes, Source
from twipr_simulation.traces.table_cells import read_columns
from twipr_simulation.traces.timeline import by_time, in_places

_HEADER = re.compile(r"(?im)^((?=.*tx ?time.{1,2}sec)(?=.*rx ?time.{1,2}sec)(?=.*packet).{0,200})$")
_RECEIVED = re.compile(r"\[Valid Duration\].*ReceivedMessages=(\d+)")
# Answers that were overtaken have no row either.
_UNLISTED = re.compile(r"# (?:dropped|out-of-order) messages = (\d+)")


def is_sockperf(text: str) -> bool:
    """Going by its header."""
    return bool(_HEADER.search(text[:50_000]))


def read_sockperf(source: Source, text: str) -> Probes:
    """Losses lie in the gaps between the send times, and must be as many as the file counts."""
    above, *tables = _HEADER.split(text)
    if len(tables) != 2:
        raise source.refusal(f"it holds {len(tables) // 2} of sockperf's tables; keep one")
    delimiter = max(",;\t|", key=tables[0].count)
    names = cells_of(tables[0].lower(), delimiter)
    starts = [name[:2] for name in names]
    if not {"tx", "rx"} <= set(starts):
        raise source.refusal("sockperf's table needs the columns txTime and rxTime")
    roles = {"time": starts.index("tx"), "reply_time": starts.index("rx")}
    header = Header(0, delimiter, names)
    rows = re.split(r"\n[\"']?-{9}", tables[1])[0]
    columns, _ = read_columns(source, header, roles, rows, above.count("\n") + 1)
    sent, trips = columns["time"], columns["reply_time"] - columns["time"]
    if len(sent) < 2 or not ((trips >= 0).all() and (np.diff(sent) > 0).all()):
        raise source.refusal("sockperf's table needs two rows or more, with times that rise")
    source.units |= {"delays": "s", "times": "s"}
    source.columns |= {"time": "txTime", "reply time": "rxTime"}
    if not (received := _RECEIVED.search(above)):
        return by_time(source, [trips], sent, False)
    unlisted, steps = sum(map(int, _UNLISTED.findall(above))), np.diff(sent)
    counts = np.rint(steps / np.median(steps)).clip(1) if unlisted else np.ones(len(steps))
    places = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
    if len(sent) != int(received[1]) or places[-1] + 1 > len(sent) + unlisted:
        source.contradiction(
            f"it counts {received[1]} answers and {unlisted} losses, but has {len(sent)} rows, "
            f"whose times leave room for {places[-1] + 1 - len(sent)} more"
        )
    if unplaced := max(0, len(sent) + unlisted - places[-1] - 1):
        source.doubt(
            f"its times have no gaps for {unplaced} of its losses, which are put at its end"
        )
    return in_places(source, [trips], sent, False, places, len(sent) + unlisted)
