"""Trials that go one cycle at a time, in the engine or in the reference loop.

Either loop runs from one sample at the host to the next, and so may be many cycles ahead of the
`Present`. That changes nothing, since no action of a lost cycle is sent.
"""

from typing import Any, NamedTuple

import numpy as np
import psutil
from numpy.typing import NDArray

from twipr.gym.task import Task
from twipr_brick import lift, messages
from twipr_brick.messages import IDLE
from twipr_controller import sample_record
from twipr_description.compiling import njit
from twipr_description.dynamics import Array
from twipr_simulation.engine.batch import Batch, takes_world
from twipr_simulation.engine.loop import read_sample
from twipr_simulation.engine.state import Arrays
from twipr_simulation.lockstep import Lockstep
from twipr_simulation.trial_log import ROW, TrialLog
from twipr_simulation.world import World, with_own_channel

Mask = NDArray[np.bool_]

_LOG_BYTES = ROW.itemsize + 100  # About what the engine sets aside for one cycle of one robot.
_SAMPLE_FIELDS = list(sample_record.FIELDS)


class Present(NamedTuple):
    """For each robot, the cycle that its policy is to answer."""

    cycles: NDArray[np.int64]  # As the agent counts them; 0 until the loop closes.
    came: Mask  # Whether the host has its sample, or the robot's report of the end.
    rows: NDArray[Any]  # trial_log.ROW; the phase is IDLE in the last one.
    samples: NDArray[Any]  # sample_record.SAMPLE, where it came


def _new_present(count: int) -> Present:
    kinds = np.int64, np.bool_, ROW, sample_record.SAMPLE
    return Present(*(np.zeros(count, kind) for kind in kinds))


@njit(cache=True)
def _next_cycle(arrays: Arrays, present: Present, moving: Mask) -> None:
    for number in range(len(moving)):
        if not moving[number]:
            continue
        loop, cycle = arrays.loops[number], present.cycles[number]
        agent = loop.agent
        if not agent.closed:
            present.rows[number] = arrays.rows[number, agent.cycle - 1]
            continue
        present.cycles[number] = cycle = cycle + 1 if cycle else agent.first_cycle
        present.rows[number] = arrays.rows[number, cycle - 1]
        step, over = cycle - agent.first_cycle, present.rows[number].phase == IDLE
        present.came[number] = over or (loop.at_host and loop.step == step)
        if present.came[number]:
            read_sample(arrays, number, step, present.samples[number])
        if over:
            present.samples[number].history_rows = 0


class EngineTrials:
    def __init__(self, task: Task, count: int) -> None:
        self._task, self._seeds, self.present = task, [0] * count, _new_present(count)
        self._batch = self._new_batch()

    def _world(self, seed: int) -> World:
        return with_own_channel(self._task.cell.world_of(seed))

    def _new_batch(self) -> Batch:
        task, worlds = self._task, list(map(self._world, self._seeds))
        return Batch(task.program, worlds, task.compute_time, task.columns)

    def __getstate__(self) -> tuple[Any, ...]:
        return self._task, self._seeds, self.present, self._batch.arrays

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        """A channel's generator cannot be copied, so new ones draw the same delays again."""
        self._task, self._seeds, self.present, arrays = state
        self._batch = self._new_batch()
        arrays.loops["drawn"] = self._batch.arrays.loops["drawn"]
        self._batch.arrays = arrays

    def reset(self, number: int, seed: int) -> None:
        """Lay the robot of this seed on the floor."""
        self._batch.reset(number, self._world(seed))
        self._seeds[number], self.present.cycles[number], self.present.came[number] = seed, 0, False

    def advance(self, sequences: Array, moving: Mask) -> None:
        """For those `moving`: answer the sample if it came, and go on to the next cycle.

        A robot on the floor goes to its first cycle of balancing. If it has none, its cycle stays 0
        and its row tells why.
        """
        self._batch.step(sequences, moving & self.present.came)
        _next_cycle(self._batch.arrays, self.present, moving)

    def log(self, number: int) -> TrialLog:
        """Valid until the next `reset`."""
        return self._batch.log(number)


class ReferenceTrials:
    """As `EngineTrials`."""

    def __init__(self, task: Task, count: int) -> None:
        self._task, self.present = task, _new_present(count)
        self._loops: dict[int, Lockstep] = {}
        self._arrived: dict[int, messages.Sample | None] = {}  # None once the trial has ended.

    def reset(self, number: int, seed: int) -> None:
        task = self._task
        self._loops[number] = Lockstep(task.program, task.cell.world_of(seed), task.compute_time)
        self.present.cycles[number], self.present.came[number] = 0, False

    def _first_cycle(self, number: int) -> int:
        self._arrived[number] = sample = self._loops[number].next_sample()
        if sample is not None:
            return sample.cycle - sample.step
        rows = self.log(number).rows
        return int(next(iter(rows["cycle"][rows["phase"] == messages.BALANCING]), 0))

    def _answer(self, number: int, cycle: int, sequence: Array) -> None:
        loop, sample = self._loops[number], self._arrived[number]
        if sample is not None and sample.cycle == cycle:
            loop.answer(sample, sequence.ravel().tolist())
            while sample is not None and sample.cycle <= cycle:
                self._arrived[number] = sample = loop.next_sample()

    def advance(self, sequences: Array, moving: Mask) -> None:
        cycles, came, rows, samples = self.present
        for number in np.flatnonzero(moving).tolist():
            if cycle := int(cycles[number]):
                self._answer(number, cycle, sequences[number])
            cycles[number] = cycle = cycle + 1 if cycle else self._first_cycle(number)
            logged, sample = self._loops[number].rows, self._arrived[number]
            end = cycle * ROW.itemsize or len(logged)
            rows.view(np.uint8).reshape(len(rows), -1)[number] = logged[end - ROW.itemsize : end]
            if sample is not None and sample.cycle == cycle:
                came[number] = True
                sample_record.fill(samples[number : number + 1], sample)
            else:
                came[number] = rows["phase"][number] == IDLE
                samples[_SAMPLE_FIELDS][number] = rows[_SAMPLE_FIELDS][number]
                samples["history_rows"][number] = 0

    def log(self, number: int) -> TrialLog:
        return self._loops[number].log()


def fits_engine(task: Task, count: int) -> bool:
    """It sets aside the logs of whole trials, where the reference loop lets them grow."""
    cycles = (task.program["duration"] + lift.LIFT_TIME) / task.program["period"]
    memory: int = psutil.virtual_memory().total
    return takes_world(task.cell.world) and count * cycles * _LOG_BYTES < memory / 2
