"""Runs side by side as an animated GIF, for slides and pages that run no script."""

import io
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.font_manager import findfont
from PIL import Image, ImageDraw, ImageFont

from twipr.report import sketch
from twipr.report.charts import INK
from twipr.report.motion import motion
from twipr.report.robot_shape import IN_TIME, LINK_STATES, shape_of
from twipr.report.run import Run
from twipr.statistics.text import printable
from twipr_common.settings import InputError
from twipr_description.plant import load_plant

FRAME_RATE = 12.5  # 1/s; a GIF counts in hundredths of a second.
MAX_SECONDS = 20.0
MAX_RUNS = 4
COLOURS = 48
TITLE_HEIGHT = 20  # pixels
FREE_TRAVEL = 0.1  # m that the robot rolls either way before the camera follows
FALL_TIME = 0.35  # s in which a robot whose run has ended in a fall is shown to tip over


def _frames(run: Run, times: Sequence[float]) -> Iterator[Image.Image]:
    """One robot at each of these times (s), under its name."""
    shape, path = shape_of(load_plant("ev3")), motion(run)
    fell = run.summary["outcome"] == "fell"
    # Pillow's own font lacks most letters beyond ASCII.
    bold, plain = (
        ImageFont.truetype(findfont(f"DejaVu Sans{w}"), 14) for w in (":bold", ":normal")
    )
    title = f"{printable(run.name[-30:])} ({run.origin})"
    for time in times:
        now = min(int(np.searchsorted(path["time"], time)), len(path["time"]) - 1)
        angle, pitch, overtime = path["wheel"][now], path["pitch"][now], time - path["time"][-1]
        fallen = min(1.0, max(0.0, overtime / FALL_TIME)) ** 2 * fell
        pitch += (math.copysign(math.pi / 2 - 0.02, pitch) - pitch) * fallen
        off_centre = float(np.clip(angle * shape.radius, -FREE_TRAVEL, FREE_TRAVEL)) * (1 - fallen)
        # A frame stands for about three cycles.
        link = IN_TIME if overtime > 0 else int(path["link"][max(0, now - 2) : now + 1].max())
        words = "fell" if fell and overtime > 0 else LINK_STATES[link][0]
        frame = Image.new("RGB", (sketch.WIDTH, sketch.HEIGHT + TITLE_HEIGHT), "white")
        view = sketch.side_view(shape, angle, pitch, link, off_centre=off_centre)
        frame.paste(view, (0, TITLE_HEIGHT))
        draw = ImageDraw.Draw(frame)
        draw.text((10, 6), title, INK, bold)
        draw.text((10, 6 + TITLE_HEIGHT), f"{time:.1f} s  {words}", INK, plain)
        yield frame


def film(runs: Sequence[Run]) -> bytes:
    """The first `MAX_SECONDS` of each run, in real time."""
    runs = [run for run in runs if len(run.rows)]
    if not 0 < len(runs) <= MAX_RUNS:
        raise InputError(f"a GIF takes 1 to {MAX_RUNS} runs that balanced, not {len(runs)}")
    seconds = min(MAX_SECONDS, max(run.duration for run in runs) + 0.5)
    times = np.arange(0, seconds, 1 / FRAME_RATE).tolist()
    frames = [
        Image.fromarray(np.hstack([np.asarray(each) for each in beside]))
        for beside in zip(*(_frames(run, times) for run in runs), strict=True)
    ]
    # With one palette for all frames, the file stores only what changes between them.
    palette = Image.fromarray(np.vstack([np.asarray(each) for each in frames[::2]])).quantize(
        COLOURS, Image.Quantize.MAXCOVERAGE
    )
    first, *others = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in frames)
    data = io.BytesIO()
    first.save(data, "GIF", save_all=True, append_images=others, duration=1e3 / FRAME_RATE, loop=0)
    return data.getvalue()


def write_film(runs: Sequence[Run], path: Path) -> None:
    if path.suffix.lower() != ".gif":
        raise InputError(f"{path}: the animation is a GIF, so its name must end in .gif")
    path.write_bytes(film(runs))
