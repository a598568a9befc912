"""Captured packets, as pcap, pcapng or Wireshark's CSV: each request is paired with its reply."""

import contextlib
import csv
import io
import ipaddress
import math
import re
import struct
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from twipr_common.extras import optional
from twipr_simulation.traces.source import Probes, Source
from twipr_simulation.traces.timeline import by_number, in_places, time_stamp

_MAGIC = rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\xa1\xb2\x3c\x4d|\n\r\r\n"
_ECHO = re.compile(
    r"Echo \(ping\) (request|reply)\s+id=(\w+), seq=(\d+)(?:/\d+)?(?:, (?:ttl|hop limit)=(\d+))?"
)
_FRESH_TTLS = (64, 128, 255)  # A packet that has one of these has crossed no router.
_OWN_TIME = 2e-3  # s; a host can take this long to answer, so less proves no network.
# NCSbench's sample begins with its number and the last cycle's times: read, sent and answered.
_NCSBENCH_SAMPLE, _NCSBENCH_PORT, _NCSBENCH_TICK = struct.Struct("<4q56x"), 34543, 1e-7


class _Echo(NamedTuple):
    """A request, or a reply that repeats its `key`."""

    time: float  # s
    sender: str
    receiver: str
    key: object
    is_reply: bool | None  # None where only the order tells.
    ttl: int


_PRINTED = re.compile(
    r"^(?:\d{4}-\d\d-\d\d )?([\d:.]+) [^\n]{0,200}?(?:ttl (\d+)[^\n]{0,200}\n)?[^\n]{0,200}?"
    r"(?<!\S)(\S+) > (\S+): [^\n]{0,40}?echo (request|reply),(?: id (\d+),)? seq (\d+)",
    re.MULTILINE,
)


def is_capture(data: bytes) -> bool:
    """Whether these bytes are a pcap or pcapng file."""
    return bool(re.match(_MAGIC, data))


def is_wireshark_table(text: str) -> bool:
    """Whether this is Wireshark's packet list, exported as CSV."""
    return {"time", "source", "destination", "info"} <= set(
        re.findall(r"\w+", text[:4096].partition("\n")[0].lower())
    )


def is_tcpdump_text(text: str) -> bool:
    """Whether this is what tcpdump prints of pings."""
    return bool(_PRINTED.search(text[:50_000]))


def _check_end(source: Source, trips: list[float], ttls: Counter[tuple[bool, bool]]) -> None:
    """`ttls` counts whether the request's and the reply's were fresh."""
    median, (fresh, _) = float(np.median(trips)), ttls.most_common(1)[0]
    if not median:
        raise source.refusal("its time stamps are too coarse to show a round trip")
    if source.options.captured_at == "sender" or fresh == (True, False):
        return
    if fresh == (False, True) or median < _OWN_TIME:
        raise source.refusal(
            f"it seems to be captured at the host that answers, so the {median * 1e3:.2g} ms "
            "between request and reply are not the link's round trip; capture at the other end",
            "--captured-at",
        )
    if median < 3 * _OWN_TIME:
        raise source.refusal(
            "nothing shows that it was captured at the host that asks", "--captured-at"
        )


def _paired(source: Source, echoes: Iterable[_Echo]) -> Probes:
    """The probes of the busiest pair of hosts."""
    flows: dict[str, list[list[float]]] = defaultdict(list)  # Rows of send time and round trip.
    ttls: dict[str, Counter[tuple[bool, bool]]] = defaultdict(Counter)
    asked: dict[object, tuple[list[float], _Echo]] = {}
    pings = set()
    for echo in echoes:
        request = asked.get((echo.receiver, echo.sender, echo.key))
        if request and echo.is_reply is not False:
            row, first = request
            if math.isnan(row[1]) and echo.time >= first.time:
                row[1] = echo.time - first.time
                fresh = first.ttl in _FRESH_TTLS, echo.ttl in _FRESH_TTLS
                ttls[f"{first.sender} > {first.receiver}"][fresh] += 1
        elif not echo.is_reply:
            name, place = f"{echo.sender} > {echo.receiver}", echo[1:4]
            if place in asked and echo.time - asked[place][1].time < _OWN_TIME:
                continue  # One packet, seen on two interfaces.
            flows[name].append([echo.time, math.nan])
            asked[place] = flows[name][-1], echo
            if echo.is_reply is False:
                pings.add(name)
    names = [name for name in flows if name in pings or ttls[name].total() >= 10]
    if not names:
        raise source.refusal("it holds no ping requests, and no UDP packets that were echoed")
    name = source.pick_flow(sorted(names, key=lambda name: -len(flows[name])))
    if not ttls[name]:
        raise source.refusal(f"no probe was answered, of {len(flows[name])} from {name}")
    if name not in pings:
        source.doubt("UDP packets that begin with the same 8 bytes are taken for request and reply")
    stamps, trips = np.array(sorted(flows[name])).T
    _check_end(source, trips[np.isfinite(trips)].tolist(), ttls[name])
    return in_places(source, [trips], stamps, False, np.arange(len(trips)))


def _pcapng_frames(dpkt: Any, data: bytes) -> Iterator[tuple[float, int, bytes]]:
    """dpkt's own reader gives every packet the first interface's clock and link type."""
    blocks, at, little = dpkt.pcapng, 0, True
    interfaces: list[tuple[int, int]] = []  # Link type, and ticks in a second.
    while at < len(data):
        if data[at : at + 4] == b"\n\r\r\n":
            interfaces, little = [], data[at + 8] == 0x4D
        kind, size = struct.unpack_from("<II" if little else ">II", data, at)
        block, at, order = data[at : at + size], at + max(size, 12), "LE" * little
        if kind == blocks.PCAPNG_BT_IDB:
            described = getattr(blocks, f"InterfaceDescriptionBlock{order}")(block)
            powers = [x.data[0] for x in described.opts if x.code == blocks.PCAPNG_OPT_IF_TSRESOL]
            power = (*powers, 6)[0]
            interfaces.append((described.linktype, (2 if power & 128 else 10) ** (power & 127)))
        elif kind == blocks.PCAPNG_BT_EPB:
            packet = getattr(blocks, f"EnhancedPacketBlock{order}")(block)
            link, ticks = interfaces[packet.iface_id]
            yield (packet.ts_high << 32 | packet.ts_low) / ticks, link, packet.pkt_data


def _frames(dpkt: Any, data: bytes) -> Iterator[tuple[float, int, bytes]]:
    """Time (s), link type and bytes."""
    if data.startswith(b"\n"):
        yield from _pcapng_frames(dpkt, data)
    else:
        reader = dpkt.pcap.Reader(io.BytesIO(data))
        yield from ((float(time), reader.datalink(), frame) for time, frame in reader)


def _ip_packets(source: Source, data: bytes) -> list[tuple[float, Any]]:
    dpkt = optional("dpkt", "reading a capture")
    decoders = {
        0: dpkt.loopback.Loopback, 1: dpkt.ethernet.Ethernet, 113: dpkt.sll.SLL,
        276: dpkt.sll2.SLL2, 228: dpkt.ip.IP, 229: dpkt.ip6.IP6,
        **dict.fromkeys(
            (12, 101), lambda frame: (dpkt.ip.IP if frame[0] >> 4 == 4 else dpkt.ip6.IP6)(frame)
        ),
    }  # fmt: skip
    broken = (dpkt.Error, ValueError, IndexError, KeyError, struct.error)
    packets, links = [], set()
    try:
        for time, link, frame in _frames(dpkt, data):
            links.add(link)
            with contextlib.suppress(*broken):
                packet = decoders[link](frame)
                packet = packet if isinstance(packet, dpkt.ip.IP | dpkt.ip6.IP6) else packet.data
                packets += [(time, packet)] * isinstance(packet, dpkt.ip.IP | dpkt.ip6.IP6)
    except broken as error:
        if not links:
            raise source.refusal(f"not a capture that can be read: {error}") from None
        source.remark("its last record is cut off or damaged; those before it are read")
    if unknown := links - decoders.keys():
        text = f"link type {min(unknown)} is not Ethernet, IP or Linux's cooked one"
        if not packets:
            raise source.refusal(f"{text}; export the packet list from Wireshark as CSV")
        source.doubt(f"{text}, so its packets are left out")
    return packets


def _ncsbench(source: Source, packets: list[tuple[float, Any]]) -> Probes | None:
    """Its samples carry the robot's own times, so it does not matter where they were captured."""
    samples, answered = {}, set()
    for _, packet in packets:
        port, body = getattr(packet.data, "dport", 0), getattr(packet.data, "data", b"")
        if port == _NCSBENCH_PORT and len(body) == _NCSBENCH_SAMPLE.size:
            number, _, sent, received = _NCSBENCH_SAMPLE.unpack(body)
            samples[number - 1] = sent * _NCSBENCH_TICK, (received - sent) * _NCSBENCH_TICK
        elif port == _NCSBENCH_PORT + 1 and len(body) > 8:
            answered.add(int.from_bytes(body[:8], "little"))
    numbers = sorted(each for each in answered & samples.keys() if samples[each][1] > 0)
    if len(numbers) < 2:
        return None
    source.columns["flow"] = "NCSbench's samples"
    source.doubt(
        "the round trips are those that the robot wrote into its samples, not the capture's own; "
        "the robot gives up on a late answer, so long delays are cut off and lost answers unseen"
    )
    stamps, trips = np.array([samples[number] for number in numbers]).T
    return by_number(source, [trips], stamps, False, np.array(numbers, float))


def _echoes(packets: Iterable[tuple[float, Any]]) -> Iterator[_Echo]:
    for time, packet in packets:
        inner, kind = packet.data, type(packet.data).__name__
        ends = [str(ipaddress.ip_address(each)) for each in (packet.src, packet.dst)]
        ttl = getattr(packet, "ttl", None) or getattr(packet, "hlim", 0)
        is_reply = {("ICMP", 8): False, ("ICMP", 0): True, ("ICMP6", 128): False}
        is_reply["ICMP6", 129] = True
        if (role := (kind, getattr(inner, "type", -1))) in is_reply and hasattr(inner.data, "seq"):
            yield _Echo(
                time, ends[0], ends[1], (inner.data.id, inner.data.seq), is_reply[role], ttl
            )
        elif kind == "UDP" and len(inner.data) >= 8:
            ends = [f"{each} UDP" for each in ends]
            yield _Echo(time, ends[0], ends[1], bytes(inner.data[:8]), None, ttl)


def read_capture(source: Source, data: bytes) -> Probes:
    """Pings, UDP echoes, or the traffic of NCSbench."""
    packets = _ip_packets(source, data)
    found = None if source.options.flow else _ncsbench(source, packets)
    return found or _paired(source, _echoes(packets))


def _listed_echoes(source: Source, text: str) -> Iterator[_Echo]:
    header = text.partition("\n")[0]
    rows = csv.reader(io.StringIO(text), delimiter=max(",;\t", key=header.count))
    try:
        names = [name.strip().lower() for name in next(rows)]
        for row in rows:
            cells = defaultdict(str, zip(names, row, strict=False))
            if echo := _ECHO.match(",".join(row[names.index("info") :])):
                if not math.isfinite(time := time_stamp(cells["time"])):
                    raise source.refusal(f"{cells['time']!r:.40} is no time", line=rows.line_num)
                ends, ttl = (cells["source"], cells["destination"]), int(echo[4] or 0)
                yield _Echo(time, *ends, echo.group(2, 3), echo[1] == "reply", ttl)
    except (csv.Error, ValueError, StopIteration) as error:
        raise source.refusal(f"not Wireshark's CSV: {error}", line=rows.line_num) from None


def read_wireshark_table(source: Source, text: str) -> Probes:
    """The pings in it."""
    echoes = list(_listed_echoes(source, text))
    if (np.diff([echo.time for echo in echoes]) < -1e-3).mean() > 0.2 if echoes[1:] else False:
        raise source.refusal(
            "its times do not rise; sort by number, and show seconds since the capture's beginning"
        )
    return _paired(source, echoes)


def read_tcpdump_text(source: Source, text: str) -> Probes:
    """The pings in it."""
    echoes: list[_Echo] = []
    days = 0
    for stamp, ttl, sender, receiver, kind, *key in _PRINTED.findall(text):
        time = time_stamp(stamp) + 86400 * days
        if echoes and time < echoes[-1].time - 43200:  # Past midnight.
            days, time = days + 1, time + 86400
        echoes.append(_Echo(time, sender, receiver, tuple(key), kind == "reply", int(ttl or 0)))
    return _paired(source, echoes)
