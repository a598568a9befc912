"""Whole trials under the built-in controllers, with no Python between two cycles.

Each function runs every robot of a batch until it stops, or needs more of its channel's delays.
"""

import ctypes
import time
from typing import Any

import numpy as np
from llvmlite.binding import add_symbol

from twipr_controller import baselines
from twipr_controller.observer import controller as observer
from twipr_controller.sample_record import SAMPLE
from twipr_description.compiling import njit, types
from twipr_description.dynamics import Array
from twipr_simulation.engine.loop import answer, next_sample, read_sample
from twipr_simulation.engine.state import Arrays

# Numba has no clock of its own. Cached code can call one only by a name, not by its address.
_CLOCK = ctypes.CFUNCTYPE(ctypes.c_double)(time.perf_counter)
add_symbol("twipr_clock", ctypes.cast(_CLOCK, ctypes.c_void_p).value)
_now: Any = types.ExternalFunction("twipr_clock", types.float64())


@njit(cache=True)
def _note_time(arrays: Arrays, number: int, taken: float) -> None:
    loop = arrays.loops[number]
    arrays.compute_times[number, loop.answers] = taken
    loop.answers += 1


@njit(cache=True)
def under_baseline(arrays: Arrays, memories: Any, rates: Array) -> None:
    """The further arguments are those of `baselines.respond`, with one memory for each robot."""
    samples = np.zeros(1, SAMPLE)
    for number in range(len(arrays.loops)):
        while next_sample(arrays, number):
            read_sample(arrays, number, arrays.loops[number].step, samples[0])
            started = _now()
            sequence = baselines.respond(memories[number : number + 1], rates, samples)
            _note_time(arrays, number, _now() - started)
            answer(arrays, number, sequence)


@njit(cache=True)
def under_observer(
    arrays: Arrays, memories: Any, beliefs: Any, filters: Any, laws: Any, rates: Array
) -> None:
    """The further arguments are those of `observer.respond`. All but `rates` are for each robot."""
    samples = np.zeros(1, SAMPLE)
    nothing_expected = np.empty((2, 0))
    for number in range(len(arrays.loops)):
        own = memories[number : number + 1], beliefs[number], filters[number], laws[number]
        while next_sample(arrays, number):
            read_sample(arrays, number, arrays.loops[number].step, samples[0])
            started = _now()
            sequence = observer.respond(*own, rates, samples, nothing_expected)
            _note_time(arrays, number, _now() - started)
            answer(arrays, number, sequence)
