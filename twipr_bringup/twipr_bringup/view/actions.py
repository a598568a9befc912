"""What each control does to the robots as they are now, and the sentence that says so."""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from twipr.recordings.interference import link_in_words
from twipr_brick import messages
from twipr_bringup.view.commands import DRIVE_TIME, Commands
from twipr_bringup.view.history import History

_ECHO_TIME = 1.5  # s in which a driver is expected to publish a change of its link


class Actions:
    """Sentences are in the past tense, so that they stay true."""

    def __init__(
        self, commands: Commands, robots: Sequence[History], say: Callable[[str], None]
    ) -> None:
        self._commands, self._robots, self._say = commands, robots, say
        self._all = range(len(robots))
        self._asked: dict[str, Any] = {}  # Of the link, lately.
        self._asked_at = -math.inf

    def _tell(self, results: Mapping[int, str]) -> None:
        names: dict[str, list[str]] = {}
        for place, text in sorted(results.items()):
            names.setdefault(text, []).append(self._robots[place].title)
        self._say(" ".join(f"{', '.join(who)}: {text}." for text, who in names.items()))

    def _ask(
        self,
        service: str,
        requests: Mapping[int, Mapping[str, Any]],
        done: Callable[[int], str],
        results: dict[int, str],
        then: Callable[[], None] | None = None,
    ) -> None:
        """`results` holds what to say of the other robots. `then` follows once all answered."""
        waiting = set(requests)

        def answered(place: int, success: bool, text: str) -> None:
            results[place] = done(place) if success else f"{service} was refused ({text})"
            waiting.discard(place)
            self._tell(results)
            if then and not waiting:
                then()

        if not requests:
            self._tell(results)
        self._commands.ask(service, requests, answered)

    def _in(self, *phases: int) -> list[int]:
        rows = enumerate(robot.latest for robot in self._robots)
        return [place for place, row in rows if row is not None and row.phase in phases]

    def _running(self) -> list[int]:
        return self._in(messages.CALIBRATING, messages.LIFTING, messages.BALANCING)

    def _start(self, places: Iterable[int], results: dict[int, str]) -> None:
        self._ask("start", {place: {} for place in places}, lambda _: "was started", results)

    def start(self) -> None:
        """Simulated robots start over together. A real one that stands is never dropped."""
        running = self._running()
        if cut := [place for place in self._all if self._robots[place].link["cut"]]:
            self._tell(dict.fromkeys(cut, "Start did nothing, since its link was cut"))
        elif 0 < len(running) < len(self._robots) and all(r.is_simulated for r in self._robots):
            stops: dict[int, dict[str, Any]] = {place: {} for place in running}
            self._ask(
                "stop", stops, lambda _: "was stopped", {}, lambda: self._start(self._all, {})
            )
        else:
            results = dict.fromkeys(running, "Start did nothing, since it was running")
            self._start([place for place in self._all if place not in running], results)

    def stop(self) -> None:
        """Always sent, whatever the page has last heard."""
        idle = self._in(messages.IDLE)

        def done(place: int) -> str:
            if place in idle:
                return "its motors were off already"
            return "was stopped" + ", through the cut link" * bool(self._robots[place].link["cut"])

        self._ask("stop", {place: {} for place in self._all}, done, {})

    def _not_balancing(self, button: str) -> dict[int, str]:
        places = set(self._all) - set(self._in(messages.BALANCING))
        return dict.fromkeys(places, f"{button} did nothing, since it was not balancing")

    def drive(self, button: str, speed: float, yaw_rate: float) -> None:
        """At this speed (m/s) and yaw rate (rad/s)."""
        pace = f"{abs(speed):.2g} m/s" if speed else f"{abs(yaw_rate):.2g} rad/s"
        sent = f"was told to go {button.lower()} at {pace} for {DRIVE_TIME:g} s"
        self._commands.drive(speed, yaw_rate)
        self._tell(dict.fromkeys(self._all, sent) | self._not_balancing(button))

    def push(self, force: float, duration: float) -> None:
        """Forward, with this force (N) for `duration` (s)."""
        results, push = self._not_balancing("Push"), {"force": force, "duration": duration}
        done = f"was pushed {'forward' if force > 0 else 'back'} with {abs(force):g} N"
        requests = {place: push for place in self._all if place not in results}
        self._ask("push", requests, lambda _: done, results)

    def link(self) -> dict[str, Any]:
        """The worst of the robots' links, with what was just asked for."""
        if time.monotonic() - self._asked_at > _ECHO_TIME:
            self._asked = {}
        links = [robot.link for robot in self._robots]
        return {name: max(each[name] for each in links) for name in links[0]} | self._asked

    def impair(self, changes: Mapping[str, Any]) -> None:
        """Change these fields of each robot's link, and leave the others as they are."""
        self.link()
        self._asked, self._asked_at = self._asked | dict(changes), time.monotonic()
        links = {place: self._robots[place].link | self._asked for place in self._all}

        def done(place: int) -> str:
            self._asked_at = time.monotonic()
            return f"its link was set ({link_in_words(**links[place]) or 'as the channel has it'})"

        self._ask("impair", links, done, {})
