"""The statistics of a log, and the distance between two logs.

They use only what any robot logs: the gyro, the motors' angle and their voltage. Each statistic has
a unit, which is about the difference that chance makes between two half-minutes of one robot.
"""

import itertools
from typing import NamedTuple

import numpy as np

from twipr.recordings.recording import Array

LEAST_CYCLES = 120
SIGNALS = ("gyro", "motor rate", "voltage")
GYRO, MOTOR_RATE, VOLTAGE = range(3)
BAND_EDGES = (0.0, 0.07, 0.14, 0.24, 0.34, 0.5)  # Shares of the sampling rate.
BURST_CYCLES = 12  # The shaking's strength is the gyro's RMS over so many cycles.
STRENGTHS = {"calm": (0.1, 0.22), "usual": (0.5, 0.15), "wild": (0.9, 0.12)}  # Quantile and unit.
SWING_CYCLES = 6  # About one swing of the shaking.
SWING_QUANTILES = {"small": (0.2, 0.12), "usual": (0.5, 0.08)}
MEMORY = 3  # Cycles that the linear prediction looks back.
# A signal, another, and by how many cycles the second is later.
CORRELATED = (
    *((signal, signal, lag) for signal in (GYRO, MOTOR_RATE) for lag in (1, 2, 3)),
    *((VOLTAGE, VOLTAGE, lag) for lag in (1, 2)),
    *((GYRO, MOTOR_RATE, lag) for lag in (0, 1, 2)),
    (MOTOR_RATE, GYRO, 1),
    *((VOLTAGE, signal, lag) for signal in (GYRO, MOTOR_RATE) for lag in (0, 1, 2)),
)
DRIFT_TIME = 3.0  # s
TINY = 1e-9  # Keeps the statistics of a robot that does not move finite.


class Log(NamedTuple):
    """One value for each cycle of balancing. Motor values are means of left and right."""

    gyro: Array  # rad/s
    motor: Array  # rad
    voltage: Array  # V, from this cycle to the next
    period: float  # s

    def part(self, start: int, stop: int | None = None) -> "Log":
        """These cycles alone."""
        cycles = slice(start, stop)
        return Log(self.gyro[cycles], self.motor[cycles], self.voltage[cycles], self.period)

    def halves(self) -> tuple["Log", "Log"]:
        """The first half and the second."""
        middle = len(self.gyro) // 2
        return self.part(0, middle), self.part(middle)


class Statistic(NamedTuple):
    """What one value of `statistics` means."""

    name: str
    unit: float
    logarithmic: bool = True  # Its value is a natural logarithm, so its unit is a share.


def describe(period: float) -> list[Statistic]:
    """The statistics in their order, for a log with this period (s)."""
    moving, bands = SIGNALS[:VOLTAGE], list(itertools.pairwise(np.divide(BAND_EDGES, period)))
    return [
        *(Statistic(f"deviation of the {signal}", 0.07) for signal in SIGNALS),
        *(
            Statistic(f"share of the {signal}'s power at {low:.0f} to {high:.0f} Hz", 0.2)
            for signal in moving
            for low, high in bands
        ),
        *(Statistic(f"shaking in {name} spells", unit) for name, (_, unit) in STRENGTHS.items()),
        *(
            Statistic(f"unpredictable part of the {signal}{when}", unit)
            for when, unit in (("", 0.07), (" when calm", 0.12), (" when wild", 0.12))
            for signal in moving
        ),
        *(Statistic(f"size of {name} swings", unit) for name, (_, unit) in SWING_QUANTILES.items()),
        *(Statistic(f"lopsidedness of the {signal}'s swings", 0.05, False) for signal in moving),
        Statistic("correlation of the two unpredictable parts", 0.07, False),
        *(
            Statistic(
                f"correlation of the {SIGNALS[first]} with "
                + ("itself" if first == second else f"the {SIGNALS[second]}")
                + (f" {lag * period * 1e3:.0f} ms later" if lag else ""),
                0.05,
                False,
            )
            for first, second, lag in CORRELATED
        ),
    ]


UNITS = np.array([each.unit for each in describe(1.0)])


def _rms(rows: Array) -> Array:
    found: Array = np.sqrt(np.mean(rows**2, axis=-1)) + TINY
    return found


def _running_mean(rows: Array, cycles: int) -> Array:
    sums = np.cumsum(rows, axis=-1)
    means: Array = (sums[..., cycles:] - sums[..., :-cycles]) / cycles
    return means


def _quantiles(values: Array, wanted: dict[str, tuple[float, float]]) -> Array:
    return np.sort(values)[[int(quantile * len(values)) for quantile, _ in wanted.values()]]


def _band_shares(rows: Array) -> Array:
    power = abs(np.fft.rfft(rows * np.hanning(rows.shape[1]) ** 0.2)) ** 2 + TINY
    starts = np.ceil(np.multiply(BAND_EDGES[:-1], rows.shape[1])).astype(int)
    shares: Array = np.add.reduceat(power, starts, axis=1) / power.sum(axis=1, keepdims=True)
    return shares


def _innovations(rows: Array) -> tuple[Array, Array]:
    """The errors of the best linear prediction of gyro and motor rate, and the shaking before."""
    past = np.vstack([rows[:, MEMORY - lag : -lag] for lag in range(1, MEMORY + 1)])
    present = rows[:VOLTAGE, MEMORY:]
    # A linear controller makes the voltages depend on the other signals, hence the small ridge.
    moments = past @ past.T + 1e-4 * past.shape[1] * np.eye(len(past))
    errors = present - np.linalg.solve(moments, past @ present.T).T @ past
    return errors, (past[GYRO :: len(SIGNALS)] ** 2).sum(axis=0)


def _swings(rows: Array, travel: Array) -> tuple[Array, Array]:
    """The gyro's deviation within each short stretch, and both signals' mean skewness there.

    Gears that bounce on one flank make swings that are lopsided along the direction of `travel`.
    """
    first, second, third = (
        _running_mean(each, SWING_CYCLES) for each in (rows, rows * rows, rows * rows * rows)
    )
    variance = np.maximum(second - first * first, 0) + TINY
    skewness = (third - first * (3 * variance + first * first)) / (variance * np.sqrt(variance))
    direction = np.sign(np.round(_running_mean(travel, SWING_CYCLES), 9))
    return np.sqrt(variance[GYRO]), (skewness.clip(-2, 2) * direction).mean(axis=1)


def statistics(log: Log) -> Array:
    """The values that `describe` names."""
    rows = np.array([log.gyro[1:], np.diff(log.motor) / log.period, log.voltage[1:]])
    rows -= rows.mean(axis=1, keepdims=True)
    deviations = _rms(rows)
    rows /= deviations[:, None]
    count = rows.shape[1]

    strength = np.sqrt(np.maximum(_running_mean(rows[GYRO] ** 2, BURST_CYCLES), 0))
    swings, lopsidedness = _swings(rows[:VOLTAGE], np.diff(log.motor))
    errors, before = _innovations(rows)
    by_shaking, third = errors[:, np.argsort(before)], count // 3
    sizes = [_rms(each) for each in (errors, by_shaking[:, :third], by_shaking[:, -third:])]
    positive = np.concatenate(
        [
            deviations,
            _band_shares(rows[:VOLTAGE]).ravel(),
            _quantiles(strength, STRENGTHS) * deviations[GYRO] + TINY,
            np.multiply(sizes, deviations[:VOLTAGE]).ravel(),
            _quantiles(swings, SWING_QUANTILES) * deviations[GYRO],
        ]
    )
    correlations = [
        *lopsidedness,
        np.mean(errors[GYRO] * errors[MOTOR_RATE]) / sizes[0].prod(),
        *(rows[a, : count - lag] @ rows[b, lag:] / (count - lag) for a, b, lag in CORRELATED),
    ]
    return np.append(np.log(positive), correlations)


def distance(first: Array, second: Array) -> float:
    """The RMS difference of two logs' `statistics`, in their units."""
    return float(np.sqrt(np.mean(((first - second) / UNITS) ** 2)))


def deviations(log: Log) -> Array:
    """The standard deviations of the pitch (rad) and the voltage (V).

    The pitch is the integrated gyro. Its running mean over `DRIFT_TIME` is taken out, as drift.
    """
    tilt, cycles = np.cumsum(log.gyro) * log.period, round(DRIFT_TIME / log.period)
    drift = _running_mean(tilt, cycles := min(cycles, len(tilt) // 2))
    pitch = tilt[cycles // 2 :][: len(drift)] - drift
    return np.array([pitch.std() + TINY, log.voltage.std() + TINY])
