"""Gymnasium environments on the agent, the plant and the channel of `twipr bench`.

    import gymnasium, twipr.gym
    env = gymnasium.make("twipr/Balance-v1", channel="loss:0.1")

A step is one cycle. docs/learning.md explains observations, actions and rewards.
"""

import copy
import math
import struct
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from twipr.api.choices import choice
from twipr.api.errors import file_errors
from twipr.api.run import Run
from twipr.api.trials import plain
from twipr.report.sketch import sketch
from twipr.sweeps import grid
from twipr.sweeps.lockstep import recording_of
from twipr_brick import messages, signals
from twipr_common.extras import optional
from twipr_common.settings import InputError, Setting
from twipr_controller.policy import observations
from twipr_controller.policy.as_trained import ENVIRONMENTS
from twipr_controller.policy.controller import PolicyController, training_settings
from twipr_controller.policy.observations import Observation, new_view
from twipr_controller.responder import Responder
from twipr_simulation.lockstep import ROW_SIZE, Lockstep
from twipr_simulation.network.medium.shared_channel import SharedChannel

if TYPE_CHECKING:
    import gymnasium
else:
    gymnasium = optional("gymnasium", "twipr.gym")


OBSERVED = tuple(observations.OBSERVED)
# Each of these true errors (rad) alone halves the reward.
_PITCH_SCALE, _WHEEL_SCALE, _YAW_SCALE = 0.05, 3.0, 0.3
_FLOAT = np.dtype(float)
_OF_A_CONTROLLER = (
    "controller", "mode", "options", "trigger", "state_weights", "input_weights", "predictor",
    "discretisation", "dead_zone",
)  # fmt: skip
_ACTION = Setting("action", "pair", "", choices=("pair", "sequence"))
_SI_UNITS = Setting("si_units", True, "")
_RENDER_MODE = Setting("render_mode", "rgb_array", "", choices=("rgb_array",))
_ROW = struct.Struct("<" + signals.SAMPLE_CODES + messages.TRUTH_CODES)
_PLACE = {name: at for at, name in enumerate(messages.Sample._fields[:-1] + messages.TRUTH_FIELDS)}
_IN_REWARD = (
    "reference_wheel_angle",
    "reference_yaw",
    "true_wheel_angle",
    "true_pitch",
    "true_yaw",
)
# A row with all other fields skipped.
_REWARDED = struct.Struct(
    "<"
    + "".join(
        code if name in _IN_REWARD else "x" * struct.calcsize(f"<{code}")
        for name, code in zip(_PLACE, _ROW.format[1:], strict=True)
    )
)


class _NoPolicy(PolicyController):
    """The agent gets the very program that it would get from a policy as a controller."""

    policy = staticmethod(lambda _observation: (0.0, 0.0))


class BalanceEnv(gymnasium.Env[Observation, NDArray[np.float32]]):
    """The keywords are the settings of `twipr.simulate`, without those of a controller.

    With `si_units`, observations are in SI units and actions in V: that is version 0. Without,
    both are of about unit size, and observations hold a history. `observed` names their numbers.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["rgb_array"]}  # type: ignore[misc]

    def __init__(
        self,
        *,
        si_units: bool = True,
        action: str = "pair",
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        if taken := sorted({*_OF_A_CONTROLLER, "seed"} & settings.keys()):
            hint = "give it to reset" if taken == ["seed"] else "your policy closes the loop"
            raise InputError(f"an environment takes no {taken[0]}: {hint}")
        settings = settings | {"controller": _NoPolicy}
        with file_errors():
            chosen = {name: choice(name, value) for name, value in settings.items()}
            (self._cell,) = grid.load_cells([chosen], 1)
            responder = Responder(self._cell.controller)
        if (
            isinstance(self._cell.world.channel, SharedChannel)
            and self._cell.settings["robots"] > 1
        ):
            raise InputError("an environment has one robot; for a fleet, use twipr.bench")
        if (compute_time := self._cell.controller.compute_ms.value) is None:
            raise InputError("an environment cannot measure your policy; give compute_ms a number")
        self._compute_time = compute_time
        self._program, self._design = responder.program, responder.design
        self._columns = self._design.horizon + 1
        self.si_units: bool = _SI_UNITS.parse(si_units)
        self.training_settings = training_settings(self._design)
        self.render_mode = render_mode and _RENDER_MODE.parse(render_mode)
        self.metadata = self.metadata | {"render_fps": 1 / self._program["period"]}  # type: ignore[misc]
        self._shape = (2,) if _ACTION.parse(action) == "pair" else (2, self._columns)
        self._view = view = new_view(self._design, self.si_units)
        self.observed, limit = view.names, view.action_bound
        self.action_space = gymnasium.spaces.Box(-limit, limit, self._shape, np.float32)
        self.observation_space = gymnasium.spaces.Box(-view.bounds, view.bounds)
        self._trial: Lockstep | None = None
        self._seed = self._cycle = 0
        # The next sample to have arrived; None if the trial has ended before.
        self._arrived: messages.Sample | None = None
        self._over = True

    def __deepcopy__(self, memo: dict[int, Any]) -> "BalanceEnv":
        """The settings never change, and may hold a long trace."""
        memo[id(self)] = twin = copy.copy(self)
        memo |= {id(each): each for each in (self._cell, self._program, self._design)}
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def _started(self) -> Lockstep:
        if self._trial is None:
            raise gymnasium.error.ResetNeeded("call reset first")
        return self._trial

    def _row(self) -> tuple[Any, ...]:
        return _ROW.unpack_from(self._started().rows, (self._cycle - 1) * ROW_SIZE)

    def _present_sample(self) -> messages.Sample | None:
        sample = self._arrived
        if self._over:  # The robot's report of the end.
            sample = messages.Sample._make((*self._row()[: _PLACE["true_wheel_angle"]], ()))
        return sample if sample is not None and sample.cycle == self._cycle else None

    def _reward(self, pitch: float, wheel: float, yaw: float) -> float:
        if self.si_units:
            return 1 / (1 + pitch * pitch + wheel * wheel + yaw * yaw)
        # A sum, so that a robot which has strayed still gains by standing well.
        return (1 + 1 / (1 + pitch * pitch) + 1 / (1 + wheel * wheel) + 1 / (1 + yaw * yaw)) / 4

    def _observation(self) -> Observation:
        sample = self._present_sample()
        return self._view.after_a_loss() if sample is None else self._view.observe(sample)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Lift the robot, as in the trial of `bench` with that seed. Without one, draw one."""
        if options:
            raise InputError(f"reset takes no options; give {', '.join(map(str, options))} to make")
        super().reset(seed=seed)
        self._seed = int(self.np_random.integers(2**31)) if seed is None else seed
        world = self._cell.world_of(self._seed)
        self._trial = trial = Lockstep(self._program, world, self._compute_time)
        self._arrived, self._view = trial.next_sample(), new_view(self._design, self.si_units)
        if self._arrived is not None:
            self._cycle = self._arrived.cycle - self._arrived.step
        else:
            rows = recording_of(trial.log())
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
        voltages: NDArray[Any] = np.asarray(action, _FLOAT)
        if voltages.shape != self._shape:
            raise InputError(f"an action must have the shape {self._shape}, not {voltages.shape}")
        if not math.isfinite(sum(voltages.ravel().tolist())):
            raise InputError(f"an action must be finite, not {voltages.tolist()}")
        voltages = self._view.voltages(voltages)
        if sample is not None and sample.cycle == self._cycle:
            if voltages.ndim == 1:  # As `PolicyController` holds a pair, without NumPy's cost.
                left, right = voltages.tolist()
                trial.answer(sample, [left] * self._columns + [right] * self._columns)
            else:
                trial.answer(sample, voltages.ravel().tolist())
            # Running ahead through lost cycles changes nothing, since no action of theirs is sent.
            while sample is not None and sample.cycle <= self._cycle:
                self._arrived = sample = trial.next_sample()
        wanted_wheel, wanted_yaw, wheel, pitch, yaw = _REWARDED.unpack_from(
            trial.rows, self._cycle * ROW_SIZE
        )
        self._cycle += 1
        self._over = sample is None and self._cycle * ROW_SIZE == len(trial.rows)
        wheel, yaw = (wheel - wanted_wheel) / _WHEEL_SCALE, (yaw - wanted_yaw) / _YAW_SCALE
        reward = self._reward(pitch / _PITCH_SCALE, wheel, yaw)
        if not self._over:
            return self._observation(), reward, False, False, {}
        outcome, reason = messages.REASONS[self._row()[_PLACE["reason"]]]
        completed = outcome == "completed"
        ending = {"outcome": outcome, "reason": reason}
        return self._observation(), reward * completed, not completed, completed, ending

    def render(self) -> Any:
        """The true robot from the side, as an array of 300 x 400 x 3 bytes."""
        if self.render_mode is None:
            return None
        row = self._row()
        missed = bool(row[_PLACE["lost"]] or row[_PLACE["sample_lost"]])
        wanted_wheel, _, wheel, pitch, _ = (row[_PLACE[name]] for name in _IN_REWARD)
        return sketch(self._cell.world.plant, wheel, pitch, wanted_wheel, missed)

    def to_run(self, name: str = "policy") -> Run:
        """The episode so far, with its summary, signals, figures and report."""
        recording = recording_of(self._started().log(), name)
        recording = recording.select(recording["cycle"] <= self._cycle)
        recording.config = plain(self._cell.settings) | {"controller": name, "seed": self._seed}
        return Run(recording)


class ScaledEnv(BalanceEnv):
    """`BalanceEnv(si_units=False)`, which is version 1."""

    def __init__(self, *, si_units: bool = False, **settings: Any) -> None:
        super().__init__(si_units=si_units, **settings)


for _name, _keywords in ENVIRONMENTS.items():
    _class = "BalanceEnv" if _keywords["si_units"] else "ScaledEnv"
    gymnasium.register(_name, f"{__name__}:{_class}", kwargs=_keywords)
