"""Runs a `Network` in the event queue, and names the line of any mistake in it."""

import inspect
import math
from collections.abc import Iterator
from numbers import Real
from typing import Any, NoReturn

from twipr_common.settings import InputError
from twipr_common.user_code import failure_text, place_of
from twipr_simulation.events import Action, Datagram, EventQueue
from twipr_simulation.network.channel import Delays, Station
from twipr_simulation.network.interface import Network, Packet

_ROUNDING = 1e-8  # s; another simulator may count whole nanoseconds.


def _has(network: object, name: str) -> bool:
    method = getattr(type(network), name, None)
    return callable(method) and method is not getattr(Network, name)


class Medium:
    """The network's clock starts with the first cycle that sends it a packet."""

    def __init__(self, name: str, network: Any, station: Station, queue: EventQueue) -> None:
        self._name, self._network, self._station, self._queue = name, network, station, queue
        self.holds = _has(network, "send") or _has(network, "advance")
        self.failed = False
        self._origin: float | None = None
        self._now = 0.0  # The network's time of the queue's last event.

    def _failed(self, error: BaseException) -> NoReturn:
        self.failed = True
        if isinstance(error, InputError):
            raise error
        raise InputError(f"network {self._name!r} failed{failure_text(error)}") from error

    def _refuse(self, source: object, what: str) -> NoReturn:
        self._failed(InputError(f"network {self._name!r} failed{place_of(source)}: {what}"))

    def take(self, now: float, cargo: tuple[Datagram, Action, Delays, float]) -> None:
        """Hand the network a datagram, with its receiver, its further delays and the period."""
        datagram, network = cargo[0], self._network
        try:
            if self._origin is None:
                self._origin = datagram.sampled_at
                network.random = vars(network).get("random") or self._station.generator("network")
                network.start(self._station, cargo[3])
            self._now = time = max(self._now, round(now - self._origin, 9))
            packet = Packet(
                time, datagram.robot, datagram.direction, datagram.size, datagram.step, cargo
            )
            if self.holds:
                network.send(packet)
                return
            delay = network.delay(packet)
        except (Exception, SystemExit) as error:
            self._failed(error)
        if delay is None:
            datagram.lost = True
        elif isinstance(delay, bool) or not (
            isinstance(delay, Real) and 0 <= float(delay) < math.inf
        ):
            past = ", which delivers into the past" * (isinstance(delay, Real) and delay < 0)
            self._refuse(network.delay, f"a delay is seconds or None, not {delay!r:.40}{past}")
        else:
            self._deliver(now + float(delay), packet)

    def _deliver(self, time: float, packet: Packet) -> None:
        datagram, receiver, further, _ = packet._cargo
        for delay in further:
            self._queue.at(time + delay, receiver, datagram)

    def _arrivals(self, until: float) -> Iterator[tuple[object, Any]]:
        """What `advance` gives, each with the generator or method that it came from."""
        try:
            found = self._network.advance(until)
            source = found if inspect.isgenerator(found) else self._network.advance
            yield from ((source, each) for each in found or ())
        except (Exception, SystemExit) as error:
            self._failed(error)

    def advance(self, until: float) -> None:
        """Put the arrivals before `until` (s) into the queue, or at least the first of them."""
        if self._origin is None:
            return
        end, reached = max(self._now, round(until - self._origin, 9)), math.inf
        for source, arrival in self._arrivals(end):
            time, packet = arrival if isinstance(arrival, tuple) and arrival[1:] else (None, None)
            if not (isinstance(time, Real) and math.isfinite(time) and len(arrival) == 2):
                self._refuse(source, f"advance must give (time, packet) pairs, not {arrival!r:.80}")
            if not isinstance(packet, Packet) or packet._cargo is None:
                self._refuse(source, f"it delivers {packet!r:.80}, which it was never sent")
            if time < self._now - _ROUNDING:
                self._refuse(
                    source,
                    f"it delivers into the past: at {time:.6f} s, when it is {self._now:.6f} s",
                )
            reached = min(reached, max(float(time), self._now))
            self._deliver(self._origin + max(float(time), self._now), packet)
        self._now = min(end, reached)

    @property
    def next_time(self) -> float:
        """When a live simulator should `advance` next (s), if the network can tell."""
        told = getattr(self._network, "_next_time", None)
        if self._origin is None or not self.holds:
            return math.inf
        return self._origin + (self._now + 1e-3 if told is None else told())
