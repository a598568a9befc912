"""What the robot looks like, in the page's animation, in a GIF and in Gymnasium's frames.

Axes are as in ROS: x forward, y left and z up, in metres from the middle of the axle.
"""

import math
from typing import NamedTuple

from twipr.report.charts import REFERENCE, STANDBY
from twipr_description.plant import Plant

FLOOR_TILE = 0.05  # m
TYRE_WIDTH = 0.016  # m
PAINT = 0.0002  # m between a surface and what is painted on it
IN_TIME, MISSED, IN_STANDBY = range(3)  # The states of the link.
# For each state: its words, and the brick's colour if it is not the run's own.
LINK_STATES = (("", None), ("sequence missed", REFERENCE), ("standby", STANDBY))

Outline = list[tuple[float, float]]  # x and z, clockwise as seen from the robot's right


class Prism(NamedTuple):
    """A convex outline, drawn out along y from `right` to `left`."""

    outline: Outline
    right: float
    left: float
    colour: str | None  # None for the brick, whose colour tells the run and the link's state.


class Shape(NamedTuple):
    """`body` turns with the pitch. `wheel` is centred on y = 0, and serves for both sides."""

    body: list[Prism]
    wheel: list[Prism]
    radius: float  # Of a wheel.
    track: float
    height: float  # Above the axle.


def _rectangle(back: float, front: float, low: float, high: float) -> Outline:
    return [(back, low), (back, high), (front, high), (front, low)]


def _circle(radius: float, corners: int = 28) -> Outline:
    angles = (math.tau * corner / corners for corner in range(corners))
    return [(radius * math.sin(angle), radius * math.cos(angle)) for angle in angles]


def shape_of(plant: Plant) -> Shape:
    """A robot of this plant's size."""
    radius, height = plant.wheel_radius, 2 * plant.com_height
    side, waist = (plant.track - TYRE_WIDTH) / 2, 0.42 * height
    frame, brick = plant.depth / 5, plant.depth / 3  # Half their depths.
    screen = _rectangle(brick, brick + PAINT, 0.72 * height, 0.93 * height)
    body = [
        Prism(_rectangle(-frame, frame, -0.35 * radius, waist), -side, side, "#aab2be"),
        Prism(_rectangle(-brick, brick, waist, height), -side, side, None),
        Prism(screen, -0.7 * side, 0.7 * side, "#dfe8dc"),
    ]
    hub = _circle(0.62 * radius), "#c9ced6"
    spoke = _rectangle(-0.07 * radius, 0.07 * radius, -0.6 * radius, 0.6 * radius), REFERENCE
    wheel = [Prism(_circle(radius), -TYRE_WIDTH / 2, TYRE_WIDTH / 2, "#2b3038")]
    for layer, (outline, colour) in enumerate((hub, spoke), 1):
        face = TYRE_WIDTH / 2 + layer * PAINT
        wheel += [Prism(outline, y, y, colour) for y in (-face, face)]
    return Shape(body, wheel, radius, plant.track, height)
