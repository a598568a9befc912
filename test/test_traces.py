"""Traces as people have them give the link that was measured, and ask where they cannot tell."""

import bz2
import gzip
import io
import itertools
import json
import lzma
import re
import struct
import tarfile
import zipfile

import dpkt
import lz4.frame
import numpy as np
import pytest
from backports import zstd

import twipr
from twipr_bringup import cli
from twipr_simulation.channel_text import load_channel

# 100 probes, 20 ms apart, of which every fifth is lost, but not the last.
TRIPS = [None if number % 5 == 2 else 16 + number * 7 % 5 * 0.5 for number in range(100)]
ANSWERED = [(number, trip) for number, trip in enumerate(TRIPS) if trip]
EPOCH = 1_750_000_000


@pytest.fixture
def shown(tmp_path, capsys):
    """What `twipr trace --json` says of these contents, or its message."""

    def show(content, *flags, name="trace"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        status = cli.main(["trace", str(tmp_path / name), "--json", *flags])
        out, err = capsys.readouterr()
        assert status in (0, 2)
        return err if status else json.loads(out)

    return show


def table(header, row, lost=None):
    """Without `lost`, a lost probe has no row."""
    rows = (row(n, t) if t else lost and lost(n) for n, t in enumerate(TRIPS))
    return "\n".join([header, *filter(None, rows)]) + "\n"


def ping(prefix=lambda _: "", host="192.0.2.1", trips=TRIPS, interval=0.02):
    lines = [f"{prefix(0)}PING {host} ({host}) 56(84) bytes of data."]
    for number, trip in enumerate(trips):
        reply = f"64 bytes from {host}: icmp_seq={number + 1} ttl=64 time={trip} ms"
        lines += [prefix(number * interval + trip / 1e3) + reply] if trip else []
    count, end = sum(map(bool, trips)), prefix(len(trips) * interval)
    lines += [end, f"{end}--- {host} ping statistics ---"]
    lines += [f"{end}{len(trips)} packets transmitted, {count} received, 20% packet loss"]
    return "\n".join(lines) + "\n"


def stamped_behind(stamp):
    marked = ping(lambda t: f"<{t}>")
    return re.sub("<(.*)>(.*)", lambda line: f"{line[2]} {stamp(float(line[1]))}", marked)


def windows(trips):
    lines = [
        f"Reply from 192.0.2.1: bytes=32 time={t:.0f}ms TTL=64" if t else "Request timed out."
        for t in trips
    ]
    count = sum(map(bool, trips))
    return (
        "\nPinging 192.0.2.1 with 32 bytes of data:\n" + "\n".join(lines) + "\n\nPing statistics:\n"
        f"    Packets: Sent = {len(trips)}, Received = {count}, "
        f"Lost = {len(trips) - count} (1% loss),\n"
        "Approximate round trip times in milli-seconds:\n"
        "    Minimum = 16ms, Maximum = 18ms, Average = 17ms\n"
    )


def packet(reply, number, ttl=64):
    echo = dpkt.icmp.ICMP(type=0 if reply else 8, data=dpkt.icmp.ICMP.Echo(id=7, seq=number))
    ends = [bytes([192, 0, 2, 2]), bytes([192, 0, 2, 1])][:: -1 if reply else 1]
    return dpkt.ip.IP(src=ends[0], dst=ends[1], p=1, ttl=ttl, data=echo)


def capture(writer=dpkt.pcap.Writer, scale=1.0, request_ttl=64, packets=None):
    packets = packets or [(n * 0.02, packet(False, n, request_ttl)) for n in range(100)] + [
        (n * 0.02 + scale * t / 1e3, packet(True, n)) for n, t in ANSWERED
    ]
    out = writer(file := io.BytesIO())
    for time, each in sorted(packets, key=lambda pair: pair[0]):
        out.writepkt(bytes(dpkt.ethernet.Ethernet(data=each)), EPOCH + time)
    return file.getvalue()


def wireshark():
    rows = [(n * 0.02, "a", "b", "request", n) for n in range(100)]
    rows += [(n * 0.02 + t / 1e3, "b", "a", "reply  ", n) for n, t in ANSWERED]
    return '"No.","Time","Source","Destination","Protocol","Length","Info"\n' + "".join(
        f'"1","{t:.6f}","{a}","{b}","ICMP","98","Echo (ping) {kind}  id=0x1, seq={n}/256, ttl=64"\n'
        for t, a, b, kind, n in sorted(rows)
    )


def tcpdump():
    rows = [(n * 0.02, "a > b", "request", n) for n in range(100)]
    rows += [(n * 0.02 + t / 1e3, "b > a", "reply", n) for n, t in ANSWERED]
    line = "22:06:{:09.6f} IP {}: ICMP echo {}, id 5, seq {}, length 64\n"
    return "".join(line.format(*row) for row in sorted(rows))


def sockperf(name, scale, dropped=20):
    rows = (
        f"{row}, {n * 0.02:.9f}, {n * 0.02 + t / 1e3:.9f}, {t * scale:.3f}\n"
        for row, (n, t) in enumerate(ANSWERED)
    )
    return (
        "sockperf: [Valid Duration] RunTime=2.000 sec; SentMessages=100; ReceivedMessages=80\n"
        f"sockperf: # dropped messages = {dropped}; # out-of-order messages = 0\n{'-' * 30}\n"
        f"packet, txTime(sec), rxTime(sec), {name}(usec)\n{''.join(rows)}{'-' * 30}\n"
    )


def fping(trips):
    lines = (
        f"[{EPOCH + n * 0.035 + (t or 35) / 1e3:.5f}] h : [{n}], "
        + (f"64 bytes, {t} ms (1 avg, 0% loss)\n" if t else "timed out (1 avg, 1% loss)\n")
        for n, t in enumerate(trips)
    )
    return "".join(lines)


def flent():
    points = [{"seq": n + 1.0, "t": EPOCH + n * 0.02 + t / 1e3, "val": t} for n, t in ANSWERED]
    means = [{"dur": 0.2, "t": EPOCH, "val": 50.0}]
    raw = {"Ping (ms) UDP BE": means, "Ping (ms) ICMP": points, "Ping (ms) avg": []}
    return json.dumps({"metadata": {}, "raw_values": raw, "results": {}, "x_values": []})


def zipped(text, name="trace.csv"):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(name, text)
        archive.writestr(f"__MACOSX/._{name}", b"\0\5")
    return file.getvalue()


def tarred(mode, **files):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode=mode) as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(f"day/{name}")
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return file.getvalue()


NUMBERED = table("seq,rtt_ms", "{},{}".format)
RENUMBERED = "seq,time_s,rtt_ms\n" + "".join(
    f"{row},{n * 0.02:.2f},{t}\n" for row, (n, t) in enumerate(ANSWERED)
)
IRTT = {
    "config": {"params": {"interval": 20_000_000}},
    "round_trips": [{"seqno": n, "lost": "false", "delay": {"rtt": t * 1e6}} for n, t in ANSWERED],
}
RECORDS = [{"seq": n, "rtt_ms": t} for n, t in ANSWERED]


def irtt(first, end):
    trips = [each for each in IRTT["round_trips"] if first <= each["seqno"] < end]
    trips = [each | {"seqno": each["seqno"] - first} for each in trips]
    return json.dumps(IRTT | {"round_trips": trips})


UNTIMED = {
    "summary rows": NUMBERED + "\nmean,17.1\nmax,18\n",
    "a host named max": table("host,seq,rtt_ms", "max,{},{}".format),
    "a unit in a comment": "# RTT in microseconds\n"
    + 2 * table("rtt", lambda n, t: n < 50 and f"{t * 1e3}", lambda n: n < 50 and "?"),
    "a rule under the header": table("| seq | rtt_ms |\n|---|---|", "| {} | {} |".format),
    "words between spaces": table("seq rtt_ms", "{} {}".format, "{} timed out".format),
    "a last line that is cut off": NUMBERED + "10",
    "a list of records": json.dumps(RECORDS, indent=1),
    "a record on each line": "\n".join(json.dumps({"rtt_ms": t}) for t in TRIPS),
    "ping in microseconds": table("", lambda n, t: f"seq={n} rtt={t * 1e3:.0f}µs rd=8ms"),
    "microseconds in Windows-1252": table("seq,RTT (µs)", lambda n, t: f"{n},{t * 1e3}").encode(
        "cp1252"
    ),
    "ping through PowerShell": ping().replace("\n", "\r\n").encode("utf-16"),
    "only those received": NUMBERED,
    "newest first": "\n".join(["seq,rtt_ms", *NUMBERED.split()[:0:-1]]),
    "a counter that wraps": table("seq,rtt_ms", lambda n, t: f"{(n + 65500) % 65536},{t}"),
    "two runs": table("icmp_seq;RTT (ms)", lambda n, t: f"{n % 50};{t}".replace(".", ",")),
    "overtaken": NUMBERED.replace("3,16.5\n4,17.5\n", "4,17.5\n3,16.5\n", 1),
    "a 12-bit counter": table("seq,rtt_ms", lambda n, t: f"{(n + 4050) % 4096},{t}"),
    "a burst that was overtaken": "\n".join(
        NUMBERED.split()[place]
        for place in (*range(40), *range(46, 52), *range(40, 46), *range(52, 81))
    ),
    "a counter of any name": table("#,rtt_ms", "{},{}".format).replace("#", "hop"),
    "two hosts": table("seq,host,rtt_ms", "{0},far,{1}\n{0},near,1".format, "{},near,1".format),
    "ping -O with late replies": ping().replace(
        "64 bytes from 192.0.2.1: icmp_seq=51 ",
        "".join(f"no answer yet for icmp_seq={n}\n" for n in range(51, 61))
        + "64 bytes from 192.0.2.1: icmp_seq=51 ",
    ),
    "ping in Chinese": ping().replace("time=", "时间=").replace(" ms", " 毫秒"),
    "ping with further fields": ping().replace(" ttl", " ident=4711 ttl"),
    "minus one": table("rtt_ms", lambda n, t: f"{t}", lambda n: "-1"),
    "zero": table("rtt_ms", lambda n, t: f"{t + n / 1e4}", lambda n: "0"),
    "a timeout": table("rtt_ms", lambda n, t: f"{t}", lambda n: "9999"),
    "a flag": table("rtt_ms,lost", "{1},false".format, lambda n: "500,TRUE"),
    "a status": table("status\trtt_us", lambda n, t: f"OK\t{t * 1e3}", lambda n: "timeout\t0"),
    "units in cells": table("rtt", "{1} ms".format, lambda n: "timeout"),
    "time for the round trip": table("icmp_seq,ttl,time_ms", "{},64,{}".format),
    "ping": ping(),
    "ping, two runs": ping(trips=TRIPS[:48]) + ping(trips=TRIPS[48:]),
    "ping, a zone": ping(host="fe80::200:5eff:fe00:5301%wlan0"),
    "fping -C": "h : " + " ".join(f"{t:.2f}" if t else "-" for t in TRIPS) + "\n",
    "ping from NetBSD": ping().replace(
        "--- 192.0.2.1 ping statistics ---", "----h PING Statistics----"
    ),
    "ping from RIOT": ping().partition("\n")[2].replace("ping statistics", "PING statistics"),
    "fping": table("", "h : [{}], 64 bytes, {} ms (17 avg, 0% loss)".format),
}
TIMED = {
    "spaces": table(
        "pub_time(ms) sub_time(ms) rtt (ms) sinr(db)",
        lambda n, t: f"{EPOCH * 1000 + n * 20}  {EPOCH * 1000 + n * 20 + t} {t} 10 ",
    ),
    "only stamps": table(
        "send_time,reply_time",
        lambda n, t: f"{n * 0.02},{n * 0.02 + t / 1e3}",
        lambda n: f"{n * 0.02},",
    ),
    "stamps of replies": table(
        "timestamp,rtt_ms", lambda n, t: f"{EPOCH + n * 0.02 + t / 1e3},{t}"
    ),
    "dates": table("datetime rtt_ms", lambda n, t: f"2025-06-15 23:59:{n * 0.02:06.3f} {t}"),
    "units in the stamps": table("seq,time,rtt_ms", lambda n, t: f"{n},{n * 20} ms,{t}"),
    "whole seconds": table("seq,time,rtt_ms", lambda n, t: f"{n},{EPOCH + n // 50},{t}"),
    "both ways": table(
        "timestamp,rtt_ms,uplink,downlink",
        lambda n, t: f"{EPOCH * 10**9 + n * 20_000_000},{t},{t - 7},7",
        lambda n: f"{EPOCH * 10**9 + n * 20_000_000},0,{-(n % 2)},{n % 2 - 1}",
    ),
    "a row of units": table("time seq rtt\n[ms] [-] [us]", lambda n, t: f"{n * 20} {n} {t * 1e3}"),
    "minutes and seconds": table("time,rtt_ms", lambda n, t: f"12:{n * 0.02:06.3f},{t}"),
    "ping that states its duration": ping().replace("packet loss", "packet loss, time 1980ms"),
    "sockperf": sockperf("rtt", 1e3),
    "sockperf, half the round trip": sockperf("latency", 500),
    "tcpdump": tcpdump(),
    "tcpdump -v": tcpdump().replace("IP ", "IP (tos 0x0, ttl 64, id 3, proto ICMP (1))\n    "),
    "ping, stamped behind": stamped_behind(lambda t: f"{EPOCH + t:.6f}"),
    "ping, dated behind": stamped_behind(lambda t: f"- Sun Jun 15 15:06:{t:09.6f} UTC 2025"),
    "irtt, two runs": f"{irtt(0, 50)}\n{irtt(50, 100)}\n",
    "ping -D": ping(lambda t: f"[{EPOCH + t:.6f}] "),
    "ping through ts": ping(lambda t: f"[2025-06-15 15:06:{t:09.6f}] "),
    "ping past midnight": ping(
        lambda t: f"00:00:{t - 1:09.6f} " if t >= 1 else f"23:59:{t + 59:f} "
    ),
    "irtt": json.dumps(IRTT),
    "flent": flent(),
    "pcap": capture(),
    "pcap, cut off": capture() + struct.pack("<4I", EPOCH + 9, 0, 98, 98)[:11],
    "pcapng": capture(dpkt.pcapng.Writer),
    "Wireshark": wireshark(),
}


@pytest.mark.parametrize("kind", [*UNTIMED, *TIMED])
def test_every_kind_gives_the_same_link(shown, kind):
    found = shown((UNTIMED | TIMED)[kind])
    assert (found["probes"], found["loss_rate"]) == (100, 0.2), found
    assert found["round_trip_ms"]["p50"] == pytest.approx(17, abs=1)
    assert (found["bursts"]["count"], found["bursts"]["longest"]) == (20, 1)
    assert found["interval_ms"] == (pytest.approx(20, abs=0.1) if kind in TIMED else None)


PACKED = {
    "a.csv.gz": gzip.compress(NUMBERED.encode()),
    "A.CSV.BZ2": bz2.compress(NUMBERED.encode()),
    "a.xz": lzma.compress(NUMBERED.encode()),
    "a.zst": zstd.compress(NUMBERED.encode()),
    "a.lz4": lz4.frame.compress(NUMBERED.encode()),
    "day [1].zip": zipped(NUMBERED),
    "a.tar": tarred("w", trace=NUMBERED.encode()),
    "macos.tgz": tarred("w:gz", trace=NUMBERED.encode(), **{"._trace": b"\0\5"}),
    "a.tar.xz": tarred("w:xz", **{"trace.gz": gzip.compress(NUMBERED.encode())}),
    "a.flent.gz": gzip.compress(flent().encode()),
    "a.pcap.gz": gzip.compress(capture()),
}


@pytest.mark.parametrize("name", PACKED)
def test_a_file_is_unpacked_by_its_ending(shown, name):
    found = shown(PACKED[name], name=name)
    assert (found["probes"], found["loss_rate"]) == (100, 0.2), found
    assert "cannot be unpacked" in shown(PACKED[name][:60], name=name)


def test_an_archive_of_several_files_and_one_beyond_the_limit_are_refused(shown):
    assert "it holds 2 files" in shown(tarred("w:gz", one=b"17\n", two=b"18\n"), name="a.tar.gz")
    endless = gzip.compress(b"17\n" * 1_000_000) * 1000
    assert "limit of 65536 KiB when unpacked" in shown(endless, name="a.gz")


@pytest.mark.parametrize(
    ("content", "probes", "lost"),
    [
        (ping(lambda t: f"[{EPOCH + t:.6f}] ", trips=[17] * 20 + [None] * 20), 40, 20),
        (ping(trips=[None] * 3 + [17] * 7) + ping(trips=[None] * 10), 20, 13),
        ("".join(ping().splitlines(True)[41:45]), 5, 1),  # An excerpt begins where it begins.
        ("time_s,rtt_ms\n0,17\n1,20\n2,17\n30,90\n", 4, 0),  # Only the changes are listed.
        (NUMBERED + "120 packets transmitted, 80 received, 33% packet loss\n", 120, 40),
        ("# packets sent: 120\n" + TIMED["whole seconds"], 120, 40),
        ("seq=0 rtt=17ms\nseq=1 rtt=18ms\n packets sent/received: 5/2 (60% loss)\n", 5, 3),
        ("id,rtt_ms\n7,17\n7,18\n7,19\n", 3, 0),
        ("rtt_ms\n0\n1\n2\n0\n3\n1\n4\n5\n", 8, 0),
    ],
)
def test_losses_are_counted_where_the_file_shows_them_and_nowhere_else(
    shown, content, probes, lost
):
    found = shown(content)
    assert (found["probes"], found["lost"]) == (probes, lost)


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        (UNTIMED["zero"], "20 round trips of 0 are taken for losses"),
        (ping(), "does not say how far apart its probes were"),
        (fping([17, None, 18, 17]), "fping discards replies slower than its period"),
        ("rtt_a_ms,rtt_b_ms\n17,40\n", "'rtt_a_ms' is taken for the round trip, not 'rtt_b_ms'"),
        (table("rtt_ms", "{1}".format, lambda n: "# timeout"), "20 comments on a lost probe"),
        (table("millis,rtt_ms", lambda n, t: f"{n * 20},{t}"), "'millis' rises like a clock"),
        (TIMED["dates"], "room for 20 more probes, which count as lost"),
        ("seq,rtt_ms\n0,17\n2,17\n4,17\n", "all rise in steps of 2"),
    ],
)
def test_an_assumption_is_said_wherever_the_trace_is_used(shown, tmp_path, content, doubt):
    assert doubt in " ".join(shown(content)["warnings"])
    with pytest.warns(UserWarning, match=doubt):
        twipr.simulate(channel=tmp_path / "trace", controller="paper", duration=0.1)


@pytest.mark.parametrize(
    ("content", "cause", "flag", "median", "lost"),
    [
        ("17000\n18000\nnan\n17000\n", "states no unit", "--unit=us", 17, 1),
        ("time,rtt_ms\n0,17\n20,17\n", "states no unit", "--time-unit=ms", 17, 0),
        (RENUMBERED, "room for 20 more probes", "--gaps=lost", 17, 20),
        (RENUMBERED, "its numbers show no loss", "--gaps=nothing", 17, 0),
        ("latency_ms\n8\n", "may be one way", "--round-trip-column=1", 8, 0),
        ("owd_ms\n8\n", "may be one way", "--uplink-column=1", 16, 0),
        ("sent_ms,recv_ms\n0,17\n20,37\n", "probe arrived", "--reply-time-column=2", 17, 0),
        ("send_ms,recv_ms,rtt_ms\n0,40,17\n50,90,17\n", "40 ms", "--round-trip-column=3", 17, 0),
        ("rtt_ms,uplink_ms,downlink_ms\n40,8,9\n", "not the sum", "--round-trip-column=1", 40, 0),
        ("rtt_ms,loss\n17,0.25\n", "more than yes and no", "--loss-column=none", 17, 0),
        (
            table("rtt_ms,status", "{1},0".format, lambda n: ",1"),
            "mark",
            "--success-column=none",
            17,
            20,
        ),
        ("rtt_ms\n17\n18\n17\n# sent 5, received 3\n", "5 probes were sent", "--trust=rows", 17, 0),
        (
            ping().replace("80 received", "100 received"),
            "count 100 replies",
            "--trust=rows",
            17,
            20,
        ),
        (sockperf("rtt", 1e3, dropped=3), "room for 20 more", "--trust=rows", 17, 20),
        (fping([33, None, 34, None, 32]), "unless -t is given", "--trust=rows", 33, 2),
        (ping().replace("loss", "loss, time 99000ms"), "-S 1000000", "--replay=time", 17, 20),
        (windows(TRIPS).replace("\n", "\r\r\n"), "1 s apart", "--replay=cycle", 17, 20),
        (windows([17] * 4) + windows([None] * 4), "1 s apart", "--replay=cycle", 17, 4),
        ("".join(f"{n}\n" for n in range(1, 99)), "no delay", "--delay-ms=40", 40, 0),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_what_is_open_or_contradictory_stops_until_a_flag_settles_it(
    shown, content, cause, flag, median, lost
):
    said = shown(content)
    assert cause in said and flag.partition("=")[0] in said and said.count("\n") == 1
    found = shown(content, flag)
    assert (found["round_trip_ms"]["p50"], found["lost"]) == (pytest.approx(median, abs=1), lost)


def test_a_unit_that_the_header_states_is_believed(shown):
    found = shown("rtt(usec)\n113\n113\n")
    assert (found["round_trip_ms"]["p50"], found["warnings"]) == (0.113, [])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"start": {"test_start": {}}, "intervals": []}', "no single probes"),
        ("seq,rtt_ms\n1,17\n2\n3,17\n", ":3: 1 cells under a header of 2"),
        ("seq,rtt_ms\n1,17\n2,17,5\n", ":3: 3 cells under a header of 2"),
        ('seq,rtt_ms\n1,17\n2,"17\n3,17\n', "not a table"),
        (ping(trips=[None] * 10), "no probe was answered, of 10"),
        ("PING h (h) 56(84) bytes of data.\n5 packets transmitted, 5 received, 0% loss", "-q"),
        (capture(scale=0.05), "captured at the host that answers"),
        (capture(request_ttl=57), "captured at the host that answers"),
        (re.sub(" time=.*", "", ping()), "printed no times"),
        (capture()[:20], "not a capture"),
        ("1,17\n2,18\n3,17\n5,16\n6,17\n", "columns have no names"),
        ("rtt_ms\n-3\n-1\n17\n", "cannot be negative"),
        ("seq,rtt_ms\n1,17\n2,17\n99999999999,17\n", "more than the limit"),
        ("seq,time\n1,0.1\n2,0.2\n", "no column of round trips"),
        ('{"round_trips": [{"lost": "false", "delay": {"rtt": "x"}}]}', "not the JSON that irtt"),
        ('{"rtt_ms": 17}\n{"rtt_ms": "x"}\n', ":2: rtt_ms must be a number"),
        ('[{"rtt_ms": 17}, 18]', "each probe must be a JSON object"),
        ('{"x_values": [], "results": {"TCP upload": []}}', "no series of single probes"),
        (gzip.compress(NUMBERED.encode()), "if it is compressed, end its name with .gz"),
        (zipped("", "[Content_Types].xml"), "save the sheet as CSV"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_what_cannot_be_read_truthfully_is_refused(shown, content, cause):
    said = shown(content)
    assert cause in said and said.count("\n") == 1


def test_each_interface_of_a_pcapng_has_its_own_clock_and_link_type(shown):
    blocks = dpkt.pcapng
    nanoseconds = [blocks.PcapngOptionLE(code=9, data=b"\x09"), blocks.PcapngOptionLE(code=0)]
    parts = [blocks.SectionHeaderBlockLE(), blocks.InterfaceDescriptionBlockLE(linktype=1)]
    parts.append(blocks.InterfaceDescriptionBlockLE(linktype=101, opts=nanoseconds))
    for number in range(20):
        for reply in (False, True):
            ticks, frame = number * 50_000_000 + reply * 17_000_000, bytes(packet(reply, number))
            parts.append(blocks.EnhancedPacketBlockLE(iface_id=1, ts_low=ticks, pkt_data=frame))
    assert shown(b"".join(map(bytes, parts)))["round_trip_ms"]["p50"] == 17


def test_a_capture_of_ncsbench_gives_the_robots_round_trip_and_not_the_controllers(shown):
    def udp(ends, port, body):
        datagram = dpkt.udp.UDP(sport=34543, dport=port, data=body, ulen=8 + len(body))
        return dpkt.ip.IP(
            src=bytes([10, 0, 0, ends[0]]), dst=bytes([10, 0, 0, ends[1]]), p=17, data=datagram
        )

    packets = []
    for n in range(1, 52):
        sample = struct.pack("<11q", n, 0, n * 350_000, n * 350_000 + 172_000, *[0] * 7)
        packets.append((n * 0.035, udp((3, 1), 34543, sample)))
        packets.append((n * 0.035 + 0.001, udp((1, 3), 34544, struct.pack("<24q", n, *[0] * 23))))
    found = shown(capture(packets=packets))
    assert (found["probes"], found["round_trip_ms"]["p50"]) == (50, pytest.approx(17.2))
    assert "host that answers" in shown(capture(packets=packets), "--flow=10.0.0.3")


def test_flags_override_each_guess_and_a_channel_file_holds_them(shown, tmp_path, capsys):
    content = table("a b c", lambda n, t: f"{n} {t * 1e3} 1", lambda n: f"{n} 777 1")
    assert "--round-trip-column" in shown(content)
    (tmp_path / "elsewhere").mkdir()
    flags = ["--round-trip-column=B", "--unit=us", "--loss-mark=777", "--interval-ms=10"]
    files = [f"--out={tmp_path}/elsewhere/link.yaml", f"--plot={tmp_path}/a.png"]
    found = shown(content, *flags, *files)
    assert (found["loss_rate"], found["duration"], found["warnings"]) == (0.2, 0.99, [])
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "exists already" in shown(content, *flags, *files)
    assert cli.main(["trace", f"{tmp_path}/elsewhere/link.yaml"]) == 0
    assert "20.00% (20 probes)" in capsys.readouterr().out
    run = twipr.simulate(channel=tmp_path / "elsewhere/link.yaml", duration=7)
    assert run.summary["lost"] == pytest.approx(40, abs=2)

    assert shown(NUMBERED, "--sequence-column=none")["loss_rate"] == 0
    assert shown(table("rtt_ms", "{1}".format, lambda n: "7.0"), "--loss-mark=7")["lost"] == 20
    pause = "time_s,rtt_ms\n" + "".join(f"{n},17\n" for n in (*range(60), *range(140, 200)))
    assert shown(pause, "--replay=time")["warnings"]
    assert shown(pause, "--replay=time", "--gaps=lost")["loss_rate"] == 0.4
    assert shown(TIMED["dates"], "--gaps=nothing")["probes"] == 80
    assert shown(TIMED["pcap"], "--replay=cycle")["replay"] == "cycle"
    assert shown(capture(scale=0.05), "--captured-at=sender")["loss_rate"] == 0.2
    assert shown("10\n20\n30\n", "--kind=table", "--unit=ms")["round_trip_ms"]["p50"] == 20
    assert "unknown column 'rt_ms'; did you mean" in shown(NUMBERED, "--round-trip-column=rt_ms")


@pytest.mark.parametrize(("interval", "outcome"), [(0.01, "completed"), (0.1, "fell")])
def test_ten_lost_pings_last_as_long_as_their_time_stamps_say(tmp_path, interval, outcome):
    trips = [17] * 20 + [None] * 10 + [17] * 270
    text = ping(lambda t: f"[{EPOCH + t:.6f}] ", trips=trips, interval=interval)
    (path := tmp_path / "ping.txt").write_text(text)
    assert twipr.simulate(channel=path, duration=8).summary["outcome"] == outcome


def test_one_chance_of_a_mahimahi_trace_carries_several_packets(tmp_path):
    (path := tmp_path / "link.up").write_text("".join(f"{40 * n}\n" for n in range(1, 201)))
    with pytest.raises(twipr.InputError, match=r"link\.up\+delay:40"):
        twipr.simulate(channel=f"{path}+loss:0.1")
    summary = twipr.simulate(channel=f"{path}+delay:10", duration=20).summary
    trips = summary["round_trip_ms"]
    assert summary["outcome"] == "completed" and trips["p50"] > 10 and trips["max"] < 60


@pytest.mark.parametrize("stamped", [False, True])
def test_an_outage_that_stops_ping_from_sending_lasts_as_long_as_it_did(shown, tmp_path, stamped):
    """The link stands still from 2 s to 5 s, and the socket's buffer holds twelve requests."""
    sent = [n * 0.04 for n in (*range(62), *range(125, 200))]
    replies = [5.01 if 2 <= time < 5 else time + 0.01 for time in sent]
    lines = (
        f"[{EPOCH + reply:.6f}] " * stamped
        + f"64 bytes: icmp_seq={n} time={(reply - time) * 1e3:.1f} ms"
        for n, (time, reply) in enumerate(zip(sent, replies, strict=True), 1)
    )
    closing = "137 packets transmitted, 137 received, 0% packet loss, time 7960ms"
    assert shown("\n".join([*lines, closing]))["probes"] == pytest.approx(200, abs=2)
    fates = load_channel(str(tmp_path / "trace")).fates(twipr.Station(), 0.01)
    slow = [up[0] + down[0] > 0.035 for up, down in itertools.islice(fates, 790)]
    assert sum(slow) * 0.01 == pytest.approx(3, abs=0.1)


def test_a_file_is_joined_with_other_channels(tmp_path):
    (path := tmp_path / "a+b.csv").write_text("rtt_ms\n" + "10\n" * 500 + "20\n" * 500)
    for channel in (f"{path}+delay:6", f"delay:6 + {path}", f"{path}+delay:6+link:1e6"):
        runs = [
            twipr.simulate(plant="ev3", channel=channel, duration=1, seed=seed) for seed in (0, 1)
        ]
        medians = [run.summary["round_trip_ms"]["p50"] for run in runs]
        assert medians == pytest.approx([16, 26], abs=0.1)


def test_trials_cover_a_long_trace_or_say_how_much_they_saw(tmp_path):
    (path := tmp_path / "long.csv").write_text("rtt_ms\n" + "17\n" * 400 + "17\nlost\n" * 100)
    settings = {"channel": path, "duration": 3.5, "experiment": "balance", "jobs": 1}
    (result,) = twipr.bench(trials=21, **settings)
    assert (result["trace_coverage"], result["falls"]) == (1, 0)
    assert result["loss_rate"] == pytest.approx(1 / 6, abs=0.02)
    with pytest.warns(UserWarning, match="the trials meet 33% of the trace"):
        twipr.bench(trials=2, **settings)
    # One that fits into a trial is met from its start, whatever the seed. So is a program's own.
    path.write_text("rtt_ms\n" + "17\n" * 20 + "lost\n" + "17\n" * 20)
    for channel in (path, twipr.trace([17] * 20 + [None] + [17] * 200)):
        runs = (twipr.simulate(channel=channel, duration=2, seed=n) for n in (0, 1))
        first, second = (list(np.flatnonzero(run["lost"])) for run in runs)
        assert first == second != []
