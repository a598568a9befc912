"""The environment of many robots, which `gymnasium.make_vec` gives."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from twipr.api.run import Run
from twipr.gym.episodes import Episodes
from twipr.gym.single import BalanceEnv, refuse_options, spaces_of
from twipr.gym.task import Task
from twipr.gym.trials import Mask, fits_engine
from twipr_common.settings import InputError, Setting
from twipr_controller.policy.observations import Observation
from twipr_description.dynamics import Array

_NUM_ENVS = Setting("num_envs", 1, "how many robots", 1, 2**20)
_MAX_STEPS = Setting("max_episode_steps", 1, "steps until an episode is truncated", 1, 2**31 - 1)
_AUTORESET = Setting("autoreset_mode", "", "", choices=tuple(each.value for each in AutoresetMode))


class BalanceVectorEnv(VectorEnv[Observation, NDArray[np.float32], NDArray[Any]]):
    """`num_envs` of `BalanceEnv`, with its keywords, that step together in the compiled engine.

    It gives what a `SyncVectorEnv` of them gives, in each `autoreset_mode`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        si_units: bool = True,
        action: str = "pair",
        voltage_cost: float = 0.0,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        self.num_envs = count = _NUM_ENVS.parse(num_envs)
        mode = _AUTORESET.parse(getattr(autoreset_mode, "value", autoreset_mode))
        self.autoreset_mode = AutoresetMode(mode)
        unlimited = max_episode_steps is None
        self._max_steps = math.inf if unlimited else _MAX_STEPS.parse(max_episode_steps)
        task = Task(si_units, action, voltage_cost, render_mode, settings)
        self.si_units, self.observed = task.si_units, task.view.names
        self.training_settings, self.render_mode = task.training_settings, task.render_mode
        self.metadata = BalanceEnv.metadata | {
            "render_fps": 1 / task.program["period"],
            "autoreset_mode": self.autoreset_mode,
        }
        self.single_observation_space, self.single_action_space = spaces_of(task)
        self.observation_space = batch_space(self.single_observation_space, count)
        self.action_space = batch_space(self.single_action_space, count)
        self._episodes = Episodes(task, count, fits_engine(task, count))
        # One each, so that a robot's episodes do not depend on when the others fall.
        self._generators = [np.random.default_rng() for _ in range(count)]
        self._all, self._ended = np.ones(count, bool), np.zeros(count, bool)

    def _started(self) -> Episodes:
        if self._episodes.steps.min() < 0:
            raise ResetNeeded("call reset first, without a mask")
        return self._episodes

    def _reset(self, chosen: Mask, seeds: Sequence[int | None] = ()) -> None:
        for number in np.flatnonzero(chosen).tolist():
            if (seed := seeds[number] if seeds else None) is not None:
                self._generators[number], _ = seeding.np_random(seed)
            self._episodes.reset(number, seed, self._generators[number])

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """Robot N gets `seed` + N, or its entry of a list. The option `reset_mask` picks robots."""
        others, count = dict(options or {}), self.num_envs
        chosen = np.array(others.pop("reset_mask", self._all))
        refuse_options(others)
        if chosen.shape != (count,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must be an array of {count} booleans")
        if not chosen.all():
            self._started()
        seeds: Sequence[int | None] = ()
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = range(seed, seed + count)
        elif seed is not None and (not isinstance(seed, Sequence) or len(seeds := seed) != count):
            raise InputError(f"seed must be a whole number or a list of {count}, not {seed!r:.80}")
        self._reset(chosen, seeds)
        self._episodes.advance(chosen)
        self._ended &= ~chosen
        return self._episodes.observations.copy(), {}

    def step(self, actions: ArrayLike) -> tuple[Observation, Array, Mask, Mask, dict[str, Any]]:
        """One cycle of each robot. By default, the step after an episode's last resets it."""
        episodes, count = self._started(), self.num_envs
        if self.autoreset_mode == AutoresetMode.DISABLED and self._ended.any():
            raise ResetNeeded("an episode has ended; call reset with the option reset_mask")
        episodes.act(actions, (count, *episodes.task.action_shape))
        self._reset(self._ended)
        episodes.advance(self._all)

        rewards, terminated = episodes.rewards.copy(), np.zeros(count, bool)
        truncated: Mask = episodes.steps >= self._max_steps
        infos: dict[str, Any] = {}
        self._ended = truncated | episodes.over
        in_this_step = self.autoreset_mode == AutoresetMode.SAME_STEP
        for number in np.flatnonzero(self._ended).tolist():
            info: dict[str, Any] = episodes.ending(number) if episodes.over[number] else {}
            if info:
                (truncated if info["outcome"] == "completed" else terminated)[number] = True
            if in_this_step:
                info = {"final_obs": episodes.observations[number].copy(), "final_info": info}
            infos = self._add_info(infos, info, number)
        if in_this_step and infos:
            self.reset(options={"reset_mask": self._ended})
        return episodes.observations.copy(), rewards, terminated, truncated, infos

    def render(self) -> tuple[Any, ...] | None:
        """A frame of each robot."""
        return tuple(map(self._started().frame, range(self.num_envs))) if self.render_mode else None

    def to_run(self, number: int, name: str = "policy") -> Run:
        """This robot's episode so far, with its summary, signals, figures and report."""
        if number not in range(self.num_envs):
            raise InputError(f"the robots are numbered 0 to {self.num_envs - 1}, not {number!r}")
        return self._started().to_run(number, name)
