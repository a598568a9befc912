"""`twipr_brick.playback`, compiled. The voltages stay in `Arrays.sequences`, by their cycle."""

import math
from typing import Any

from twipr_brick.playback import REMEMBERED
from twipr_description.compiling import njit


@njit(cache=True)
def start(playback: Any) -> None:
    playback.sample_times[:] = math.nan
    playback.due[:] = -1
    playback.allowed_until = playback.cycle = playback.first = playback.newest = -1
    playback.sampled_at = playback.round_trip = math.nan


@njit(cache=True)
def sampled(playback: Any, cycle: int, now: float) -> None:
    """Note that the sample of `cycle` was taken at `now` (s) and awaits an answer."""
    if playback.first < 0:
        playback.first, playback.newest = cycle, cycle - 1
    playback.cycle, playback.sample_times[cycle % REMEMBERED] = cycle, now


@njit(cache=True)
def offer(playback: Any, program: Any, cycle: int, columns: int, now: float) -> bool:
    """Keep the answer to `cycle`, unless it is too late, repeated or overtaken."""
    behind, sampled_at = playback.cycle - cycle, playback.sample_times[cycle % REMEMBERED]
    if math.isnan(sampled_at) or behind >= REMEMBERED:
        return False
    playback.sample_times[cycle % REMEMBERED] = math.nan
    round_trip, age = now - sampled_at, max(0, behind + 1 - program.delay)
    in_time = not age and round_trip < program.deadline
    allowed = cycle <= playback.allowed_until and round_trip < program.deadline + playback.allowance
    dropped = cycle <= playback.newest or not (program.takes_late or in_time or allowed)
    playback.late_total += dropped or age > 0
    if dropped or age >= columns:
        return False
    at, playback.newest = (cycle + age) % REMEMBERED, cycle
    playback.due[at], playback.due_age[at], playback.due_columns[at] = cycle + age, age, columns
    playback.due_sampled_at[at], playback.due_round_trip[at] = sampled_at, round_trip
    return True


@njit(cache=True)
def advance(playback: Any, due: int) -> bool:
    """Go on to the answer to cycle `due`. Returns whether `playing` has a column `age`."""
    if due < playback.first:
        return False
    at = due % REMEMBERED
    if playback.due[at] == due:
        playback.age, playback.columns = playback.due_age[at], playback.due_columns[at]
        playback.playing, playback.silence = due - playback.age, 0
        playback.sampled_at = playback.due_sampled_at[at]
        playback.round_trip = playback.due_round_trip[at]
    else:
        playback.round_trip = math.nan
        playback.age += 1
        playback.silence += 1
    playback.lost = playback.age > 0
    if playback.lost:
        playback.lost_total += 1
        playback.longest_burst = max(playback.longest_burst, playback.silence)
    return bool(playback.age < playback.columns)
