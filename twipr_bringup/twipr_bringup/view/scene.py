"""The robots in 3-D, side by side on a floor that moves along with them."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np
import viser
from viser.transforms import SO3

from twipr_brick import messages
from twipr_bringup.view.history import History, best_known
from twipr_description.plant import Plant

SPACING = 2.2  # tracks between neighbours
FOLLOWING = 0.03  # Of the way to the robots' centre that the view moves in each frame.
_TO_CAMERA = np.array([0.54, -0.78, 0.32])
DARK, GREY, LIGHT = (40, 44, 52), (130, 138, 150), (232, 234, 238)
# The brick's light: a sequence in time, one missed, standby, and motors off.
GREEN, RED, PURPLE = (30, 190, 110), (235, 50, 50), (150, 90, 220)


def _rgb(colour: str) -> tuple[int, int, int]:
    red, green, blue = bytes.fromhex(colour[1:])
    return red, green, blue


class _Robot:
    def __init__(
        self, scene: viser.SceneApi, name: str, plant: Plant, title: str, colour: str
    ) -> None:
        radius, track, height = plant.wheel_radius, plant.track, 2 * plant.com_height
        self._radius, self._lever = radius, track / (2 * radius)
        self._base = scene.add_frame(name, show_axes=False)
        self._body = scene.add_frame(f"{name}/body", show_axes=False)

        def box(part: str, rgb: tuple[int, int, int], *size_and_place: float) -> viser.BoxHandle:
            depth, width, tall, x, y, z = size_and_place
            return scene.add_box(f"{name}/{part}", rgb, (depth, width, tall), position=(x, y, z))

        wide, tall = 0.62 * track, 0.6 * height
        box("body/axle", GREY, 0.006, track, 0.006, 0, 0, 0)
        box("body/brick", _rgb(colour), 0.045, wide, tall, 0, 0, 0.72 * height)
        box("body/screen", LIGHT, 0.002, 0.75 * wide, 0.33 * tall, 0.023, 0, 0.86 * height)
        self._light = box(
            "body/light", GREY, 0.004, 0.4 * wide, 0.25 * tall, 0.023, 0, 0.6 * height
        )
        self._wheels = []
        for side, sign in (("left", 1), ("right", -1)):
            y = sign * 0.24 * track
            box(f"body/{side}", LIGHT, 0.034, 0.22 * track, 0.5 * height, 0, y, 0.18 * height)
            place = (0, sign * track / 2, 0)
            self._wheels.append(scene.add_frame(f"{name}/{side}", False, position=place))
            lying = SO3.from_x_radians(math.pi / 2).wxyz
            scene.add_cylinder(f"{name}/{side}/tyre", radius, 0.024, DARK, wxyz=lying)
            box(f"{side}/spoke", LIGHT, 0.007, 0.026, 1.6 * radius, 0, 0, 0)
        scene.add_label(
            f"{name}/title", title[-24:], position=(0, 0, 1.25 * height), anchor="bottom-center"
        )

    def show(self, robot: History, lane: float) -> None:
        self._base.position = (robot.x, robot.y + lane, self._radius)
        if (row := robot.latest) is None:
            return
        wheel, pitch, yaw = (best_known(row, name) for name in ("wheel_angle", "pitch", "yaw"))
        if math.isfinite(wheel + pitch + yaw):
            self._base.wxyz = SO3.from_z_radians(yaw).wxyz
            self._body.wxyz = SO3.from_y_radians(pitch).wxyz
            for handle, sign in zip(self._wheels, (-1, 1), strict=True):
                handle.wxyz = SO3.from_y_radians(wheel + sign * self._lever * yaw).wxyz
        colours = {messages.OFF: GREY, messages.STANDBY: PURPLE}
        self._light.color = colours.get(row.source, RED if row.lost else GREEN)


class Scene:
    """x is forward at the start, and z is up."""

    def __init__(
        self, server: viser.ViserServer, plant: Plant, titles: Sequence[str], colours: Sequence[str]
    ) -> None:
        scene, count = server.scene, len(titles)
        self._floor = scene.add_frame("/floor", show_axes=False)
        scene.add_grid(
            "/floor/grid", 20, 20, cell_size=0.05, section_size=0.25, cell_color=(215, 219, 226),
            section_color=(160, 168, 180), fade_distance=3.0, shadow_opacity=0.15,
        )  # fmt: skip
        self._lanes = [SPACING * plant.track * (at - (count - 1) / 2) for at in range(count)]
        self._robots = [
            _Robot(scene, f"/floor/robot{place}", plant, *each)
            for place, each in enumerate(zip(titles, colours, strict=True))
        ]
        self._size = size = plant.wheel_radius + 2 * plant.com_height
        self._centre, self._away = np.zeros(2), 0.0
        self._target = np.array([0.0, 0.0, 0.35 * size])
        self._nearest = 1.3 * size
        server.initial_camera.position = self._target + self._nearest * _TO_CAMERA
        server.initial_camera.look_at = self._target
        self._server = server

    def _outline(self, robots: Sequence[History]) -> np.ndarray:
        """Where each robot's axle and top are over the floor, m."""
        points = []
        for robot, lane in zip(robots, self._lanes, strict=True):
            row = robot.latest
            pitch, yaw = (
                np.nan_to_num(best_known(row, n)) if row else 0.0 for n in ("pitch", "yaw")
            )
            axle = np.array([robot.x, robot.y + lane])
            lean = self._size * math.sin(pitch) * np.array([math.cos(yaw), math.sin(yaw)])
            points += [axle, axle + lean]
        return np.array(points)

    def _slope(self) -> float:
        """Half the narrowest page's field of view, as a tangent."""
        slopes = [0.7]
        for client in self._server.get_clients().values():
            with contextlib.suppress(AssertionError):  # Its camera is not known yet.
                slopes.append(math.tan(client.camera.fov / 2) * min(1.0, client.camera.aspect))
        return max(0.1, min(slopes))

    def show(self, robots: Sequence[History]) -> None:
        """Move everything to where it is now, and back off until all robots are in view."""
        for drawn, robot, lane in zip(self._robots, robots, self._lanes, strict=True):
            drawn.show(robot, lane)
        points = self._outline(robots)
        self._centre += FOLLOWING * ((points.min(0) + points.max(0)) / 2 - self._centre)
        reach = np.linalg.norm(points - self._centre, axis=1).max() + 0.45 * self._size
        wanted = max(0.0, float(reach * math.hypot(1, 1 / self._slope())) - self._nearest)
        self._away += (FOLLOWING if wanted < self._away else 0.2) * (wanted - self._away)
        # The floor moves and the camera stays, so that a view that was turned by hand is kept.
        self._floor.position = -np.append(self._centre, 0.0) - self._away * _TO_CAMERA
