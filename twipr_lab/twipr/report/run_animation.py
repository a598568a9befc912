"""The card in which a run's page replays its robots. animation.js draws them."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from twipr.report.motion import motion
from twipr.report.robot_shape import FLOOR_TILE, LINK_STATES, shape_of
from twipr.report.run import Run
from twipr_description.plant import load_plant

FRAMES_PER_POINT = 3  # The animation has this many frames for each point that a curve may have.


def _motion(run: Run, colour: str, limit: int) -> dict[str, Any]:
    """What animation.js needs, in whole thousandths of s, m and rad."""
    columns = motion(run)
    link, count = columns.pop("link"), len(columns["time"])
    kept = np.unique(np.linspace(0, count - 1, min(count, limit)).round().astype(int))
    return {
        "name": run.name + ("" if run.attempt.simulated else " (estimated, less drift)"),
        "colour": colour,
        "ending": run.summary["outcome"],
        "link": np.maximum.reduceat(link, kept).astype(int).tolist(),
    } | {name: (each[kept] * 1e3).round().astype(int).tolist() for name, each in columns.items()}


def animation_html(runs: Sequence[Run], colours: Sequence[str], limit: int) -> str:
    """Empty if no robot balanced. `limit` is the most points that a curve may have."""
    robots = [
        _motion(run, colour, limit * FRAMES_PER_POINT)
        for run, colour in zip(runs, colours, strict=True)
        if len(run.rows)
    ]
    if not robots:
        return ""
    shape = shape_of(load_plant("ev3"))._asdict()
    look = {"shape": shape, "tile": FLOOR_TILE, "linkStates": LINK_STATES}
    data = {"look": look, "robots": robots}
    # Without "<", no name can close the script element.
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    return f"""<div class="card" id="animation"><div id="stages"></div><div class="controls">
<button id="play" type="button">Play</button>
<input id="seek" type="range" min="0" step="any" value="0" aria-label="time">
<output id="clock"></output><select id="speed" aria-label="speed">
<option value="0.25">&frac14;&times;<option value="1" selected>1&times;<option value="4">4&times;
<option value="16">16&times;</select></div>
<p class="hint">Floor tiles are 5 cm. In a plot over time: click to go there, drag to zoom,
Shift-drag to pan, double-click to zoom out.</p>
<script type="application/json" id="motion">{text}</script></div>"""
