"""The inputs that act between a sample and the first input that can answer it."""

import numpy as np

from twipr_controller.interface import LEFT, RIGHT, Array, Sample


class Commitments:
    """The input being applied is known. Those still on their way are taken to arrive."""

    def __init__(self, delay: int) -> None:
        self._delay = delay
        self._inputs = np.zeros((2, delay))
        self.reset()

    def reset(self) -> None:
        """Forget all plans."""
        self._planned = [np.zeros((2, 0))]
        self._step = 0

    def before(self, sample: Sample, delay: int = 0) -> Array:
        """2 x `delay` voltages, the first acting from `sample` on. 0 is the designed delay."""
        delay = delay or self._delay
        if delay != self._inputs.shape[1]:
            self._inputs = np.zeros((2, delay))
        inputs = self._inputs
        if delay > 1:
            planned = np.concatenate(self._planned, axis=1)
            known = planned[:, sample.step - self._step :][:, :delay]
            inputs[:] = 0
            inputs[:, : known.shape[1]] = known
        inputs[LEFT, 0], inputs[RIGHT, 0] = sample.voltage_left, sample.voltage_right
        return inputs

    def add(self, sample: Sample, sequence: Array) -> None:
        """Note the inputs that follow those which `before` gave for `sample`."""
        self._planned, self._step = [self._inputs, np.array(sequence)], sample.step
