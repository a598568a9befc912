"""Recovers a linear control law from a log, so that a simulated robot can run under it.

The voltage is a weighted sum of the last readings and voltages, and of three running sums: the
gyro's, which stands for the pitch and may leak; that sum's own; and the motor angle's. A reference
may enter too, and an offset against friction that has the sum's sign. That covers the paper's
controller, NCSbench's, and the usual hobby balancer. A controller is free of noise, so least
squares finds it exactly, although the loop is closed.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter

from twipr.identification.likeness.statistics import Log
from twipr.recordings.recording import Array

# How many past gyro readings, motor angles and voltages a law may use. The simplest comes first.
STRUCTURES = ((0, 1, 0), (0, 6, 0), (1, 1, 1), (2, 6, 2))
MOST_LEAK = 0.02  # of the gyro's sum in one cycle
KEPT = 0.93  # The share of the cycles that must obey the law. Others were clipped, or lost.
CLOSE = 0.02  # Of the voltage's deviation may stay unexplained, beside the rounding of the duty.
ROUNDING = 0.03  # V
LEAST_LINEAR = 0.2  # Of that deviation must remain without the offset. Else it is only a relay.


class Law(NamedTuple):
    """Weights in V for each unit of a signal, the newest value first."""

    gyro: Array
    motor: Array
    voltage: Array
    sums: Array  # Of the gyro's sum, of that sum's sum, and of the motor angle's sum.
    leak: float
    delay: int  # Cycles from a reading to its voltage; 0 is a law on board.
    offset: float  # V that are added in the direction of the sum.
    reference: Array  # Of `reference_terms`.
    reversal_hold: float = 0.0  # s; see `recordings.reversal_hold`. No log shows it.


def reference_terms(reference: Array) -> Array:
    """The wheels' reference (rad), its change and its running sum, in columns."""
    return np.column_stack([reference, np.diff(reference, prepend=0.0), np.cumsum(reference)])


class _Form(NamedTuple):
    lags: tuple[int, int, int]  # One of `STRUCTURES`.
    has_offset: bool
    delay: int


def _fitted(log: Log, references: Array, form: _Form, leak: float) -> tuple[float, Law]:
    """The law of this form, and the RMS of what it leaves unexplained (V)."""
    lags, has_offset, delay = form
    decided = np.roll(log.voltage, -delay)
    tilt = lfilter([1.0], [1.0, leak - 1.0], log.gyro)
    time = np.linspace(0, 1, len(tilt))
    groups = [
        [np.roll(log.gyro, lag) for lag in range(lags[0] + 1)],
        [np.roll(log.motor, lag) for lag in range(lags[1] + 1)],
        [np.roll(decided, lag) for lag in range(1, lags[2] + 1)],
        [tilt, np.cumsum(tilt), np.cumsum(log.motor)],
        [np.sign(decided) * has_offset],
        list(references.T),
        # These stand for what the sums held when the log began.
        [np.ones(len(time)), time, (1 - leak) ** np.arange(len(time)) if leak else time**2],
    ]
    rows = slice(max(lags), len(time) - delay)
    terms, wanted = np.column_stack(list(itertools.chain(*groups)))[rows], decided[rows]
    sizes = np.sqrt(np.mean(terms**2, axis=0))
    sizes[sizes < 1e-12] = np.inf  # A term that is never there gets no weight.
    kept = np.arange(len(wanted))
    for _ in range(3):
        weights = np.linalg.lstsq(terms[kept] / sizes, wanted[kept], rcond=None)[0] / sizes
        errors = abs(wanted - terms @ weights)
        kept = np.argsort(errors)[: int(KEPT * len(errors))]
    gyro, motor, voltage, sums, (offset,), reference, _ = np.split(
        weights, np.cumsum([len(each) for each in groups[:-1]])
    )
    law = Law(gyro, motor, voltage, sums, leak, delay, float(offset), reference)
    return float(np.sqrt(np.mean(errors[kept] ** 2))), law


def _best(log: Log, references: Array, form: _Form) -> tuple[float, Law]:
    fitted = functools.partial(_fitted, log, references, form)
    search = minimize_scalar(
        lambda leak: fitted(leak)[0], bounds=(0, MOST_LEAK), options={"xatol": 1e-6}
    )
    return min(map(fitted, (0.0, search.x)), key=lambda at: at[0])


def recover_law(log: Log, references: Array | None = None) -> Law | None:
    """The simplest law that gives this log's voltages; None if no linear one does.

    `references` are the `reference_terms` of the log's cycles, if the reference moves.
    """
    references = np.zeros((len(log.gyro), 3)) if references is None else references
    deviation = log.voltage.std()
    allowed = min(np.hypot(CLOSE * deviation, ROUNDING), deviation / 10)
    for form in itertools.starmap(_Form, itertools.product(STRUCTURES, (False, True), (1, 0))):
        error, law = _best(log, references, form)
        linear = log.voltage - law.offset * np.sign(log.voltage)
        if error < allowed and linear.std() > LEAST_LINEAR * deviation:
            return law
    return None
