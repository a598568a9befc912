"""The page's buttons and sliders. They act on all robots alike."""

import functools
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any

import viser

from twipr_bringup.live.keyboard import MAX_STEPS, SPEED_STEP, TURN_STEP
from twipr_bringup.view.actions import Actions
from twipr_bringup.view.commands import Commands
from twipr_bringup.view.history import History

SPEED, TURN = MAX_STEPS * SPEED_STEP, MAX_STEPS * TURN_STEP
DIRECTIONS = {
    "Forward": (SPEED, 0.0),
    "Back": (-SPEED, 0.0),
    "Left": (0.0, TURN),
    "Right": (0.0, -TURN),
}
PUSH_TIME = 0.1  # s
# For each field of `impair`: its control, its unit, so many of those in the SI unit, its most.
_SLIDERS = {"loss": ("Add loss", "%", 100, 100), "delay": ("Add delay", "ms", 1e3, 400)}
_FORCES = 0.1, 3.0  # N


def _refusal(label: str, value: float, unit: str, low: float, high: float) -> str:
    """A browser may send any number."""
    wrong = f"{label} must be from {low:g} to {high:g} {unit}, so {value:g} did nothing."
    return "" if low <= value <= high else wrong


class Controls:
    """`later` hands an action to the node's own thread. `end` asks the run to end."""

    def __init__(
        self,
        gui: viser.GuiApi,
        commands: Commands,
        later: Callable[[Callable[[], None]], None],
        robots: Sequence[History],
        end: Callable[[], None] | None,
    ) -> None:
        self._actions = actions = Actions(commands, robots, self.say)
        self._answer = gui.add_html("")
        self.say("")
        buttons = {"Start": actions.start, "Stop": actions.stop}
        buttons |= {"End the run": end} if end else {}
        robot = gui.add_button_group("Robot", tuple(buttons))
        robot.on_click(lambda _: later(buttons.get(robot.value, actions.stop)))
        drive = gui.add_button_group("Drive", tuple(DIRECTIONS))
        drive.on_click(lambda _: later(functools.partial(self._drive, drive.value)))
        push = gui.add_button_group("Push", ("Push forward", "Push back"))
        push.on_click(lambda _: later(functools.partial(self._push, push.value)))
        self._force = gui.add_slider("Force, N", *_FORCES, 0.1, 0.5, marks=())
        self._link: dict[str, Any] = {
            name: gui.add_slider(f"{label}, {unit}", 0, most, 0.1, 0, marks=())
            for name, (label, unit, _, most) in _SLIDERS.items()
        }
        self._link["cut"] = gui.add_checkbox("Cut the link", False, hint="Stop still gets through.")
        self._simulation = [push, self._force, *self._link.values()]
        self._shown = {name: handle.value for name, handle in self._link.items()}
        self.follow(False)

    def say(self, text: str) -> None:
        """Show what a control did."""
        self._answer.content = f"<div data-answer>{escape(text)}&nbsp;</div>"

    def _drive(self, button: str) -> None:
        if button in DIRECTIONS:
            self._actions.drive(button, *DIRECTIONS[button])

    def _push(self, button: str) -> None:
        force = self._force.value
        if refusal := _refusal("The force", force, "N", *_FORCES):
            self.say(refusal)
        else:
            self._actions.push(-force if button == "Push back" else force, PUSH_TIME)

    def _changes(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Those of the link's controls that were moved since they were last set, in SI units."""
        changes = {name: value for name, value in values.items() if value != self._shown[name]}
        for name, (label, unit, scale, most) in _SLIDERS.items():
            if name not in changes:
                continue
            if refusal := _refusal(label, value := changes.pop(name), unit, 0, most):
                self.say(refusal)
            else:
                changes[name] = value / scale
        return changes

    def follow(self, simulated: bool) -> None:
        """Call a few times a second. A slider that is dragged then makes few requests."""
        for handle in self._simulation:
            handle.visible = simulated
        values = {name: handle.value for name, handle in self._link.items()}
        if simulated and (changes := self._changes(values)):
            self._actions.impair(changes)
        # Each control shows what is in force, whoever set it.
        for name, value in self._actions.link().items():
            self._shown[name] = round(value * _SLIDERS[name][2], 1) if name in _SLIDERS else value
            if self._shown[name] != values[name]:
                self._link[name].value = self._shown[name]
