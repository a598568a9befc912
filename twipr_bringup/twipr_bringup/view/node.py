"""The live page's node. It listens by best effort, so that nothing ever waits for it."""

import contextlib
import io
import itertools
import json
import os
import queue
import re
import sys
import time
from collections.abc import Callable
from typing import Any

from rclpy.exceptions import InvalidTopicNameException
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Empty, String, UInt32

from twipr.report.run_figures import colours
from twipr_bringup.page_settings import ViewNodeSpecification, check_address
from twipr_bringup.topics import END_TOPIC, PAGES_TOPIC
from twipr_bringup.view import layout
from twipr_bringup.view.cards import cards
from twipr_bringup.view.commands import Commands
from twipr_bringup.view.ending import ending_html
from twipr_bringup.view.history import History
from twipr_common.extras import optional
from twipr_common.ros.cdr import Codec
from twipr_common.ros.nodes import LATCHED_QOS, TwiprNode, run_node, unserved_subscription
from twipr_common.settings import InputError
from twipr_description.plant import load_plant
from twipr_msgs.msg import (
    ControlSequence,
    Interference,
    Program,
    Telemetry,
    Traffic,
    TriggeredSequence,
)

FRAME_TIME = 0.04  # s
CARD_FRAMES, PLOT_FRAMES, CONTROL_FRAMES = 2, 4, 5  # Frames between updates of each.
QUEUE = 500  # Messages that wait for the next frame.
QOS = QoSProfile(depth=QUEUE, reliability=ReliabilityPolicy.BEST_EFFORT)
_ACTS_QOS = QoSProfile(depth=QUEUE, durability=LATCHED_QOS.durability)
_FAREWELL_TIME = 1.0  # s for the report to reach the browser


def _titles(text: str, namespaces: list[str]) -> list[str]:
    try:
        titles = [str(each).rpartition("/")[2] for each in json.loads(text)]
    except (ValueError, TypeError):
        raise InputError(f"titles must be a JSON list, not {text!r}") from None
    if titles and len(titles) != len(namespaces):
        raise InputError(f"titles names {len(titles)} robots, and namespaces {len(namespaces)}")
    return titles or [each.lstrip("/") or "robot" for each in namespaces]


class ViewNode(TwiprNode[ViewNodeSpecification]):
    """One timer takes what has arrived, does what was clicked, and draws."""

    def __init__(self) -> None:
        super().__init__("view", ViewNodeSpecification)
        settings = self.settings
        optional("viser", "the live page")
        # Imported late: these need viser.
        from twipr_bringup.view import controls, gate, plots, scene

        check_address(settings.view_address)
        plant = load_plant(settings.plant)
        namespaces = [each.strip().rstrip("/") for each in settings.namespaces.split(",")]
        titles = _titles(settings.titles, namespaces)
        self._robots = [History(title, plant.wheel_radius) for title in titles]
        self._colours = colours(len(titles))
        self._inputs = [
            (
                self._subscribe(Telemetry, f"{namespace}/telemetry"),
                self._subscribe(ControlSequence, f"{namespace}/control_sequence"),
                self._subscribe(TriggeredSequence, f"{namespace}/triggered_sequence"),
            )
            for namespace in namespaces
        ]
        for robot, namespace in zip(self._robots, namespaces, strict=True):
            self._follow(robot, namespace)
        slots = re.search(r"(?:^|\+)slots:([\d.]+)", settings.channel)
        self._slot = float(slots[1]) / 1e3 if slots else 0.0
        self._end = self.create_publisher(Empty, END_TOPIC, LATCHED_QOS)
        self._pages = self.create_publisher(UInt32, PAGES_TOPIC, LATCHED_QOS)
        self._open = 0
        self._clicked: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._frames = itertools.count()

        self._server, address = gate.serve(
            settings.view_address, settings.view_port, settings.simulated
        )
        gui = self._server.gui
        gui.configure_theme(show_logo=False, show_share_button=False, brand_color=(0, 114, 178))
        gui.main_panel.dock_right()
        gui.main_panel.set_width(layout.CONTROLS_WIDTH)
        gui.add_html(layout.STYLE)
        self._scene = scene.Scene(self._server, plant, titles, self._colours)
        self._commands = Commands(self, namespaces)
        self._controls = controls.Controls(
            gui,
            self._commands,
            self._clicked.put,
            robots=self._robots,
            end=self._ask_to_end if settings.results else None,
        )
        self._cards = gui.add_html("")
        self._plots = plots.Plots(gui, self._colours)
        self.every(FRAME_TIME, self._frame)
        print(f"open {address}", flush=True)
        if not settings.results:
            # Without any secret in the path, since the whole ROS network can read /rosout.
            self.get_logger().info(f"the live page is served at {'/'.join(address.split('/')[:3])}")

    def _follow(self, robot: History, namespace: str) -> None:
        """The topics that seldom speak."""

        def on_interference(act: Interference) -> None:
            if act.action == "impair":
                robot.link = {name: getattr(act, name) for name in robot.link}

        for kind, topic, hear, qos in (
            (Interference, "interference", on_interference, _ACTS_QOS),
            (Program, "program", lambda m: setattr(robot, "duration", m.duration), LATCHED_QOS),
            (String, "warning", lambda m: setattr(robot, "warning", m.data), LATCHED_QOS),
            (Traffic, "traffic", robot.add_traffic, QOS),
        ):
            self.create_subscription(kind, f"{namespace}/{topic}", hear, qos)

    def _ask_to_end(self) -> None:
        self._end.publish(Empty())
        self._controls.say("The run was told to end.")

    def _subscribe(self, kind: type, topic: str) -> Callable[[], list[Any]]:
        """What gives the messages that have come since its last call."""
        try:
            handle = unserved_subscription(self, kind, topic, QOS).handle
        except InvalidTopicNameException:
            raise InputError(f"namespaces: {topic!r} is no name of a topic") from None
        decode = Codec(kind).decode

        def take() -> list[Any]:
            taken = itertools.islice(iter(lambda: handle.take_message(kind, True), None), QUEUE)
            return [message for data, _ in taken if (message := decode(bytes(data)))]

        return take

    def _frame(self) -> None:
        now, frame, robots = time.monotonic(), next(self._frames), self._robots
        for robot, (telemetry, sequences, triggered) in zip(robots, self._inputs, strict=True):
            for sequence in (*sequences(), *triggered()):
                robot.add_sequence(sequence)
            for row in telemetry():
                robot.add(row, now)
        while not self._clicked.empty():
            self._clicked.get()()
        self._commands.keep_driving()
        if not frame % CONTROL_FRAMES:
            self._controls.follow(all(robot.is_simulated for robot in robots))
        if (pages := len(self._server.get_clients())) != self._open:
            self._open = pages
            self._pages.publish(UInt32(data=pages))
        if pages:
            self._draw(frame, now)

    def _draw(self, frame: int, now: float) -> None:
        # Not in viser's `atomic`: it sends nothing meanwhile, and late frames leave no gap.
        self._scene.show(self._robots)
        if not frame % CARD_FRAMES:
            self._cards.content = cards(self._robots, self._colours, now, self._slot)
        if frame % PLOT_FRAMES == 1:
            self._plots.show(self._robots)

    def destroy_node(self) -> None:
        if self._server.get_clients():
            self._controls.say("")
            self._cards.content = f"<div data-ending>{ending_html(self.settings.results)}</div>"
            self._server.flush()
            time.sleep(_FAREWELL_TIME)
        with contextlib.redirect_stdout(io.StringIO()):  # viser's farewell.
            self._server.stop()
        super().destroy_node()


def main() -> int:
    os.nice(10)
    return run_node(ViewNode)


if __name__ == "__main__":
    sys.exit(main())
