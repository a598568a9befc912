"""A medium in slots that each carry one packet, and a base station that hands them out."""

import math
from typing import Any

from twipr_brick.messages import decode_sample
from twipr_common.settings import InputError
from twipr_common.user_code import failure_text, place_of
from twipr_simulation.network.channel import Station
from twipr_simulation.network.datagram import DOWN, UP
from twipr_simulation.network.medium.interface import Packet, TimedNetwork
from twipr_simulation.network.medium.schedulers import Request, RoundRobin, Scheduler

_ROUNDING = 1e-6  # slots


class Slots(TimedNetwork):
    """Each robot has room for one waiting packet each way, and a newer one takes its place."""

    def __init__(self, slot: float) -> None:
        self._slot = slot  # s
        self._next_slot = 0  # The first that is still free.
        self._waiting: dict[Request, Packet] = {}
        self._on_air: Packet | None = None  # In the slot before `_next_slot`.
        self.schedule_by("round-robin", RoundRobin())

    def schedule_by(self, name: str, scheduler: Scheduler) -> None:
        """Messages call it `name`."""
        self._name, self._scheduler = name, scheduler

    def _ask(self, method: str, *arguments: object) -> Any:
        try:
            return getattr(self._scheduler, method)(*arguments)
        except (Exception, SystemExit) as error:
            raise InputError(f"scheduler {self._name!r} failed{failure_text(error)}") from error

    def start(self, station: Station, period: float) -> None:
        self._requests = {
            direction: [Request(robot, direction) for robot in range(station.fleet)]
            for direction in (UP, DOWN)
        }
        self._scheduler.random = station.generator("scheduler")
        self._ask("start", station, period)

    def send(self, packet: Packet) -> None:
        self._next_slot = max(self._next_slot, math.ceil(packet.time / self._slot - _ROUNDING))
        request = self._requests[packet.direction][packet.robot]
        if request not in self._waiting:
            request.since = packet.time
            if packet.direction == UP and math.isnan(request.sampled_at):
                self._tell(packet.robot, packet.time, None)
        self._waiting[request] = packet

    def _tell(self, robot: int, sampled_at: float, sample: Any) -> None:
        for requests in self._requests.values():
            requests[robot].sampled_at, requests[robot].sample = sampled_at, sample

    def next_time(self) -> float:
        busy = self._on_air is not None or self._waiting
        return self._next_slot * self._slot if busy else math.inf

    def advance(self, until: float) -> list[tuple[float, Packet]]:
        slots = until / self._slot
        # A slot that begins just at `until` stays open, since a packet may yet be sent then.
        while self._on_air is None and self._waiting and self._next_slot < slots - _ROUNDING:
            picked = self._ask("pick", self._next_slot * self._slot, list(self._waiting))
            if picked is not None:
                if not (isinstance(picked, Request) and picked in self._waiting):
                    raise InputError(
                        f"scheduler {self._name!r} failed{place_of(self._scheduler.pick)}: pick "
                        f"must return one of the waiting requests or None, not {picked!r:.60}"
                    )
                self._on_air = self._waiting.pop(picked)
            self._next_slot += 1
        if self._on_air is None or self._next_slot > slots + _ROUNDING:
            return []
        packet, self._on_air = self._on_air, None
        assert packet.transit is not None
        datagram = packet.transit.datagram
        if packet.direction == UP and not datagram.lost:
            taken = packet.time - (datagram.time - datagram.sampled_at)
            self._tell(packet.robot, taken, sample := decode_sample(datagram.body))
            self._ask("hear", packet.robot, sample)
        return [(self._next_slot * self._slot, packet)]
