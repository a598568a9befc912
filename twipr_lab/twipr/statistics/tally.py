"""A cell's result from its trials. They pass through pandas in chunks, so memory stays small."""

import contextlib
import math
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from twipr.statistics.intervals import fall_rate_interval, margin_of_mean
from twipr.statistics.metrics import RAN_OUT, STOOD, TRACKED
from twipr.statistics.results import HEADLINE
from twipr.statistics.trial import AGE_PLACES, COLUMNS, PACKETS, Trial

if TYPE_CHECKING:
    import pandas

_RMSE_KINDS = ("rmse", "rmse_true")
# These figures count only in trials that stood.
_STANDING = [
    *(f"{kind}_{name}" for kind in _RMSE_KINDS for name in TRACKED),
    "voltage_rms",
    "pitch_deviation",
]
# A median or an interval takes every trial's value. Of other figures, totals are enough.
_KEPT_WHOLE = (*_STANDING, "cost", "compute_p50_ms", "compute_p99_ms", "compute_late")
_IN_MEMORY = 1 << 16  # bytes of each of those; more go to a temporary file
_CHUNK_ROWS = 2048
_TIMED_TRIALS = 4096  # The controller's time is that of so many first trials, fallen or not.
_WHOLE = ""  # In place of a robot's name: the trial as a whole.


def _chunks(trials: Iterable[Trial]) -> Iterator[list[dict[str, Any]]]:
    """A row for each trial, and one for each robot of its fleet."""
    rows: list[dict[str, Any]] = []
    for trial in trials:
        parts = {_WHOLE: trial, **(trial["per_robot"] or {})}
        rows += [figures | {"part": name} for name, figures in parts.items()]
        if len(rows) >= _CHUNK_ROWS:
            yield rows
            rows = []
    if rows:
        yield rows


def _numbers(rows: list[dict[str, Any]]) -> "pandas.DataFrame":
    """Indexed by `part`. What is unknown or does not count is NaN."""
    import pandas

    texts = pandas.DataFrame(rows, columns=["part", "outcome", "reason"], dtype=object)
    table = pandas.DataFrame(rows, columns=list(COLUMNS), dtype=float)
    fell = ~texts["outcome"].isin(STOOD)
    ran_out = fell & texts["reason"].str.endswith(RAN_OUT)
    table.loc[fell, _STANDING] = math.nan
    table = table.assign(
        falls=fell,
        ran_out=ran_out,
        tipped=(texts["outcome"] == "fell") & ~ran_out,
        cycles_with_packets=table["cycles"].where(table["packets_up"].notna()),
    )
    return table.astype(float).set_index(texts["part"])


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


class _Tally:
    """`sums`, `counts` and `peaks` have a row for each part, and a column for each figure."""

    def __init__(self, listed: int, stack: contextlib.ExitStack) -> None:
        self.first_seed: int | None = None
        self.fallen: list[dict[str, Any]] = []
        self._listed = listed
        self._spools = {
            name: stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY))  # noqa: SIM115
            for name in _KEPT_WHOLE
        }

    def add(self, rows: list[dict[str, Any]]) -> None:
        parts = _numbers(rows).groupby("part", sort=False)
        if self.first_seed is None:
            self.first_seed = rows[0]["seed"]
            self.sums, self.counts, self.peaks = parts.sum(), parts.count(), parts.max()
        else:
            self.sums, self.counts = self.sums + parts.sum(), self.counts + parts.count()
            self.peaks = np.fmax(self.peaks, parts.max())
        whole = parts.get_group(_WHOLE)
        for name, spool in self._spools.items():
            spool.write(whole[name].to_numpy().tobytes())
        self.fallen += [
            {"seed": row["seed"], "duration": row["fall_time"], "reason": row["reason"]}
            for row in rows
            if row["part"] == _WHOLE and row["outcome"] not in STOOD
        ][: self._listed - len(self.fallen)]

    def _means(self, part: str) -> "pandas.Series[float]":
        return self.sums.loc[part] / self.counts.loc[part]

    def values(self, name: str, trials: int | None = None) -> "pandas.Series[float]":
        """The known values of one figure, in all trials or in so many first ones."""
        import pandas

        self._spools[name].seek(0)
        return pandas.Series(np.frombuffer(self._spools[name].read())[:trials]).dropna()

    def traffic(self, part: str) -> dict[str, Any]:
        sums, peaks, means = self.sums.loc[part], self.peaks.loc[part], self._means(part)
        packets = {key: _known(means[name]) for name, key in PACKETS.items()}
        sent, cycles = sums["packets_up"] + sums["packets_down"], sums["cycles_with_packets"]
        ages = {
            place: {"mean": mean, "peak": float(peaks[f"age_{place}_peak_ms"])}
            for place in AGE_PLACES
            if (mean := _known(means[f"age_{place}_mean_ms"])) is not None
        }
        return {
            "packets": None if packets["up"] is None else packets,
            "packet_rate": float(sent / 2 / cycles) if cycles else None,
            "age_ms": dict.fromkeys(AGE_PLACES) | ages,
        }

    def robot(self, name: str) -> dict[str, Any]:
        means = self._means(name)
        return {
            "falls": int(self.sums.at[name, "falls"]),
            "rmse_true": {key: _known(means[f"rmse_true_{key}"]) for key in TRACKED},
            **{key: _known(means[key]) for key in ("pitch_deviation", "voltage_rms")},
            **self.traffic(name),
        }

    def compute_ms(self) -> dict[str, float] | None:
        """The percentiles are the medians of those of the trials."""
        if (late := self.values("compute_late", _TIMED_TRIALS)).empty:
            return None
        return {
            "p50": float(self.values("compute_p50_ms", _TIMED_TRIALS).median()),
            "p99": float(self.values("compute_p99_ms", _TIMED_TRIALS).median()),
            "max": float(self.peaks.at[_WHOLE, "compute_max_ms"]),
            "late": float(late.mean()),
        }


def _result(settings: Mapping[str, Any], tally: _Tally) -> dict[str, Any]:
    def mean(name: str) -> float | None:
        return _known(tally.values(name).mean())

    def margin(name: str) -> float | None:
        # A few random robots stray so far that the interval would not hold.
        return None if settings["randomise"] else margin_of_mean(tally.values(name).to_numpy())

    def spread(name: str) -> dict[str, float | None]:
        values = tally.values(name)
        return {"median": _known(values.median()), "worst": _known(values.max())}

    means, margins = (
        {kind: {name: of(f"{kind}_{name}") for name in TRACKED} for kind in _RMSE_KINDS}
        | {"voltage_rms": of("voltage_rms")}
        for of in (mean, margin)
    )
    sums = {name: float(total) for name, total in tally.sums.loc[_WHOLE].items()}
    trials, cycles = int(tally.counts.at[_WHOLE, "falls"]), max(1, sums["cycles"])
    return {
        **{name: settings[name] for name in HEADLINE},
        "trials": trials,
        **{name: int(sums[name]) for name in ("falls", "tipped", "ran_out")},
        "fall_rate_ci95": fall_rate_interval(int(sums["falls"]), trials),
        **means,
        "cost": mean("cost"),
        # One rare fall outweighs hundreds of trials, so no interval of the cost keeps its promise.
        "ci95": {**margins, "cost": None},
        "spread": {
            "pitch_deviation": spread("pitch_deviation"),
            "wheel_angle": spread("rmse_true_wheel_angle"),
        },
        "loss_rate": sums["lost"] / cycles,
        "late_rate": sums["late"] / cycles,
        "missed_rate": (sums["lost"] + sums["late"]) / cycles,
        "standby_rate": sums["standby_cycles"] / cycles,
        **tally.traffic(_WHOLE),
        "compute_ms": tally.compute_ms(),
        "repeatable": sums["repeatable"] == trials,
        "per_robot": {name: tally.robot(name) for name in tally.sums.index if name != _WHOLE},
        "first_seed": tally.first_seed,
        "fallen": tally.fallen,
        "simulated_seconds": sums["simulated_seconds"],
        "settings": dict(settings),
    }


def cell_result(
    settings: Mapping[str, Any], trials: Iterable[Trial], listed: int = sys.maxsize
) -> dict[str, Any] | None:
    """None without trials. The first `listed` falls are named.

    A trial that did not reach its end is a fall. Errors are means over the other trials.
    """
    with contextlib.ExitStack() as stack:
        tally = _Tally(listed, stack)
        for rows in _chunks(trials):
            tally.add(rows)
        return None if tally.first_seed is None else _result(settings, tally)
