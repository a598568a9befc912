"""Runs a `Network` in the event queue, and names the line of any mistake in it."""

import inspect
import math
from collections.abc import Callable, Iterator
from numbers import Real
from typing import Any, NoReturn

from twipr_common.settings import InputError
from twipr_common.user_code import failure_text, place_of
from twipr_simulation.network.channel import Station
from twipr_simulation.network.datagram import Action, Transit
from twipr_simulation.network.medium.interface import Network, Packet, TimedNetwork

_ROUNDING = 1e-8  # s; another simulator may count whole nanoseconds.
_POLL_TIME = 1e-3  # s
_Schedule = Callable[[float, Action, object], None]  # The event queue's `at`.


class Medium:
    """The network's clock starts with the first cycle that sends it a packet."""

    def __init__(self, name: str, network: Network, station: Station, schedule: _Schedule) -> None:
        self._name, self._network, self._station, self._schedule = name, network, station, schedule
        kind = type(network)
        # Whether it keeps packets in queues, and does not just give each its delay.
        self.holds = kind.send is not Network.send or kind.advance is not Network.advance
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

    def take(self, now: float, transit: Transit) -> None:
        """Hand the network a datagram."""
        datagram, network = transit.datagram, self._network
        try:
            if self._origin is None:
                self._origin = datagram.sampled_at
                network.random = vars(network).get("random") or self._station.generator("network")
                network.start(self._station, transit.period)
            self._now = time = max(self._now, round(now - self._origin, 9))
            packet = Packet(
                time, datagram.robot, datagram.direction, datagram.size, datagram.step, transit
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
            self._deliver(now + float(delay), transit)

    def _deliver(self, time: float, transit: Transit) -> None:
        for delay in transit.further_delays:
            self._schedule(time + delay, transit.receiver, transit.datagram)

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
            if not isinstance(packet, Packet) or packet.transit is None:
                self._refuse(source, f"it delivers {packet!r:.80}, which it was never sent")
            if time < self._now - _ROUNDING:
                self._refuse(
                    source,
                    f"it delivers into the past: at {time:.6f} s, when it is {self._now:.6f} s",
                )
            reached = min(reached, max(float(time), self._now))
            self._deliver(self._origin + max(float(time), self._now), packet.transit)
        self._now = min(end, reached)

    @property
    def next_time(self) -> float:
        """When a live simulator should `advance` next (s), if the network can tell."""
        if self._origin is None or not self.holds:
            return math.inf
        if isinstance(self._network, TimedNetwork):
            return self._origin + self._network.next_time()
        return self._origin + (self._now + _POLL_TIME)
