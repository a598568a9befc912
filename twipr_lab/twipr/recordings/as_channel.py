"""The delays and losses of a recording, as a channel."""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from twipr.recordings.recording import Array, Recording
from twipr_brick import messages
from twipr_common.settings import InputError
from twipr_simulation.channel_text import load_channel
from twipr_simulation.network.channel import LOST, Channel, CycleDelays
from twipr_simulation.network.parts import parts_of
from twipr_simulation.network.recorded import RecordedDelays, Trace

MAX_STEPS = 2_000_000
SPACING = 1e-6  # s between answers that must arrive in order


def _unanswered(rows: Recording, arrived: NDArray[np.bool_], delay: int) -> NDArray[np.bool_]:
    """For each step, whether its answer was missing when it fell due."""
    steps = rows["step"].astype(int)
    missed = np.zeros(len(arrived) + delay, bool)  # By the step at which the answer was due.
    missed[delay:] = ~arrived
    missed[steps] = rows["lost"] == 1
    # A real robot's lost sample takes its news along. The counts in the next one make up for it.
    totals, ages = np.nan_to_num(rows["lost_total"]), np.nan_to_num(rows["age"])
    for row in np.flatnonzero(np.diff(steps) > 1):
        gap = missed[steps[row] + 1 : steps[row + 1] + 1]
        gap[max(0, len(gap) - int(ages[row + 1])) :] = True
        unexplained = int(totals[row + 1] - totals[row] - gap.sum())
        gap[np.flatnonzero(~gap[:-1])[: max(0, unexplained)]] = True
    return missed[delay:]


def _read_times(rows: Recording, delay: int) -> Array:
    """Of each row's round trip, what reading the sensors took (s). A replay takes its own time."""
    # The round trip is that of an earlier sample, whose time the sample after it reports.
    reported = rows["step"] - delay - np.nan_to_num(rows["age"]) + 1
    return np.asarray(np.interp(reported, rows["step"], np.nan_to_num(rows["read_time"])))


def _network_times(rows: Recording, count: int, delay: int) -> Array:
    """For each step, what the network took of its round trip (s); the median where unknown."""
    own = _read_times(rows, delay) + np.nan_to_num(rows["host_time"])
    times = np.maximum(rows["round_trip"] - own, 0)
    known = np.isfinite(times) & (rows["lost"] != 1)
    by_due_step = np.full(count + delay, np.median(times[known]) if known.any() else 0.0)
    by_due_step[rows["step"][known].astype(int)] = times[known]
    return by_due_step[delay:]


def _late_answers(rows: Recording, delay: int, period: float) -> tuple[NDArray[np.int_], Array]:
    """The steps whose answers were applied late, and what the network took for each (s)."""
    taken = (rows["lost"] == 1) & (rows["round_trip"] > 0) & (rows["late_total"] > 0)
    taken &= rows["step"] >= delay + rows["age"]
    late, read = rows.select(taken), _read_times(rows, delay)[taken]
    # A replay that reads or computes faster must still miss the same cycles.
    least = (delay - 1 + late["age"]) * period + SPACING
    steps = (late["step"] - delay - late["age"]).astype(int)
    without_host = late["round_trip"] - np.nan_to_num(late["host_time"])
    return steps, np.where(without_host < least, least, without_host - read)


def trace_of(recording: Recording) -> Trace:
    """Row i has the delays of step i's sample and its answer. One that was never used is lost."""
    attempt = recording.last_attempt()
    # The row that reports a stop may repeat the step before it.
    rising = np.diff(np.maximum.accumulate(np.maximum(attempt["step"], -1)), prepend=-1) > 0
    rows = attempt.select(rising)
    if not len(rows):
        raise InputError(f"{recording.name}: the loop never closed, so there is nothing to replay")
    if (rows["source"] == messages.LOCAL).any():
        raise InputError(f"{recording.name}: a run in local mode has no packets to replay")
    if not np.isfinite(rows["lost"]).any():
        raise InputError(f"{recording.name}: it holds no delays or losses to replay")
    steps, period = rows["step"].astype(int), float(rows["period"][0])
    if steps[-1] >= MAX_STEPS:
        raise InputError(f"{recording.name}: more than the limit of {MAX_STEPS} cycles to replay")
    delay = int(np.clip(np.nan_to_num(rows["delay"][0]), 1, messages.MAX_DELAY))
    arrived = np.zeros(steps[-1] + 1, bool)
    arrived[steps] = rows["sample_lost"] != 1
    answered = arrived & ~_unanswered(rows, arrived, delay)
    times = _network_times(rows, len(arrived), delay)
    late_steps, late_times = _late_answers(rows, delay, period)
    answered[late_steps], times[late_steps] = arrived[late_steps], late_times

    # The agent refuses an overtaken answer, and the controller an overtaken sample. These were
    # not, so neither a guessed time nor the guessed split between the directions may reorder them.
    sent = np.flatnonzero(answered) * (period - SPACING)
    latest = np.minimum.accumulate((sent + times[answered])[::-1])[::-1]
    times[answered] = np.maximum(latest - sent, 0)
    uplink = np.minimum(times, period) / 2
    fates: list[CycleDelays] = [
        ((up,) if there else LOST, (time - up,) if back else LOST)
        for up, time, there, back in zip(
            uplink.tolist(), times.tolist(), arrived.tolist(), answered.tolist(), strict=True
        )
    ]
    # A recording that begins in mid-run says nothing of the steps before.
    return Trace(RecordedDelays(fates[steps[0] :]))


def recorded_trace(path: Path) -> Trace | None:
    """That of the recording at `path`, if it is one."""
    # Imported late: a built-in channel should not wait for rosbags.
    from twipr.recordings.readers import is_recording, read_recordings

    return trace_of(read_recordings(path)[0]) if is_recording(path) else None


def resolve_channel(
    spec: str, recorded: Callable[[Path], Trace | None] = recorded_trace
) -> Channel:
    """`load_channel`, but a recording is replayed; of a fleet's, the first robot."""
    channel = load_channel(spec, recorded)
    for part in parts_of(channel):
        if understood := getattr(part, "understood", ""):
            print(f"twipr: {spec}: {understood}", file=sys.stderr)
    return channel
