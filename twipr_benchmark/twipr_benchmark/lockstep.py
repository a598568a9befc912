"""One trial without ROS or waiting: the live run's cycle, channel and controller, in turn."""

import heapq
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from twipr_benchmark.recording import Recording
from twipr_brick import messages
from twipr_brick.cycle import Cycle
from twipr_controller.interface import Sample
from twipr_controller.registry import PRESETS
from twipr_controller.responder import Responder
from twipr_driver.overtaken import Overtaken
from twipr_simulation.channel.model import Delays
from twipr_simulation.timing import send_time
from twipr_simulation.world import World, load_world

STATUS = np.dtype([("late_total", "<u4"), ("faults", "u1")])  # messages.STATUS_LAYOUT
ROW_SIZE = messages.SAMPLE_LAYOUT.size + messages.TRUTH_LAYOUT.size


class Lockstep:
    """Calibrates, lifts and balances, and stops at each sample that reaches the host.

    `rows` grows by `ROW_SIZE` bytes a cycle: its sample without history, and then the truth.
    """

    def __init__(self, program: Mapping[str, Any], world: World) -> None:
        self.rows = bytearray()
        self._hardware = world.hardware()
        self._cycle = cycle = Cycle(self._hardware)
        cycle.load(messages.encode_program(messages.Program(**program)))
        cycle.start()
        self._local: bool = program["local"]
        self._fates = world.fates(cycle.period)
        # Packets under way: arrival, a tie-breaker, the bytes, and for a sample its answer's fate.
        self._flight: list[tuple[float, int, bytes, Delays | None]] = []
        self._statuses = bytearray()
        self._ticks = self._sent = 0
        self._overtaken = Overtaken()
        self._overtaken_counts: list[int] = []
        self._arrival: tuple[float, Delays] = (0.0, ())

    def next_sample(self) -> messages.Sample | None:
        """Run until one arrives. None once the experiment ends or the agent stops the motors."""
        cycle, flight = self._cycle, self._flight
        while cycle.phase != messages.IDLE:
            now = (self._ticks + 1) * cycle.period
            while flight and flight[0][0] < now:
                arrival, _, body, answer_delays = heapq.heappop(flight)
                if answer_delays is None:
                    cycle.receive(body, arrival)
                    continue
                # Packets are packed as on the wire, so that both ways of running round alike.
                sample = messages.decode_sample(body)
                self._overtaken.note(sample.session, sample.cycle)
                self._arrival = arrival, answer_delays
                return sample
            self._tick(now)
        return None

    def answer(self, sample: messages.Sample, voltages: Sequence[float]) -> None:
        """Send a sequence, row by row, for the sample that has just arrived."""
        try:
            body = messages.encode_sequence(sample.session, sample.cycle, voltages)
        except messages.MalformedError:
            return
        arrival, delays = self._arrival
        for delay in delays:
            self._sent += 1
            heapq.heappush(self._flight, (arrival + delay, self._sent, body, None))

    def _tick(self, now: float) -> None:
        cycle, hardware = self._cycle, self._hardware
        self._ticks += 1
        hardware.robot.advance(cycle.period)
        body = cycle.tick(now)
        sample_lost = False
        if cycle.phase == messages.BALANCING and not self._local:
            sample_delays, answer_delays = next(self._fates)
            sample_lost = not sample_delays
            cycle.read_time = send_time(hardware, cycle.source)
            for delay in sample_delays:
                self._sent += 1
                packet = (now + cycle.read_time + delay, self._sent, body, answer_delays)
                heapq.heappush(self._flight, packet)
        self.rows += body[: messages.SAMPLE_LAYOUT.size] + hardware.truth(sample_lost)
        self._statuses += cycle.status()
        self._overtaken_counts.append(self._overtaken.count)

    def recording(self, name: str) -> Recording:
        """The cycles so far."""
        recording = Recording.from_rows(name, self.rows)
        table = np.frombuffer(bytes(self._statuses), STATUS)
        late = table["late_total"] + np.array(self._overtaken_counts)
        recording.columns["late_total"] = np.minimum(recording["lost_total"], late)
        recording.columns["faults"] = table["faults"].astype(float)
        return recording


def run_trial(responder: Responder, world: World) -> Recording:
    """Calibrate, lift and balance until the experiment ends or the agent stops the motors."""
    trial = Lockstep(responder.program, world)
    responder.reset()
    while (sample := trial.next_sample()) is not None:
        if voltages := responder.answer(cast(Sample, sample)):
            trial.answer(sample, voltages)
    return trial.recording(responder.name)


def compile_kernels() -> None:
    """Fill numba's cache by running each preset for a moment."""
    choices = [{"controller": name} for name in PRESETS]
    for choice in [*choices, {"controller": "paper", "predictor": "nonlinear"}]:
        run_trial(Responder({"duration": 0.2, **choice}), load_world({}))
