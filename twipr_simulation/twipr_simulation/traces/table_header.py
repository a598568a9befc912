"""Which line is the header of a trace's table, and the role of each of its columns."""

import itertools
import re

import numpy as np

from twipr_common.settings import unknown
from twipr_common.tables import DELIMITERS, Header, cells_of, count_numbers, possible_headers
from twipr_simulation.network.recorded import TRACE_COLUMNS
from twipr_simulation.traces.source import Source
from twipr_simulation.traces.timeline import time_stamp

RolePlaces = dict[str, int]  # Each role's column.

UNITS = {
    "ms": r"ms|msecs?|millis|milliseconds?",
    "us": r"us|usecs?|[\u00b5\u03bc]s|micros|microseconds?",
    "ns": r"ns|nsecs?|nanos|nanoseconds?",
    "s": r"s|secs?|seconds?",
}
_DELAY = "(?:delay|latency|owd)"
_STAMP = "(?:time ?stamp|time|ts|t|at)"
_REPLY = "(?:recv|receive|received|rx|sub|reply|response|arrival|ack)"
# For each role its names, the likeliest first. A name's words stand apart by single spaces.
_NAMES = {
    "uplink": (r"uplink", rf"{_DELAY} (up|uplink|ul)|(up|uplink|ul|upstream|forward) {_DELAY}"),
    "downlink": (
        r"downlink",
        rf"{_DELAY} (down|downlink|dl)|(down|downlink|dl|downstream|backward|reverse) {_DELAY}",
    ),
    "round_trip": (
        r"rtt|round ?trip( ?time| ?delay| ?latency)?",
        r"latency|delay|ping",
        r"(.* )?(rtt|round ?trip)( .*)?|(.* )?(response|resp) ?time",
        r"(.* )?(latency|delay|ping|owd)( .*)?",
    ),
    "time": (
        rf"(send|sent|tx|pub|request|start) ?{_STAMP}|{_STAMP} (send|sent|tx)",
        r"time|time ?stamp|t",
        r"ts|date ?time|elapsed( time)?|(.* )?(epoch|time ?stamp|unix ?time|utc)( .*)?|"
        r"time relative|relative time",
        r"send|sent|tx|date",
    ),
    "reply_time": (rf"{_REPLY} {_STAMP}|{_STAMP} {_REPLY}|recv|rx",),
    "sequence": (
        r".*seq.*",
        r"(packet|pkt|probe|ping|msg|message) ?(id|no|nr|num|number|index)?",
    ),
    "loss": (r".*(lost|loss|drop|missed).*", r"(is ?)?(timeout|timed ?out|failed|error)"),
    "success": (
        r"(is ?)?(received|success|ok|status|state|result|valid|acked|answered|delivered|reachable|"
        r"alive|rcvd|reply|status ?code)",
    ),
    "flow": (
        r"(target |dst |destination )?(host|hostname|ip|addr|address)",
        r"target|dst|destination|server",
    ),
}
# Statistics of delays, and other things about probes, are no delays.
_NO_DELAY = re.compile(
    r"\b(min|max|std|stddev|mdev|var|variation|jitter|id|no|nr|num|number|seq|count|size|loss|"
    r"lost|interval|target|host|status|index)\b"
)


def name_and_unit(column: str) -> tuple[str, str]:
    """A column's name as plain words, and the unit that it ends with, if any."""
    name = " ".join(re.findall(r"[^\W_]+", column))
    for unit, spellings in UNITS.items():
        glued = "" if unit == "s" else "|(?<=rtt)|(?<=delay)|(?<=latency)|(?<=time)|(?<=stamp)"
        if match := re.fullmatch(rf"(.+?)(?: in | {glued})(?:{spellings})", name):
            return match[1], unit
    return name, ""


def _chosen(source: Source, names: list[str]) -> dict[str, int | None]:
    """What the user's options say. Raises KeyError for a column that is not among `names`."""
    chosen: dict[str, int | None] = {}
    for role in _NAMES:
        if not (text := getattr(source.options, f"{role}_column", "").strip().lower()):
            continue
        known = {str(at + 1): at for at in range(len(names))}
        known |= {name_and_unit(name)[0]: at for at, name in enumerate(names)}
        chosen[role] = (known | {"none": None} | dict(zip(names, range(999), strict=False)))[text]
    return chosen


def _roles(source: Source, names: list[str]) -> tuple[RolePlaces, list[int]]:
    """Each role's column, and further columns that may be round trips."""
    chosen, others = _chosen(source, names), []
    places = {role: place for role, place in chosen.items() if place is not None}
    if "round_trip" in places:
        chosen = {"uplink": None, "downlink": None} | chosen
    plain = [name_and_unit(name)[0] for name in names]
    for role, patterns in _NAMES.items():
        found = [
            at
            for pattern in patterns
            for at, name in enumerate(plain)
            if at not in places.values() and re.fullmatch(pattern, name)
            if role != "round_trip" or not _NO_DELAY.search(name)
        ]
        if found and role not in chosen:
            places[role] = found[0]
            others += sorted(set(found) - {found[0]}) * (role == "round_trip")
    if ("uplink" in places) != ("downlink" in places):
        lone = places.pop("uplink" if "uplink" in places else "downlink")
        places.setdefault("round_trip", lone)
    # Beside nothing but a time of sending, `received` is a time too.
    if not _has_delays(places) and "time" in places and "received" in plain:
        places = {"reply_time" if role == "success" else role: at for role, at in places.items()}
    # A table made from ping's lines calls the round trip `time`.
    if not _has_delays(places) and "round_trip" not in chosen and len(names) > 1:
        for at in (at for at, name in enumerate(plain) if name == "time" and at):
            stamps = [each for each in range(at) if re.fullmatch(_NAMES["time"][2], plain[each])]
            places = {role: each for role, each in places.items() if each != at}
            places |= {"round_trip": at} | ({"time": stamps[0]} if stamps else {})
    return places, others


def _has_delays(places: RolePlaces) -> bool:
    return bool({"round_trip", "uplink"} & places.keys()) or {"time", "reply_time"} <= places.keys()


def _without_header(source: Source, lines: list[str]) -> tuple[Header, RolePlaces] | None:
    first = next((at for at, line in enumerate(lines) if line.strip() and line[0] != "#"), 0)
    line = lines[first].strip()
    alone = re.fullmatch(r"-?[\d.,]+(e[-+]?\d+)?( ?ms)?|lost|nan|timeout", line.lower())
    # In `1,17`, the comma separates two cells if the first counts the rows.
    firsts = [int(each[1]) for each in map(re.compile(r" *(\d+),\d+ *$").match, lines) if each]
    counted = len(firsts) > 4 and all(a < b for a, b in itertools.pairwise(firsts))
    counted |= bool(firsts) and firsts[0] > 6e8  # Or gives the time since 1970.
    if (
        alone
        and not counted
        and line.count(",") < 2 - ("." in line)
        and source.options.separator == "auto"
    ):
        return Header(first - 1, ";", ["column 1"]), {"round_trip": 0}
    delimiter = DELIMITERS.get(source.options.separator)
    delimiter = delimiter or next((each for each in ";\t,|" if each in line), " ")
    if not count_numbers(cells := cells_of(line, delimiter)):
        return None
    names = [f"column {at + 1}" for at in range(len(cells))]
    try:
        places = _roles(source, names)[0]
    except KeyError:
        return None
    if not _has_delays(places):
        text = f"its {len(cells)} columns have no names; say which holds the round trips"
        raise source.refusal(text, "--round-trip-column", first + 1)
    return Header(first - 1, delimiter, names), places


def _find_order(source: Source, header: Header, places: RolePlaces, lines: list[str]) -> None:
    """Among the columns of other names, one may count these first rows, or tell their time."""
    rows = [cells_of(line, header.delimiter) for line in lines]
    rows = [row for row in rows if len(row) == len(header.names)]
    rising = []
    for at in sorted(set(range(len(header.names))) - set(places.values())):
        steps = np.diff([time_stamp(row[at]) for row in rows])
        if len(steps) < 4 or not (steps > 0).all():
            continue
        if steps.min() == 1 and all(re.fullmatch(r"\d{1,12}", row[at]) for row in rows):
            places["sequence"] = at
            return
        rising.append(header.names[at])
    if rising and not ({"time", "reply_time"} & places.keys() or source.options.time_column):
        text = f"{rising[0]!r} rises like a clock, but is not used, so its gaps are not seen"
        source.doubt(text, "--time-column")


def find_header(source: Source, lines: list[str]) -> tuple[Header, RolePlaces]:
    """Among the file's first lines, which are in lower case."""
    found, missing = [], None
    for header in possible_headers(lines, DELIMITERS.get(source.options.separator, "")):
        index, delimiter, names = header
        try:
            places, others = _roles(source, names)
        except KeyError as error:
            missing = missing or unknown("column", error.args[0], names)
            continue
        if _has_delays(places) and not count_numbers(names):
            # A title above the header may look like the name of a round trip.
            below = cells_of("".join(lines[index + 1 : index + 2]), delimiter)
            rank = (set(TRACE_COLUMNS) <= set(names), count_numbers(below) > 0, len(places), -index)
            found.append((rank, header, places, others))
    if found:
        _, header, places, others = max(found, key=lambda each: each[0])
        if "sequence" not in places and not source.options.sequence_column:
            _find_order(source, header, places, lines[header.line + 1 :])
        if others and "uplink" not in places:
            taken, left = header.names[places["round_trip"]], header.names[others[0]]
            source.doubt(
                f"{taken!r} is taken for the round trip, not {left!r}", "--round-trip-column"
            )
        return header, places
    if bare := _without_header(source, lines):
        return bare
    if missing:
        raise source.refusal(str(missing))
    raise source.refusal(
        f"expected a header with the columns {', '.join(TRACE_COLUMNS)}, or rtt_ms; or the output "
        "of ping, fping, irtt, flent or sockperf, a capture or a Mahimahi trace",
        "--round-trip-column",
        1,
    )
