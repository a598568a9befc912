"""The page's buttons and sliders. They act on all robots alike."""

import functools
import math
from collections.abc import Callable
from html import escape

import viser

from twipr_bringup.live.keyboard import MAX_STEPS, SPEED_STEP, TURN_STEP
from twipr_bringup.view.commands import Commands

SPEED, TURN = MAX_STEPS * SPEED_STEP, MAX_STEPS * TURN_STEP
DIRECTIONS = {
    "Forward": (SPEED, 0.0),
    "Back": (-SPEED, 0.0),
    "Left": (0.0, TURN),
    "Right": (0.0, -TURN),
}
PUSH_TIME = 0.1  # s


def _number(value: object) -> float:
    """A browser may send anything. The driver then refuses NaN by name."""
    return float(value) if isinstance(value, int | float) else math.nan


class Controls:
    """`later` hands an action to the node's own thread."""

    def __init__(
        self, gui: viser.GuiApi, commands: Commands, later: Callable[[Callable[[], None]], None]
    ) -> None:
        self._commands = commands
        self._answer = gui.add_html("")
        self.say("")
        robot = gui.add_button_group("Robot", ("Start", "Stop"))
        robot.on_click(lambda _: later(functools.partial(self._run, robot.value)))
        drive = gui.add_button_group("Drive for 1 s", tuple(DIRECTIONS))
        drive.on_click(lambda _: later(functools.partial(self._drive, drive.value)))
        self._simulation = gui.add_folder("Simulation", visible=False)
        with self._simulation:
            push = gui.add_button_group("Push", ("Push forward", "Push back"))
            self._force = gui.add_slider("Force, N", 0.1, 3.0, 0.1, 0.5)
            self._loss = gui.add_slider("Add loss, %", 0, 100, 1, 0)
            self._delay = gui.add_slider("Add delay, ms", 0, 400, 5, 0)
            self._cut = gui.add_checkbox("Cut the link", False)
        push.on_click(lambda _: later(functools.partial(self._push, push.value)))
        self._link = self._wanted_link()

    def say(self, text: str) -> None:
        """Show a driver's answer."""
        style = "padding:0 10px 4px;font-size:12px;font-style:italic"
        self._answer.content = f'<div data-answer style="{style}">{escape(text)}&nbsp;</div>'

    def _run(self, button: str) -> None:
        self._commands.call("start" if button == "Start" else "stop")

    def _drive(self, button: str) -> None:
        self._commands.drive(*DIRECTIONS.get(button, (0.0, 0.0)))

    def _push(self, button: str) -> None:
        force = _number(self._force.value) * (-1 if button == "Push back" else 1)
        self._commands.call("push", force=force, duration=PUSH_TIME)

    def _wanted_link(self) -> dict[str, object]:
        loss, delay = _number(self._loss.value) / 100, _number(self._delay.value) / 1e3
        return {"loss": loss, "delay": delay, "cut": bool(self._cut.value)}

    def follow(self, simulated: bool) -> None:
        """Call a few times a second. A slider that is dragged then makes few requests."""
        self._simulation.visible = simulated
        # By their text, since NaN equals nothing.
        if simulated and repr(wanted := self._wanted_link()) != repr(self._link):
            self._link = wanted
            self._commands.call("impair", **wanted)
