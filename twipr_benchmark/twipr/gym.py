"""Gymnasium environments on the agent, the plant and the channel of `twipr bench`.

    import gymnasium, twipr.gym
    env = gymnasium.make("twipr/Balance-v0", channel="loss:0.1")

A step is one cycle. docs/learning.md explains observations, actions and rewards.
"""

import struct
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from twipr._choices import choice
from twipr._errors import file_errors
from twipr._run import Run
from twipr._sketch import sketch
from twipr._trials import plain
from twipr_benchmark import grid
from twipr_benchmark.lockstep import ROW_SIZE, Lockstep
from twipr_brick import messages
from twipr_common.extras import optional
from twipr_common.settings import InputError, Setting
from twipr_controller import policy
from twipr_controller.interface import Sample
from twipr_controller.policy import Observation, as_controller
from twipr_controller.responder import Responder

if TYPE_CHECKING:
    import gymnasium
else:
    gymnasium = optional("gymnasium", "twipr.gym")

__all__ = ["OBSERVED", "BalanceEnv", "as_controller"]

OBSERVED = tuple(policy.OBSERVED)
# Each of these true errors (rad) alone halves the reward.
_PITCH_SCALE, _WHEEL_SCALE, _YAW_SCALE = 0.05, 3.0, 0.3
_ACTION = Setting("action", "pair", "", choices=("pair", "sequence"))
_RENDER_MODE = Setting("render_mode", "rgb_array", "", choices=("rgb_array",))
_ROW = struct.Struct("<" + messages.SAMPLE_CODES + messages.TRUTH_CODES)
_PLACE = {name: at for at, name in enumerate(messages.Sample._fields[:-1] + messages.TRUTH_FIELDS)}
_PITCH, _WHEEL, _YAW = (_PLACE[f"true_{name}"] for name in ("pitch", "wheel_angle", "yaw"))
_WANTED_WHEEL, _WANTED_YAW = _PLACE["reference_wheel_angle"], _PLACE["reference_yaw"]


def _stand_in(_observation: Observation) -> ArrayLike:
    return (0.0, 0.0)


class BalanceEnv(gymnasium.Env[Observation, NDArray[np.float32]]):
    """The keywords are the settings of `twipr.simulate`, without `controller` and `mode`."""

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["rgb_array"], "render_fps": 1 / 0.035}  # type: ignore[misc]

    def __init__(
        self, *, action: str = "pair", render_mode: str | None = None, **settings: Any
    ) -> None:
        if taken := sorted({"controller", "mode", "seed"} & settings.keys()):
            hint = "give it to reset" if taken == ["seed"] else "your policy closes the loop"
            raise InputError(f"an environment takes no {taken[0]}: {hint}")
        # The agent gets the very program that it would get from the policy as a controller.
        settings = settings | {"controller": as_controller(_stand_in)}
        with file_errors():
            chosen = {name: choice(name, value) for name, value in settings.items()}
            (self._cell,) = grid.load_cells([chosen], 1)
            responder = Responder(self._cell.controller_settings)
        self._program, self._horizon = responder.program, responder.design.horizon
        self.render_mode = render_mode and _RENDER_MODE.parse(render_mode)
        self.metadata = self.metadata | {"render_fps": 1 / self._program["period"]}  # type: ignore[misc]
        shape = (2,) if _ACTION.parse(action) == "pair" else (2, self._horizon + 1)
        limit = self._program["voltage_limit"]
        self.action_space = gymnasium.spaces.Box(-limit, limit, shape, np.float32)
        self.observation_space = gymnasium.spaces.Box(-policy.LIMITS, policy.LIMITS)
        self._trial: Lockstep | None = None
        self._seed = self._cycle = 0
        # The next sample to have arrived; None if the trial has ended before.
        self._arrived: messages.Sample | None = None
        self._last: Observation | None = None
        self._over = True

    def _started(self) -> Lockstep:
        if self._trial is None:
            raise gymnasium.error.ResetNeeded("call reset first")
        return self._trial

    def _row(self) -> tuple[Any, ...]:
        return _ROW.unpack_from(self._started().rows, (self._cycle - 1) * ROW_SIZE)

    def _observation(self) -> Observation:
        sample = self._arrived
        if self._over:  # The robot's report of the end.
            sample = messages.Sample._make((*self._row()[: _PLACE["true_wheel_angle"]], ()))
        if sample is not None and sample.cycle == self._cycle:
            self._last = policy.observe(cast(Sample, sample))
        else:
            self._last = policy.after_a_loss(self._last)
        return self._last.copy()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Lift the robot, as in the trial of `bench` with that seed. Without one, draw one."""
        super().reset(seed=seed)
        self._seed = int(self.np_random.integers(2**31)) if seed is None else seed
        self._trial = trial = Lockstep(self._program, self._cell.world_of(self._seed))
        self._arrived, self._last = trial.next_sample(), None
        if self._arrived is not None:
            self._cycle = self._arrived.cycle - self._arrived.step
        else:
            rows = trial.recording("")
            if not (closed := rows["cycle"][rows["phase"] == messages.BALANCING]).size:
                reason = messages.REASONS[int(rows["reason"][-1])][1]
                raise InputError(f"with seed {self._seed} the loop never closed: {reason}")
            self._cycle = int(closed[0])
        self._over = False
        return self._observation(), {}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Answer this cycle's sample, if it came, and go on to the next cycle."""
        trial, sample = self._started(), self._arrived
        if self._over:
            raise gymnasium.error.ResetNeeded("the episode has ended; call reset")
        if np.shape(action) != self.action_space.shape:
            shape = self.action_space.shape
            raise InputError(f"an action must have the shape {shape}, not {np.shape(action)}")
        if sample is not None and sample.cycle == self._cycle:
            trial.answer(sample, policy.sequence_of(action, self._horizon).ravel().tolist())
            # Running ahead through lost cycles changes nothing, since no action of theirs is sent.
            while sample is not None and sample.cycle <= self._cycle:
                self._arrived = sample = trial.next_sample()
        self._cycle += 1
        self._over = sample is None and self._cycle * ROW_SIZE == len(trial.rows)
        row = self._row()
        pitch = row[_PITCH] / _PITCH_SCALE
        wheel = (row[_WHEEL] - row[_WANTED_WHEEL]) / _WHEEL_SCALE
        yaw = (row[_YAW] - row[_WANTED_YAW]) / _YAW_SCALE
        reward = 1 / (1 + pitch * pitch + wheel * wheel + yaw * yaw)
        if not self._over:
            return self._observation(), reward, False, False, {}
        outcome, reason = messages.REASONS[row[_PLACE["reason"]]]
        completed = outcome == "completed"
        ending = {"outcome": outcome, "reason": reason}
        return self._observation(), reward * completed, not completed, completed, ending

    def render(self) -> Any:
        """The true robot from the side, as an array of 300 x 400 x 3 bytes."""
        if self.render_mode is None:
            return None
        row = self._row()
        missed = bool(row[_PLACE["lost"]] or row[_PLACE["sample_lost"]])
        return sketch(self._cell.world.plant, row[_WHEEL], row[_PITCH], row[_WANTED_WHEEL], missed)

    def to_run(self, name: str = "policy") -> Run:
        """The episode so far, with its summary, signals, figures and report."""
        recording = self._started().recording(name)
        recording = recording.select(recording["cycle"] <= self._cycle)
        recording.config = plain(self._cell.settings) | {"controller": name, "seed": self._seed}
        return Run(recording)


for _name, _experiment in (("Balance", "balance"), ("Tracking", "tracking")):
    gymnasium.register(
        f"twipr/{_name}-v0", f"{__name__}:BalanceEnv", kwargs={"experiment": _experiment}
    )
