"""Runs side by side as an animated GIF, for slides and pages that run no script."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle
from matplotlib.transforms import Affine2D
from PIL import Image

from twipr.report import charts, export
from twipr.report.motion import motion
from twipr.report.run import Run
from twipr_common.settings import InputError
from twipr_description.plant import load_plant

FRAME_RATE = 12.5  # 1/s; a GIF counts in hundredths of a second.
MAX_SECONDS = 20.0
MAX_RUNS = 4
COLOURS = 48
HALF_WIDTH, TOP = 0.24, 0.3  # m of the scene
FALL_TIME = 0.35  # s in which a robot whose run has ended in a fall is shown to tip over
GREY, BLUE = "#5d6878", charts.PALETTE[0]


def _scene(axes: Axes, run: Run) -> Callable[[float], None]:
    """Draw one robot from the side. Returns what moves it to a time (s)."""
    plant, path = load_plant("ev3"), motion(run)
    radius, height = plant.wheel_radius, 2 * plant.com_height
    axes.set(xlim=(-HALF_WIDTH, HALF_WIDTH), ylim=(-0.02, TOP), aspect="equal")
    axes.set_axis_off()
    axes.set_title(f"{run.name[-30:]} ({run.origin})", size=10, weight="bold")
    axes.axhline(0, color=GREY, linewidth=1.5)
    marks = axes.plot([], [], "|", color=GREY, markersize=5)[0]
    frame = Rectangle((-0.008, 0), 0.016, height / 2, color=GREY)
    brick = Rectangle((-0.026, height / 2), 0.052, height / 2, color=BLUE)
    wheel = Circle((0, radius), radius, facecolor="white", edgecolor="#1d2530", lw=3, zorder=3)
    for patch in (frame, brick, wheel):
        axes.add_patch(patch)
    spoke = axes.plot([], [], color="#1d2530", zorder=4)[0]
    caption = axes.text(-HALF_WIDTH, TOP - 0.02, "", color=GREY, va="top")
    fell = run.summary["outcome"] == "fell"

    def show(time: float) -> None:
        now = min(int(np.searchsorted(path["time"], time)), len(path["time"]) - 1)
        angle, pitch, over = path["wheel"][now], path["pitch"][now], time - path["time"][-1]
        fallen = min(1.0, max(0.0, over / FALL_TIME)) ** 2 * fell
        if fallen:
            lying = math.copysign(math.pi / 2 - 0.02, pitch)
            pitch += (lying - pitch) * fallen
        # The camera follows only when the robot nears the edge.
        rolled = angle * radius
        place = float(np.clip(rolled, -HALF_WIDTH / 2, HALF_WIDTH / 2)) * (1 - fallen)
        floor = (np.arange(12) * 0.05 + place - rolled) % 0.6 - 0.3
        marks.set_data(floor, np.full(12, -0.008))
        for patch in (frame, brick):
            patch.set_transform(Affine2D().rotate(-pitch).translate(place, radius) + axes.transData)
        link = int(path["link"][max(0, now - 2) : now + 1].max()) * (over <= 0)
        brick.set_color((BLUE, charts.REFERENCE, charts.STANDBY)[link])
        wheel.set_center((place, radius))
        ends = radius * np.array([0, 0.9])
        spoke.set_data(place + ends * math.sin(angle), radius + ends * math.cos(angle))
        state = "fell" if fell and over > 0 else ("", "packets lost", "standby")[link]
        caption.set_text(f"{time:4.1f} s  {state}")

    return show


def write_film(runs: Sequence[Run], path: Path) -> None:
    """The first `MAX_SECONDS` of each run, in real time."""
    if path.suffix.lower() != ".gif":
        raise InputError(f"{path}: the animation is a GIF, so its name must end in .gif")
    runs = [run for run in runs if len(run.rows)]
    if not 0 < len(runs) <= MAX_RUNS:
        raise InputError(f"a GIF takes 1 to {MAX_RUNS} runs that balanced, not {len(runs)}")
    seconds = min(MAX_SECONDS, max(run.duration for run in runs) + 0.5)
    with matplotlib.style.context(["default", export.STYLE]):
        sheet = Figure((3.6 * len(runs), 2.7))
        sheet.subplots_adjust(0.01, 0.01, 0.99, 0.9, 0.06)
        scenes = [
            _scene(sheet.add_subplot(1, len(runs), place), run) for place, run in enumerate(runs, 1)
        ]
        canvas, frames = FigureCanvasAgg(sheet), []
        for time in np.arange(0, seconds, 1 / FRAME_RATE).tolist():
            for show in scenes:
                show(time)
            canvas.draw()
            frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    # With one palette for all frames, the file stores only what changes between them.
    palette = Image.fromarray(np.vstack([np.asarray(each) for each in frames[::2]])).quantize(
        COLOURS, Image.Quantize.MAXCOVERAGE
    )
    first, *others = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in frames)
    first.save(path, save_all=True, append_images=others, duration=1e3 / FRAME_RATE, loop=0)
