"""One trial without ROS or waiting: the live run's cycle, channel and controller, in turn."""

from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from time import perf_counter
from typing import Any

import numpy as np

from twipr.recordings.recording import Recording
from twipr.statistics.traffic import add_traffic, discount_withheld_answers, mark_lost_samples
from twipr_brick import messages
from twipr_brick.cycle import Cycle
from twipr_brick.messages import BALANCING, IDLE, encode_sequence, unpack_sample
from twipr_brick.silence import encode_silence
from twipr_controller.answers import WITHHELD, Triggered
from twipr_controller.registry import PRESETS
from twipr_controller.responder import Responder
from twipr_driver.overtaken import Overtaken
from twipr_simulation.brick import SimulatedBrick
from twipr_simulation.events import Datagram, EventQueue
from twipr_simulation.network.channel import Fate
from twipr_simulation.network.fated import FatedNetwork
from twipr_simulation.world import World, load_world, new_queue, trial_fates

STATUS = np.dtype([("late_total", "<u4"), ("faults", "u1")])  # messages.STATUS_LAYOUT
_SAMPLE_SIZE = messages.SAMPLE_LAYOUT.size
ROW_SIZE = _SAMPLE_SIZE + messages.TRUTH_LAYOUT.size


class _Loop:
    """One robot in an event queue, from its calibration until its agent stops, and its record.

    `host` answers each sample that arrives. Without one, the queue pauses there instead. Each
    answer takes `compute_time` (s), or with None as long as `host` does. Of the samples that
    arrive meanwhile the newest waits, as it would for the controller's node.

    `rows` grows by `ROW_SIZE` bytes a cycle: its sample without history, and then the truth.
    """

    def __init__(
        self,
        queue: EventQueue,
        program: Mapping[str, Any],
        world: World,
        host: Callable[[messages.Sample], Sequence[float]] | None = None,
        compute_time: float | None = 0.0,
        fates: Iterator[Fate] | None = None,
    ) -> None:
        self.rows = bytearray()
        self._queue, self._hardware = queue, world.hardware()
        self._cycle = cycle = Cycle(self._hardware)
        cycle.load(messages.encode_program(messages.Program(**program)))
        cycle.start()
        # Robots on one medium have their cycles spread evenly over the period.
        _, number, fleet = world.station if queue.medium else (0, 0, 1)
        self._offset, self._ticks = cycle.period * number / fleet, 1
        carrier = FatedNetwork(fates or trial_fates(world, cycle.period, program["duration"]))
        self._brick = SimulatedBrick(queue, self._hardware, cycle, carrier, self._arrive, number)
        self._planned_cycles = max(1, round(program["duration"] / cycle.period))
        self._deadline = (program["delay"] - 1) * cycle.period + program["timeout"]
        self._networked = not program["local"]
        self._statuses = bytearray()
        self._overtaken = Overtaken()
        self._overtaken_rows: list[int] = []
        self._host, self._compute_time, self._compute_times = host, compute_time, array("f")
        self._sample: messages.Sample | None = None  # The last that the host was given.
        self._packet: Datagram | None = None  # What it came in.
        self._newest = -1  # A step.
        self._history: Any = ()  # Of that step's sample.
        self._busy_until = 0.0  # s; its answer leaves then.
        self._waiting: Datagram | None = None
        if cycle.phase != IDLE:
            queue.cycle_at(cycle.period + self._offset, self._tick)

    def _tick(self, now: float, _: None) -> bool:
        """Pauses the queue once the agent has stopped."""
        cycle, lost = self._cycle, False
        body = self._brick.run_cycle(now, cycle.period)
        if cycle.phase == BALANCING and self._networked:
            packet = self._brick.send(now, body)
            lost = packet is not None and packet.lost
        self.rows += body[:_SAMPLE_SIZE] + self._hardware.truth(lost)
        self._statuses += cycle.status()
        if cycle.phase == IDLE:
            return True
        self._ticks += 1
        self._queue.cycle_at(self._ticks * cycle.period + self._offset, self._tick)
        return False

    def _arrive(self, now: float, packet: Datagram) -> bool:
        if self._overtaken.note(0, packet.step) and self._cycle.phase != IDLE:
            self._overtaken_rows.append(self._ticks - 1)
        if now >= self._busy_until and self._waiting is None:
            return self._serve(now, packet)
        if self._waiting is None:
            self._queue.at(self._busy_until, self._serve_waiting, None)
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
        self._packet, charge = packet, self._compute_time
        if ahead > 0:
            self._newest, self._history = packet.step, sample.history
        else:
            charge = 0.0  # No controller looks at an old sample.
        if self._host is None:
            self._busy_until = now + (charge or 0.0)
            return True
        started = perf_counter()
        voltages = self._host(sample)
        self._compute_times.append(taken := perf_counter() - started)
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

    def recording(self, name: str) -> Recording:
        """The cycles so far."""
        # A long recording goes on using the rows, which then cannot grow.
        rows = self.rows if self._cycle.phase == IDLE else bytes(self.rows)
        recording = Recording.from_rows(name, rows)
        traffic = np.frombuffer(self._brick.traffic[:], "f").reshape(
            -1, len(messages.TRAFFIC_FIELDS)
        )
        add_traffic(recording, self._cycle.session, np.arange(float(len(traffic))), traffic)
        if self._queue.medium is not None:
            mark_lost_samples(recording)
        discount_withheld_answers(recording)
        table = np.frombuffer(bytes(self._statuses), STATUS)
        overtaken = np.searchsorted(self._overtaken_rows, np.arange(len(table)), "right")
        late = table["late_total"] + overtaken
        recording.columns["late_total"] = np.minimum(recording["lost_total"], late)
        recording.columns["faults"] = table["faults"].astype(float)
        recording.compute_times = np.array(self._compute_times, float)
        recording.planned_cycles = self._planned_cycles
        recording.repeatable = self._compute_time is not None
        if self._compute_time is not None:
            recording.deadline, recording.charged_time = self._deadline, self._compute_time
        return recording


class Lockstep(_Loop):
    """Calibrates, lifts and balances one robot, and stops at each sample that reaches the host."""

    def __init__(
        self,
        program: Mapping[str, Any],
        world: World,
        *,
        compute_time: float = 0.0,
        fates: Iterator[Fate] | None = None,
    ) -> None:
        super().__init__(new_queue(world), program, world, None, compute_time, fates)

    def next_sample(self) -> messages.Sample | None:
        """Run until one arrives. None once the experiment ends or the agent stops the motors."""
        self._sample = None
        if self._cycle.phase != IDLE:
            self._queue.run()
        return self._sample


def run_fleet(responders: Sequence[Responder], worlds: Sequence[World]) -> list[Recording]:
    """`run_trial` for robots that share the first one's medium, until the last has stopped."""
    queue, loops = new_queue(worlds[0]), []
    for responder, world in zip(responders, worlds, strict=True):
        chosen = getattr(responder, "_specification", None)  # A user's stand-in has none.
        compute_time = 0.0 if chosen is None else chosen.compute_ms.value
        loops.append(_Loop(queue, responder.program, world, responder.answer, compute_time))
        responder.reset()
    while any(loop._cycle.phase != IDLE for loop in loops):
        queue.run()
    return [loop.recording(each.name) for loop, each in zip(loops, responders, strict=True)]


def run_trial(responder: Responder, world: World) -> Recording:
    """Calibrate, lift and balance until the experiment ends or the agent stops the motors."""
    return run_fleet([responder], [world])[0]


def compile_kernels() -> None:
    """Fill numba's cache by running each preset for a moment."""
    choices = [{"controller": name} for name in PRESETS]
    for choice in [*choices, {"controller": "paper", "predictor": "nonlinear"}]:
        run_trial(Responder({"duration": 0.2, **choice}), load_world({}))
