"""The figures of a report on runs: the paper's plots for each, and all of them overlaid."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from twipr.recordings import traffic
from twipr.recordings.recording import Array, Recording
from twipr.report import charts
from twipr.report.charts import Chart, Figure, Series, Style
from twipr.report.run import DELAYS, Run
from twipr_brick.messages import NETWORK

TIME = "time since the loop closed, s"
STATES = {
    "wheel_angle": ("Wheel angle", "rad"),
    "wheel_rate": ("Wheel rate", "rad/s"),
    "pitch": ("Pitch", "rad"),
    "pitch_rate": ("Pitch rate", "rad/s"),
    "yaw": ("Yaw", "rad"),
    "yaw_rate": ("Yaw rate", "rad/s"),
}
SMOOTHING_TIME = 0.5  # s
DRIFT_TIME = 8.0  # s; a balancing robot is upright on average over this long.
AFTER_LIFT = 3.0  # s of balancing in the figure of the start
HISTOGRAM_BINS = 36
FULL_DETAIL_RUNS = 6  # With more runs, each gets fewer points, and the page stays this size.


def smooth(values: Array, period: float, span: float = SMOOTHING_TIME) -> Array:
    """A centred average under a Hann window of `span` (s), which delays nothing."""
    reach = int(np.clip(span / max(period, 1e-3) / 2, 1, 250))
    window, known = np.hanning(2 * reach + 3)[1:-1], np.isfinite(values)
    total = np.convolve(np.where(known, values, 0), window)[reach:-reach]
    weight = np.convolve(known, window)[reach:-reach]
    return np.asarray(np.where(known, total / np.maximum(weight, 1e-12), np.nan))


def best_known(rows: Recording, name: str) -> tuple[str, Array]:
    """A state's true values if simulated, else its best estimate; and what to call them."""
    if rows.simulated:
        return "true state", rows[f"true_{name}"]
    if name != "pitch":
        return "raw estimate", rows[name]
    if np.isfinite(rows["filtered_pitch"]).all():
        return "pitch by the agent's filter", rows["filtered_pitch"]
    return "pitch less its drift", rows[name] - smooth(rows[name], rows["period"][0], DRIFT_TIME)


def point_limit(runs: int) -> int:
    """How many points a curve may have in a report on this many runs."""
    return min(charts.MAX_POINTS, charts.MAX_POINTS * FULL_DETAIL_RUNS // runs)


def _histogram(title: str, seconds: Array) -> Chart:
    values = seconds[np.isfinite(seconds)] * 1e3
    series = []
    # A simulated clock gives some parts exactly one value, which the table shows better.
    if len(values) and np.ptp(values) > 1e-3:
        counts, edges = np.histogram(values, HISTOGRAM_BINS)
        centres = (edges[1:] + edges[:-1]) / 2
        series = [Series("", centres, 100 * counts / len(values), charts.FILTERED, "bars")]
    return Chart(title, "% of cycles", "ms", series)


def _act_marks(run: Run) -> list[tuple[float, str]]:
    """Acts that are too close to be told apart share a mark."""
    groups: list[tuple[float, list[int]]] = []
    for number, act in enumerate(run.acts, 1):
        time = min(act["time"] or 0.0, run.duration)
        if not groups or time - groups[-1][0] > run.duration * charts.LABEL_GAP:
            groups.append((time, []))
        groups[-1][1].append(number)
    return [(time, f"{each[0]}" + f"-{each[-1]}" * (len(each) > 1)) for time, each in groups]


class _RunCharts:
    def __init__(self, run: Run, limit: int) -> None:
        self._run, self._rows, self._limit = run, run.rows, limit
        self._losses = charts.thin_losses(run.bursts, run.duration)

    def _curve(self, label: str, values: Array, colour: str, style: Style = "line") -> Series:
        return Series(label, *charts.thin(self._rows["time"], values, self._limit), colour, style)

    def _chart(self, title: str, unit: str, series: list[Series], **more: Any) -> Chart:
        run = self._run
        standby = charts.merge_spans(run.standby, run.duration)
        end = max(run.duration, self._losses[-1][0] if self._losses else 0)
        more["acts"] = _act_marks(run)
        return Chart(
            title, unit, TIME, series, standby=standby, x_range=(0, end), over_time=True, **more
        )

    def _state(self, name: str) -> Chart:
        rows = self._rows
        reference = rows.columns.get(f"reference_{name}", np.zeros(len(rows)))
        label, values = best_known(rows, name)
        series = [self._curve(label, values, charts.TRUTH)]
        if label != "raw estimate" and name != "pitch":
            series.insert(0, self._curve("raw estimate", rows[name], charts.RAW, "thin"))
        series.append(self._curve("reference", reference, charts.REFERENCE, "dashed"))
        return self._chart(*STATES[name], series)

    def states(self) -> Figure:
        caption = "What the robot did, as far as it is known, against the references."
        return Figure("states", "States", caption, [self._state(name) for name in STATES], 2)

    def estimates(self) -> Figure:
        rows, parts = self._rows, []
        for name in STATES:
            series = [
                self._curve("raw estimate", rows[name], charts.RAW, "thin"),
                self._curve("averaged", smooth(rows[name], rows["period"][0]), charts.FILTERED),
            ]
            parts.append(self._chart(*STATES[name], series))
        caption = (
            f"As the paper plots them: raw, and averaged over {SMOOTHING_TIME:g} s afterwards. The "
            "estimated pitch climbs away from zero with the gyro's drift; the robot does not."
        )
        return Figure("estimates", "The paper's estimates", caption, parts, 2)

    def losses(self) -> Figure:
        rows = self._rows
        pitch = self._curve(*best_known(rows, "pitch"), charts.TRUTH)
        delays = [
            self._curve("round trip", rows["round_trip"] * 1e3, charts.FAINT, "thin"),
            self._curve("actuation delay", rows["actuation_delay"] * 1e3, charts.FILTERED, "steps"),
        ]
        return Figure(
            "losses",
            "Losses and actuation delay",
            "Each red line marks cycles in a row without a new sequence, and gives their number. "
            "The actuation delay is the age of the sample behind the applied input. It grows by a "
            "period with each loss, and is longer for an answer that came late.",
            [
                self._chart("Pitch", "rad", [pitch], losses=self._losses),
                self._chart("Actuation delay", "ms", delays, y_covers=(0,)),
            ],
        )

    def _lane(self, label: str, height: int, marked: Any, colour: str, least: float) -> Series:
        """A span for each run of marked cycles, and none shorter than `least` (s)."""
        rows = self._rows
        edges = np.diff(marked, prepend=False, append=False).nonzero()[0].reshape(-1, 2)
        starts, ends = rows["time"][edges[:, 0]], (rows["time"] + rows["period"])[edges[:, 1] - 1]
        spans = zip(starts.tolist(), np.maximum(ends, starts + least).tolist(), strict=True)
        x = np.ravel(charts.merge_spans(list(spans), self._run.duration))
        return Series(label, x, np.full(len(x), float(height)), colour, "lane")

    def packets(self) -> Figure:
        rows, parts, least = self._rows, [], self._run.duration / 700
        at_motors = np.where(rows["source"] == NETWORK, rows["actuation_delay"], np.nan)
        ages = [self._curve("at the motors", 1e3 * at_motors, charts.FILTERED, "steps")]
        if (traffic.packets(rows) or {}).get("up"):
            withheld = {"answer": rows["answer_withheld"] == 1, "sample": rows["sample_bytes"] == 0}
            lanes = []
            for place, kind in enumerate(withheld):
                sent, lost = rows[f"{kind}_bytes"] > 0, traffic.lost_packets(rows, kind)
                lanes += [
                    self._lane("lost", 3 * place, lost, charts.REFERENCE, least),
                    self._lane("withheld", 3 * place + 1, withheld[kind], charts.FAINT, 0),
                    self._lane("sent", 3 * place + 2, sent, charts.TRUTH, 0),
                ]
            names = tuple(
                f"{kind} {what}" for kind in withheld for what in ("lost", "withheld", "sent")
            )
            parts.append(self._chart("Packets", "", lanes, y_covers=(-0.3, 5.3), lanes=names))
            arrivals, taken = traffic.age_at_controller(rows)
            newest = np.append(np.nan, taken)[np.searchsorted(arrivals, rows["time"])]
            age = 1e3 * (rows["time"] - newest)
            ages.append(self._curve("at the controller", age, charts.RAW, "steps"))
            parts.append(self._chart("Age of information", "ms", ages, y_covers=(0,)))
        caption = (
            "A withheld packet was left out on purpose, and is no loss. The age is the time "
            "since the newest sample was taken, at the start of each cycle."
        )
        return Figure("packets", "Packets", caption, parts)

    def voltages(self) -> Figure:
        motors = [
            self._chart(
                f"{side.capitalize()} motor",
                "V",
                [self._curve("", self._rows[f"voltage_{side}"], charts.FILTERED, "steps")],
            )
            for side in ("left", "right")
        ]
        return Figure("voltages", "Voltages", "What the motors were really given.", motors, 2)

    def delays(self) -> Figure:
        names = ("read", "network", "host", "hold", "round_trip", "period")
        parts = [_histogram(DELAYS[name][1].capitalize(), self._run.delays[name]) for name in names]
        return Figure("delays", "Distribution of the delays", "", parts, 3)

    def bursts(self) -> Figure:
        lengths = np.array([length for _, length in self._run.bursts], dtype=float)
        series = []
        if len(lengths):
            width = -(-lengths.max() // 60)
            edges = np.arange(0.5, max(lengths.max(), 12) + width, width)
            counts = np.histogram(lengths, edges)[0].astype(float)
            series = [Series("", edges[1:] - width / 2, counts, charts.REFERENCE, "bars")]
        chart = Chart(
            "Bursts by length", "count", "sequences missed in a row", series, whole_x=True
        )
        return Figure("bursts", "Bursts", "", [chart])

    def start(self) -> Figure:
        attempt = self._run.attempt
        rows = attempt.select(attempt["time"] <= AFTER_LIFT)
        before = rows["step"] < 0
        # The robot's time starts with the loop, so the cycles before it are counted back.
        origin = rows["cycle"][before][-1] + 1 if before.any() else 0
        time = np.where(before, (rows["cycle"] - origin) * rows["period"], rows["time"])
        parts = [
            Chart(
                *STATES[name],
                TIME if len(self._rows) else "time until the recording ends, s",
                [
                    Series(label, *charts.thin(time, rows[column], self._limit // 4), colour)
                    for label, column, colour in (
                        ("raw estimate", name, charts.RAW),
                        ("true state", f"true_{name}", charts.TRUTH),
                    )
                ],
            )
            for name in ("pitch", "pitch_rate", "wheel_angle")
            if before.any()
        ]
        caption = "At rest, then lifted by hand. The loop closes when the pitch crosses zero."
        return Figure("start", "The start", caption, parts, 3)


def run_figures(run: Run, limit: int = charts.MAX_POINTS) -> list[Figure]:
    """Every figure that the run has data for."""
    of = _RunCharts(run, limit)
    figures = [of.start()]
    if len(run.rows):
        figures = [
            of.states(),
            of.voltages(),
            of.losses(),
            of.bursts(),
            of.packets(),
            of.estimates(),
            of.delays(),
            *figures,
        ]
    return [figure for figure in figures if figure.charts]


def colours(count: int) -> list[str]:
    """A colour for each of so many runs."""
    return list(itertools.islice(itertools.cycle(charts.PALETTE), count))


def overlay(runs: Sequence[Run], limit: int = charts.MAX_POINTS) -> Figure:
    """Pitch and wheel angle of all runs: the true state where it is known."""
    shown = [pair for pair in zip(runs, colours(len(runs)), strict=True) if len(pair[0].rows)]
    # The calmest run is drawn last, or the others would hide it.
    shown.sort(key=lambda pair: -((pair[0].summary["rmse_true"] or {}).get("pitch") or math.inf))
    parts = []
    for name in ("pitch", "wheel_angle") if shown else ():
        series = []
        for run, colour in shown:
            values = best_known(run.rows, name)[1]
            label = f"{run.name} ({run.origin}{'' if run.rows.simulated else ', estimated'})"
            series.append(Series(label, *charts.thin(run.rows["time"], values, limit), colour))
            if name == "pitch":
                series[-1].style = "thin"
        if name == "wheel_angle":
            # Runs of one experiment share a reference, unless standby held one back.
            ends = set()
            for run, _ in shown:
                reference = run.rows["reference_wheel_angle"]
                if (end := (round(run.duration), f"{reference[-1]:.1f}")) not in ends:
                    ends.add(end)
                    points = charts.thin(run.rows["time"], reference, limit)
                    series.append(Series("reference", *points, charts.FAINT, "dashed"))
        title, unit = STATES[name]
        if all(run.rows.simulated for run, _ in shown):
            title = "True " + title.lower()
        span = (0.0, max(run.duration for run, _ in shown))
        parts.append(Chart(title, unit, TIME, series, x_range=span, over_time=True))
    return Figure("overlay", "Side by side", "", parts)
