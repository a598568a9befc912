"""The simulated EV3 as a process: the brick's agent in real time, behind a modelled channel.

python -m twipr_simulation.process key_file=FILE [name=value ...]
"""

import gc
import heapq
import itertools
import os
import sys
import time
from collections.abc import Iterator, Sequence

from twipr_brick import messages
from twipr_brick.agent import Agent
from twipr_brick.cycle import Cycle
from twipr_brick.link import DEFAULT_PORT, AgentLink, read_key
from twipr_common.process import note_signals
from twipr_common.settings import InputError, Setting, parse_pairs, resolve
from twipr_simulation.channel.meddling import Meddling
from twipr_simulation.channel.model import Delays, Fate, Station
from twipr_simulation.timing import send_time
from twipr_simulation.world import MAX_ROBOTS, WORLD_SETTINGS, World, load_world

PROCESS_SETTINGS = (
    Setting("address", "127.0.0.1", "the address to listen on"),
    Setting("port", DEFAULT_PORT, "the UDP port to listen on", 1, 65535),
    Setting("key_file", "", "the file with the key that the driver has too"),
    Setting("number", 0, "this robot's place in the fleet, from 0", 0, MAX_ROBOTS - 1),
)
STALL = 0.003  # s that the process may be held up before simulated time pauses
JITTER = 0.0005  # s that a cycle may start late and stay on its grid
TRUTH_AFTER = 0.6  # periods; by then the host has usually answered and is idle.
REMEMBERED = 1024  # Cycles whose answers can still be given their fate.


class LiveSimulator(Agent):
    """The physics advances by exactly one period a cycle, so a seed gives the lockstep run.

    Simulated time follows the real clock, and pauses while this process is held up. Each such
    pause counts as an overrun. The channel acts on samples and sequences once the loop is closed.
    """

    def __init__(self, world: World, link: AgentLink, signals: Sequence[int] = ()) -> None:
        self._world = world
        self._hardware = world.hardware()
        super().__init__(Cycle(self._hardware, int.from_bytes(os.urandom(4), "little")), link)
        self._signals = signals
        self._origin = self._looked = time.monotonic()
        self._waiting = self._last_tick = self._next_tick = 0.0
        self._session = self.cycle.session
        self._fates: Iterator[Fate] = iter(())
        self._meddling = Meddling()
        self._answer_delays: dict[tuple[int, int], Delays] = {}
        self._order = itertools.count()
        self._briefs: list[bytes] = []
        self._flight: list[tuple[float, int, int, bytes, bytes]] = []

    def _has_own_clock(self) -> bool:
        return False  # None that `step` and `wait` do not allow for.

    def now(self) -> float:
        real = time.monotonic()
        passed = real - self._looked
        if passed > self._waiting + STALL:
            # Half of the wait is given back too, for an answer that came during the stall.
            self._origin += passed - self._waiting / 2
            self.cycle.overruns += 1
        self._looked, self._waiting = real, 0.0
        return min(real - self._origin, self._next_tick)

    def step(self, due: float) -> None:
        self.finished = bool(self._signals)
        self._deliver(due)
        cycle = self.cycle
        self._hardware.robot.advance(max(round(due - self._last_tick, 6), 1e-4))
        body = cycle.tick(due) or cycle.report()
        brief = self._briefs.pop() if self._briefs else None
        if self._fitted_link.version > 1:  # As on a brick, the readings leave as a brief.
            cycle.prepare_brief(self._briefs.append)
        self._last_tick, self._next_tick = due, due + cycle.period
        self.now()
        if self._looked - self._origin > due + JITTER:
            self._origin = self._looked - due

        record, status = body[: messages.SAMPLE_LAYOUT.size], self._cycle_status()
        if cycle.phase != messages.BALANCING:
            self._fitted_link.send(messages.TRUTH, record + self._hardware.truth(False), status)
            self._fitted_link.send(messages.SAMPLE, body, status)
            return
        sample = messages.decode_sample(record)
        sample_delays, sending = self._draw_fate(sample), send_time(self._hardware, sample.source)
        packet = (messages.BRIEF, brief) if brief else (messages.SAMPLE, body)
        for delay in sample_delays:
            self._hold(due + sending + delay, *packet, status)
        cycle.read_time = self.now() - due + sending
        self._deliver(due)
        truth = record + self._hardware.truth(not sample_delays)
        self._hold(due + TRUTH_AFTER * cycle.period, messages.TRUTH, truth, status)

    def _draw_fate(self, sample: messages.Sample) -> Delays:
        if sample.session != self._session:
            self._session, self._fates = sample.session, self._world.fates(sample.period)
        station = getattr(self._world, "station", Station())  # A user's world need not have one.
        fate = self._meddling.of(next(self._fates), station, sample.step)
        sample_delays, self._answer_delays[sample.session, sample.cycle] = fate
        if len(self._answer_delays) > REMEMBERED:
            del self._answer_delays[next(iter(self._answer_delays))]
        return sample_delays

    def wait(self, timeout: float, now: float) -> bool:
        if self._flight:
            timeout = max(0.0, min(timeout, self._flight[0][0] - now))
        self._waiting = timeout
        super().wait(timeout, now)
        self._deliver(self.now())
        return False  # Only the simulated clock can say that the time is up.

    def handle(self, kind: int, body: bytes) -> None:
        if kind == messages.PUSH and len(body) == messages.PUSH_LAYOUT.size:
            self._hardware.robot.push(*messages.PUSH_LAYOUT.unpack(body))
            return
        if kind == messages.PUSH and len(body) == messages.IMPAIR_LAYOUT.size:
            self._meddling = Meddling(*messages.IMPAIR_LAYOUT.unpack(body))
            return
        delays = self._answer_delays.get(messages.answered(body))
        if kind != messages.SEQUENCE or delays is None:
            super().handle(kind, body)
            return
        now = self.now()
        for delay in delays:
            self._hold(now + delay, kind, body)

    def _hold(self, until: float, kind: int, body: bytes, status: bytes = b"") -> None:
        heapq.heappush(self._flight, (until, next(self._order), kind, body, status))

    def _deliver(self, now: float) -> None:
        while self._flight and self._flight[0][0] <= now:
            arrival, _, kind, body, status = heapq.heappop(self._flight)
            if kind == messages.SEQUENCE:
                self.cycle.receive(body, arrival)
            else:
                self._fitted_link.send(kind, body, status)


def main() -> int:
    signals = note_signals()
    try:
        values = resolve((*PROCESS_SETTINGS, *WORLD_SETTINGS), parse_pairs(sys.argv[1:]))
        given = {setting.name: values[setting.name] for setting in WORLD_SETTINGS}
        world = load_world(given, values["number"])
        try:
            key = read_key(values["key_file"])
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"key file {values['key_file']!r}: {cause}") from None
        try:
            link = AgentLink(key, values["address"], values["port"])
        except OSError as error:
            place = f"{values['address']}:{values['port']}"
            raise InputError(f"cannot listen on {place}: {error.strerror}") from None
    except InputError as error:
        print(f"twipr: {error}", file=sys.stderr)
        return 2
    simulator = LiveSimulator(world, link, signals)
    gc.freeze()
    simulator.run()
    return 0


if __name__ == "__main__":
    sys.exit(main())
