"""Recovers a linear control law from a log, so that a simulated robot can run under it.

The voltage is a weighted sum of the last readings and voltages, and of three running sums: the
gyro's, which stands for the pitch and may leak; that sum's own; and the motor angle's. That covers
the paper's controller, NCSbench's, and the usual hobby balancer. A controller is free of noise, so
least squares finds it exactly, although the loop is closed.
"""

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


class Law(NamedTuple):
    """Weights in V for each unit of a signal, the newest value first."""

    gyro: Array
    motor: Array
    voltage: Array
    sums: Array  # Of the gyro's sum, of that sum's sum, and of the motor angle's sum.
    leak: float
    delay: int  # Cycles from a reading to its voltage; 0 is a law on board.


def _fitted(log: Log, lags: tuple[int, int, int], delay: int, leak: float) -> tuple[float, Law]:
    """The law with this structure, and the RMS of what it leaves unexplained (V)."""
    decided = np.roll(log.voltage, -delay)
    tilt = lfilter([1.0], [1.0, leak - 1.0], log.gyro)
    time = np.linspace(0, 1, len(tilt))
    groups = [
        [np.roll(log.gyro, lag) for lag in range(lags[0] + 1)],
        [np.roll(log.motor, lag) for lag in range(lags[1] + 1)],
        [np.roll(decided, lag) for lag in range(1, lags[2] + 1)],
        [tilt, np.cumsum(tilt), np.cumsum(log.motor)],
        # These stand for what the sums held when the log began.
        [np.ones(len(time)), time, (1 - leak) ** np.arange(len(time)) if leak else time**2],
    ]
    rows = slice(max(lags), len(time) - delay)
    terms, wanted = np.column_stack(list(itertools.chain(*groups)))[rows], decided[rows]
    sizes = np.sqrt(np.mean(terms**2, axis=0)) + 1e-12
    kept = np.arange(len(wanted))
    for _ in range(3):
        weights = np.linalg.lstsq(terms[kept] / sizes, wanted[kept], rcond=None)[0] / sizes
        errors = abs(wanted - terms @ weights)
        kept = np.argsort(errors)[: int(KEPT * len(errors))]
    gyro, motor, voltage, sums, _ = np.split(weights, np.cumsum([len(g) for g in groups[:-1]]))
    return float(np.sqrt(np.mean(errors[kept] ** 2))), Law(gyro, motor, voltage, sums, leak, delay)


def _best(log: Log, lags: tuple[int, int, int], delay: int) -> tuple[float, Law]:
    search = minimize_scalar(
        lambda leak: _fitted(log, lags, delay, leak)[0],
        bounds=(0, MOST_LEAK),
        options={"xatol": 1e-6},
    )
    return min((_fitted(log, lags, delay, leak) for leak in (0.0, search.x)), key=lambda at: at[0])


def recover_law(log: Log) -> Law | None:
    """The simplest law that gives this log's voltages; None if no linear one does."""
    allowed = np.hypot(CLOSE * log.voltage.std(), ROUNDING)
    for lags, delay in itertools.product(STRUCTURES, (1, 0)):
        error, law = _best(log, lags, delay)
        if error < min(allowed, log.voltage.std() / 10):
            return law
    return None
