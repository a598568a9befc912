"""How well a plant predicts several logs of one robot, each under its own controller."""

import math
from collections.abc import Mapping
from typing import Any

from scipy.stats import spearmanr

TOLERANCE = 0.25  # A deviation that is off by no more than this share counts as predicted.
SIGNALS = {"pitch": "rad", "voltage": "V"}
LEAST_RANKED = 3


def _is_predicted(pair: Mapping[str, Any]) -> bool:
    simulated = pair["simulated"]
    return simulated is not None and abs(simulated / pair["recorded"] - 1) <= TOLERANCE


def _order(pairs: list[dict[str, Any]]) -> float | None:
    """Spearman's correlation of the recorded and the simulated values. A fall ranks highest."""
    recorded = [each["recorded"] for each in pairs]
    simulated = [each["simulated"] or math.inf for each in pairs]
    if min(len(set(recorded)), len(set(simulated))) < LEAST_RANKED:
        return None
    return float(spearmanr(recorded, simulated)[0])


def prediction(documents: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """From one plant's `Likeness.document` for each log."""
    found = [each["deviations"] for each in documents.values()]
    return {
        "logs": len(found),
        "predicted": sum(all(map(_is_predicted, each.values())) for each in found),
        "order": {name: _order([each[name] for each in found]) for name in SIGNALS},
    }


def prediction_text(name: str, documents: Mapping[str, dict[str, Any]]) -> str:
    """A line for each log, and the `prediction`."""
    width, found = max(map(len, documents)) + 2, prediction(documents)
    titles = "".join(f"{f'{each}, {unit}':>12}{'simulated':>11}" for each, unit in SIGNALS.items())
    lines = [f"{name}:", f"  {'deviation of':<{width}}{titles}{'distance':>10}"]
    for log, each in documents.items():
        cells = "".join(
            f"{pair['recorded']:>12.3g}"
            + (f"{pair['simulated']:>11.3g}" if pair["simulated"] else f"{'falls':>11}")
            for pair in each["deviations"].values()
        )
        distance = f"{each['distance']['median']:>10.2f}" if each["distance"] else ""
        lines.append(f"  {log:<{width}}{cells}{distance}")
    summary = f"  Both are within {TOLERANCE:.0%} in {found['predicted']} of {found['logs']} logs."
    if None not in found["order"].values():
        summary += " Rank correlation: pitch {pitch:.2f}, voltage {voltage:.2f}.".format_map(
            found["order"]
        )
    return "\n".join([*lines, summary])
