"""The saved output of ping and fping, from any system and in any language."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from twipr_common.settings import parse_number
from twipr_simulation.traces.source import RECIPE, Array, Probes, Source
from twipr_simulation.traces.timeline import MAX_PACKETS, in_places, places_of, time_stamp

_TIME = r"(\d+(?:[.,]\d+)?)"
# The round trip is the number with a unit. One in another script is ms.
_UNIT = r"(ms|(?:us|usec|[\u00b5\u03bc]s|s)\b|[^\W\x00-\x7f]+\b(?! ?[=<]))"
_PER_SECOND = {"s": 1.0, **dict.fromkeys(("us", "usec", "\u00b5s", "\u03bcs"), 1e6)}
_REPLY = re.compile(rf"(?:seq|req)=(\d+)\b[^\n]{{0,80}}?[=<] ?{_TIME} ?{_UNIT}")
_NO_REPLY = re.compile(r"icmp_(?:seq|req)[= ](\d+)")
_FPING = re.compile(rf"(\S+) +: \[(\d+)\], (?:\d+ bytes, {_TIME} (ms)|timed out)")
# Over IPv6, Windows prints no TTL, and the time ends a line that has the address before it.
_WINDOWS_REPLY = re.compile(
    r"[=<] ?(\d+) ?[^\d\s=]{1,6} +TTL ?=|:[\dA-Fa-f]*:[^=<\n]{1,80}[=<] ?(\d+) ?[^\d\s=]{1,6} *$",
    re.MULTILINE,
)
_FPING_LIST = re.compile(r"^(\S+) +:((?: +(?:\d+\.\d+|\d+|-)){2,}) *$", re.MULTILINE)  # Of -C.
_HEADING = re.compile(r"PING6?(?:\(.*> | (?![Ss]tatistics))([^\s(]*)")
# Sent and received. Only the numbers are the same in each language.
_STATISTICS = re.compile(
    r"(?<![\d.:/])(\d{1,9})(?: [^\d,\uff0c:\n]{1,40})?[,\uff0c][^\d\n]{1,20}(\d+)[ ,\uff0c]"
    r"[^%\n]{1,99}\d ?%(?!\w)"
)
_FPING_STATISTICS = re.compile(r"(\S+) +: xmt/rcv/%loss = (\d+)/(\d+)")
_IRTT_STATISTICS = re.compile(r"packets sent/received: (\d+)/(\d+)")
_WINDOWS_STATISTICS = re.compile(r"= (\d+)[,\uff0c][^\d\n]+= (\d+)[,\uff0c][^\d\n]+= \d+(?!\w)")
_TOOK = re.compile(r"%\D+(\d+) ?ms")
# What `ping -D`, `ts` or a script adds to a line: seconds since 1970, or a time of day.
_SINCE_1970 = r"\d{10}(?:[.,]\d+)?|(?:\d{3}){3,6}\d"
_OF_DAY = r"(?<![:.\d])(\d\d?:\d\d:\d\d(?:[.,]\d+)?(?: [AP]M)?)(?!:?[\da-f])"
_STAMP = re.compile(rf"\[?({_SINCE_1970}|\d{{1,9}}\.\d+)\]?[:,;\s]|[^=\n]{{0,30}}?{_OF_DAY}\S*")
_STAMP_BEHIND = re.compile(rf"[\s,;][\[(@]?(?:({_SINCE_1970})[\])]? *$|[^=]{{0,30}}?{_OF_DAY})")
_NUMBER, _ROUND_TRIP = 0, 1  # Places in a run's rows.


@dataclass
class _Run:
    """One call of ping. A row holds a probe's number, round trip (s) and time stamp (s)."""

    first: int | None = None  # The number that it begins with, if its heading tells.
    host: str = ""
    rows: list[tuple[float, float, float]] = field(default_factory=list)
    unanswered: list[int] = field(default_factory=list)  # So far; a reply may still follow.
    sent: int | None = None
    received: int = 0
    duration: float = 0.0  # s from the first request to the last, which Linux's ping states.


def is_ping(text: str) -> bool:
    """Going by its start and its end."""
    ends = f"{text[:50_000]}\n{text[-50_000:]}"
    marks = (_REPLY, _FPING, _FPING_LIST, _WINDOWS_REPLY, _WINDOWS_STATISTICS)
    return any(mark.search(ends) for mark in marks) or bool(
        _HEADING.search(ends) and (_STATISTICS.search(ends) or _NO_REPLY.search(ends))
    )


def _stamped(text: str) -> Iterator[tuple[float, str]]:
    """Each line's time stamp, or NaN, and the rest of it."""
    days, last = 0, -math.inf
    for line in text.split("\n"):
        if match := _STAMP.match(line):
            line = line[match.end() :]
        elif "=" in line and (match := _STAMP_BEHIND.search(line, line.rindex("="))):
            line = line[: match.start(1 if match[1] else 2)]
        else:
            yield math.nan, line.strip()
            continue
        now = time_stamp(match[1] or match[2])
        while now > 1e11:  # Since 1970, in a smaller unit.
            now /= 1e3
        days, last = days + (now < last - 43200 and bool(match[2])), now  # Past midnight.
        yield now + 86400 * days, line.strip(" -")


def _numbered_runs(source: Source, text: str) -> list[_Run]:
    runs = [_Run()]
    hosts = list(dict.fromkeys(match[1] for match in _FPING.finditer(text)))
    host = source.pick_flow(hosts) if hosts else ""
    for stamp, line in _stamped(text):
        if host:
            found = _FPING.search(line)
            row = found.groups()[1:] if found and found[1] == host else None
        else:
            found = _REPLY.search(line) or _NO_REPLY.search(line)
            row = (*found.groups(), None) if found else None
        if runs[-1].sent is not None and row:
            runs.append(_Run())
        if row and row[1]:
            trip = parse_number(row[1]) / _PER_SECOND.get(row[2], 1e3)
            runs[-1].rows += [(int(row[0]), trip, stamp)] * ("(DUP" not in line)
        elif row:
            runs[-1].unanswered.append(int(row[0]))
        elif (counts := _FPING_STATISTICS.search(line)) and counts[1] == host:
            runs[-1].sent, runs[-1].received = int(counts[2]), int(counts[3])
        elif heading := _HEADING.search(line):
            # Linux counts from 1, and macOS, BSD and BusyBox from 0.
            runs.append(_Run(int(not re.search(r"PING6\(|\): \d+ data bytes", line)), heading[1]))
        elif not host and (counts := _IRTT_STATISTICS.search(line) or _STATISTICS.search(line)):
            if runs[-1].sent is not None:
                runs.append(_Run())
            took = _TOOK.search(line)
            runs[-1].sent, runs[-1].received = int(counts[1]), int(counts[2])
            runs[-1].duration = int(took[1]) / 1e3 if took else 0.0
    if len(hosts := list(dict.fromkeys(run.host for run in runs if run.host))) > 1:
        host = source.pick_flow(hosts)
        return [run for run in runs if run.host == host]
    return runs


def _windows_runs(text: str) -> list[_Run]:
    """Windows numbers nothing, but prints one line for each request. Headings end with a colon."""
    runs, last_stamp, closed = [_Run(0)], math.nan, False
    for stamp, line in _stamped(text):
        # A script may print the time on a line of its own.
        stamp, last_stamp = last_stamp if math.isnan(stamp) else stamp, math.nan if line else stamp
        reply = _WINDOWS_REPLY.search(line)
        if counts := _WINDOWS_STATISTICS.search(line):
            runs[-1].sent, runs[-1].received, closed = int(counts[1]), int(counts[2]), True
        elif line.endswith(":"):  # A run's heading gives its bytes, and that of statistics none.
            closed = not re.search(r"(?<![\w.:%])\d+ [^\d:]+:$", line)
            runs += [_Run(0)] * (not closed)
        elif reply or not (closed or re.search(r"^[\W\d]*$|\^C|>", line)):
            runs += [_Run(0)] * (closed and bool(runs[-1].rows))
            trip, closed = int(reply[1] or reply[2]) / 1e3 if reply else math.nan, False
            runs[-1].rows.append((len(runs[-1].rows), trip, stamp if reply else math.nan))
    # What stands above the first heading is no run, unless it has replies.
    has_replies = any(math.isfinite(row[_ROUND_TRIP]) for row in runs[0].rows)
    return runs if has_replies or len(runs) == 1 else runs[1:]


def _listed_runs(source: Source, text: str) -> list[_Run]:
    """`fping -C` ends with a line for each host, in which a dash is a loss."""
    lists = _FPING_LIST.findall(text)
    host, runs = source.pick_flow(list(dict(lists))), []
    for words in (cells.split() for name, cells in lists if name == host):
        rows = [(n, float(each) / 1e3, math.nan) for n, each in enumerate(words) if each != "-"]
        runs.append(_Run(0, host, list(rows), sent=len(words), received=len(rows)))
    return runs


def _reply_times(source: Source, run: _Run, places: Array, trips: Array) -> Array:
    """Those (s) of a run without time stamps, from its duration. `places` count from 0.

    Requests leave steadily, unless the socket's buffer is full. Lines come in the order of the
    replies, so a request left late if its reply would else have come before the one above it.
    """
    assert run.sent
    answered = np.flatnonzero(np.isfinite(trips))
    first_copies = answered[np.unique(places[answered], return_index=True)[1]]
    least = np.zeros(max(run.sent, int(places.max()) + 1))  # From the reply before, s.
    order = places[first_copies].astype(int)
    least[order[1:]] = -np.diff(trips[first_copies]) * (np.diff(first_copies) > 0)
    counts = np.zeros(len(least))
    counts[order[1:]] = np.diff(order) - 1

    def steps(interval: float) -> Array:
        return np.maximum(interval, least - counts * interval)[1:]

    interval = run.duration / (len(least) - 1)
    if steps(interval / 100).sum() > run.duration:
        source.contradiction(
            f"its round trips do not fit into the {run.duration:g} s that it states"
        )
    elif steps(interval).sum() > 1.0001 * run.duration:
        from scipy.optimize import brentq

        interval = brentq(lambda each: steps(each).sum() - run.duration, interval / 100, interval)
    return np.asarray(np.append(0, np.cumsum(steps(interval)))[places.astype(int)] + trips)


def _check_or_fill_stamps(source: Source, run: _Run, table: Array, first: int) -> None:
    """Hold the time stamps in a run's `table` to its duration, or fill them in from it."""
    places, trips, stamps = table.T
    if np.isnan(stamps).all():
        stamps[:] = _reply_times(source, run, places - first, trips)
    elif (span := np.nanmax(stamps - trips) - np.nanmin(stamps - trips)) > 1.1 * run.duration + 2:
        source.contradiction(f"it states {run.duration:g} s, but its time stamps span {span:.4g} s")


def _with_unsent(source: Source, probes: Probes) -> Probes:
    """With the requests that ping held back while the link stood still. They would have waited."""
    (trips,), times = probes
    if times is None or not (interval := float(np.median(np.diff(times)))) > 0:
        return probes
    steps = np.diff(times, append=times[-1])
    held = (steps > 3 * interval) & ~(trips < steps / 2)
    counts = np.where(held, np.rint(steps / interval), 1).astype(int)
    if not held.any() or counts.sum() > MAX_PACKETS:
        return probes
    source.remark(
        f"ping sent nothing for {steps[held].sum():.3g} s while the link stood still, so "
        f"{(counts - 1).sum()} probes that share that fate are added"
    )
    later = (np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)) * interval
    waits = np.maximum(np.repeat(trips, counts) - later, np.nanmin(trips))
    return Probes([waits], np.repeat(times, counts) + later)


_FPING_ADVICE = "fping discards replies slower than its period unless -t is given, as in -t 5000"


def _check_timeout(source: Source, probes: Probes) -> None:
    """fping calls a slow reply a loss."""
    (trips,), times = probes
    period = math.inf if times is None else float(np.median(np.diff(times)))
    if not np.isnan(trips).any() or (slowest := np.nanmax(trips)) > 1.05 * period:
        return
    text = f"its losses may be replies slower than {slowest * 1e3:.3g} ms: {_FPING_ADVICE}"
    (source.contradiction if slowest > 0.9 * period else source.doubt)(text)


def _check(source: Source, run: _Run, probes: int, replies: int) -> None:
    if run.received and not replies:
        raise source.refusal("ping got replies, but printed no times; leave out its -q and -s")
    if run.sent is not None and (probes > run.sent or replies != run.received):
        source.contradiction(
            f"the closing statistics count {run.received} replies to {run.sent} probes, but the "
            f"lines show {replies} replies to {max(probes, run.sent)}"
        )


def read_ping(source: Source, text: str) -> Probes:
    """Runs that were appended to each other are joined."""
    fping = _FPING.search(text)
    if numbered := fping or _REPLY.search(text) or _HEADING.search(text):
        found = _numbered_runs(source, text)
    elif fping := _FPING_LIST.search(text):
        found = _listed_runs(source, text)
    else:
        found = _windows_runs(text)
    runs = [run for run in found if run.rows or run.sent or run.unanswered]
    tables, count, starts = [np.zeros((0, 3))], 0, []
    for run in runs:
        # Those before the first reply and after the last; the gaps show the others.
        before = [n for n in run.unanswered[:1] if not run.rows or n < run.rows[0][_NUMBER]]
        after = [n for n in run.unanswered[-1:] if not run.rows or n > run.rows[-1][_NUMBER]]
        lost = [[(number, math.nan, math.nan) for number in each] for each in (before, after)]
        table, probes = np.array(lost[0] + run.rows + lost[1], float).reshape(-1, 3), 0
        if len(table):
            # Without a heading it may be an excerpt, unless the statistics count from the start.
            whole = run.sent is not None and table[:, _NUMBER].max() <= run.sent
            first = 1 if run.first is None and whole else run.first
            table[:, _NUMBER] = count + places_of(source, table[:, _NUMBER], first)
            probes = int(table[:, _NUMBER].max()) + 1 - count
        _check(
            source, run, probes, len(np.unique(table[np.isfinite(table[:, _ROUND_TRIP]), _NUMBER]))
        )
        if run.duration and run.rows and 1 < (run.sent or 0) <= MAX_PACKETS:
            _check_or_fill_stamps(source, run, table, count)
        tables.append(table)
        starts.append(count)
        count += max(probes, run.sent or 0)
    places, trips, stamps = np.concatenate(tables).T
    if not np.isfinite(trips).any():
        advice = f"; {_FPING_ADVICE}" * bool(fping)
        raise source.refusal(f"no probe was answered, of {count} that ping sent{advice}")
    if runs[1:]:
        source.remark(f"{len(runs)} runs of ping are joined")
    if runs[-1].sent is None:
        source.remark("it has no closing statistics, so losses at its very end cannot be seen")
    source.units["delays"] = "ms"
    placed = in_places(source, [trips], stamps, True, places.astype(np.int64), count, starts)
    if placed.times is None and not (numbered or fping):  # Windows cannot ping any faster.
        placed = placed._replace(times=np.arange(float(count)))
    if placed.times is None and source.options.replay == "auto" and not source.options.interval_ms:
        text = "it does not say how far apart its probes were, so each stands for one cycle"
        source.doubt(f"{text}; measure with {RECIPE}", "--interval-ms")
    if fping:
        _check_timeout(source, placed)
    return _with_unsent(source, placed) if numbered and not fping else placed
