"""What a table's columns mean: their units, their marks for a loss, and the probes' order."""

import contextlib
import math
import re
from dataclasses import dataclass

import numpy as np

from twipr_common.settings import InputError, parse_number
from twipr_common.tables import first_lines
from twipr_simulation.traces.source import SECONDS_IN, Array, Probes, Source
from twipr_simulation.traces.table_cells import LOST_UP, read_columns
from twipr_simulation.traces.table_header import find_header, name_and_unit
from twipr_simulation.traces.table_notes import (
    with_stated_count,
    with_stated_units,
    without_closing_lines,
)
from twipr_simulation.traces.timeline import by_number, by_time, round_trips

_HEADER_LINES = 50  # Fewer than in a log, since each is tried for every role.
_LEAST_MEDIAN = 0.05  # ms; no network is faster.
# Words in a header that show its delays to be there and back. `latency` and `delay` do not.
_ROUND_TRIP = re.compile(r"rtt|round|ping|icmp|\bttl\b|resp|reply|\back\b|^column \d")
_WAYS = ("uplink", "downlink")


def _median(values: Array) -> float:
    """Of the positive ones; 0 if there are none."""
    positive = values[values > 0]
    return float(np.median(positive, overwrite_input=True)) if len(positive) else 0.0


@dataclass
class _Table:
    source: Source
    names: dict[str, str]  # By role, as are the columns.
    columns: dict[str, Array]
    unit_in_cells: set[str]  # The roles whose cells state their unit.
    all_names: list[str]

    def refusal(self, role: str, why: str) -> InputError:
        """The error that asks for the flag which names this role's column."""
        return self.source.refusal(
            f"{self.names[role]!r} {why}", f"--{role}-column".replace("_", "-")
        )

    def stamps(self, role: str) -> Array | None:
        """In s."""
        if (values := self.columns.get(role)) is None:
            return None
        if not len(known := values[np.isfinite(values)]) and role == "time":
            raise self.refusal(role, "holds no time stamps")
        unit = self.source.options.time_unit.replace("auto", "")
        unit = unit or name_and_unit(self.names[role])[1]
        size, step = abs(known[0]) if len(known) else 0, _median(np.diff(known))
        # The present, counted from 1970, has a size of its own in each unit.
        dated = [each for each, seconds in SECONDS_IN.items() if 6e8 < size * seconds < 5e9]
        if unit and dated and dated != [unit] and self.source.options.time_unit == "auto":
            text = f"{self.names[role]!r} is in {dated[0]} by its size, and in {unit} by its name"
            raise self.source.refusal(text, "--time-unit")
        # Probes are not a fraction of a millisecond apart.
        if not (unit := unit or "".join(dated) or "s" * (step < 1 or role in self.unit_in_cells)):
            text = f"{self.names[role]!r} states no unit; end its name with _s, _ms, _us or _ns"
            raise self.source.refusal(text, "--time-unit")
        self.source.units["times"] = unit
        origin = self.columns.get("time", values)
        return np.asarray((values - origin[np.isfinite(origin)][:1].sum()) * SECONDS_IN[unit])

    def _delay_unit(self, role: str, typical: float, measured: float) -> str:
        """`typical` is the median round trip as written, and `measured` that by time stamps (s)."""
        name, source = self.names[role], self.source
        if source.options.unit != "auto":
            return source.options.unit
        by_stamps = [
            u for u, size in SECONDS_IN.items() if measured / 2 < typical * size < 2 * measured
        ]
        unit = name_and_unit(name)[1] or "ms" * (role in self.unit_in_cells) or "".join(by_stamps)
        if not unit:
            text = f"{name!r} states no unit; head it with a name such as rtt_ms or rtt_us"
            raise source.refusal(text, "--unit")
        if unit == "ms" and 0 < typical < _LEAST_MEDIAN and not by_stamps:
            source.doubt(f"the median round trip is {typical:.3g} ms; is it in seconds?", "--unit")
        return unit

    def _mark_losses(self, values: Array, name: str, whole: bool) -> None:
        """Turn the numbers that stand for a loss into NaN. `whole` is for round trips."""
        source, marks = self.source, []
        with contextlib.suppress(ValueError):  # A word was dealt with in the cells.
            marked = values == parse_number(source.options.loss_mark)
            if whole and not marked.any():
                source.doubt(f"no cell of {name!r} holds the loss mark", "--loss-mark")
            values[marked] = math.nan
        if (negative := np.unique(values[values < 0])).size:
            if len(negative) > 1 or source.options.loss_mark:
                row = int(np.flatnonzero(values < 0)[0]) + 1
                raise source.refusal(f"a delay cannot be negative, but {name!r} is in row {row}")
            source.remark(f"{negative[0]:g} in {name!r} marks a loss", "--loss-mark")
            values[values < 0] = math.nan
        if source.options.loss_mark or not whole or not (usual := _median(values)):
            return
        sample = values[:: len(values) // 100_000 + 1]
        low, most = (
            np.quantile(sample[sample > 0], 0.05) if (sample > 0).any() else 1,
            np.nanmax(values),
        )
        if low > usual / 5 and low != 1 and len(np.unique(sample[sample > 0])) > 2:
            marks.append(0.0)  # Far below the others, and so no rounded time.
        digits = f"{most:.12g}".replace(".", "").strip("0")
        timeout = len(digits) < 3 or not digits.strip("9") or math.log2(most + 1) % 1 == 0
        if timeout and most > 20 * usual and (values == most).sum() > 1:
            marks.append(most)
        for mark in marks:
            if count := int((values == mark).sum()):
                source.doubt(f"{count} round trips of {mark:g} are taken for losses", "--loss-mark")
                values[values == mark] = math.nan

    def _contradicts(self, role: str, lost: Array) -> bool:
        """Whether the probes that a flag calls lost are those with the ordinary delays."""
        delays = next(
            (self.columns[x] for x in ("round_trip", "uplink") if x in self.columns), None
        )
        if delays is None or getattr(self.source.options, f"{role}_column"):
            return False
        flagged, others = delays[lost > 0], delays[lost == 0]
        if (flagged > 0).sum() > len(delays) / 2 and len(np.unique(others[:1000])) > 1:
            raise self.refusal(role, "would mark most probes as lost, though they have round trips")
        varied = len(np.unique(flagged[flagged > 0][:1000])) > 2
        return varied and len(np.unique(others[others > 0][:1000])) <= 1

    def _flagged(self) -> Array:
        """For each probe: 0 if it is not flagged as lost, else LOST_UP or 1."""
        lost = np.zeros(len(next(iter(self.columns.values()))), np.int8)
        for role in ("success", "loss"):
            if (flags := self.columns.get(role)) is None:
                continue
            if not np.isin(flags, (0, 1, LOST_UP, 100) if role == "loss" else (0, 1)).all():
                raise self.refusal(role, "holds more than yes and no, so it marks no single probes")
            found = np.where(flags == 100, 1, flags) if role == "loss" else flags == 0
            if self._contradicts(role, found):
                raise self.refusal(
                    role, "would mark the answered probes; does it mean the opposite?"
                )
            lost = np.maximum(lost, found.astype(np.int8))
        return lost.astype(float)

    def _joined(self, trips: Array, up: Array, down: Array) -> list[Array]:
        """Round trips with the delays of both ways beside them, all in s."""
        idle = ~(trips > 0)
        lost_up, lost_down = idle & ~(up >= 0), idle & ~(down >= 0)
        trips[lost_up | lost_down] = math.nan
        adds_up = np.abs(up + down - trips) <= 0.1 * trips + 1e-3
        if (apart := int((~adds_up & ~idle).sum())) > len(trips) / 20:
            raise self.refusal("round_trip", f"is not the sum of the two ways in {apart} rows")
        # The delay of one way is only as good as the two hosts' clocks.
        split = adds_up & (up >= 0) & (down >= 0)
        up = np.where(split, up, np.nan_to_num(trips) / 2)
        return [np.where(lost_up, math.nan, up), np.where(split, down, trips - up)]

    def delays(self, measured: Array | None) -> list[Array]:
        """In s. `measured` are the round trips by the time stamps of probe and reply."""
        lost, columns = (
            self._flagged() if {"loss", "success"} & self.names.keys() else 0,
            self.columns,
        )
        roles = [role for role in ("round_trip", *_WAYS) if role in columns]
        if not roles and measured is not None:
            if not (self.source.options.reply_time_column or self._says_round_trip()):
                raise self.refusal("reply_time", "may be when the probe arrived, or its reply")
            measured[columns["reply_time"] <= 0] = math.nan
            self._mark_losses(measured, self.names["reply_time"], False)
            return self._with_flags([measured], lost)
        for role in roles:
            columns[role][np.asarray(lost) > 0] = math.nan
        marked = len(roles) == 3 and ((columns["uplink"] < 0) | (columns["downlink"] < 0))
        for role in roles[:1] if len(roles) == 3 else roles:
            whole = role == "round_trip" and not np.any(marked)
            self._mark_losses(columns[role], self.names[role], whole)
        typical = _median(columns[roles[0]]) * (1 + (roles[0] in _WAYS))
        by_stamps = 0.0 if measured is None else _median(measured)
        unit = self.source.units["delays"] = self._delay_unit(roles[0], typical, by_stamps)
        for role in roles:
            own = name_and_unit(self.names[role])[1] if self.source.options.unit == "auto" else ""
            columns[role] /= round(1 / SECONDS_IN[own or unit])
        found = [columns[role] for role in roles]
        found = self._joined(*found) if len(found) == 3 else found
        if len(found) == 1:
            found = [self._round_trips(found[0], by_stamps)]
        return self._with_flags(found, lost)

    def _says_round_trip(self) -> bool:
        return any(_ROUND_TRIP.search(name.replace("_", " ")) for name in self.all_names)

    def _round_trips(self, values: Array, by_stamps: float) -> Array:
        """From the only column of delays."""
        options, name = self.source.options, self.names["round_trip"]
        if options.round_trip_column:
            return values
        if {options.uplink_column, options.downlink_column} - {"", "none"}:
            return 2 * values
        one_way = r"owd|one ?way|\b(up|down)(link|stream)?\b|\b[ud]l\b"
        if re.search(one_way, name.replace("_", " ")) or not self._says_round_trip():
            text = f"{name!r} may be one way or the round trip; name it rtt if it is that"
            raise self.source.refusal(text, "--round-trip-column, or --uplink-column for one way")
        if by_stamps and not 0.8 < _median(values) / by_stamps < 1.25:
            raise self.refusal(
                "round_trip",
                f"gives a median of {_median(values) * 1e3:.3g} ms, but the time stamps give "
                f"{by_stamps * 1e3:.3g} ms",
            )
        return values

    @staticmethod
    def _with_flags(delays: list[Array], lost: Array | int) -> list[Array]:
        if not np.any(lost):
            return delays
        if len(delays) == 1:
            delays = [np.nan_to_num(delays[0]) / 2, delays[0] / 2]
        up = np.where(lost == LOST_UP, math.nan, np.where(lost, 0, delays[0]))
        return [up, np.where(lost, math.nan, delays[1])]

    def numbers(self) -> Array | None:
        if (numbers := self.columns.get("sequence")) is None:
            return None
        steps = np.diff(numbers)
        if (numbers % 1 != 0).any() or min((steps < 0).sum(), (steps > 0).sum()) > 0.4 * len(steps):
            raise self.refusal(
                "sequence", "is not a rising whole number, so its gaps are no losses"
            )
        return None if len(steps) and not steps.any() else numbers


def _stamps_replies(source: Source, stamps: Array, trips: Array) -> bool:
    """Probes leave more steadily than their replies arrive."""
    if source.options.stamped != "auto" or len(stamps) < 20:
        return source.options.stamped == "answered"
    steps, changes = np.diff(stamps[:10_000]), np.diff(trips[:10_000])
    plain = np.isfinite(steps - changes) & (steps < 1.5 * np.nanquantile(steps, 0.25))
    if answered := bool(np.std((steps - changes)[plain]) < np.std(steps[plain]) / 2):
        source.remark("the time stamps are taken for those of the replies", "--stamped")
    return answered


def _counts_rows(
    source: Source, delays: list[Array], stamps: Array, answered: bool, numbers: Array
) -> bool:
    """Whether the user takes gaps in the time stamps for losses. Asks if the numbers deny them."""
    if source.options.gaps == "nothing" or not (np.diff(numbers) == 1).all():
        return False
    if source.options.gaps == "lost":
        return True
    try:
        more = len(by_time(Source(source.path), delays, stamps, answered).delays[0]) - len(numbers)
    except InputError:  # The gaps are no whole intervals.
        return False
    if more > 2:
        text = f"its numbers show no loss, but its time stamps have room for {more} more probes"
        raise source.refusal(text, "--gaps")
    return False


def read_probes(source: Source, text: str, first_line: int = 1) -> Probes:
    """The table that is `text`. Messages count its lines from `first_line`."""
    lines = [line.lower() for line in first_lines(text, _HEADER_LINES)]
    header, places = find_header(source, lines)
    rows = without_closing_lines(source, header, text)
    header = with_stated_units(header, places, lines)
    names = {role: header.names[at] for role, at in places.items()}
    columns, unit_in_cells = read_columns(source, header, places, rows, first_line)
    table = _Table(source, names, columns, unit_in_cells, header.names)
    if not len(next(iter(table.columns.values()))):
        raise source.refusal("the trace has no rows")
    if name_and_unit(names.get("round_trip", ""))[0] == "time":
        rising = np.mean(np.diff(table.columns["round_trip"], prepend=0) >= 0) > 0.9
        if rising and not source.options.round_trip_column:
            raise source.refusal("it has no column of round trips", "--round-trip-column")
    if np.isin(table.columns.get("reply_time", 2), (0, 1)).all():  # Such as `recv`: a flag.
        names["success"], table.columns["success"] = (
            names.pop("reply_time"),
            table.columns.pop("reply_time"),
        )
    sent, answered = table.stamps("time"), table.stamps("reply_time")
    delays = table.delays(None if sent is None or answered is None else answered - sent)
    numbers, stamps = table.numbers(), answered if sent is None else sent
    source.columns |= {role.replace("_", " "): name for role, name in names.items()}
    if unused := [name for at, name in enumerate(header.names) if at not in places.values()]:
        source.columns["not used"] = ", ".join(unused)
    late = sent is None or _stamps_replies(source, sent, round_trips(delays))
    if (
        numbers is not None
        and stamps is not None
        and _counts_rows(source, delays, stamps, late, numbers)
    ):
        numbers = None
    if numbers is not None:
        guessed = not (
            re.search("seq|packet|pkt", names["sequence"]) or source.options.sequence_column
        )
        probes = by_number(source, delays, stamps, late, numbers, guessed)
    else:
        probes = Probes(delays) if stamps is None else by_time(source, delays, stamps, late)
    return with_stated_count(source, text, probes, numbers is not None)
