"""The environment of one robot."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from twipr.api.run import Run
from twipr.gym.episodes import Episodes
from twipr.gym.task import Task
from twipr.gym.trials import fits_engine
from twipr_common.extras import optional
from twipr_common.settings import InputError
from twipr_controller.policy.observations import Observation
from twipr_simulation.network.parts import is_ours

if TYPE_CHECKING:
    import gymnasium
else:
    gymnasium = optional("gymnasium", "twipr.gym")

_THE_ONE = np.ones(1, bool)


def spaces_of(task: Task) -> tuple[gymnasium.Space[Any], gymnasium.Space[Any]]:
    """Of one robot's observations, and of its actions."""
    _, bounds, limit = task.view
    box = gymnasium.spaces.Box
    return box(-bounds, bounds), box(-limit, limit, task.action_shape, np.float32)


def refuse_options(options: dict[str, Any] | None) -> None:
    """Those of `reset`."""
    if options:
        raise InputError(f"reset takes no options; give {', '.join(map(str, options))} to make")


class BalanceEnv(gymnasium.Env[Observation, NDArray[np.float32]]):
    """The keywords are the settings of `twipr.simulate`, without those of a controller.

    With `si_units`, observations are in SI units and actions in V: that is version 0. Without,
    both are of about unit size, and observations hold a history. `observed` names their numbers.
    Each reward is divided by 1 + `voltage_cost` (1/V²) times the motors' mean square voltage.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["rgb_array"]}  # type: ignore[misc]

    def __init__(
        self,
        *,
        si_units: bool = True,
        action: str = "pair",
        voltage_cost: float = 0.0,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        task = Task(si_units, action, voltage_cost, render_mode, settings)
        self.si_units, self.observed = task.si_units, task.view.names
        self.training_settings, self.render_mode = task.training_settings, task.render_mode
        self.metadata = self.metadata | {"render_fps": 1 / task.program["period"]}  # type: ignore[misc]
        self.observation_space, self.action_space = spaces_of(task)
        # A copy in the engine draws its delays again, and a user's channel may then give others.
        self._episodes = Episodes(
            task, 1, fits_engine(task, 1) and is_ours(task.cell.world.channel)
        )

    def _started(self) -> Episodes:
        if self._episodes.steps[0] < 0:
            raise gymnasium.error.ResetNeeded("call reset first")
        return self._episodes

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Lift the robot, as in the trial of `bench` with that seed. Without one, draw one."""
        refuse_options(options)
        super().reset(seed=seed)
        self._episodes.reset(0, seed, self.np_random)
        self._episodes.advance(_THE_ONE)
        return self._episodes.observations[0].copy(), {}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Answer this cycle's sample, if it came, and go on to the next cycle."""
        episodes = self._started()
        if episodes.over[0]:
            raise gymnasium.error.ResetNeeded("the episode has ended; call reset")
        episodes.act(action, episodes.task.action_shape)
        episodes.advance(_THE_ONE)
        observation, reward = episodes.observations[0].copy(), float(episodes.rewards[0])
        if not episodes.over[0]:
            return observation, reward, False, False, {}
        ending = episodes.ending(0)
        completed = ending["outcome"] == "completed"
        return observation, reward, not completed, completed, ending

    def render(self) -> Any:
        """The true robot from the side, as an array of 300 x 400 x 3 bytes."""
        return self._started().frame(0) if self.render_mode else None

    def to_run(self, name: str = "policy") -> Run:
        """The episode so far, with its summary, signals, figures and report."""
        return self._started().to_run(0, name)


class ScaledEnv(BalanceEnv):
    """`BalanceEnv(si_units=False)`, which is version 1."""

    def __init__(self, *, si_units: bool = False, **settings: Any) -> None:
        super().__init__(si_units=si_units, **settings)
