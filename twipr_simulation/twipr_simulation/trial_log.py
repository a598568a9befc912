"""What one robot's trial leaves, from the reference loop or from the engine."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twipr_brick import messages, signals

SESSION = 1  # A trial is an agent's first attempt.
# A cycle's sample without its history, as on the wire, and then the true state.
ROW = np.dtype(
    [
        (name, f"<{code}")
        for name, code in zip(
            (*messages.Sample._fields[:-1], *messages.TRUTH_FIELDS),
            signals.SAMPLE_CODES + messages.TRUTH_CODES,
            strict=True,
        )
    ]
)


@dataclass(frozen=True)
class TrialLog:
    program: Mapping[str, Any]  # A `Responder`'s.
    compute_time: float | None  # s that each answer took in the trial; None if the real time
    rows: NDArray[Any]  # A `ROW` for each cycle.
    late: NDArray[Any]  # For each cycle: the late answers and overtaken samples until then.
    traffic: NDArray[np.float32]  # The `TRAFFIC_FIELDS` of each step.
    compute_times: NDArray[np.float32]  # s that the controller really took for each answer
    on_medium: bool = False  # Whether the packets crossed a shared medium.
