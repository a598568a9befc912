"""Statistics of two settings that were tried on the same seeds."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from twipr.recordings.recording import Array
from twipr.statistics.intervals import CONFIDENCE

LEAST_PAIRS = 5  # Fewer say too little about their own spread.
_LEVEL = 1 - CONFIDENCE
_Z = float(stats.norm.ppf(1 - _LEVEL / 2))
_POWER = 0.8  # The chance that the advised number of trials shows a difference like the one seen.
_LEAST_DISCORDANT = math.ceil(1 - math.log2(_LEVEL))  # Fewer can never pass the exact test.


def _pairs_needed(mean: float, variance: float) -> int | None:
    quantiles = _Z + float(stats.norm.ppf(_POWER))
    return math.ceil(quantiles**2 * variance / mean**2) if mean else None


def falls(own: NDArray[np.bool_], baseline: NDArray[np.bool_]) -> dict[str, Any]:
    """McNemar's exact test, and Bonett and Price's interval for the difference of the rates."""
    count, more, fewer = len(own), int((own & ~baseline).sum()), int((~own & baseline).sum())
    p = float(stats.binomtest(more, more + fewer).pvalue) if more + fewer else 1.0
    first, second = (more + 1) / (count + 2), (fewer + 1) / (count + 2)
    margin = _Z * math.sqrt((first + second - (first - second) ** 2) / (count + 2))
    change, needed = (more - fewer) / count, None
    ends = [first - second - margin, first - second + margin]
    ends += [0.0] * (p >= _LEVEL)  # It never claims more than the exact test does.
    if (
        p >= _LEVEL
        and (needed := _pairs_needed(change, (more + fewer) / count - change**2)) is not None
    ):
        needed = max(needed, math.ceil(_LEAST_DISCORDANT / abs(change)), count + 1)
    return {
        "falls": int(own.sum()),
        "baseline_falls": int(baseline.sum()),
        "only_this_fell": more,
        "only_baseline_fell": fewer,
        "difference": change,
        "ci95": [max(-1.0, min(ends)), min(1.0, max(ends))],
        "p": p,
        "significant": p < _LEVEL,
        "trials_needed": needed,
    }


def difference(own: Array, baseline: Array) -> dict[str, Any]:
    """Student's paired test and interval, over the pairs in which both values are known."""
    known = np.isfinite(own) & np.isfinite(baseline)
    own, baseline, count = own[known], baseline[known], int(known.sum())
    changes = own - baseline
    found: dict[str, Any] = {"pairs": count, "ci95": None, "p": None, "pairs_needed": None}
    for name, values in (("mean", own), ("baseline_mean", baseline), ("difference", changes)):
        found[name] = float(values.mean()) if count else None
    if count >= LEAST_PAIRS and np.ptp(changes) == 0:
        found |= {"ci95": [found["difference"]] * 2, "p": float(not changes[0])}
    elif count >= LEAST_PAIRS:
        test = stats.ttest_1samp(changes, 0)
        found |= {"ci95": list(map(float, test.confidence_interval(CONFIDENCE)))}
        found |= {"p": float(test.pvalue)}
        if test.pvalue >= _LEVEL:
            found["pairs_needed"] = _pairs_needed(changes.mean(), changes.var(ddof=1))
    return found | {"significant": found["p"] is not None and found["p"] < _LEVEL}
