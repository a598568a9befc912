"""The reference loop: the live run's cycle, channel and controller in turn, without any waiting."""

import itertools
from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from time import perf_counter
from typing import Any

import numpy as np

from twipr_brick import messages
from twipr_brick.cycle import Cycle
from twipr_brick.messages import BALANCING, IDLE, encode_sequence, unpack_sample
from twipr_brick.silence import encode_silence
from twipr_controller.answers import WITHHELD, Triggered
from twipr_controller.responder import Responder
from twipr_driver.overtaken import Overtaken
from twipr_simulation.brick import SimulatedBrick
from twipr_simulation.events import EventQueue
from twipr_simulation.network.channel import CycleDelays
from twipr_simulation.network.channel_carrier import ChannelCarrier
from twipr_simulation.network.datagram import Datagram
from twipr_simulation.trial_log import ROW, TrialLog
from twipr_simulation.world import World, new_queue, with_own_channel

_SAMPLE_SIZE = messages.SAMPLE_LAYOUT.size


class Loop:
    """One robot in an event queue, from its calibration until its agent stops, and its record.

    `host` answers each sample that arrives. Without one, the queue pauses there instead. Each
    answer takes `compute_time` (s), or with None as long as `host` does. Of the samples that
    arrive meanwhile the newest waits, as it would for the controller's node.

    `rows` grows by the bytes of one `ROW` in each cycle.
    """

    def __init__(
        self,
        queue: EventQueue,
        program: Mapping[str, Any],
        world: World,
        fates: Iterator[CycleDelays],
        host: Callable[[messages.Sample], Sequence[float]] | None,
        compute_time: float | None,
    ) -> None:
        self.program, self.rows = program, bytearray()
        self.queue, self.hardware = queue, world.hardware()
        self.cycle = cycle = Cycle(self.hardware)
        cycle.load(messages.encode_program(messages.Program(**program)))
        cycle.start()
        # Robots on one medium have their cycles spread evenly over the period.
        _, number, fleet = world.station if queue.medium else (0, 0, 1)
        self._offset, self._ticks = cycle.period * number / fleet, 1
        carrier = ChannelCarrier(fates)
        self._brick = SimulatedBrick(queue, self.hardware, cycle, carrier, self._arrive, number)
        self._networked = not program["local"]
        self._late = array("I")  # The late answers until each cycle.
        self._overtaken = Overtaken()
        self._overtaken_rows: list[int] = []
        self._host, self.compute_time = host, compute_time
        self.compute_times = array("f")  # s; what `host` really took
        self._sample: messages.Sample | None = None  # The last that the host was given.
        self._packet: Datagram | None = None  # What it came in.
        self._newest = -1  # A step.
        self._history: Any = ()  # Of that step's sample.
        self._busy_until = 0.0  # s; its answer leaves then.
        self._waiting: Datagram | None = None
        if cycle.phase != IDLE:
            queue.cycle_at(cycle.period + self._offset, self._tick)

    @property
    def stopped(self) -> bool:
        """Whether the agent has ended its attempt."""
        return self.cycle.phase == IDLE

    def _tick(self, now: float, _: None) -> bool:
        """Pauses the queue once the agent has stopped."""
        cycle, lost = self.cycle, False
        body = self._brick.run_cycle(now, cycle.period)
        if cycle.phase == BALANCING and self._networked:
            packet = self._brick.send(now, body)
            lost = packet is not None and packet.lost
        self.rows += body[:_SAMPLE_SIZE] + self.hardware.truth(lost)
        self._late.append(0 if cycle.balance is None else cycle.balance.playback.late_total)
        if cycle.phase == IDLE:
            return True
        self._ticks += 1
        self.queue.cycle_at(self._ticks * cycle.period + self._offset, self._tick)
        return False

    def _arrive(self, now: float, packet: Datagram) -> bool:
        if self._overtaken.note(0, packet.step) and not self.stopped:
            self._overtaken_rows.append(self._ticks - 1)
        if now >= self._busy_until and self._waiting is None:
            return self._serve(now, packet)
        if self._waiting is None:
            self.queue.at(self._busy_until, self._serve_waiting, None)
        if self._waiting is None or packet.step > self._waiting.step:
            self._waiting = packet
        return False

    def _serve_waiting(self, now: float, _: None) -> bool:
        packet, self._waiting = self._waiting, None
        return packet is not None and self._serve(now, packet)

    def _serve(self, now: float, packet: Datagram) -> bool:
        # Packets are packed as on the wire, so that both ways of running round alike.
        ahead = packet.step - self._newest
        self._sample = sample = unpack_sample(packet.body, self._history if ahead == 1 else ())
        self._packet, charge = packet, self.compute_time
        if ahead > 0:
            self._newest, self._history = packet.step, sample.history
        else:
            charge = 0.0  # No controller looks at an old sample.
        if self._host is None:
            self._busy_until = now + (charge or 0.0)
            return True
        started = perf_counter()
        voltages = self._host(sample)
        self.compute_times.append(taken := perf_counter() - started)
        self._busy_until = now + (taken if charge is None else charge)
        if voltages or voltages is WITHHELD:
            self.answer(sample, voltages)
        return False

    def answer(self, sample: messages.Sample, voltages: Sequence[float]) -> None:
        """Send a sequence, row by row, for the sample that has just arrived."""
        if (packet := self._packet) is None:
            return
        try:
            body = encode_sequence(sample.session, sample.cycle, voltages)
            if not isinstance(voltages, Triggered):
                self._brick.answer(self._busy_until, packet, body)
            elif voltages is WITHHELD:
                self._brick.withhold_answer(packet)
            else:
                silence = voltages.patient, voltages.skip, voltages.thresholds, voltages.expected
                self._brick.answer(self._busy_until, packet, body + encode_silence(*silence), True)
        except messages.MalformedError:
            return

    def log(self) -> TrialLog:
        """The cycles so far."""
        # Copies, since an array with a view on it cannot grow.
        rows = np.frombuffer(self.rows if self.stopped else bytes(self.rows), ROW)
        overtaken = np.searchsorted(self._overtaken_rows, np.arange(len(rows)), "right")
        traffic = np.array(self._brick.traffic, "f").reshape(-1, len(messages.TRAFFIC_FIELDS))
        return TrialLog(
            program=self.program,
            compute_time=self.compute_time,
            rows=rows,
            late=np.array(self._late) + overtaken,
            traffic=traffic,
            compute_times=np.array(self.compute_times, "f"),
            on_medium=self.queue.medium is not None,
        )


class _CopyableFates(Iterator[CycleDelays]):
    """`world.fates`, which can be copied and pickled in mid-stream, as no generator can."""

    def __init__(self, world: World, period: float, duration: float, used: int = 0) -> None:
        self._source, self._used = (world, period, duration), used
        # Of a copy, so that the stream is the same again even if a user's channel keeps a state.
        fates = with_own_channel(world).fates(period, duration)
        self._stream: Iterator[CycleDelays] = itertools.islice(fates, used, None)

    def __next__(self) -> CycleDelays:
        self._used += 1
        return next(self._stream)

    def __reduce__(self) -> tuple[object, ...]:
        return _CopyableFates, (*self._source, self._used)

    def __deepcopy__(self, _memo: object) -> "_CopyableFates":
        """A planner copies at each step, so this does not start again."""
        twin = object.__new__(_CopyableFates)
        twin._source, twin._used = self._source, self._used
        self._stream, twin._stream = itertools.tee(self._stream)
        return twin


class Lockstep(Loop):
    """Calibrates, lifts and balances one robot, and stops at each sample that reaches the host.

    It can be copied and pickled at any of them.
    """

    def __init__(self, program: Mapping[str, Any], world: World, compute_time: float = 0.0) -> None:
        fates = _CopyableFates(world, program["period"], program["duration"])
        super().__init__(new_queue(world), program, world, fates, None, compute_time)

    def next_sample(self) -> messages.Sample | None:
        """Run until one arrives. None once the experiment ends or the agent stops the motors."""
        self._sample = None
        if not self.stopped:
            self.queue.run()
        return self._sample


def run_loops(responders: Sequence[Responder], worlds: Sequence[World]) -> list[Loop]:
    """One trial of robots that share the first one's medium, until the last has stopped."""
    queue, loops = new_queue(worlds[0]), []
    for responder, world in zip(responders, worlds, strict=True):
        program, compute_time = responder.program, responder.specification.compute_ms.value
        fates = world.fates(program["period"], program["duration"])
        loops.append(Loop(queue, program, world, fates, responder.answer, compute_time))
        responder.reset()
    while not all(loop.stopped for loop in loops):
        queue.run()
    return loops
