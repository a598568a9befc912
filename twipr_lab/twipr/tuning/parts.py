"""What each part of the default controller buys, in many compiled trials of `_cases`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from joblib import delayed

from twipr.recordings.recording import Array
from twipr.sweeps.processes import workers
from twipr.tuning import cases
from twipr_controller.observer.tuning import SWITCHES, TUNED

SEED = 2**20  # Of the trials. No shipped tuning has used it.
_SEEN_ELSEWHERE = ("history", "preview", "fallback")  # No trial of `_cases` has a use for these.
# Each option that leaves out a part.
WITHOUT = {
    **{each.name: 0 for each in SWITCHES if each.name not in _SEEN_ELSEWHERE},
    **{e.name: 0 for e in TUNED if e.name.endswith("_error") and e.low == 0},
    **dict.fromkeys(("adaptation", "push_share", "gentle_time", "friction_gain"), 0),
    **dict.fromkeys(("crossing_gain", "flank_by_voltage", "flank_by_pitch", "flank_by_rate"), 0),
    "twist_gain": 1,
    "underweighting": 1,
    "outlier": 1000,
}


def _batch(number: int) -> Array:
    """For the whole controller and each of `WITHOUT`: the cost, and the falls."""
    trials, found = cases.draw_trials(number, SEED), []
    for options in ({}, *({name: value} for name, value in WITHOUT.items())):
        figures = cases.figures(options, trials)
        found.append((cases.cost_of(figures, trials), np.isnan(figures[:, 0]).sum()))
    return np.array(found)


def parts(batches: int, jobs: int) -> Iterator[dict[str, Any]]:
    """For each option: the falls, and how much more the same trials cost, with its error."""
    costs, falls = np.transpose(workers(jobs)(delayed(_batch)(each) for each in range(batches)))
    trials = batches * sum(case.trials for case in cases.CASES.values())
    names = ["complete", *(f"{name}={value}" for name, value in WITHOUT.items())]
    for name, more, fell in zip(names, costs - costs[0], falls, strict=True):
        error = float(more.std() / np.sqrt(max(1, batches - 1)))
        counts = {"falls": int(fell.sum()), "trials": trials}
        yield {"variant": name, "more_cost": float(more.mean()), "error": error} | counts
