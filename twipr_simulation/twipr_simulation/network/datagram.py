"""A packet as the simulator carries it."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from twipr_simulation.network.channel import LOST, Delays

UP, DOWN = "up", "down"  # Up is from the robot to the controller.
# It is given the time (s) and its argument. If it returns true, the event queue pauses.
Action = Callable[[float, Any], object]


class Datagram:
    """A sample on its way up, or the answer to one on its way down."""

    __slots__ = (
        "answer_delays", "body", "direction", "lost", "message", "robot", "sampled_at", "size",
        "step", "time",
    )  # fmt: skip

    message: Any  # What the receiver needs beside `body`.

    def __init__(
        self,
        time: float,
        robot: int,
        direction: str,
        size: int,
        step: int,
        sampled_at: float,
        body: bytes,
        answer_delays: Delays = LOST,
    ) -> None:
        self.time = time  # s, when it is sent
        self.robot = robot  # Its robot's place in the fleet, from 0.
        self.direction = direction
        self.size = size  # bytes
        self.step, self.sampled_at = step, sampled_at  # Of the sample, and its cycle's start (s).
        self.body = body
        self.answer_delays = answer_delays  # For a carrier that decides both ways at once.
        self.lost = False  # As far as is known.


class Carrier(Protocol):
    """One robot's own part of the network."""

    def carry(self, packet: Datagram) -> Delays:
        """The delay (s) of each copy of `packet` that arrives."""


class Transit(NamedTuple):
    """A datagram that has yet to cross the shared medium."""

    datagram: Datagram
    receiver: Action
    further_delays: Delays  # Those of its robot's own channel.
    period: float  # s
