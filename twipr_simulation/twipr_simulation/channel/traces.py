"""Traces as people have them: tables, the output of ping, irtt's JSON, and Mahimahi's."""

import itertools
import json
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from twipr_common.files import MAX_TABLE_BYTES, read_text
from twipr_common.settings import InputError, parse_number
from twipr_simulation.channel.model import Channel, Fate, Station
from twipr_simulation.channel.recorded import FateColumns, Trace
from twipr_simulation.channel.trace_table import Array, read_table

MAX_PACKETS = 10_000_000
DOUBTFUL_MEDIAN = 2e-4  # s; no Wi-Fi is so fast, so the numbers were likely in seconds.
_UNIX_REPLY = re.compile(r"seq=(\d+)\s+(?:ttl|hlim)=\d+\s+[^=<]+[=<]\s*(\d+(?:[.,]\d+)?)")
# Over IPv6, Windows prints no TTL, and the time ends a line that has the address before it.
_WINDOWS_REPLY = re.compile(r"[=<]\s*(\d+)\s*[^\d\s=]{1,6}\s+TTL\s*=")
_WINDOWS_IPV6_REPLY = re.compile(r"(?mi):[\da-f]*:[^=<\n]{1,80}[=<] ?(\d+) ?[^\d\s=]{1,6} *$")


class Packets(NamedTuple):
    """What a file holds. `times` (s) are when each was sent, if the file says."""

    kind: str
    fates: FateColumns
    times: Array | None = None


@dataclass(frozen=True)
class TimedTrace:
    """Each cycle meets the fate of the last packet sent before it. Repeats after `length` (s)."""

    times: Array
    packets: Sequence[Fate]
    length: float
    understood: str = ""

    def fates(self, station: Station, period: float) -> Iterator[Fate]:
        for cycle in itertools.count():
            now = (cycle * period + 1e-6) % self.length
            yield self.packets[int(self.times.searchsorted(now, "right")) - 1]


@dataclass(frozen=True)
class Opportunities:
    """Mahimahi's link: a packet waits for the next of `times` (s) that is still unused."""

    times: Array
    understood: str = ""

    def fates(self, station: Station, period: float) -> Iterator[Fate]:
        times, lap, used = self.times, float(self.times[-1]), [-1, -1]

        def leaves(way: int, ready: float) -> float:
            laps, rest = divmod(max(0.0, ready - 1e-9), lap)
            first = int(laps) * len(times) + int(times.searchsorted(rest))
            used[way] = max(first, used[way] + 1)
            laps, place = divmod(used[way], len(times))
            return max(ready, laps * lap + float(times[place]))

        for cycle in itertools.count():
            arrival = leaves(0, cycle * period)
            yield (arrival - cycle * period,), (leaves(1, arrival) - arrival,)


def _split(round_trips: Sequence[float] | Array) -> FateColumns:
    """Half for each way. A loss is taken for the answer's."""
    half = np.asarray(round_trips, float)
    half /= 2  # In place, since the column may be long.
    return FateColumns(None, half)


def _ping(path: Path, text: str) -> Packets | None:
    if _UNIX_REPLY.search(text):
        trips: dict[int, float] = {}
        laps, last = 0, 0
        for number, milliseconds in map(re.Match.groups, _UNIX_REPLY.finditer(text)):
            laps, last = laps + (int(number) < last - 32768), int(number)  # It wraps at 65536.
            trips.setdefault(last + 65536 * laps, parse_number(milliseconds) / 1e3)
        # Linux counts from 1, and macOS and BusyBox from 0.
        first = 0 if 0 in trips or re.search(r"(?m)^PING.*: \d+ data bytes", text) else 1
        sent = re.search(r"(?m)^(\d{1,7}) .*%", text)
        end = max(max(trips) + 1, first + int(sent[1]) if sent else 0)
        if end > MAX_PACKETS:
            raise InputError(f"{path}: more than the limit of {MAX_PACKETS} packets")
        return Packets("ping", _split([trips.get(each, math.nan) for each in range(first, end)]))
    # Windows numbers nothing, but prints one line for each request, after a heading.
    for reply in (_WINDOWS_REPLY, _WINDOWS_IPV6_REPLY) if "=" in text or "<" in text else ():
        if block := next(filter(reply.search, re.split(r"\n\s*\n", text)), ""):
            lines = [line for line in block.strip().split("\n") if not line.rstrip().endswith(":")]
            found = map(reply.search, lines)
            return Packets("ping", _split([int(x[1]) / 1e3 if x else math.nan for x in found]))
    return None


def is_irtt(path: Path) -> bool:
    """Whether a JSON file is irtt's, and so no description of a channel."""
    return '"round_trips"' in read_text(path, MAX_TABLE_BYTES)


def _irtt(path: Path, text: str) -> Packets:
    try:
        document = json.loads(text)
        ways: list[tuple[float, float]] = []
        for packet in document["round_trips"]:
            if (lost := str(packet["lost"]).lower()) != "false":
                ways.append((math.nan if lost == "true_up" else 0.0, math.nan))
                continue
            delay = packet["delay"]
            whole, up = delay["rtt"] / 1e9, delay.get("send", -1) / 1e9
            if not 0 <= whole < 1e6:
                raise ValueError(f"a round trip of {whole} s")
            # The delay of one way is only as good as the two hosts' clocks.
            ways.append((up, whole - up) if 0 <= up <= whole else (whole / 2, whole / 2))
        interval = document.get("config", {}).get("params", {}).get("interval", 0) / 1e9
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: not the JSON that irtt writes: {error}") from None
    fates = FateColumns(*np.array(ways, float).reshape(-1, 2).T)
    return Packets("irtt", fates, np.arange(len(fates)) * interval if interval > 0 else None)


def _table(path: Path, text: str) -> Packets:
    delays, times = read_table(path, text)
    return Packets("table", FateColumns(*delays) if len(delays) == 2 else _split(*delays), times)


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


def _mahimahi(text: str) -> Array | None:
    """Its lines are whole milliseconds that never fall, as measured round trips would."""
    if re.search(r"[^0-9 \t\n]", text) or not text.strip():
        return None
    times: Array = np.fromstring(text, sep=" ")
    times /= 1e3
    if len(times) < 3 or not 1.5 * times[0] < times[-1] < 1e8:
        return None
    return times if (times[1:] >= times[:-1]).all() else None


def _in_words(kind: str, fates: FateColumns, replay: str) -> tuple[str, float]:
    trips = fates.round_trips()
    lost = int(np.isnan(trips).sum())
    trips.sort()  # Losses come last.
    answered = trips[: len(trips) - lost]
    median = float(np.median(answered, overwrite_input=True)) if len(answered) else math.nan
    typical = f"median round trip {median * 1e3:.4g} ms" if len(answered) else "none answered"
    loss = lost / len(fates)
    return f"{kind}, {len(fates)} packets, {loss:.1%} lost, {typical}; replayed {replay}", median


def read_measured(path: Path) -> Channel:
    """The channel in a trace of any kind. Its `understood` says how the file was read."""
    text = read_text(path, MAX_TABLE_BYTES)
    if (times := _mahimahi(text)) is not None:
        return Opportunities(
            times,
            f"Mahimahi trace, {len(times)} chances to deliver in {times[-1]:g} s, no loss; "
            "replayed by time, in each direction",
        )
    kind, fates, times = _packets(path, text)
    length = 0.0
    if times is not None and len(times) > 1:
        length = float(times[-1]) * len(times) / (len(times) - 1)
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
        if times is not None and length
        else Trace(fates, understood)
    )
