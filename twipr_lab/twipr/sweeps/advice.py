"""Why answers will be late on a channel, and what helps against that."""

import itertools
import math
from dataclasses import replace

import numpy as np

from twipr.recordings.recording import Array
from twipr_controller.settings import MAX_DELAY, ControllerSpecification
from twipr_simulation.network.channel import Station
from twipr_simulation.network.medium.shared_channel import SharedChannel
from twipr_simulation.network.parts import is_ours
from twipr_simulation.network.recorded import Trace
from twipr_simulation.world import World

MAX_CYCLES = 6000  # So many of a trial's first cycles are looked at.
TOLERATED = 0.02  # The fraction of answers that may be late without a word.
OUTAGE_TIME = 1.0  # s; no sequence lasts much longer.
# In a stall the round trip exceeds the usual one by more than this many periods.
STALL_PERIODS = 2.0
PLANNED_FOR = 0.25  # s; on a longer round trip no controller of ours stands reliably.


def _round_trips(world: World, period: float, duration: float) -> Array:
    """From each cycle's start until its answer is back, s; infinite if it never is."""
    cycles = min(MAX_CYCLES, max(1, round(duration / period)))
    if isinstance(world.channel, Trace):  # Its repeats tell nothing new.
        cycles = min(cycles, len(world.channel.cycles))
    fates = itertools.islice(world.channel.fates(Station(), period), cycles)
    trips = [min(up) + min(down) if up and down else math.inf for up, down in fates]
    return np.array([trip + world.plant.sample_time for trip in trips])


def _stalls(trips: Array, limit: float, period: float) -> list[tuple[float, float]]:
    """Start and length (s) of each spell in which packets were held up, and came in a rush."""
    usual = np.median(trips[np.isfinite(trips)])
    edges = np.flatnonzero(np.diff(trips >= limit, prepend=False, append=False))
    found = []
    for first, end in zip(edges[::2], edges[1::2], strict=True):
        spell = trips[first:end]
        longest = spell[np.isfinite(spell)].max(initial=0)
        # The first packet of a stall waits for all of it. In a spell of long delay, none does.
        if longest > max(usual + STALL_PERIODS * period, (end - first) * period / 2):
            found.append((first * period, max(longest, (end - first) * period)))
    return found


def slow_channel_advice(
    world: World,
    chosen: ControllerSpecification,
    takes_late: bool,
    follows_delay: bool,
) -> str:
    """One sentence for the user; empty where answers are in time, or lateness does no harm.

    It runs the channel ahead of any trial, and so says nothing of a user's own or a shared one.
    """
    if not is_ours(world.channel) or isinstance(world.channel, SharedChannel):
        return ""
    period = chosen.period_ms / 1e3
    trips = _round_trips(world, period, chosen.duration or world.experiment.duration)
    arrived = trips[np.isfinite(trips)]
    if chosen.mode != "networked" or not len(arrived):
        return ""
    limit = max(1, chosen.delay) * period if takes_late else chosen.answer_deadline
    usual, slow = np.median(arrived), np.quantile(arrived, 0.9)
    late = np.mean(arrived >= limit)

    untimed = replace(chosen, timeout_ms=0).answer_deadline
    if chosen.timeout_ms and late > TOLERATED and np.mean(arrived >= untimed) < late / 2:
        return (
            f"your timeout of {chosen.timeout_ms:g} ms drops {late:.0%} of the answers, since a "
            f"round trip takes about {usual * 1e3:.0f} ms; raise the timeout or leave it out"
        )

    stalls = _stalls(trips, limit, period) if usual < limit else []
    start, longest = max(stalls, key=lambda stall: stall[1], default=(0.0, 0.0))
    if longest >= OUTAGE_TIME:
        count = sum(length >= OUTAGE_TIME for _, length in stalls)
        what = "one outage of" if count == 1 else f"{count} outages of up to"
        cure = "standby carries the robot through"
        if chosen.on_exhausted != "local":
            cure = "for standby, set on_exhausted to local"
        return (
            f"the link has {what} {longest:.1f} s, {start:.0f} s into the run, and then delivers "
            f"a backlog; no delay helps against that: {cure}"
        )
    if stalls and sum(length for _, length in stalls) > late * len(arrived) * period / 2:
        typical = np.median([length for _, length in stalls])
        return (
            f"the link stalls {len(stalls)} times, for about {typical * 1e3:.0f} ms each, and "
            f"otherwise answers in {usual * 1e3:.0f} ms; each stall acts as a burst of "
            f"{int(longest / period)} losses or fewer, which a longer delay would not cure; "
            "on Wi-Fi, switch off background scans and power saving"
        )

    if late <= TOLERATED or (follows_delay and slow <= PLANNED_FOR):
        return ""
    trip = slow if slow >= limit else np.quantile(arrived, 1 - TOLERATED)
    delay = int(trip / period + 0.2) + 1
    if follows_delay or delay > MAX_DELAY:
        return (
            f"a round trip of about {trip * 1e3:.0f} ms is a standing delay too long to plan for; "
            "try mode local"
        )
    return (
        f"a round trip of about {trip * 1e3:.0f} ms is longer than the robot waits at a period "
        f"of {period * 1e3:g} ms, so {late:.0%} of the answers will be late; "
        f"against this standing delay, try delay {delay}"
    )
