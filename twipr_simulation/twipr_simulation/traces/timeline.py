"""Puts probes in their places, by sequence numbers and time stamps. An empty place is a loss."""

import math
import re
from collections.abc import Sequence
from datetime import datetime, timezone

import numpy as np
from numpy.typing import NDArray

from twipr_common.settings import parse_number
from twipr_simulation.traces.source import Array, Probes, Source

MAX_PACKETS = 10_000_000
SPARSE = 0.11  # s; more than three cycles fit between probes that are further apart.
Places = NDArray[np.int64]

_LOOK_AHEAD = 4  # rows, to tell a new run from packets that were overtaken
_ENOUGH = 20  # rows, to show a steady interval
_LONGEST_OUTAGE = 60.0  # s; a longer gap in the time stamps is a pause in the measurement.
_DATED = re.compile(
    r"(?:(\d{4})[-/](\d\d)[-/](\d\d))?.*?(\d\d?):(\d\d):(\d\d(?:[.,:]\d+)?)\s*(pm|am)?", re.I
)
_MINUTES = re.compile(
    r" *(\d\d?):(\d\d[.,]\d+) *"
)  # As a spreadsheet saves a time with a fraction.


def time_stamp(text: str) -> float:
    """A number as it is, and a date or a time of day in s. NaN for anything else."""
    try:
        if ":" not in text:
            return parse_number(text)
        if short := _MINUTES.fullmatch(text):
            return 60 * int(short[1]) + parse_number(short[2])
        if not (match := _DATED.match(text)):
            return math.nan
        year, month, day, hour, minute, second, half = match.groups()
        date = datetime(int(year or 1970), int(month or 1), int(day or 1), tzinfo=timezone.utc)
        hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
        return (
            date.timestamp()
            + 3600 * hours
            + 60 * int(minute)
            + parse_number(second.replace(":", "."))
        )
    except ValueError:
        return math.nan


def round_trips(delays: Sequence[Array]) -> Array:
    """Of one column of round trips, or two of ways."""
    return delays[0] if len(delays) == 1 else delays[0] + delays[1]


def _run_starts(values: Array) -> list[int]:
    """The rows at which rising values begin again, as when a second run was appended.

    A packet that was overtaken goes back too, but not so far, or into a gap.
    """
    starts, highest, seen = [0], -math.inf, 0
    for row in (np.flatnonzero(np.diff(values) < 0) + 1).tolist():
        highest, seen, run = max(highest, values[seen:row].max()), row, values[starts[-1] : row]
        if values[row] > (run[0] + highest) / 2:
            continue
        ahead = values[row : row + max(_LOOK_AHEAD, len(run) // 2)]
        behind = len(ahead) if (ahead <= highest).all() else int(np.argmax(ahead > highest))
        repeats = np.isin(ahead[:_LOOK_AHEAD], run).all() and behind >= min(2, len(ahead))
        if repeats or behind >= max(_LOOK_AHEAD, len(run) // 2):
            starts.append(row)
            highest = -math.inf
    return starts


def _unwrapped(numbers: Array) -> Array:
    """A counter of so many bits starts again from 0."""
    size = 2.0 ** max(8, int(max(1, numbers.max())).bit_length())
    # Of other sizes than the usual ones, only the very last number shows that it is a counter's.
    fraction = 0.5 if numbers.max() == size - 1 else 0.95 if size in (2**8, 2**16, 2**32) else 2
    steps = np.diff(numbers, prepend=numbers[0])
    laps = (steps < -fraction * size).astype(int)
    if not laps.any():
        return numbers
    return np.asarray(numbers + size * np.cumsum(laps - (steps > 0.95 * size)))


def places_of(source: Source, numbers: Array, first: float | None = None) -> Places:
    """For each sequence number, its probe's place. Runs that begin at `first` follow each other."""
    numbers = _unwrapped(numbers)
    runs = np.split(numbers, _run_starts(numbers)[1:])
    if runs[1:]:
        source.doubt(f"the sequence numbers start again, so {len(runs)} runs are joined")
    lowest = min(numbers.min(), math.inf if first is None else first)
    places, taken = [], 0
    for run in runs:
        excerpt = first is None and run is runs[0]  # It begins where it begins.
        places.append(run - (run.min() if excerpt else lowest) + taken)
        taken = places[-1].max() + 1
    if taken > MAX_PACKETS:
        text = f"by its sequence numbers it has more than the limit of {MAX_PACKETS} packets"
        raise source.refusal(text, "--sequence-column")
    return np.concatenate(places).astype(np.int64)


def _line_through(places: Places, times: Array, count: int) -> Array:
    """A time for each of `count` places, from 0 s, given some."""
    interval = float(np.median(np.diff(times) / np.diff(places)))
    every = np.arange(count)
    outside = np.minimum(every - places[0], 0) + np.maximum(every - places[-1], 0)
    found = np.interp(every, places, times) + interval * outside
    return np.maximum.accumulate(found - found[0])


def _send_times(
    source: Source,
    stamps: Array,
    trips: Array,
    answered: bool,
    numbered: bool,
    run_starts: Sequence[int] = (),
) -> Array | None:
    """From time stamps (s) in the probes' order, of which some may be NaN."""
    known = np.flatnonzero(np.isfinite(stamps))
    ticks = np.diff(stamps[known], prepend=-math.inf) != 0
    if len(known) >= _ENOUGH and ticks.mean() < 0.8 and ticks.sum() > 1:
        source.remark("several probes share each time stamp, so they are spread evenly")
        known, answered = known[ticks], False
    if len(known) < 2:
        return None
    times = stamps[known] - stamps[known[0]]
    if answered:
        times -= np.nan_to_num(trips[known])
    counts = np.diff(known)
    steps = np.diff(times) / counts
    interval = float(np.median(steps))
    if not interval > 0:
        return None
    # Where nothing is numbered, a table may list only the moments at which the link changes.
    steady = numbered or len(known) >= _ENOUGH
    longest = max(10 * interval, 2.0 if numbered else _LONGEST_OUTAGE) if steady else 1e6
    longest = 1e6 if source.options.gaps == "lost" and not numbered else longest
    # A sender that waits for the link has made no pause.
    waited = (trips[known[:-1]] > steps / 2) | ((counts > 1) & (steps * counts < _LONGEST_OUTAGE))
    between_runs = np.diff(np.searchsorted(run_starts, known, "right")) > 0
    cut = ((steps > longest) & ~waited) | (steps < -interval / 2)
    if pauses := (cut & ~between_runs).sum():
        text = f"{pauses} pauses or jumps in the time stamps are closed up, and are no losses"
        source.doubt(text, "--gaps" * (not numbered))
    times[1:] += np.cumsum((cut | between_runs) * (interval - steps) * counts)
    return _line_through(known, times, len(stamps))


def _filled(source: Source, delays: Sequence[Array], places: Places, count: int) -> list[Array]:
    if count > MAX_PACKETS:
        raise source.refusal(f"more than the limit of {MAX_PACKETS} packets")
    columns = [np.zeros(count) for _ in delays]
    columns[-1].fill(math.nan)  # A loss of unknown direction is taken for the answer's.
    for column, values in zip(columns, delays, strict=True):
        column[places] = values
    return columns


def in_places(
    source: Source,
    delays: Sequence[Array],
    stamps: Array | None,
    answered: bool,
    places: Places,
    count: int = 0,
    run_starts: Sequence[int] = (),
) -> Probes:
    """At least `count` probes. `answered` says that the `stamps` (s) are those of the replies."""
    order = np.argsort(np.isnan(round_trips(delays)), kind="stable")
    places, firsts = np.unique(places[order], return_index=True)
    rows, count = order[firsts], max(count, int(places.max(initial=-1)) + 1)
    if repeats := int(np.isfinite(round_trips(delays)).sum()) - int(
        np.isfinite(round_trips(delays)[rows]).sum()
    ):
        note = source.doubt if repeats > len(rows) / 10 else source.remark
        note(f"{repeats} replies repeat a sequence number and are left out; is it one flow?")
    columns = _filled(source, [column[rows] for column in delays], places, count)
    if stamps is None:
        return Probes(columns)
    (placed,) = _filled(source, [stamps[rows]], places, count)
    times = _send_times(source, placed, round_trips(columns), answered, True, run_starts)
    return Probes(columns, times)


def lost_at_the_end(source: Source, probes: Probes, count: int) -> Probes:
    """With losses after the last, up to `count` probes."""
    places, times = np.arange(len(probes.delays[0])), probes.times
    delays = _filled(source, probes.delays, places, count)
    return Probes(delays, None if times is None else _line_through(places, times, count))


def joined(runs: Sequence[Probes]) -> Probes:
    """One after the other, without the pauses between them."""
    delays = [np.concatenate(each) for each in zip(*(run.delays for run in runs), strict=True)]
    times, start = [], 0.0
    for run in runs:
        if run.times is None:
            return Probes(delays)
        times.append(start + run.times)
        start += run.times[-1] * len(run.times) / (len(run.times) - 1)
    return Probes(delays, np.concatenate(times))


def _is_newest_first(values: Array) -> bool:
    return bool((np.diff(values) < 0).sum() > 9 * (np.diff(values) > 0).sum() + 1)


def by_number(
    source: Source,
    delays: Sequence[Array],
    stamps: Array | None,
    answered: bool,
    numbers: Array,
    guessed: bool = False,
) -> Probes:
    """The probes of a file that numbers them, and may leave out those that were lost.

    `guessed` says that nothing but their look makes these the sequence numbers.
    """
    turn = -1 if _is_newest_first(numbers) else 1
    places = places_of(source, numbers[::turn])[::turn]
    probes = in_places(source, delays, stamps, answered, places)
    if 1 < (first := numbers[places.argmin()]) < len(numbers):
        source.doubt(f"its numbers begin at {first:.0f}; losses before that are not seen")
    if missing := len(probes.delays[0]) - len(np.unique(places)):
        stride = np.gcd.reduce(places)
        text = f"{missing} sequence numbers are missing, and count as lost"
        if stride > 1 or guessed:
            text += f", though all rise in steps of {stride}" * int(stride > 1)
            source.doubt(f"in {source.columns.get('sequence')!r}, {text}", "--sequence-column")
        else:
            source.remark(text)
    return probes


def _with_gaps_lost(source: Source, probes: Probes, times: Array) -> Probes:
    """A steady clock leaves gaps of whole intervals where probes were not written down."""
    steps, chosen = np.diff(times), source.options.gaps
    usual = float(np.quantile(steps, 0.25))
    if chosen == "nothing" or not usual > 0 or (chosen == "auto" and len(steps) < _ENOUGH):
        return probes
    near = steps[np.abs(steps / usual - 1) < 0.4]
    intervals = steps / (np.median(near) if len(near) else usual)
    # A sender that waits for each reply is held up by a slow one, and has lost nothing.
    trips = round_trips(probes.delays)[:-1]
    typical = np.nanmedian(trips)
    waited = (typical < 1.1 * usual) & (trips - typical >= (steps - usual) / 2)
    gaps = (intervals > 1.6) & ~waited
    if not gaps.any():
        return probes
    counts = np.where(gaps, np.rint(intervals), 1).astype(np.int64)
    whole = np.mean(np.abs(intervals - counts)[gaps] < 0.2) >= 0.8
    text = f"{gaps.sum()} gaps in the time stamps have room for {(counts - 1).sum()} more probes"
    marks_losses = np.isnan(round_trips(probes.delays)).any()
    if chosen == "auto" and not (whole or marks_losses) and steps[gaps].max() > SPARSE:
        raise source.refusal(f"{text}, which may be losses or pauses of the sender", "--gaps")
    if chosen == "auto" and (marks_losses or not whole):
        source.doubt(f"{text}; they are taken for pauses of the sender, not losses", "--gaps")
        return probes
    if chosen == "auto":
        source.doubt(f"{text}, which count as lost, since the clock is steady", "--gaps")
    places = np.concatenate([[0], np.cumsum(counts)])
    delays = _filled(source, probes.delays, places, int(places[-1]) + 1)
    return Probes(delays, _line_through(places, times, len(delays[0])))


def by_time(source: Source, delays: Sequence[Array], stamps: Array, answered: bool) -> Probes:
    """The probes of a file that has only time stamps (s) to order them by."""
    turn = -1 if _is_newest_first(stamps) else 1
    columns, stamps = [column[::turn] for column in delays], stamps[::turn]
    known = np.isfinite(stamps)
    if known.mean() < 0.5 or (np.diff(stamps[known]) < 0).sum() > 0.3 * len(stamps):
        raise source.refusal("its time stamps are not a rising number", "--time-column")
    if known.all() and (np.diff(stamps) < 0).any():
        runs = np.searchsorted(_run_starts(stamps), np.arange(len(stamps)), "right")
        order = np.lexsort((stamps, runs))
        columns, stamps = [column[order] for column in columns], stamps[order]
    times = _send_times(source, stamps, round_trips(columns), answered, False)
    probes = Probes(columns, times)
    return probes if times is None else _with_gaps_lost(source, probes, times)
