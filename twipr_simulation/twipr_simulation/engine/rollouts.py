"""Whole trials under the built-in controllers, with no Python between two cycles.

Each function runs every robot of a batch until it stops, or needs more of its channel's delays.
"""

import time
from typing import Any

import numpy as np

from twipr_controller import baselines
from twipr_controller.observer import controller as observer
from twipr_controller.sample_record import SAMPLE
from twipr_description.compiling import njit, types
from twipr_description.dynamics import Array
from twipr_simulation.engine.loop import answer, next_sample, read_sample
from twipr_simulation.engine.state import Arrays

_clock_gettime: Any = types.ExternalFunction("clock_gettime", types.intc(types.intc, types.uintp))
_MONOTONIC = time.CLOCK_MONOTONIC


@njit(cache=True)
def _now(scratch: Any) -> float:
    """s. Numba has no clock of its own."""
    _clock_gettime(_MONOTONIC, scratch.ctypes.data)
    seconds, nanoseconds = scratch
    return float(seconds + 1e-9 * nanoseconds)


@njit(cache=True)
def _note_time(arrays: Arrays, number: int, taken: float) -> None:
    loop = arrays.loops[number]
    arrays.compute_times[number, loop.answers] = taken
    loop.answers += 1


@njit(cache=True)
def under_baseline(arrays: Arrays, memories: Any, rates: Array) -> None:
    """The further arguments are those of `baselines.respond`, with one memory for each robot."""
    samples, scratch = np.zeros(1, SAMPLE), np.zeros(2, np.int64)
    for number in range(len(arrays.loops)):
        while next_sample(arrays, number):
            read_sample(arrays, number, arrays.loops[number].step, samples[0])
            started = _now(scratch)
            sequence = baselines.respond(memories[number : number + 1], rates, samples)
            _note_time(arrays, number, _now(scratch) - started)
            answer(arrays, number, sequence)


@njit(cache=True)
def under_observer(
    arrays: Arrays, memories: Any, beliefs: Any, filters: Any, laws: Any, rates: Array
) -> None:
    """The further arguments are those of `observer.respond`. All but `rates` are for each robot."""
    samples, scratch = np.zeros(1, SAMPLE), np.zeros(2, np.int64)
    nothing_expected = np.empty((2, 0))
    for number in range(len(arrays.loops)):
        own = memories[number : number + 1], beliefs[number], filters[number], laws[number]
        while next_sample(arrays, number):
            read_sample(arrays, number, arrays.loops[number].step, samples[0])
            started = _now(scratch)
            sequence = observer.respond(*own, rates, samples, nothing_expected)
            _note_time(arrays, number, _now(scratch) - started)
            answer(arrays, number, sequence)
