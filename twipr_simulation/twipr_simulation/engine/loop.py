"""The reference loop and its simulated brick, compiled: from one sample at the host to the next."""

import math
from typing import Any

import numpy as np

from twipr_brick.link import SHORTEST_PACKET
from twipr_brick.messages import BALANCING, HISTORY_LENGTH, IDLE, NETWORK, encode_sequence
from twipr_brick.playback import REMEMBERED
from twipr_controller.interface import LEFT, RIGHT
from twipr_controller.sample_record import FIELDS
from twipr_description.compiling import literal_unroll, njit
from twipr_description.dynamics import Array
from twipr_driver import overtaken
from twipr_simulation import sample_sizes
from twipr_simulation.engine import cycle, playback
from twipr_simulation.engine.state import ANSWER, HOST_FREE, SAMPLE, Arrays

UP, DOWN = range(2)  # The directions of `Arrays.delays`.
_ANSWER_HEAD = SHORTEST_PACKET + len(encode_sequence(0, 0, ()))  # bytes
_COLUMN_BYTES = 8
# Else numba counts references to each of the `Arrays` in each call, which takes a sixth of a step.
# Such a kernel, and all that it calls, can allocate nothing.
_UNCOUNTED: dict[str, Any] = {"_nrt": False}


@njit(cache=True)
def _add_event(loop: Any, events: Any, time: float, kind: int, step: int, columns: int) -> None:
    event = events[loop.under_way]
    event.time, event.order = time, loop.made
    event.kind, event.step, event.columns = kind, step, columns
    loop.under_way += 1
    loop.made += 1


@njit(cache=True, inline="always")
def _send(arrays: Arrays, number: int, time: float, kind: int, step: int, columns: int) -> bool:
    """Returns whether any copy will arrive."""
    loop, way, arrives = arrays.loops[number], UP if kind == SAMPLE else DOWN, False
    for copy in range(arrays.delays.shape[-1]):
        delay = arrays.delays[number, step, way, copy]
        if not math.isnan(delay):
            _add_event(loop, arrays.events[number], time + delay, kind, step, columns)
            arrives = True
    return arrives


@njit(cache=True, inline="always")
def _run_cycle(arrays: Arrays, number: int) -> None:
    loop = arrays.loops[number]
    agent, balance, plant = loop.agent, loop.agent.balance, loop.robot.plant
    cycle.tick(loop, arrays.sequences[number], arrays.steps, arrays.pushes)
    row, step = arrays.rows[number, agent.cycle - 1], balance.step
    cycle.report(loop, row)
    arrays.late[number, agent.cycle - 1] = balance.playback.late_total + loop.overtaken
    if agent.phase != BALANCING or agent.program.local:
        return

    readings = agent.gyro, agent.left, agent.right, agent.voltage_left, agent.voltage_right
    for place in range(len(readings)):
        arrays.history[number, step, place] = readings[place]
    networked, traffic = balance.source == NETWORK, arrays.traffic[number, step]
    agent.read_time = max(
        plant.sense_time, plant.sample_time, 0 if networked else plant.onboard_time
    )
    traffic.sample_bytes, loop.next_size, loop.details_due = sample_sizes.sizes(
        loop.next_size, loop.details_due, agent.cycle, step, balance.playback.newest,
        networked, step >= agent.program.last_open_step,
    )  # fmt: skip
    traffic.sample_delay = traffic.answer_delay = math.nan
    traffic.answer_bytes = 0
    row.sample_lost = not _send(arrays, number, agent.now + agent.read_time, SAMPLE, step, 0)


@njit(cache=True)
def _count_overtaken(loop: Any, step: int, is_first_copy: bool) -> None:
    """As `twipr_driver.overtaken`."""
    if loop.newest_arrived < 0:
        loop.oldest_missing = step
    elif step > loop.newest_arrived + 1:
        loop.oldest_missing = max(loop.oldest_missing, step - overtaken.REMEMBERED)
    elif is_first_copy and loop.oldest_missing <= step < loop.newest_arrived:
        loop.overtaken += 1
    loop.newest_arrived = max(loop.newest_arrived, step)


@njit(cache=True)
def _serve(loop: Any, now: float, step: int) -> None:
    """No controller looks at an old sample, so that takes no time."""
    loop.at_host, loop.step = step > loop.newest, step
    loop.newest = max(loop.newest, step)
    loop.busy_until = now + (loop.agent.program.compute_time if loop.at_host else 0.0)


@njit(cache=True)
def _handle(loop: Any, events: Any, traffic: Any, place: int) -> None:
    agent, event = loop.agent, events[place]
    now, kind, step, columns = event.time, event.kind, event.step, event.columns
    loop.under_way -= 1
    events[place] = events[loop.under_way]
    sent, asked = traffic[step], agent.first_cycle + step
    age = now - asked * agent.program.period
    if kind == ANSWER:
        if math.isnan(sent.answer_delay):
            sent.answer_delay = age
        buffer = agent.balance.playback
        agent.rejected += not (
            columns and playback.offer(buffer, agent.program, asked, columns, now)
        )
    elif kind == HOST_FREE:
        step, loop.waiting = loop.waiting, -1
        _serve(loop, now, step)
    else:
        _count_overtaken(loop, step, math.isnan(sent.sample_delay))
        if math.isnan(sent.sample_delay):
            sent.sample_delay = age
        if loop.waiting < 0 and now >= loop.busy_until:
            _serve(loop, now, step)
            return
        if loop.waiting < 0:
            _add_event(loop, events, loop.busy_until, HOST_FREE, step, 0)
        loop.waiting = max(loop.waiting, step)


@njit(cache=True)
def _next_event(events: Any, count: int, before: float) -> int:
    """The place of the first event, or -1 if none comes `before` (s)."""
    first, key = -1, (before, -1)
    for place in range(count):
        own = events[place].time, events[place].order
        if own < key:
            first, key = place, own
    return first


@njit(cache=True, **_UNCOUNTED)
def next_sample(arrays: Arrays, number: int) -> bool:
    """Run until a new sample is at the host, unless one is. Returns whether one is.

    None is if the agent has stopped, or if more of its channel's delays must be drawn first.
    """
    loop, events = arrays.loops[number], arrays.events[number]
    agent = loop.agent
    while agent.phase != IDLE and not loop.at_host:
        # A packet that arrives exactly when a cycle starts is too late for it.
        place = _next_event(events, loop.under_way, (agent.cycle + 1) * agent.program.period)
        if place >= 0:
            _handle(loop, events, arrays.traffic[number], place)
        elif agent.balance.step + 1 < loop.drawn:
            _run_cycle(arrays, number)
        else:
            break
    return bool(loop.at_host)


@njit(cache=True, **_UNCOUNTED)
def read_sample(arrays: Arrays, number: int, step: int, sample: Any) -> None:
    """Fill `sample`, a `sample_record.SAMPLE`, with what the robot sent in `step`."""
    row = arrays.rows[number, arrays.loops[number].agent.first_cycle + step - 1]
    for name in literal_unroll(FIELDS):
        sample[name] = row[name]
    sample.history_rows = count = min(step + 1, HISTORY_LENGTH)
    for at in range(count):
        for place in range(sample.history.shape[1]):
            sample.history[at, place] = arrays.history[number, step + 1 - count + at, place]


@njit(cache=True, **_UNCOUNTED)
def answer(arrays: Arrays, number: int, sequence: Array) -> None:
    """Send `sequence`, 2 x (M + 1) voltages, for the sample that is at the host."""
    loop, columns, total = arrays.loops[number], sequence.shape[1], 0.0
    loop.at_host, asked = False, loop.agent.first_cycle + loop.step
    arrays.traffic[number, loop.step].answer_bytes = _ANSWER_HEAD + _COLUMN_BYTES * columns
    for column in range(columns):
        for side in (LEFT, RIGHT):
            total += float(np.float32(sequence[side, column]))
            if loop.agent.cycle - asked < REMEMBERED:  # Else its place is a newer one's.
                arrays.sequences[number, asked % REMEMBERED, side, column] = sequence[side, column]
    _send(arrays, number, loop.busy_until, ANSWER, loop.step, columns * math.isfinite(total))


@njit(cache=True, **_UNCOUNTED)
def step_all(arrays: Arrays, sequences: Array, answered: Any) -> None:
    """Send each robot's sequence where `answered`, and run all on to their next samples."""
    for number in range(len(arrays.loops)):
        if answered[number] and arrays.loops[number].at_host:
            answer(arrays, number, sequences[number])
        next_sample(arrays, number)
