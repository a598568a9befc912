"""Confidence intervals of a fall rate and of a mean."""

import math

from twipr.recordings.recording import Array

CONFIDENCE = 0.95


def fall_rate_interval(falls: int, trials: int) -> list[float]:
    """The exact (Clopper-Pearson) confidence interval of the probability to fall."""
    from scipy.special import betaincinv

    tail = (1 - CONFIDENCE) / 2
    return [
        float(betaincinv(falls, trials - falls + 1, tail)) if falls else 0.0,
        float(betaincinv(falls + 1, trials - falls, 1 - tail)) if falls < trials else 1.0,
    ]


def margin_of_mean(values: Array) -> float | None:
    """Half the width of the interval of their mean. Two values are too few for one.

    Student's interval covers only 91 % of the means of skewed figures, so it is widened.
    """
    from scipy.special import stdtrit

    if (count := len(values)) < 3:
        return None
    student = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * values.std(ddof=1) / math.sqrt(count)
    return float(student * (1 + count**-0.5))
