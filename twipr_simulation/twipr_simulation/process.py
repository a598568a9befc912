"""The simulated EV3 as a process: the brick's agent in real time, behind a modelled channel.

python -m twipr_simulation.process key_file=FILE [name=value ...]
"""

import contextlib
import gc
import os
import select
import struct
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from twipr_brick import messages
from twipr_brick.agent import Agent
from twipr_brick.cycle import Cycle
from twipr_brick.link import DEFAULT_PORT, AgentLink, read_key
from twipr_common.process import note_signals, show_warnings_plainly
from twipr_common.settings import InputError, parse_pairs, resolve
from twipr_common.specification import Specification, setting
from twipr_description.plant import load_plant
from twipr_simulation.brick import SimulatedBrick
from twipr_simulation.clock import PausingClock
from twipr_simulation.events import EventQueue
from twipr_simulation.network.channel_carrier import ChannelCarrier
from twipr_simulation.network.datagram import Datagram
from twipr_simulation.network.disturbance import DisturbedNetwork, LinkDisturbance
from twipr_simulation.own_dynamics import DynamicsError
from twipr_simulation.world import MAX_ROBOTS, WORLD_SETTINGS, World, WorldSpecification, new_queue


@dataclass(frozen=True)
class _ProcessSpecification(Specification):
    address: str = setting("127.0.0.1", "the address to listen on")
    port: int = setting(DEFAULT_PORT, "the UDP port to listen on", 1, 65535)
    key_file: str = setting("", "the file with the key that the driver has too")
    number: int = setting(0, "this robot's place in the fleet, from 0", 0, MAX_ROBOTS - 1)
    more_ports: tuple[float, ...] = setting(
        (), "those of the next robots, which this process then simulates too", 1, 65535
    )
    model: str = setting("ev3", "the plant that gives a user's class its limits")


PROCESS_SETTINGS = _ProcessSpecification.settings()
TRUTH_AFTER = 0.6  # periods; by then the host has usually answered and is idle.
REMEMBERED = 1024  # Cycles whose answers still cross the network.
_SETTLING_TIME = 2.0  # s after which a cycle's traffic is reported. Later packets count as lost.
_FEWEST_STEPS, _MOST_STEPS = 16, 64  # In one report of the traffic.


class LiveSimulator(Agent):
    """The physics advances by exactly one period a cycle, so a seed gives the lockstep run.

    Simulated time follows the real clock, and pauses while this process is held up. Each such
    pause counts as an overrun. The channel acts on samples and sequences once the loop is closed.
    With `beside`, it shares that simulator's clock and medium.
    """

    def __init__(
        self,
        world: World,
        link: AgentLink,
        signals: Sequence[int] = (),
        *,
        beside: "LiveSimulator | None" = None,
    ) -> None:
        self._world = world
        self._hardware = world.hardware()
        session = int.from_bytes(os.urandom(4), "little")
        super().__init__(Cycle(self._hardware, session), link, self._simulated_time)
        self._signals = signals
        self._queue: EventQueue = new_queue(world) if beside is None else beside._queue
        self._clock: PausingClock = (
            PausingClock(time.monotonic) if beside is None else beside._clock
        )
        self._last_tick, self._pauses = 0.0, 0
        self._session = self.cycle.session
        station = world.station
        self._network = DisturbedNetwork(ChannelCarrier(iter(())), station)
        self._brick = SimulatedBrick(
            self._queue, self._hardware, self.cycle, self._network, self._to_driver, station.number
        )
        self._samples: dict[tuple[int, int], Datagram] = {}  # By session and cycle.
        self._compact: list[bytes] = []
        self._failed = False  # Whether the robot's class has.
        self._reported = 0  # Steps whose traffic the driver has been sent.

    def _simulated_time(self) -> float:
        now = self._clock.now()
        if self._clock.pauses != self._pauses:
            self.cycle.overruns += self._clock.pauses - self._pauses
            self._pauses = self._clock.pauses
        return now

    @contextlib.contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except DynamicsError:
            self._failed = True
            raise

    def step(self, due: float) -> None:
        if self._failed or (self._queue.medium is not None and self._queue.medium.failed):
            return  # A farewell would end the run as stopped, before the message is shown.
        self.finished = bool(self._signals)
        cycle = self.cycle
        self._queue.run(due)
        with self._noting_failure():
            body = self._brick.run_cycle(due, max(round(due - self._last_tick, 6), 1e-4))
        compact = self._compact.pop() if self._compact else None
        cycle.prepare_compact(self._compact.append)  # As on a brick.
        self._last_tick = due
        self._clock.begin_cycle(due, due + cycle.period)

        status = cycle.status()
        truth = status + body[: messages.SAMPLE_LAYOUT.size] + self._hardware.truth(False)
        if cycle.phase != messages.BALANCING:
            self._report_traffic(0)
            self.link.send(messages.TRUTH, truth)
            self.link.send(messages.SAMPLE, status + body)
            return
        if cycle.session != self._session:
            self._session, self._reported = cycle.session, 0
            duration = cycle.program.duration if cycle.program else 0.0
            self._network.network = ChannelCarrier(self._world.fates(cycle.period, duration))
            self._brick.begin_attempt()
        if packet := self._brick.send(due, body):
            whole = messages.SAMPLE, status + body
            packet.message = (messages.COMPACT_SAMPLE, compact) if compact else whole
            self._samples[messages.answered(body)] = packet
            if len(self._samples) > REMEMBERED:
                del self._samples[next(iter(self._samples))]
        self._queue.at(due + TRUTH_AFTER * cycle.period, self._report_truth, (truth, packet))
        now = self.now()
        cycle.read_time += now - due
        self._queue.run(now)

    def _to_driver(self, _now: float, packet: Datagram) -> None:
        self.link.send(*packet.message)

    def _report_truth(self, _now: float, truth: tuple[bytes, Datagram | None]) -> None:
        """Beside the network. The record's last byte says whether the sample is lost."""
        record, packet = truth
        lost = packet is not None and packet.lost
        self.link.send(messages.TRUTH, record[:-1] + bytes([lost]))
        self._report_traffic(round(_SETTLING_TIME / self.cycle.period))

    def _report_traffic(self, unsettled: int) -> None:
        """That of all steps but so many last ones."""
        width, traffic = len(messages.TRAFFIC_FIELDS), self._brick.traffic
        end = len(traffic) // width - unsettled
        while end - self._reported >= (_FEWEST_STEPS if unsettled else 1):
            first, self._reported = self._reported, min(end, self._reported + _MOST_STEPS)
            body = struct.pack("<II", self._session, first)
            body += traffic[first * width : self._reported * width].tobytes()
            self.link.send(messages.TRAFFIC, self.cycle.status() + body)

    def wait(self, timeout: float, now: float) -> bool:
        self._clock.waiting = timeout = max(0.0, min(timeout, self._queue.next_time - now))
        super().wait(timeout, now)
        self._queue.run(self.now())
        return False  # Only the simulated clock can say that the time is up.

    def handle(self, kind: int, body: bytes) -> None:
        answers = kind in (messages.SEQUENCE, messages.TRIGGERED_SEQUENCE, messages.WITHHELD)
        if answers and (sample := self._samples.get(messages.answered(body))):
            if kind == messages.WITHHELD:
                self._brick.withhold_answer(sample)
            else:
                self._brick.answer(self.now(), sample, body, kind != messages.SEQUENCE)
        elif kind == messages.PUSH and len(body) == messages.PUSH_LAYOUT.size:
            self._hardware.robot.push(*messages.PUSH_LAYOUT.unpack(body))
        elif kind == messages.PUSH and len(body) == messages.IMPAIR_LAYOUT.size:
            self._network.disturbance = LinkDisturbance(*messages.IMPAIR_LAYOUT.unpack(body))
        else:
            with self._noting_failure():  # An order to start resets the class.
                super().handle(kind, body)


def _run_fleet(fleet: Sequence[LiveSimulator]) -> None:
    """`Agent.run`, for robots on one medium. Their cycles are spread evenly over the period."""
    clock, queue = fleet[0]._clock, fleet[0]._queue
    due = {each: each.cycle.period * number / len(fleet) for number, each in enumerate(fleet)}
    try:
        while not any(each.finished for each in fleet):
            robot = min(due, key=due.__getitem__)
            clock.next_cycle = due[robot]
            while (now := clock.now()) < due[robot]:
                files = {file: each for each in fleet for file in each.link.watched_files()}
                clock.waiting = max(0.0, min(due[robot], queue.next_time) - now)
                for file in select.select(files, (), (), clock.waiting)[0]:
                    files[file].wait(0.0, clock.now())
                queue.run(clock.now())
            robot.step(due[robot])
            robot.link.begin_cycle()
            due[robot] += robot.cycle.period
            robot.cycle.slack = due[robot] - clock.now()
    finally:
        for robot in fleet:
            robot.cycle.stop(messages.SHUTDOWN)
            robot.step(clock.now())


def _listen(key: bytes, address: str, port: int) -> AgentLink:
    try:
        return AgentLink(key, address, port)
    except OSError as error:
        raise InputError(f"cannot listen on {address}:{port}: {error.strerror}") from None


def _simulate(given: Mapping[str, object], signals: Sequence[int]) -> None:
    values = resolve((*PROCESS_SETTINGS, *WORLD_SETTINGS), given)
    own, simulated = _ProcessSpecification.among(values), WorldSpecification.among(values)
    try:
        key = read_key(own.key_file)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"key file {own.key_file!r}: {cause}") from None
    ports = (own.port, *map(int, own.more_ports))
    if own.number + len(ports) > max(simulated.robots, own.number + 1):
        raise InputError(f"more_ports names more robots than robots, which is {simulated.robots}")
    fleet: list[LiveSimulator] = []
    for number, port in enumerate(ports, own.number):
        world, link = (
            simulated.world(number, load_plant(own.model)),
            _listen(key, own.address, port),
        )
        fleet.append(LiveSimulator(world, link, signals, beside=fleet[0] if fleet else None))
    gc.freeze()
    if len(fleet) > 1:
        _run_fleet(fleet)
    else:
        fleet[0].run()


def main() -> int:
    signals = note_signals()
    show_warnings_plainly()
    try:
        _simulate(parse_pairs(sys.argv[1:]), signals)
    except InputError as error:
        print(f"twipr: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
