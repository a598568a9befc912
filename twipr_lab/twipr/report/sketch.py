"""One frame of the robot from the side, quick enough to be drawn in every cycle."""

import math

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from twipr.report import charts
from twipr_description.plant import Plant

WIDTH, HEIGHT, FLOOR = 400, 300, 270  # pixels
OVERSAMPLING = 2
MARK_SPACING = 0.05  # m
INK = "#1d2530"


def sketch(
    plant: Plant, wheel_angle: float, pitch: float, wanted_angle: float, missed: bool
) -> NDArray[np.uint8]:
    """The camera follows the robot. A mark shows the reference, and red a missed packet."""
    image = Image.new("RGB", (WIDTH * OVERSAMPLING, HEIGHT * OVERSAMPLING), "white")
    draw = ImageDraw.Draw(image)
    radius, height = plant.wheel_radius, 2 * plant.com_height
    scale = 0.85 * FLOOR * OVERSAMPLING / (radius + height)  # pixels in a metre

    def point(ahead: float, up: float) -> tuple[float, float]:
        return image.width / 2 + scale * ahead, FLOOR * OVERSAMPLING - scale * up

    def from_axle(length: float, angle: float) -> tuple[float, float]:
        return point(length * math.sin(angle), radius + length * math.cos(angle))

    draw.line([(0, point(0, 0)[1]), (image.width, point(0, 0)[1])], charts.FAINT, 4)
    for mark in range(-20, 21):
        ahead = mark * MARK_SPACING - wheel_angle * radius % MARK_SPACING
        draw.line([point(ahead, 0), point(ahead, -0.008)], charts.FAINT, 3)
    ahead = (wanted_angle - wheel_angle) * radius
    corners = [point(ahead, -0.002), point(ahead - 0.007, -0.016), point(ahead + 0.007, -0.016)]
    draw.polygon(corners, charts.TRUTH)
    middle, top = from_axle(height / 2, pitch), from_axle(height, pitch)
    draw.line([point(0, radius), middle], charts.FAINT, round(0.09 * height * scale))
    colour = charts.REFERENCE if missed else charts.PALETTE[0]
    draw.line([middle, top], colour, round(0.28 * height * scale))
    draw.ellipse([point(-radius, 2 * radius), point(radius, 0)], "white", INK, 9)
    draw.line([point(0, radius), from_axle(0.9 * radius, wheel_angle)], INK, 5)
    return np.array(image.reduce(OVERSAMPLING))
