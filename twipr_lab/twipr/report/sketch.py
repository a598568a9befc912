"""One frame of the robot from its right side, quick enough to be drawn in every cycle."""

import math

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from twipr.report import charts
from twipr.report.robot_shape import FLOOR_TILE, IN_TIME, LINK_STATES, MISSED, Shape, shape_of
from twipr_description.plant import Plant

WIDTH, HEIGHT, FLOOR = 400, 300, 270  # pixels
OVERSAMPLING = 2


def side_view(
    shape: Shape,
    wheel_angle: float,
    pitch: float,
    link: int,
    *,
    off_centre: float = 0.0,
    reference_angle: float | None = None,
) -> Image.Image:
    """The axle is `off_centre` (m) ahead of the picture's middle. A mark shows any reference."""
    image = Image.new("RGB", (WIDTH * OVERSAMPLING, HEIGHT * OVERSAMPLING), "white")
    draw, radius = ImageDraw.Draw(image), shape.radius
    scale = 0.85 * FLOOR * OVERSAMPLING / (radius + shape.height)  # pixels in a metre

    def pixel(ahead: float, up: float) -> tuple[float, float]:
        return image.width / 2 + scale * (ahead + off_centre), FLOOR * OVERSAMPLING - scale * up

    draw.line([(x, FLOOR * OVERSAMPLING) for x in (0, image.width)], charts.FAINT, 4)
    for tile in range(-20, 21):
        ahead = tile * FLOOR_TILE - wheel_angle * radius % FLOOR_TILE
        draw.line([pixel(ahead, 0), pixel(ahead, -0.008)], charts.FAINT, 3)
    if reference_angle is not None:
        ahead = (reference_angle - wheel_angle) * radius
        corners = [pixel(ahead, -0.002), pixel(ahead - 0.007, -0.016), pixel(ahead + 0.007, -0.016)]
        draw.polygon(corners, charts.TRUTH)
    _, link_colour = LINK_STATES[link]
    for prisms, angle in ((shape.body, pitch), (shape.wheel, wheel_angle)):
        cos, sin = math.cos(angle), math.sin(angle)
        for prism in sorted(prisms, key=lambda each: -each.right):
            corners = [
                pixel(x * cos + z * sin, radius + z * cos - x * sin) for x, z in prism.outline
            ]
            draw.polygon(corners, prism.colour or link_colour or charts.PALETTE[0])
    return image.reduce(OVERSAMPLING)


def sketch(
    plant: Plant, wheel_angle: float, pitch: float, reference_angle: float, missed: bool
) -> NDArray[np.uint8]:
    """A frame for Gymnasium, in which the camera follows the robot."""
    link = MISSED if missed else IN_TIME
    view = side_view(shape_of(plant), wheel_angle, pitch, link, reference_angle=reference_angle)
    return np.array(view)
