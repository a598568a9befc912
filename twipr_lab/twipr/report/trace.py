"""A measured trace in figures, words and pictures, before any trial runs on it."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from twipr.recordings.recording import Array
from twipr.report.charts import FILTERED, REFERENCE, Chart, Figure, Series, thin
from twipr.statistics.text import printable
from twipr_common.words import counted
from twipr_simulation.network.channel import Station
from twipr_simulation.traces.files import Packets, read, replayed
from twipr_simulation.traces.source import Source

_PERIOD = 0.035  # s; a Mahimahi trace has round trips only for a given traffic.
_MOST_CYCLES = 200_000
_STRETCHES = 64  # Of the plots of loss, and of that in the terminal.
_BARS = " ▁▂▃▄▅▆▇█"
_PERCENTILES = {"min": 0, "p50": 50, "p90": 90, "p99": 99, "max": 100}


def _bursts(trips: Array, times: Array | None) -> dict[str, Any]:
    edges = np.flatnonzero(np.diff(np.isnan(trips), prepend=False, append=False))
    starts, ends = edges[::2], edges[1::2]
    longest = None
    if times is not None and len(starts):
        after = np.append(times, times[-1] * len(times) / (len(times) - 1))
        longest = float((after[ends] - after[starts]).max()) * 1e3
    return {
        "count": len(starts),
        "mean": float(np.mean(ends - starts)) if len(starts) else 0,
        "longest": int((ends - starts).max(initial=0)),
        "longest_ms": longest,
    }


class Inspection(NamedTuple):
    """`figures` are what `twipr trace --json` prints."""

    figures: dict[str, Any]
    trips: Array  # s
    times: Array | None  # s

    def _stretches(self) -> list[Array]:
        return np.array_split(self.trips, min(_STRETCHES, len(self.trips)))

    def _sketch(self) -> list[tuple[str, str]]:
        highest = [1e3 * np.nan_to_num(part).max() for part in self._stretches()]
        lost = [100 * np.isnan(part).mean() for part in self._stretches()]
        return [
            (
                title,
                "|"
                + "".join(_BARS[math.ceil(8 * each / (max(values) or 1))] for each in values)
                + f"| up to {max(values):.4g} {unit}",
            )
            for title, values, unit in (("slowest", highest, "ms"), ("lost", lost, "%"))
        ]

    def text(self) -> str:
        """For a terminal."""
        found, bursts = self.figures, self.figures["bursts"]
        probes = f"{found['probes']}"
        if found["interval_ms"]:
            probes += f", {found['interval_ms']:.4g} ms apart, over {found['duration']:.4g} s"
        in_a_row = f"{bursts['count']}; {bursts['mean']:.3g} probes on average, "
        in_a_row += f"{bursts['longest']} at most"
        in_a_row += f" ({bursts['longest_ms']:.4g} ms)" if bursts["longest_ms"] else ""
        delays = found["round_trip_ms"]
        rows = [
            ("file", f"{found['file']} ({found['kind']})"),
            ("columns", "; ".join(f"{role}: {name}" for role, name in found["columns"].items())),
            ("units", "; ".join(f"{what} in {unit}" for what, unit in found["units"].items())),
            ("probes", probes),
            ("loss", f"{found['loss_rate']:.2%} ({counted(found['lost'], 'probe')})"),
            ("bursts", in_a_row * bool(bursts["count"])),
            (
                "round trip",
                "none answered"
                if delays["p50"] is None
                else ", ".join(f"{name} {value:.4g}" for name, value in delays.items()) + " ms",
            ),
            ("replayed", "by time" if found["replay"] == "time" else "one probe in each cycle"),
            *self._sketch(),
            *(("note", text) for text in found["notes"]),
            *(("check", text) for text in found["warnings"]),
        ]
        lines = (f"{title:<11} {text}" for title, text in rows if text)
        return "\n".join(printable(line, "?") for line in lines)

    def figure(self) -> Figure:
        """Round trips and losses from start to end, and the round trips' histogram."""
        x = np.arange(1.0, len(self.trips) + 1) if self.times is None else self.times
        label, ends = "probe" if self.times is None else "time, s", (x[0], x[-1])
        lost = np.array([100 * np.isnan(part).mean() for part in self._stretches()])
        middles = np.array([part.mean() for part in np.array_split(x, len(lost))])
        answered = np.isfinite(self.trips)
        trips = 1e3 * self.trips[answered]
        counts, edges = np.histogram(trips, 60)
        curve = Series("", *thin(x[answered], trips), FILTERED, "thin")
        losses = Series("", middles, lost, REFERENCE, "bars")
        spread = Series("", (edges[1:] + edges[:-1]) / 2, counts.astype(float), FILTERED, "bars")
        charts = [
            Chart("Round trip", "ms", label, [curve], x_range=ends, y_covers=(0,)),
            Chart("Probes lost", "%", label, [losses], x_range=ends, y_covers=(0, 1)),
            Chart("Answered probes", "count", "round trip, ms", [spread]),
        ]
        return Figure("trace", "", "", charts)


def inspect(source: Source) -> Inspection:
    """Read the trace as a trial would."""
    found = read(source)
    if isinstance(found, Packets):
        kind, trips, times = found.kind, found.fates.round_trips(), found.times
        times = times if times is not None and len(times) > 1 and times[-1] > 0 else None
        count, stamps = len(trips), times
    else:
        cycles = min(_MOST_CYCLES, math.ceil(found[-1] / _PERIOD))
        fates = itertools.islice(replayed(source, found).fates(Station(), _PERIOD), cycles)
        trips = np.array([up[0] + down[0] for up, down in fates])
        kind, times, count, stamps = "mahimahi", np.arange(cycles) * _PERIOD, len(found), found
        source.units["times"] = "ms"
        source.remark("its probes are chances to deliver; the round trips are for 35 ms cycles")
    answered = 1e3 * trips[np.isfinite(trips)]
    steps = np.diff(stamps) if stamps is not None and len(stamps) > 1 else None
    figures = {
        "format": 1,
        "file": str(source.path),
        "kind": kind,
        "columns": source.columns,
        "units": source.units,
        "probes": count,
        "lost": len(trips) - len(answered),
        "loss_rate": (len(trips) - len(answered)) / len(trips),
        "bursts": _bursts(trips, times),
        "round_trip_ms": {
            name: round(float(np.percentile(answered, rank)), 6) if len(answered) else None
            for name, rank in _PERCENTILES.items()
        },
        "interval_ms": None if steps is None else round(float(np.median(steps)) * 1e3, 6),
        "duration": None if stamps is None else round(float(stamps[-1]), 6),
        "replay": "cycle" if times is None else "time",
        "notes": source.remarks,
        "warnings": source.doubts,
    }
    return Inspection(figures, trips, times)
