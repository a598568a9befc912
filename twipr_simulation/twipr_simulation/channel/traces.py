"""Traces as people have them: tables, the output of ping, irtt's JSON, and Mahimahi's."""

import bisect
import csv
import itertools
import json
import math
import re
import statistics
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from twipr_common.files import MAX_TABLE_BYTES, cell_number, read_text, split_cells
from twipr_common.settings import AMBIGUOUS_COMMA, InputError, parse_number
from twipr_simulation.channel.model import AT_ONCE, LOST, Channel, Delays, Fate, Station
from twipr_simulation.channel.recorded import TRACE_COLUMNS, Trace

MISSING = {"", "lost", "nan", "na", "n/a", "#n/a", "#nv", "null", "none", "timeout", "-"}
SECONDS_IN = {"": 1e-3, "ms": 1e-3, "s": 1.0, "us": 1e-6}
MAX_PACKETS = 10_000_000
DOUBTFUL_MEDIAN = 2e-4  # s; no Wi-Fi is so fast, so the numbers were likely in seconds.
_ROUND_TRIP = re.compile(r"(?:rtt|round[ _]?trip|latency|delay|ping)[ _(\[]*(ms|s|us)?[)\]]?")
_TIME = re.compile(r"(?:time|timestamp|t)[ _(\[]*(ms|s|us)?[)\]]?")
_UNIX_REPLY = re.compile(r"seq=(\d+)\s+(?:ttl|hlim)=\d+\s+[^=<]+[=<]\s*(\d+(?:[.,]\d+)?)")
_WINDOWS_REPLY = re.compile(r"[=<]\s*(\d+)\s*[^\d\s=]{1,6}\s+TTL\s*=")


class Packets(NamedTuple):
    """What a file holds. `times` (s) are when each was sent, if the file says."""

    kind: str
    fates: list[Fate]
    times: list[float] | None = None


@dataclass(frozen=True)
class TimedTrace:
    """Each cycle meets the fate of the last packet sent before it. Repeats after `length` (s)."""

    times: Sequence[float]
    packets: Sequence[Fate]
    length: float
    understood: str = ""

    def fates(self, station: Station, period: float) -> Iterator[Fate]:
        for cycle in itertools.count():
            now = (cycle * period + 1e-6) % self.length
            yield self.packets[bisect.bisect_right(self.times, now) - 1]


@dataclass(frozen=True)
class Opportunities:
    """Mahimahi's link: a packet waits for the next of `times` (s) that is still unused."""

    times: Sequence[float]
    understood: str = ""

    def fates(self, station: Station, period: float) -> Iterator[Fate]:
        times, used = self.times, [-1, -1]

        def leaves(way: int, ready: float) -> float:
            laps, rest = divmod(max(0.0, ready - 1e-9), times[-1])
            first = int(laps) * len(times) + bisect.bisect_left(times, rest)
            used[way] = max(first, used[way] + 1)
            laps, place = divmod(used[way], len(times))
            return max(ready, laps * times[-1] + times[place])

        for cycle in itertools.count():
            arrival = leaves(0, cycle * period)
            yield (arrival - cycle * period,), (leaves(1, arrival) - arrival,)


def _split(seconds: float) -> Fate:
    return (AT_ONCE, LOST) if math.isnan(seconds) else ((seconds / 2,), (seconds / 2,))


def _one_way(seconds: float) -> Delays:
    return LOST if math.isnan(seconds) else (seconds,)


def _ping(path: Path, text: str) -> Packets | None:
    if replies := _UNIX_REPLY.findall(text):
        trips: dict[int, float] = {}
        laps, last = 0, 0
        for number, milliseconds in replies:
            laps, last = laps + (int(number) < last - 32768), int(number)  # It wraps at 65536.
            trips.setdefault(last + 65536 * laps, parse_number(milliseconds) / 1e3)
        # Linux counts from 1, and macOS and BusyBox from 0.
        first = 0 if 0 in trips or re.search(r"(?m)^PING.*: \d+ data bytes", text) else 1
        sent = re.search(r"(?m)^(\d{1,7}) .*%", text)
        end = max(max(trips) + 1, first + int(sent[1]) if sent else 0)
        if end > MAX_PACKETS:
            raise InputError(f"{path}: more than the limit of {MAX_PACKETS} packets")
        return Packets("ping", [_split(trips.get(each, math.nan)) for each in range(first, end)])
    # Windows numbers nothing, but prints one line for each request, after a heading.
    blocks = [
        each.strip().split("\n")
        for each in re.split(r"\n\s*\n", text)
        if _WINDOWS_REPLY.search(each)
    ]
    if not blocks:
        return None
    found = [_WINDOWS_REPLY.search(line) for line in blocks[0] if not line.rstrip().endswith(":")]
    return Packets("ping", [_split(int(each[1]) / 1e3 if each else math.nan) for each in found])


def is_irtt(path: Path) -> bool:
    """Whether a JSON file is irtt's, and so no description of a channel."""
    return '"round_trips"' in read_text(path, MAX_TABLE_BYTES)


def _irtt(path: Path, text: str) -> Packets:
    try:
        document = json.loads(text)
        fates: list[Fate] = []
        for packet in document["round_trips"]:
            if (lost := str(packet["lost"]).lower()) != "false":
                fates.append((LOST, LOST) if lost == "true_up" else (AT_ONCE, LOST))
                continue
            delay = packet["delay"]
            whole, up = delay["rtt"] / 1e9, delay.get("send", -1) / 1e9
            if not 0 <= whole < 1e6:
                raise ValueError(f"a round trip of {whole} s")
            # The delay of one way is only as good as the two hosts' clocks.
            fates.append(((up,), (whole - up,)) if 0 <= up <= whole else _split(whole))
        interval = document.get("config", {}).get("params", {}).get("interval", 0) / 1e9
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: not the JSON that irtt writes: {error}") from None
    times = [place * interval for place in range(len(fates))]
    return Packets("irtt", fates, times if interval > 0 else None)


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.lower() for cell in split_cells(line, delimiter)]


def _header(lines: list[str]) -> tuple[int, str, list[str], list[int]] | None:
    """The line, its delimiter, its names, and the places of the delays."""
    splits = [
        (index, delimiter, _cells(line[:4096], delimiter))
        for index, line in enumerate(lines[:50])
        for delimiter in ";\t,|"
    ]
    # These first, since a title above them may look like the name of a round trip.
    for index, delimiter, names in splits:
        if all(column in names for column in TRACE_COLUMNS):
            return index, delimiter, names, [names.index(column) for column in TRACE_COLUMNS]
    for index, delimiter, names in splits:
        if places := [at for at, name in enumerate(names) if _ROUND_TRIP.fullmatch(name)]:
            return index, delimiter, names, places[:1]
    return None


def _number(path: Path, line: int, column: str, text: str, commas_are_decimal: bool) -> float:
    if AMBIGUOUS_COMMA.fullmatch(text) and not commas_are_decimal:
        raise InputError(f"{path}:{line}: a comma here could mark thousands or decimals")
    value = cell_number(path, line, column, text, MISSING)
    if value < 0:
        raise InputError(f"{path}:{line}: a delay cannot be negative")
    return value


def _table(path: Path, text: str) -> Packets:
    lines = text.rstrip("\n").split("\n")
    header = _header(lines)
    if (
        header is None
        and re.fullmatch(r"\s*[\d.,]+\s*", lines[0])
        and len(lines[0].split(",")) < 3 - ("." in text)
    ):
        header = -1, ";", ["rtt_ms"], [0]
    if header is None:
        raise InputError(
            f"{path}:1: expected a header with the columns {', '.join(TRACE_COLUMNS)}, or rtt_ms; "
            "or the output of ping or irtt, or a Mahimahi trace"
        )
    start, delimiter, names, places = header
    clock = next((at for at, name in enumerate(names) if _TIME.fullmatch(name)), None)
    body = lines[start + 1 :]
    # Beside a decimal point, a comma may mark thousands.
    decimal = delimiter != "," and not any(re.search(r"\d\.\d", line) for line in body)
    rows, times, blank_rows = [], [], 0
    for number, line in enumerate(body, start + 2):
        try:
            cells = _cells(line, delimiter)
        except csv.Error as error:
            raise InputError(f"{path}:{number}: {error}") from None
        # An empty line is nothing. Bare separators are how a missing value is saved.
        if not line.strip(" ") or (cells[0].startswith("#") and cells[0] not in MISSING):
            continue
        if clock is not None and not any(cells):
            continue
        if any(cells[len(names) :]) or len(cells) <= max(*places, clock or 0):
            raise InputError(
                f"{path}:{number}: {len(cells)} cells under a header of {len(names)}"
                + ("; with decimal commas, separate cells by ';'" if delimiter == "," else "")
            )
        rows.append([_number(path, number, names[at], cells[at], decimal) for at in places])
        blank_rows = 0 if any(cells) or len(places) == 1 else blank_rows + 1
        if clock is not None:
            times.append(cells[clock])
    if blank_rows:  # A spreadsheet's unused rows, or losses: nobody can tell.
        warnings.warn(
            f"{path}: the {blank_rows} empty rows at its end are left out; "
            "write lost in them if they are losses",
            stacklevel=1,
        )
        del rows[-blank_rows:]
    if len(places) == 2:
        fates = [(_one_way(up / 1e3), _one_way(down / 1e3)) for up, down in rows]
    else:
        unit = SECONDS_IN[(_ROUND_TRIP.fullmatch(names[places[0]]) or ["", ""])[1] or ""]
        fates = [_split(value * unit) for (value,) in rows]
    return Packets("table", fates, None if clock is None else _times(path, names[clock], times))


def _times(path: Path, column: str, texts: list[str]) -> list[float] | None:
    unit = SECONDS_IN[(_TIME.fullmatch(column) or ["", ""])[1] or "s"]
    try:
        times = [(parse_number(text) - parse_number(texts[0])) * unit for text in texts]
        if all(0 <= later - each < 1e6 for each, later in itertools.pairwise(times)):
            return times
    except ValueError:
        pass
    warnings.warn(f"{path}: {column} is ignored, since it is not a rising number", stacklevel=1)
    return None


def _packets(path: Path, text: str) -> Packets:
    packets = (
        _irtt(path, text)
        if text.lstrip().startswith("{")
        else _ping(path, text) or _table(path, text)
    )
    if not packets.fates:
        raise InputError(f"{path}: the trace has no rows")
    return packets


def read_packets(path: Path) -> Packets:
    """The packets of a table, or of the output of ping or irtt."""
    return _packets(path, read_text(path, MAX_TABLE_BYTES))


def _mahimahi(text: str) -> list[float] | None:
    """Its lines are whole milliseconds that never fall, as measured round trips would."""
    words = text.split()
    if len(words) < 3 or not all(
        word.isascii() and word.isdecimal() and len(word) < 12 for word in words
    ):
        return None
    times = [int(word) / 1e3 for word in words]
    return times if times == sorted(times) and times[-1] > 1.5 * times[0] else None


def _in_words(kind: str, fates: Sequence[Fate], replay: str) -> tuple[str, float]:
    trips = [up[0] + down[0] for up, down in fates if up and down]
    median = statistics.median(trips) if trips else math.nan
    typical = f"median round trip {median * 1e3:.4g} ms" if trips else "none answered"
    loss = 1 - len(trips) / len(fates)
    return f"{kind}, {len(fates)} packets, {loss:.1%} lost, {typical}; replayed {replay}", median


def read_measured(path: Path) -> Channel:
    """The channel in a trace of any kind. Its `understood` says how the file was read."""
    text = read_text(path, MAX_TABLE_BYTES)
    if times := _mahimahi(text):
        return Opportunities(
            times,
            f"Mahimahi trace, {len(times)} chances to deliver in {times[-1]:g} s, no loss; "
            "replayed by time, in each direction",
        )
    kind, fates, times = _packets(path, text)
    length = times[-1] * len(times) / (len(times) - 1) if times and len(times) > 1 else 0.0
    replay = f"by time, over {length:.4g} s" if length else "one packet in each cycle"
    understood, median = _in_words(kind, fates, replay)
    if kind == "table" and 0 < median < DOUBTFUL_MEDIAN:
        warnings.warn(
            f"{path}: the median round trip is {median * 1e3:.3g} ms; "
            "is the file in seconds? Its unit must be ms",
            stacklevel=1,
        )
    return (
        TimedTrace(times, fates, length, understood)
        if times and length
        else Trace(fates, understood)
    )
