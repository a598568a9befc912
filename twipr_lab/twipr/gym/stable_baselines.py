"""A vector environment as Stable-Baselines3 takes it. Importing this loads PyTorch."""

from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.wrappers.vector import DictInfoToList

from twipr_common.extras import optional
from twipr_common.settings import InputError

if TYPE_CHECKING:
    from stable_baselines3.common import vec_env
else:
    vec_env = optional("stable_baselines3", "twipr.gym.stable_baselines").common.vec_env


class StableBaselinesEnv(vec_env.VecEnv):
    """The `VecEnv` of `env`, which is what `gymnasium.make_vec` gives.

    It resets an episode in its last step. That step's `info` has `outcome`, `reason`,
    `terminal_observation` and `TimeLimit.truncated`.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(env, VectorEnv):
            raise InputError(f"expected what gymnasium.make_vec gives, not {type(env).__name__}")
        if env.metadata.get("autoreset_mode") == AutoresetMode.SAME_STEP:
            raise InputError("StableBaselinesEnv does the resetting; leave out autoreset_mode")
        self.env: Any = DictInfoToList(env)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Any:
        observations, _ = self.env.reset(seed=self._seeds, options=self._options[0])
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, infos = self.env.step(self._actions)
        ended = terminated | truncated
        for number in np.flatnonzero(ended).tolist():
            infos[number]["terminal_observation"] = observations[number]
            infos[number]["TimeLimit.truncated"] = not terminated[number]
        if ended.any():
            observations, _ = self.env.reset(options={"reset_mask": ended})
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Any:
        return self.env.render()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """The robots share their attributes."""
        return [getattr(self.env.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def env_method(self, *_arguments: Any, **_keywords: Any) -> NoReturn:
        raise InputError("the robots are no separate environments; use the attribute env")

    set_attr = env_method
