"""A recovered linear law as a controller, for the reference loop and for the engine."""

from dataclasses import replace
from typing import Any

import numpy as np

from twipr.identification.likeness.law import STRUCTURES, Law
from twipr.recordings.reversal_hold import next_direction
from twipr_controller import sample_record
from twipr_controller.interface import LEFT, RIGHT, Array, Controller, Design, Sample
from twipr_description.compiling import njit
from twipr_description.plant import Plant
from twipr_simulation.engine.batch import Batch
from twipr_simulation.engine.loop import answer, next_sample, read_sample
from twipr_simulation.engine.state import Arrays

# A log holds only the mean voltage, so every law keeps the heading as NCSbench's does.
HEADING_GAIN = 1.9  # V for each rad between the motors
LEAST_LATENCY = 1e-5  # s; an answer that arrives just as a cycle starts is too late for it.
# The log's robot had none of our agent's limits.
_UNGUARDED = {"fall_angle": 1.0, "runaway_rate": 1e4}
GYRO, MOTOR, VOLTAGE, SIGNALS = range(4)
_REMEMBERED = int(np.max(STRUCTURES)) + 1
MEMORY = np.dtype(
    [
        ("weights", "f8", (SIGNALS, _REMEMBERED)),  # Of `past`.
        ("sum_weights", "f8", 3),  # As `Law.sums`.
        ("leak", "f8"),
        ("offset", "f8"),  # V
        ("reversal_hold", "f8"),  # s
        ("direction", "f8"),
        ("reversed_at", "f8"),  # s
        ("past", "f8", (SIGNALS, _REMEMBERED)),  # The newest value first.
        ("tilt", "f8"),  # rad/s; the gyro's sum
        ("tilt_sum", "f8"),
        ("motor_sum", "f8"),
    ],
    align=True,
)
_next_direction = njit(cache=True)(next_direction)


@njit(cache=True)
def respond(memory: Any, fed: Array, sample: Any) -> Array:
    """One column of voltages for a `sample_record.SAMPLE`. No sample may be missing.

    `fed` has the reference's part of the voltage for each step.
    """
    gyro = sample.gyro_rate - sample.gyro_offset
    motor = (sample.motor_left + sample.motor_right) / 2
    if sample.step:
        memory.tilt = gyro + (1 - memory.leak) * memory.tilt
    else:  # The lift ends a little past upright.
        memory.tilt = sample.pitch / sample.period
    memory.tilt_sum += memory.tilt
    memory.motor_sum += motor
    on_tilt, on_tilt_sum, on_motor_sum = memory.sum_weights
    mean = on_tilt * memory.tilt + on_tilt_sum * memory.tilt_sum + on_motor_sum * memory.motor_sum
    newest = gyro, motor, (sample.voltage_left + sample.voltage_right) / 2
    for signal in range(SIGNALS):
        for lag in range(_REMEMBERED - 1, -1, -1):
            memory.past[signal, lag] = memory.past[signal, lag - 1] if lag else newest[signal]
            mean += memory.weights[signal, lag] * memory.past[signal, lag]
    mean += fed[min(int(sample.step), len(fed) - 1)]
    mean += memory.offset * np.sign(mean)
    memory.direction, memory.reversed_at = _next_direction(
        mean, sample.time, memory.direction, memory.reversed_at, memory.reversal_hold
    )
    mean *= mean * memory.direction > 0
    turn, sequence = HEADING_GAIN * (sample.motor_right - sample.motor_left), np.empty((2, 1))
    sequence[LEFT, 0], sequence[RIGHT, 0] = mean + turn, mean - turn
    return sequence


@njit(cache=True)
def _under_law(arrays: Arrays, memories: Any, fed: Array) -> None:
    """As those of `engine.rollouts`."""
    samples = np.zeros(1, sample_record.SAMPLE)
    for number in range(len(arrays.loops)):
        while next_sample(arrays, number):
            read_sample(arrays, number, arrays.loops[number].step, samples[0])
            answer(arrays, number, respond(memories[number], fed, samples[0]))


class LawController(Controller):
    """Its voltage acts from the next cycle on. For a law on board, see `timed_for`."""

    def __init__(self, design: Design, law: Law, fed: Array) -> None:
        super().__init__(design)
        self._law, self._fed, self._sample = law, fed, sample_record.new_record()
        self.reset()

    def reset(self) -> None:
        self._memory: Any = np.zeros(1, MEMORY)
        memory, law = self._memory[0], self._law
        for signal, weights in ((GYRO, law.gyro), (MOTOR, law.motor), (VOLTAGE, law.voltage)):
            memory["weights"][signal, : len(weights)] = weights
        memory["sum_weights"], memory["leak"], memory["offset"] = law.sums, law.leak, law.offset
        memory["reversal_hold"], memory["direction"] = law.reversal_hold, -1.0

    def plan(self, sample: Sample) -> Array:
        record = sample_record.fill(self._sample, sample, with_history=False)
        return respond(self._memory[0], self._fed, record)

    def rollout(self, batch: Batch) -> None:
        """As `Batch.rollout`."""
        self.reset()
        memories = np.repeat(self._memory, len(batch.arrays.loops))
        batch.run(lambda: _under_law(batch.arrays, memories, self._fed))


def timed_for(law: Law, plant: Plant, period: float) -> Plant:
    """`plant` with a brick that runs no law itself, and has the latency of this one.

    The agent's own law is only a gain on its estimates, so even a law on board runs at the host.
    For that one, the brick reads its sensors just before the cycle in which the answer acts.
    """
    plant = replace(plant, **_UNGUARDED)
    if law.delay:
        return replace(plant, onboard_time=0.0)
    latency = max(LEAST_LATENCY, plant.onboard_time - plant.sense_time)
    before = min(latency, period)
    return replace(plant, sense_time=period - before, write_time=latency - before, onboard_time=0.0)
