"""One trial without ROS or waiting: the live run's cycle, channel and controller, in turn."""

import heapq
from typing import cast

import numpy as np

from twipr_benchmark.recording import Recording
from twipr_brick import messages
from twipr_brick.cycle import Cycle
from twipr_controller.interface import Sample
from twipr_controller.registry import PRESETS
from twipr_controller.responder import Responder
from twipr_driver.overtaken import Overtaken
from twipr_simulation.channel.model import Delays
from twipr_simulation.world import World, load_world

STATUS = np.dtype([("late_total", "<u4"), ("faults", "u1")])  # messages.STATUS_LAYOUT


def run_trial(responder: Responder, world: World) -> Recording:
    """Calibrate, lift and balance until the experiment ends or the agent stops the motors."""
    hardware = world.hardware()
    cycle = Cycle(hardware)
    cycle.load(messages.encode_program(messages.Program(**responder.program)))
    cycle.start()
    responder.reset()
    period, local = cycle.period, responder.program["local"]
    fates = world.fates(period)
    # Packets under way: arrival, a tie-breaker, the bytes, and for a sample its answer's fate.
    flight: list[tuple[float, int, bytes, Delays | None]] = []
    rows, statuses = bytearray(), bytearray()
    ticks = sent = 0
    overtaken, overtaken_counts = Overtaken(), []
    while cycle.phase != messages.IDLE:
        ticks += 1
        now = ticks * period
        while flight and flight[0][0] < now:
            arrival, _, body, answer_delays = heapq.heappop(flight)
            if answer_delays is None:
                cycle.receive(body, arrival)
                continue
            # Packets are packed as on the wire, so that both ways of running round alike.
            sample = messages.decode_sample(body)
            overtaken.note(sample.session, sample.cycle)
            if voltages := responder.answer(cast(Sample, sample)):
                try:
                    body = messages.encode_sequence(sample.session, sample.cycle, voltages)
                except messages.MalformedError:
                    continue
                for delay in answer_delays:
                    sent += 1
                    heapq.heappush(flight, (arrival + delay, sent, body, None))

        hardware.robot.advance(period)
        body = cycle.tick(now)
        sample_lost = False
        if cycle.phase == messages.BALANCING and not local:
            sample_delays, answer_delays = next(fates)
            sample_lost = not sample_delays
            cycle.read_time = hardware.send_time(cycle.source)
            for delay in sample_delays:
                sent += 1
                heapq.heappush(flight, (now + cycle.read_time + delay, sent, body, answer_delays))
        rows += body[: messages.SAMPLE_LAYOUT.size] + hardware.truth(sample_lost)
        statuses += cycle.status()
        overtaken_counts.append(overtaken.count)
    recording = Recording.from_rows(responder.name, rows)
    table = np.frombuffer(statuses, STATUS)
    late = np.minimum(recording["lost_total"], table["late_total"] + np.array(overtaken_counts))
    recording.columns.update({"late_total": late, "faults": table["faults"].astype(float)})
    return recording


def compile_kernels() -> None:
    """Fill numba's cache by running each preset for a moment."""
    choices = [{"controller": name} for name in PRESETS]
    for choice in [*choices, {"controller": "paper", "predictor": "nonlinear"}]:
        run_trial(Responder({"duration": 0.2, **choice}), load_world({}))
