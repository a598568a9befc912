"""A cell's trials, counted as they come, so that memory does not grow with their number."""

import tempfile
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from twipr_benchmark.metrics import TRACKED
from twipr_benchmark.recording import Array

SUMMED = ("cycles", "lost", "late", "standby_cycles", "simulated_seconds")
# The figures of a trial that stood, by their keys in its summary.
FIGURES = (
    *((kind, name) for kind in ("rmse", "rmse_true") for name in TRACKED),
    ("voltage_rms",),
    ("pitch_deviation",),
)
IN_MEMORY = 1 << 16  # Bytes of each figure; more go to a temporary file.


class Tally:
    """Lists at most `listed` falls. Close it after use."""

    def __init__(self, listed: int) -> None:
        self.trials = self.falls = self.first_seed = 0
        self.sums: Counter[str] = Counter()
        self.fallen: list[dict[str, Any]] = []
        self._listed = listed
        self._spools = {keys: tempfile.SpooledTemporaryFile(IN_MEMORY) for keys in FIGURES}  # noqa: SIM115

    def add(self, trial: Mapping[str, Any]) -> None:
        """Count one trial's summary. Any that did not reach its end is a fall."""
        self.first_seed = self.first_seed if self.trials else trial["seed"]
        self.trials += 1
        self.sums.update({key: trial.get(key, 0) for key in SUMMED})
        if trial["outcome"] != "completed":
            self.falls += 1
            if len(self.fallen) < self._listed:
                self.fallen.append({key: trial[key] for key in ("seed", "duration", "reason")})
            return
        for keys, spool in self._spools.items():
            value = trial[keys[0]][keys[1]] if len(keys) > 1 else trial.get(keys[0])
            if value is not None:
                spool.write(np.float64(value).tobytes())

    def values(self, *keys: str) -> Array:
        """One of `FIGURES`, for each trial that stood and has it."""
        self._spools[keys].seek(0)
        return np.frombuffer(self._spools[keys].read())

    def close(self) -> None:
        """Give back the temporary files."""
        for spool in self._spools.values():
            spool.close()
