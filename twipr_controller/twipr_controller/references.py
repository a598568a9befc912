"""The filtered step references, as far ahead as a plan reaches.

The agent generates the reference and reports it in each sample, velocity commands included.
A controller adds what it knows to be coming: the changes that the experiment has scripted.
"""

import math
from typing import Any

import numpy as np

from twipr_controller.interface import Array, Sample
from twipr_description.compiling import njit
from twipr_description.experiment import Experiment, Step

# The columns of a reference.
WHEEL_ANGLE, WHEEL_RATE, YAW, YAW_RATE, COLUMNS = range(5)
_TIME = Step._fields.index("time")


@njit(cache=True)
def scripted_rates(steps: Array, period: float, blend: float, cycles: int) -> Array:
    """The wheel rate and the yaw rate (rad/s) in each cycle. `steps` has a `Step` in each row."""
    rates = np.zeros((cycles, 2))
    target_rate = target_yaw = wheel_rate = yaw = 0.0
    upcoming = 0
    for cycle in range(1, cycles):
        while upcoming < len(steps) and round(steps[upcoming, _TIME] / period) <= cycle:
            _, target_rate, target_yaw = steps[upcoming]
            upcoming += 1
        wheel_rate += blend * (target_rate - wheel_rate)
        yaw_rate = blend * (target_yaw - yaw) / period
        yaw += period * yaw_rate
        rates[cycle] = wheel_rate, yaw_rate
    return rates


@njit(cache=True)
def extend(rates: Array, step: int, period: float, out: Array) -> None:
    """Fill the references in `out` from its first row, which is that of cycle `step`."""
    last = len(rates) - 1
    now = min(max(step, 0), last)
    for ahead in range(1, len(out)):
        then = min(now + ahead, last)
        for axis, (angle, rate) in enumerate(((WHEEL_ANGLE, WHEEL_RATE), (YAW, YAW_RATE))):
            out[ahead, rate] = out[0, rate] + rates[then, axis] - rates[now, axis]
            out[ahead, angle] = out[ahead - 1, angle] + period * out[ahead, rate]


@njit(cache=True)
def ahead(rates: Array, sample: Any, period: float, length: int) -> Array:
    """`Preview.ahead`, for a `sample_record.SAMPLE`."""
    rows = np.empty((length + 1, COLUMNS))
    rows[0, WHEEL_ANGLE], rows[0, YAW] = sample.reference_wheel_angle, sample.reference_yaw
    rows[0, WHEEL_RATE], rows[0, YAW_RATE] = sample.reference_wheel_rate, sample.reference_yaw_rate
    extend(rates, int(sample.step), period, rows)
    return rows


def rates_of(experiment: Experiment, period: float) -> Array:
    """The `scripted_rates`, until they have settled."""
    # The agent gets the steps in single precision, and both must round them to one cycle.
    steps = np.array(experiment.steps, np.float32).astype(float).reshape(-1, len(Step._fields))
    settled = steps[:, _TIME].max(initial=0) + 20 * experiment.filter_time
    blend = 1 - math.exp(-period / experiment.filter_time)
    return scripted_rates(steps, period, blend, math.ceil(settled / period) + 1)


class Preview:
    """Looks `length` cycles ahead of a sample."""

    def __init__(self, experiment: Experiment, period: float, length: int) -> None:
        self.rates, self._period, self._length = rates_of(experiment, period), period, length

    def ahead(self, sample: Sample) -> Array:
        """Row i: wheel angle, wheel rate, yaw and yaw rate i periods on."""
        rows = np.empty((self._length + 1, COLUMNS))
        rows[0, :YAW] = sample.reference_wheel_angle, sample.reference_wheel_rate
        rows[0, YAW:] = sample.reference_yaw, sample.reference_yaw_rate
        extend(self.rates, sample.step, self._period, rows)
        return rows
