"""A cell's trials, counted as they come, so that memory does not grow with their number."""

import tempfile
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from twipr.recordings.recording import Array
from twipr.statistics.metrics import RAN_OUT, STOOD, TRACKED

SUMMED = ("cycles", "lost", "late", "standby_cycles", "simulated_seconds")
# The figures of a trial that stood, by their keys in its summary.
FIGURES = (
    *((kind, name) for kind in ("rmse", "rmse_true") for name in TRACKED),
    ("voltage_rms",),
    ("pitch_deviation",),
)
IN_MEMORY = 1 << 16  # Bytes of each figure; more go to a temporary file.
_TIMES: tuple[tuple[str, ...], ...] = (
    ("compute_ms", "p50"),
    ("compute_ms", "p99"),
    ("compute_ms", "late"),
)
_TIMED_TRIALS = 4096  # The medians of those are over so many first trials, fallen or not.


class _TrafficTally:
    """Packets and the age of information, over all trials."""

    def __init__(self) -> None:
        self._packets: Counter[str] = Counter()
        self._trials = self._cycles = 0
        self._ages: dict[str, tuple[float, float, int]] = {}  # Sum of means, peak, and trials.

    def add(self, trial: Mapping[str, Any]) -> None:
        if trial.get("packets"):
            self._packets.update(trial["packets"])
            self._trials, self._cycles = self._trials + 1, self._cycles + trial["cycles"]
        for place, age in (trial.get("age_ms") or {}).items():
            if age:
                total, peak, count = self._ages.get(place, (0.0, 0.0, 0))
                self._ages[place] = total + age["mean"], max(peak, age["peak"]), count + 1

    def figures(self) -> dict[str, Any]:
        sent, ages = self._packets, dict.fromkeys(("controller", "motors"))
        for place, (total, peak, count) in self._ages.items():
            ages[place] = {"mean": total / count, "peak": peak}
        return {
            "packets": {key: total / self._trials for key, total in sent.items()} or None,
            "packet_rate": (sent["up"] + sent["down"]) / 2 / self._cycles if self._cycles else None,
            "age_ms": ages,
        }


class _RobotTally:
    """One robot of a fleet. Its errors are means over the trials in which it stood."""

    def __init__(self) -> None:
        self._traffic, self._falls = _TrafficTally(), 0
        self._means: dict[str, tuple[float, int]] = {}  # A sum, and its trials.

    def add(self, trial: Mapping[str, Any]) -> None:
        self._traffic.add(trial)
        if trial["outcome"] not in STOOD:
            self._falls += 1
            return
        others = {key: trial[key] for key in ("pitch_deviation", "voltage_rms")}
        for key, value in (trial["rmse_true"] | others).items():
            total, count = self._means.get(key, (0.0, 0))
            self._means[key] = (total, count) if value is None else (total + value, count + 1)

    def _mean(self, key: str) -> float | None:
        total, count = self._means.get(key, (0.0, 0))
        return total / count if count else None

    def figures(self) -> dict[str, Any]:
        return {
            "falls": self._falls,
            "rmse_true": {name: self._mean(name) for name in TRACKED},
            **{key: self._mean(key) for key in ("pitch_deviation", "voltage_rms")},
            **self._traffic.figures(),
        }


class Tally:
    """Lists at most `listed` falls. Close it after use."""

    def __init__(self, listed: int) -> None:
        self.trials = self.falls = self.ran_out = self.tipped = self.first_seed = 0
        self.sums: Counter[str] = Counter()
        self.fallen: list[dict[str, Any]] = []
        self.traffic = _TrafficTally()
        self.robots: dict[str, _RobotTally] = {}  # Of a fleet on a shared medium.
        self.repeatable, self.worst_compute_ms = True, 0.0
        self._listed = listed
        kept = (*FIGURES, *_TIMES, ("cost",))
        self._spools = {keys: tempfile.SpooledTemporaryFile(IN_MEMORY) for keys in kept}  # noqa: SIM115

    def add(self, trial: Mapping[str, Any]) -> None:
        """Count one trial's summary. Any that did not reach its end is a fall."""
        self.first_seed = self.first_seed if self.trials else trial["seed"]
        self.trials += 1
        self.sums.update({key: trial.get(key, 0) for key in SUMMED})
        self.traffic.add(trial)
        for name, robot in trial.get("robots", {}).items():
            self.robots.setdefault(name, _RobotTally()).add(robot)
        self.repeatable &= trial.get("repeatable", True)
        if times := trial.get("compute_ms"):
            self.worst_compute_ms = max(self.worst_compute_ms, times["max"])
            for keys in _TIMES * (self.trials <= _TIMED_TRIALS):
                self._spools[keys].write(np.float64(times[keys[1]]).tobytes())
        if trial.get("cost") is not None:  # Also of a trial that fell.
            self._spools["cost",].write(np.float64(trial["cost"]).tobytes())
        if trial["outcome"] not in STOOD:
            self.falls += 1
            self.ran_out += (ran_out := trial["reason"].endswith(RAN_OUT))
            self.tipped += trial["outcome"] == "fell" and not ran_out
            if len(self.fallen) < self._listed:
                self.fallen.append({key: trial[key] for key in ("seed", "duration", "reason")})
            return
        for keys in FIGURES:
            value = trial[keys[0]][keys[1]] if len(keys) > 1 else trial.get(keys[0])
            if value is not None:
                self._spools[keys].write(np.float64(value).tobytes())

    def values(self, *keys: str) -> Array:
        """One of `FIGURES`, for each trial that stood and has it."""
        self._spools[keys].seek(0)
        return np.frombuffer(self._spools[keys].read())

    def close(self) -> None:
        """Give back the temporary files."""
        for spool in self._spools.values():
            spool.close()
