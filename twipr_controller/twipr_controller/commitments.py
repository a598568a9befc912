"""The inputs that act between a sample and the first input that can answer it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twipr_controller.interface import LEFT, RIGHT, Array, Sample
from twipr_description.compiling import njit

_MOST = 128  # More than the longest delay and the longest sequence together.
# `length` voltages of each motor, which were planned to act from the sample of `step` on.
COMMITMENTS = np.dtype([("step", "i8"), ("length", "i8"), ("inputs", "f8", (2, _MOST))], align=True)


@njit(cache=True)
def before(planned: Any, step: int, left: float, right: float, delay: int) -> Array:
    """2 x `delay` voltages from `step` on, the first of which are `left` and `right`."""
    inputs, passed = np.zeros((2, delay)), max(0, step - planned.step)
    inputs[LEFT, 0], inputs[RIGHT, 0] = left, right
    for column in range(1, min(delay, planned.length - passed)):
        for side in (LEFT, RIGHT):
            inputs[side, column] = planned.inputs[side, passed + column]
    return inputs


@njit(cache=True)
def add(planned: Any, step: int, committed: Array, sequence: Array) -> None:
    """Note the `sequence` that follows the inputs which `before` gave for `step`."""
    delay = committed.shape[1]
    planned.step, planned.length = step, min(_MOST, delay + sequence.shape[1])
    for side in (LEFT, RIGHT):
        for at in range(planned.length):
            planned.inputs[side, at] = (
                committed[side, at] if at < delay else sequence[side, at - delay]
            )


class Commitments:
    """The input being applied is known. Those still on their way are taken to arrive."""

    def __init__(self, delay: int) -> None:
        self._delay = delay
        self.reset()

    def reset(self) -> None:
        """Forget all plans."""
        self._planned, self._committed = np.zeros(1, COMMITMENTS), np.zeros((2, self._delay))

    def before(self, sample: Sample, delay: int = 0) -> Array:
        """2 x `delay` voltages, the first acting from `sample` on. 0 is the designed delay."""
        applied = float(sample.voltage_left), float(sample.voltage_right)
        if (delay := delay or self._delay) < 1:  # The kernels check no bounds.
            raise ValueError(f"the delay must be at least 1 period, not {delay}")
        self._committed = before(self._planned[0], sample.step, *applied, delay)
        return self._committed

    def add(self, sample: Sample, sequence: ArrayLike) -> None:
        """Note the inputs that follow those which `before` gave for `sample`."""
        voltages = np.array(sequence, float, order="C")
        if voltages.shape[:-1] != (2,):
            raise ValueError(f"a sequence has 2 x (M + 1) voltages, not shape {voltages.shape}")
        add(self._planned[0], sample.step, self._committed, voltages)
