"""The live page's node. It listens by best effort, so that nothing ever waits for it."""

import contextlib
import io
import itertools
import json
import math
import os
import queue
import sys
import time
from collections.abc import Callable
from typing import Any

from rclpy.exceptions import InvalidTopicNameException
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import UInt32

from twipr_benchmark.report.run_figures import colours
from twipr_bringup.view.cards import cards
from twipr_bringup.view.commands import Commands
from twipr_bringup.view.history import History
from twipr_bringup.view.settings import NODE_SETTINGS, PAGES_TOPIC, check_address
from twipr_common.extras import optional
from twipr_common.ros.cdr import Codec
from twipr_common.ros.nodes import LATCHED_QOS, TwiprNode, run_node, unserved_subscription
from twipr_common.settings import InputError
from twipr_description.plant import load_plant
from twipr_msgs.msg import ControlSequence, Telemetry

FRAME_TIME = 0.04  # s
CARD_FRAMES, PLOT_FRAMES, CONTROL_FRAMES = 2, 4, 5  # Frames between updates of each.
QUEUE = 500  # Messages that wait for the next frame.
QOS = QoSProfile(depth=QUEUE, reliability=ReliabilityPolicy.BEST_EFFORT)


def _titles(text: str, namespaces: list[str]) -> list[str]:
    try:
        titles = [str(each).rpartition("/")[2] for each in json.loads(text)]
    except (ValueError, TypeError):
        raise InputError(f"titles must be a JSON list, not {text!r}") from None
    if titles and len(titles) != len(namespaces):
        raise InputError(f"titles names {len(titles)} robots, and namespaces {len(namespaces)}")
    return titles or [each.lstrip("/") or "robot" for each in namespaces]


class ViewNode(TwiprNode):
    """One timer takes what has arrived, does what was clicked, and draws."""

    def __init__(self) -> None:
        super().__init__("view", NODE_SETTINGS)
        values = self.values
        optional("viser", "the live page")
        # Imported late: these need viser.
        from twipr_bringup.view import controls, gate, plots, scene

        check_address(values["view_address"])
        plant = load_plant(values["plant"])
        namespaces = [each.strip().rstrip("/") for each in values["namespaces"].split(",")]
        titles = _titles(values["titles"], namespaces)
        self._robots = [History(title, plant.wheel_radius) for title in titles]
        self._colours = colours(len(titles))
        self._inputs = [
            (
                self._subscribe(Telemetry, f"{namespace}/telemetry"),
                self._subscribe(ControlSequence, f"{namespace}/control_sequence"),
            )
            for namespace in namespaces
        ]
        self._pages = self.create_publisher(UInt32, PAGES_TOPIC, LATCHED_QOS)
        self._open = 0
        self._clicked: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._frames = itertools.count()

        self._server, address = gate.serve(values["view_address"], values["view_port"])
        gui = self._server.gui
        gui.configure_theme(show_logo=False, show_share_button=False, brand_color=(0, 114, 178))
        gui.main_panel.dock_right()
        gui.main_panel.set_width(380)
        self._scene = scene.Scene(self._server, plant, titles, self._colours)
        self._commands = Commands(self, namespaces, lambda text: self._controls.say(text))
        self._controls: controls.Controls = controls.Controls(
            gui, self._commands, self._clicked.put
        )
        self._cards = gui.add_html("")
        self._plots = plots.Plots(gui, self._colours)
        self.every(FRAME_TIME, self._frame)
        print(f"open {address}", flush=True)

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
        for robot, (telemetry, sequences) in zip(robots, self._inputs, strict=True):
            for sequence in sequences():
                robot.add_sequence(sequence)
            for row in telemetry():
                robot.add(row, now)
        while not self._clicked.empty():
            self._clicked.get()()
        self._commands.keep_driving()
        if not frame % CONTROL_FRAMES:
            rows = [robot.latest for robot in robots]
            self._controls.follow(all(row and math.isfinite(row.true_pitch) for row in rows))
        if (pages := len(self._server.get_clients())) != self._open:
            self._open = pages
            self._pages.publish(UInt32(data=pages))
        if pages:
            self._draw(frame, now)

    def _draw(self, frame: int, now: float) -> None:
        # Not in viser's `atomic`: it sends nothing meanwhile, and late frames leave no gap.
        self._scene.show(self._robots)
        if not frame % CARD_FRAMES:
            self._cards.content = cards(self._robots, self._colours, now)
        if frame % PLOT_FRAMES == 1:
            self._plots.show(self._robots)

    def destroy_node(self) -> None:
        self._controls.say("The run has ended.")
        self._server.flush()
        time.sleep(FRAME_TIME)
        with contextlib.redirect_stdout(io.StringIO()):  # viser's farewell.
            self._server.stop()
        super().destroy_node()


def main() -> int:
    os.nice(10)
    return run_node(ViewNode)


if __name__ == "__main__":
    sys.exit(main())
