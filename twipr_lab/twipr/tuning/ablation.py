"""What each part of the default controller buys: the trials of `cases`, with one part left out."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from twipr.recordings.recording import Array
from twipr.sweeps.cluster import Cluster
from twipr.tuning import cases
from twipr.tuning.spread import spread
from twipr_controller.observer.tuning import SWITCHES, TUNED

SEED = 2**20  # Of the trials. No shipped tuning has used it.
_IDLE = ("history", "fallback")  # No trial of `cases` has a use for these.
# Each option that leaves out a part, and the value at which it does.
MAIN_PARTS = {
    **{each.name: 0 for each in SWITCHES if each.name not in _IDLE},
    **dict.fromkeys(("adaptation", "friction_gain", "crossing_gain"), 0),
}
ALL_PARTS = {
    **MAIN_PARTS,
    **{each.name: 0 for each in TUNED if each.name.endswith("_error") and each.low == 0},
    **dict.fromkeys(("push_share", "flank_by_voltage", "flank_by_rate"), 0),
    "outlier": 1000,
}
Row = dict[str, Any]


def _batch(variants: Sequence[Mapping[str, int]], number: int) -> tuple[list[float], list[Array]]:
    """For each variant the cost of one batch of trials, and their figures."""
    trials = cases.draw_trials(number, SEED)
    figures = [cases.figures(options, trials) for options in variants]
    return [cases.cost(each, trials) for each in figures], figures


def _summary(figures: Array) -> Row:
    """The falls among these trials, and the medians of the others."""
    stood = figures[~np.isnan(figures[:, cases.PITCH]), : cases.PEAK]
    medians = np.median(stood, axis=0).tolist() if len(stood) else [None] * len(cases.FIGURES)
    counts = {"falls": len(figures) - len(stood), "trials": len(figures)}
    return counts | dict(zip(cases.FIGURES, medians, strict=True))


def ablate(
    parts: Mapping[str, int],
    batches: int,
    jobs: int,
    cluster: Cluster | None = None,
    on_batch: Callable[[], object] = lambda: None,
) -> list[Row]:
    """A row for the whole controller, and one for each part left out."""
    variants: dict[str, Mapping[str, int]] = {"complete": {}}
    variants |= {f"{name}={off}": {name: off} for name, off in parts.items()}
    run, results = functools.partial(_batch, list(variants.values())), []
    for result in spread(run, range(batches), jobs, cluster):
        results.append(result)
        on_batch()
    # Each has an axis of variants, and then one of batches.
    costs, figures = (np.stack(each, axis=1) for each in zip(*results, strict=True))
    kinds = np.repeat(list(cases.CASES), [case.trials for case in cases.CASES.values()])
    return [
        {
            "variant": variant,
            "more_cost": float(more.mean()),
            "error": float(more.std() / np.sqrt(max(1, batches - 1))),
            "falls": int(np.isnan(found[..., cases.PITCH]).sum()),
            "trials": batches * len(kinds),
            "cases": {name: _summary(np.vstack(found[:, kinds == name])) for name in cases.CASES},
        }
        for variant, more, found in zip(variants, costs - costs[0], figures, strict=True)
    ]


def cost_table(rows: Sequence[Row]) -> str:
    """A line for each variant of `ablate`."""
    layout = "{variant:<22}{more_cost:>+7.3f} ± {error:.3f}{falls:>7} of {trials}"
    head = f"{'simulated':<22}{'more cost':>15}{'falls':>7}"
    return "\n".join([head, *map(layout.format_map, rows)])


def case_tables(rows: Sequence[Row]) -> str:
    """The falls and the pitch, with a line for each case and a column for each variant."""

    def table(show: Callable[[Row], str]) -> str:
        columns = {row["variant"]: [show(each) for each in row["cases"].values()] for row in rows}
        return str(pd.DataFrame(columns, index=list(rows[0]["cases"])).to_string())

    falls = table("{falls}/{trials}".format_map)
    pitch = table(lambda each: "-" if each["pitch"] is None else f"{each['pitch']:.4f}")
    return f"Falls, simulated\n{falls}\n\nMedian pitch deviation of the others, rad\n{pitch}"
