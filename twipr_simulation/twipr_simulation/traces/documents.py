"""Traces in JSON: those of irtt and of flent, and a record for each probe."""

import csv
import io
import json
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from twipr_simulation.traces.source import RECIPE, Array, Probes, Source
from twipr_simulation.traces.table import read_probes
from twipr_simulation.traces.timeline import (
    by_time,
    in_places,
    joined,
    places_of,
    round_trips,
)

_UNSEEN_END = 3.0  # s without a reply at the end of a flent test that deserve a word
_RECORDS = re.compile(r"\s*(?:\[\s*\{|\{[^\n]*\}[ \t]*\n\s*\{)")  # A list, or one on each line.
_SPACE = re.compile(r"\s*")


def kind_of_document(text: str) -> str:
    """`irtt`, `flent`, `iperf3`, `records`, or empty for any other text."""
    if '"test_start"' in text:
        return "iperf3"
    if '"round_trips"' in text:
        return "irtt"
    if '"x_values"' in text or '"raw_values"' in text:
        return "flent"
    return "records" if _RECORDS.match(text) else ""


def _documents(source: Source, text: str, kind: str) -> Iterator[Any]:
    """Files that were appended to each other hold several."""
    decoder, at = json.JSONDecoder(), 0
    try:
        while True:
            document, at = decoder.raw_decode(text, _skip_space(text, at))
            yield document
            if _skip_space(text, at) == len(text):
                return
    except (ValueError, RecursionError) as error:
        raise source.refusal(f"not {kind}: {error}") from None


def _skip_space(text: str, at: int) -> int:
    return match.end() if (match := _SPACE.match(text, at)) else at


def _read(source: Source, text: str, tool: str, read: Callable[[Source, Any], Probes]) -> Probes:
    kind = f"the JSON that {tool} writes"
    try:
        runs = [read(source, document) for document in _documents(source, text, kind)]
    except (KeyError, TypeError, AttributeError, OverflowError, _Implausible) as error:
        raise source.refusal(f"not {kind}: {error}") from None
    if not runs[1:]:
        return runs[0]
    source.remark(f"{len(runs)} runs of {tool} are joined")
    return joined(runs)


class _Implausible(Exception):
    """A value that the tool would not write."""


def _number(value: Any) -> float:
    if value is not None and not isinstance(value, int | float):
        raise _Implausible(f"{value!r:.40} is no number")
    return math.nan if value is None else float(value)


def _ways(whole: float, up: float, lost_up: bool) -> tuple[float, float]:
    if math.isnan(whole):
        return math.nan if lost_up else 0.0, math.nan
    if not 0 <= whole < 1e6:
        raise _Implausible(f"a round trip of {whole} s")
    # The delay of one way is only as good as the two hosts' clocks.
    return (up, whole - up) if 0 <= up <= whole else (whole / 2, whole / 2)


def _columns(source: Source, rows: Sequence[tuple[float, ...]]) -> list[Array]:
    if not rows:
        raise source.refusal("the trace has no rows")
    return list(np.array(rows, float).T)


def _check(source: Source, probes: Probes, received: float) -> None:
    found = np.isfinite(round_trips(probes.delays)).sum()
    if not math.isnan(received) and received != found:
        source.contradiction(f"its statistics count {received:.0f} replies, but it lists {found}")


def _irtt(source: Source, document: Any) -> Probes:
    rows = []
    for place, packet in enumerate(document["round_trips"]):
        lost, delay = str(packet["lost"]).lower(), packet.get("delay") or {}
        whole = _number(delay["rtt"]) / 1e9 if lost == "false" else math.nan
        sent = ((packet.get("timestamps") or {}).get("client") or {}).get("send") or {}
        rows.append(
            (
                *_ways(whole, _number(delay.get("send")) / 1e9, lost == "true_up"),
                _number(sent.get("monotonic", sent.get("wall"))) / 1e9,
                _number(packet.get("seqno", place) or 0),
            )
        )
    up, down, stamps, numbers = _columns(source, rows)
    interval = _number(document.get("config", {}).get("params", {}).get("interval", 0)) / 1e9
    if np.isnan(stamps).all():
        stamps = numbers * interval
    totals = document.get("stats") or {}
    count = int(np.nan_to_num(_number(totals.get("packets_sent"))))
    probes = in_places(source, [up, down], stamps, False, places_of(source, numbers), count)
    _check(source, probes, _number(totals.get("packets_received")))
    source.units["delays"] = "ns"
    return probes


def _flent_averages(source: Source, document: Any, name: str) -> Probes:
    source.doubt("it has no raw values, so flent's averages are replayed, and a gap is a loss")
    pairs = zip(document["x_values"], document["results"][name], strict=False)
    stamps, trips = _columns(source, [(_number(x), _number(y) / 1e3) for x, y in pairs])
    answered = np.flatnonzero(np.isfinite(trips))
    rows = slice(answered[0], answered[-1] + 1) if len(answered) else slice(None)
    return by_time(source, [trips[rows]], stamps[rows], False)


def _flent(source: Source, document: Any) -> Probes:
    raw, described = document.get("raw_values") or {}, document.get("metadata") or {}
    names = [name for name in raw or document["results"] if name.startswith("Ping (ms)")]
    # netperf gives means over an interval, and stalls at a loss. `avg` mixes the others.
    names = [name for name in names if "avg" not in name and "::" not in name]
    names = [name for name in names if not raw or (raw[name] and "dur" not in raw[name][0])]
    if not names:
        raise source.refusal("this flent test has no series of single probes, as from ping or irtt")
    name = source.pick_flow(sorted(names, key=lambda name: "ICMP" not in name))
    source.units["delays"] = "ms"
    if not raw:
        return _flent_averages(source, document, name)
    rows = []
    for point in raw[name]:
        whole, out = (_number(point.get(key)) / 1e3 for key in ("val", "owd_up"))
        ways = _ways(math.nan if point.get("lost") else whole, out, point.get("lost_dir") == "up")
        rows.append((*ways, _number(point["t"]), _number(point.get("seq"))))
    up, down, stamps, numbers = _columns(source, rows)
    if np.isnan(numbers).any():
        return by_time(source, [up, down], stamps, True)
    series = (described.get("SERIES_META") or {}).get(name) or {}
    asked = re.search(r" -c (\d+)", str(series.get("COMMAND")))
    count = int(np.nan_to_num(_number(series.get("PACKETS_SENT")))) or int(asked[1] if asked else 0)
    places = places_of(source, numbers, 1 if numbers.min() < 100 else None)
    probes = in_places(source, [up, down], stamps, True, places, count)
    _check(source, probes, _number(series.get("PACKETS_RECEIVED")))
    unseen = _number(described.get("TOTAL_LENGTH")) - np.ptp(stamps)
    if not count and unseen > _UNSEEN_END:
        source.doubt(f"the test went on for {unseen:.0f} s without a reply, which is left out")
    return probes


def read_irtt(source: Source, text: str) -> Probes:
    """With the direction of each loss."""
    return _read(source, text, "irtt", _irtt)


def read_flent(source: Source, text: str) -> Probes:
    """One series of a test's probes."""
    return _read(source, text, "flent", _flent)


def read_iperf3(source: Source, text: str) -> Probes:
    """Always refuses."""
    raise source.refusal(f"iperf3 writes sums and no single probes; measure with {RECIPE}")


def read_records(source: Source, text: str) -> Probes:
    """As a table with the records' keys for its header. Messages count records as lines."""
    documents = _documents(source, text, "JSON")
    records = [each for one in documents for each in (one if isinstance(one, list) else [one])]
    if not all(isinstance(each, dict) for each in records):
        raise source.refusal('each probe must be a JSON object, such as {"rtt_ms": 17}')
    names = list(dict.fromkeys(name for record in records for name in record))
    # An empty cell alone on its line would be no row.
    writer = csv.DictWriter(table := io.StringIO(), names, "null", lineterminator="\n")
    writer.writeheader()
    writer.writerows({k: v for k, v in each.items() if v is not None} for each in records)
    return read_probes(source, table.getvalue(), first_line=0)
