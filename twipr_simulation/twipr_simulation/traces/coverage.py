"""Which part of a long trace each trial meets."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twipr_simulation.network.channel import Channel, CycleDelays, Series, Station
from twipr_simulation.network.medium.shared_channel import SharedChannel
from twipr_simulation.network.parts import parts_of
from twipr_simulation.network.recorded import RecordedDelays, Trace
from twipr_simulation.traces.files import TimedTrace
from twipr_simulation.traces.mahimahi import Opportunities

_Measured = Trace | TimedTrace | Opportunities
# With this step, any number of seeds in a row start almost evenly apart.
_GOLDEN_SECTION = (5**0.5 - 1) / 2
_MOST_SEEDS = 1_000_000  # More start in every second of any trace.


def _length(trace: Channel, period: float, duration: float) -> float:
    """In cycles, of a measured trace that outlasts a trial; else 0."""
    if not isinstance(trace, _Measured):
        return 0
    # A program that lists the delays itself means them for those very cycles.
    if isinstance(trace, Trace) and not (
        trace.understood or isinstance(trace.cycles, RecordedDelays)
    ):
        return 0
    cycles = trace.length_in_cycles(period)
    return cycles if cycles > duration / period + 2 else 0


def _longest(channel: Channel, period: float, duration: float) -> float:
    return max(_length(part, period, duration) for part in parts_of(channel))


def start_of(channel: Channel, seed: int, period: float, duration: float) -> int:
    """The cycle of its longest trace at which the trial with this seed begins."""
    return int(seed * _GOLDEN_SECTION % 1 * _longest(channel, period, duration))


class _Later(NamedTuple):
    trace: _Measured
    first: int

    def fates(self, station: Station, period: float) -> Iterator[CycleDelays]:
        return self.trace.fates_from(self.first, period)


def from_trials_start(channel: Channel, seed: int, period: float, duration: float) -> Channel:
    """As the trial of `duration` (s) with this seed meets it."""
    if not (start := start_of(channel, seed, period, duration)):
        return channel
    if isinstance(channel, Series):
        return Series([from_trials_start(part, seed, period, duration) for part in channel.parts])
    if isinstance(channel, SharedChannel):
        return replace(channel, further=from_trials_start(channel.further, seed, period, duration))
    assert isinstance(channel, _Measured)
    return _Later(channel, start)


def coverage(
    channel: Channel, seeds: Sequence[int], period: float, duration: float
) -> float | None:
    """The fraction of a long trace that whole trials with these seeds meet; None for no such."""
    if not (length := _longest(channel, period, duration)) or not seeds:
        return None
    starts = np.sort(np.array(seeds[:_MOST_SEEDS]) * _GOLDEN_SECTION % 1)
    gaps = np.diff(starts, append=starts[0] + 1)
    return round(float(np.minimum(gaps, duration / period / length).sum()), 6)
