"""The six states against their references, scrolling."""

import math
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
import viser

from twipr.recordings.recording import Array
from twipr.report.run_figures import STATES
from twipr_brick import messages
from twipr_bringup.view.history import SPAN, History, best_known
from twipr_bringup.view.layout import PLOTS_WIDTH

POINTS = 286  # One for each cycle of 35 ms.
HEIGHT = 68  # pixels
TIMES = np.linspace(-SPAN, 0, POINTS)
# Each axis covers at least this much either side of zero, so that noise does not fill it.
LEAST = {"wheel_angle": 1, "wheel_rate": 2, "pitch": 0.05, "pitch_rate": 0.5}
_AXES: Any = (
    {"size": 18, "gap": 0, "ticks": {"size": 3}, "font": "14px sans-serif"},
    {"size": 54, "gap": 2, "space": 15, "ticks": {"size": 3}, "font": "14px sans-serif"},
)


def _curves(robot: History) -> dict[str, tuple[Array, Array]]:
    """Each state and its reference at `TIMES`; NaN where the loop was open."""
    table = np.full((POINTS, len(STATES), 2), np.nan)
    if (latest := robot.latest) is not None:
        cycles = np.array([row.cycle for row in robot.rows])
        wanted = latest.cycle + np.round(TIMES / latest.period)
        places = np.searchsorted(cycles, wanted, "right") - 1
        for point, place in enumerate(places.tolist()):
            if place >= 0 and (row := robot.rows[place]).phase == messages.BALANCING:
                table[point] = [
                    (best_known(row, n), getattr(row, f"reference_{n}", 0.0)) for n in STATES
                ]
    return {name: (table[:, at, 0], table[:, at, 1]) for at, name in enumerate(STATES)}


class Plots:
    """A panel of its own, at the left."""

    def __init__(self, gui: viser.GuiApi, colours: Sequence[str]) -> None:
        series: list[Any] = [{}]
        for colour in colours:
            line = {"stroke": colour, "points": {"show": False}}
            series += [line | {"width": 2}, line | {"width": 1, "dash": (6, 4)}]
        empty = (TIMES, *[np.full(POINTS, np.nan)] * (len(series) - 1))
        panel = gui.add_panel()
        self._plots = {}
        with panel.add_tab(f"The last {SPAN:g} s"):
            for name, (title, unit) in STATES.items():
                last = name == list(STATES)[-1]  # They share its time axis.
                gui.add_html(f"<div data-plot>{escape(title)}, {unit}</div>")
                self._plots[name] = gui.add_uplot(
                    empty,
                    tuple(series),
                    scales=self._scales(name, 0, 0),
                    axes=(_AXES[0] | {"show": last}, _AXES[1]),
                    legend={"show": False},
                    cursor={"show": False},
                    height=HEIGHT + 12 * last,
                    padding=(7, 8, 0 if last else 7, 0),
                )
        panel.dock_left()
        panel.set_width(PLOTS_WIDTH)
        self._limits: dict[str, Any] = {}

    @staticmethod
    def _scales(name: str, low: float, high: float) -> Any:
        # In doublings, since each change of an axis makes the browser build the plot anew.
        least = LEAST.get(name, 0.2)
        below, above = (least * 2 ** math.ceil(math.log2(max(1, x / least))) for x in (-low, high))
        return {"x": {"time": False, "range": (-SPAN, 0)}, "y": {"range": (-below, above)}}

    def show(self, robots: Sequence[History]) -> None:
        """Draw the robots' histories."""
        curves = [_curves(robot) for robot in robots]
        for name, plot in self._plots.items():
            columns = [column for each in curves for column in each[name]]
            known = np.nan_to_num(columns, posinf=0, neginf=0)
            if (scales := self._scales(name, known.min(), known.max())) != self._limits.get(name):
                plot.scales = self._limits[name] = scales
            plot.data = (TIMES, *columns)
