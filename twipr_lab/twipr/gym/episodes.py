"""The observations, rewards and endings of a number of trials."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from twipr.api.run import Run
from twipr.api.trials import plain
from twipr.gym.task import Task
from twipr.gym.trials import EngineTrials, Mask, Present, ReferenceTrials
from twipr.report.sketch import sketch
from twipr.sweeps.lockstep import recording_of
from twipr_brick.messages import COMPLETED, IDLE, REASONS
from twipr_common.settings import InputError
from twipr_controller.policy.observations import Observation, act, observe
from twipr_description.compiling import njit
from twipr_description.dynamics import Array

# Each of these true errors (rad) alone halves its part of the reward.
_PITCH_SCALE, _WHEEL_SCALE, _YAW_SCALE = 0.05, 3.0, 0.3


@njit(cache=True)
def _reward(row: Any, si_units: bool, voltage_cost: float) -> float:
    if row.phase == IDLE and row.reason != COMPLETED:
        return 0.0
    pitch = np.float64(row.true_pitch) / _PITCH_SCALE
    wheel = (np.float64(row.true_wheel_angle) - row.reference_wheel_angle) / _WHEEL_SCALE
    yaw = (np.float64(row.true_yaw) - row.reference_yaw) / _YAW_SCALE
    if si_units:
        reward = 1 / (1 + pitch * pitch + wheel * wheel + yaw * yaw)
    else:  # A sum, so that a robot which has strayed still gains by standing well.
        reward = (1 + 1 / (1 + pitch * pitch) + 1 / (1 + wheel * wheel) + 1 / (1 + yaw * yaw)) / 4
    # A divisor, since with a negative reward it would pay to fall.
    left, right = np.float64(row.voltage_left), np.float64(row.voltage_right)
    return float(reward / (1 + voltage_cost * (left * left + right * right) / 2))


@njit(cache=True)
def _act_all(
    seen: Observation, si_units: bool, limit: float, actions: Array, sequences: Array
) -> None:
    for number in range(len(seen)):
        act(seen[number], si_units, limit, actions[number], sequences[number])


@njit(cache=True)
def _judge_all(
    present: Present,
    moved: Mask,
    steps: NDArray[np.int64],
    seen: Observation,
    si_units: bool,
    limit: float,
    voltage_cost: float,
    rewards: Array,
    over: Mask,
) -> bool:
    """Returns whether the loop of each has closed."""
    closed = True
    for number in range(len(moved)):
        if not moved[number]:
            continue
        steps[number] += 1
        row, first = present.rows[number], not steps[number]
        if first:
            seen[number] = 0
        observe(seen[number], si_units, limit, present.came[number], present.samples[number])
        rewards[number] = 0.0 if first else _reward(row, si_units, voltage_cost)
        over[number] = row.phase == IDLE
        closed &= present.cycles[number] > 0
    return closed


class Episodes:
    """Each array has a row for each episode, and `advance` changes it in place."""

    def __init__(self, task: Task, count: int, in_engine: bool) -> None:
        self.task = task
        self._trials = (EngineTrials if in_engine else ReferenceTrials)(task, count)
        self._seeds, self._sequences = [0] * count, np.zeros((count, 2, task.columns))
        self.observations = np.zeros((count, len(task.view.names)), np.float32)
        self.rewards, self.over = np.zeros(count), np.ones(count, bool)
        self.steps = np.full(count, -1)  # Those taken; -1 until the episode begins.

    def reset(self, number: int, seed: int | None, generator: np.random.Generator) -> None:
        """The next `advance` begins the trial of `bench` with this seed, or with one drawn."""
        self._seeds[number] = seed = int(generator.integers(2**31)) if seed is None else seed
        self.steps[number], self.over[number] = -1, True
        self._trials.reset(number, seed)

    def act(self, actions: ArrayLike, shape: tuple[int, ...]) -> None:
        """Take an action for each, for the next `advance` to send. Together they have `shape`."""
        given, task = np.array(actions, float, order="C"), self.task
        if given.shape != shape:
            raise InputError(f"an action must have the shape {shape}, not {given.shape}")
        given = given.reshape(len(self.steps), 2, -1)
        if not np.isfinite(given).all():
            first = next(each for each in given if not np.isfinite(each).all())
            raise InputError(f"an action must be finite, not {first.squeeze().tolist()}")
        _act_all(self.observations, task.si_units, task.voltage_limit, given, self._sequences)

    def advance(self, moving: Mask) -> None:
        """Take these to their next cycle. They must include all that were `reset`."""
        task, present = self.task, self._trials.present
        self._trials.advance(self._sequences, moving)
        if not _judge_all(
            present, moving, self.steps, self.observations, task.si_units, task.voltage_limit,
            task.voltage_cost, self.rewards, self.over,
        ):  # fmt: skip
            unbegun = np.flatnonzero(moving & (present.cycles == 0))
            self.steps[unbegun] = -1
            seed, reason = self._seeds[unbegun[0]], self.ending(unbegun[0])["reason"]
            raise InputError(f"with seed {seed} the loop never closed: {reason}")

    def ending(self, number: int) -> dict[str, str]:
        """The last `info` of an episode that is `over`."""
        outcome, reason = REASONS[self._trials.present.rows["reason"][number]]
        return {"outcome": outcome, "reason": reason}

    def frame(self, number: int) -> Any:
        """The true robot from the side."""
        row = self._trials.present.rows[number]
        angles = (row[name] for name in ("true_wheel_angle", "true_pitch", "reference_wheel_angle"))
        wheel, pitch, wanted_wheel = map(float, angles)
        missed = bool(row["lost"] or row["sample_lost"])
        return sketch(self.task.cell.world.plant, wheel, pitch, wanted_wheel, missed)

    def to_run(self, number: int, name: str) -> Run:
        """The episode so far."""
        recording = recording_of(self._trials.log(number), name)
        recording = recording.select(recording["cycle"] <= self._trials.present.cycles[number])
        own = {"controller": name, "seed": self._seeds[number]}
        recording.config = plain(self.task.cell.settings) | own
        return Run(recording)
