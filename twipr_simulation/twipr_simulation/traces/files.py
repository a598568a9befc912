"""Measured traces as channels: which kind of file it is, and how it is replayed."""

import itertools
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twipr_common.text_files import MAX_TABLE_BYTES, as_text, read_bytes
from twipr_simulation.network.channel import Channel, CycleDelays, Station
from twipr_simulation.network.recorded import DelayColumns, Trace
from twipr_simulation.traces import capture, documents, ping, sockperf
from twipr_simulation.traces.mahimahi import Opportunities, read_opportunities
from twipr_simulation.traces.source import RECIPE, Array, Probes, Source
from twipr_simulation.traces.table import read_probes
from twipr_simulation.traces.timeline import SPARSE

_ENOUGH = 20  # rows
_READERS = {
    "table": read_probes,
    "ping": ping.read_ping,
    "irtt": documents.read_irtt,
    "flent": documents.read_flent,
    "iperf3": documents.read_iperf3,
    "sockperf": sockperf.read_sockperf,
    "records": documents.read_records,
    "tcpdump": capture.read_tcpdump_text,
    "wireshark": capture.read_wireshark_table,
}


class Packets(NamedTuple):
    """What a file holds. `times` (s) are when each was sent, if the file says."""

    kind: str
    fates: DelayColumns
    times: Array | None = None


@dataclass(frozen=True)
class TimedTrace:
    """Each cycle gets the delays of the last packet before it. Repeats after `length` (s)."""

    times: Array
    packets: Sequence[CycleDelays]
    length: float
    understood: str = ""

    def fates(self, station: Station, period: float) -> Iterator[CycleDelays]:
        return self.fates_from(0, period)

    def length_in_cycles(self, period: float) -> float:
        return self.length / period

    def fates_from(self, first: int, period: float) -> Iterator[CycleDelays]:
        for cycle in itertools.count(first):
            now = (cycle * period + 1e-6) % self.length
            yield self.packets[int(self.times.searchsorted(now, "right")) - 1]


def _kind_of(text: str) -> str:
    if re.match(r"\s*(\[\s*)?\{", text):
        return documents.kind_of_document(text) or "irtt"
    if capture.is_wireshark_table(text):
        return "wireshark"
    if capture.is_tcpdump_text(text):
        return "tcpdump"
    if sockperf.is_sockperf(text):
        return "sockperf"
    return "ping" if ping.is_ping(text) else "table"


def _timed(source: Source, probes: Probes) -> Array | None:
    """The times by which the probes are replayed; None for one in each cycle."""
    options, count = source.options, len(probes.delays[0])
    if options.replay == "cycle":
        return None
    times = probes.times
    if options.interval_ms:
        times = np.asarray(np.arange(count) * options.interval_ms / 1e3, float)
    if times is None and options.replay == "time":
        raise source.refusal("it has no times to replay it by", "--interval-ms")
    if times is None or count < 2 or options.replay == "time":
        return times
    # A short table of times and delays is a plan that someone wrote, and no measurement.
    is_plan = count < _ENOUGH and "time" in source.columns and "sequence" not in source.columns
    if (interval := float(np.median(np.diff(times)))) > SPARSE and not is_plan:
        raise source.refusal(
            f"probes {interval:.3g} s apart cannot tell single losses from outages; measure with "
            f"{RECIPE}",
            "--replay",
        )
    return times


def read(source: Source, is_delayed: bool = False) -> Packets | Array:
    """The file's packets, or a Mahimahi trace's times (s). `is_delayed` by a joined channel."""
    data, kind = read_bytes(source.path, MAX_TABLE_BYTES), source.options.kind
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # Of medians over nothing.
        if kind == "capture" or (kind == "auto" and capture.is_capture(data)):
            kind, probes = "capture", capture.read_capture(source, data)
        else:
            text, data = as_text(source.path, data), b""
            if (
                kind in ("auto", "mahimahi")
                and (times := read_opportunities(source, text)) is not None
            ):
                if not (is_delayed or source.options.delay_ms):
                    raise source.refusal(
                        "a Mahimahi trace holds the link's capacity and no delay; add the round "
                        f"trip, as in {source.path.name}+delay:40",
                        "--delay-ms",
                    )
                return times
            kind = _kind_of(text) if kind == "auto" else kind
            probes = _READERS[kind](source, text)
    if source.options.flow and "flow" not in source.columns:
        raise source.refusal("it names no flows to pick from")
    for column in probes.delays:
        column += source.options.delay_ms / 1e3 / len(probes.delays)
    if len(probes.delays) == 2:
        return Packets(kind, DelayColumns(*probes.delays), _timed(source, probes))
    probes.delays[0] /= 2  # In place, since the column may be long. A loss is the answer's.
    return Packets(kind, DelayColumns(None, probes.delays[0]), _timed(source, probes))


def _in_words(kind: str, fates: DelayColumns, replay: str) -> str:
    trips = fates.round_trips()
    lost = int(np.isnan(trips).sum())
    trips.sort()  # Losses come last.
    answered = trips[: len(trips) - lost]
    median = float(np.median(answered, overwrite_input=True)) if len(answered) else math.nan
    typical = f"median round trip {median * 1e3:.4g} ms" if len(answered) else "none answered"
    loss = lost / len(fates)
    return f"{kind}, {len(fates)} packets, {loss:.1%} lost, {typical}; replayed {replay}"


def replayed(source: Source, found: Packets | Array) -> Trace | TimedTrace | Opportunities:
    if not isinstance(found, Packets):
        return Opportunities(
            found,
            source.options.delay_ms / 2e3,
            f"Mahimahi trace, {len(found)} chances to deliver in {found[-1]:g} s, no loss; "
            "replayed by time, in each direction",
        )
    kind, fates, times = found
    if times is None or len(times) < 2 or not times[-1] > 0:
        return Trace(fates, _in_words(kind, fates, "one packet in each cycle"))
    length = float(times[-1]) * len(times) / (len(times) - 1)
    return TimedTrace(times, fates, length, _in_words(kind, fates, f"by time, over {length:.4g} s"))


def read_measured(source: Source, is_delayed: bool = False) -> Channel:
    """The channel in a trace of any kind. Its `understood` says how the file was read."""
    channel = replayed(source, read(source, is_delayed))
    for doubt in source.doubts:
        warnings.warn(f"{source.path}: {doubt}", stacklevel=1)
    return channel
