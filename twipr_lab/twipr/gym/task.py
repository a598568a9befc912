"""An environment's settings, checked, and what follows from them."""

from collections.abc import Mapping
from typing import Any

from twipr.api.choices import choice
from twipr.api.errors import file_errors
from twipr.sweeps import grid
from twipr_common.settings import InputError, Setting
from twipr_controller.policy.controller import PolicyController, training_settings
from twipr_controller.policy.observations import view_of
from twipr_controller.responder import Responder
from twipr_simulation.network.medium.shared_channel import SharedChannel

_OF_A_CONTROLLER = (
    "controller", "mode", "options", "trigger", "state_weights", "input_weights", "predictor",
    "discretisation", "dead_zone",
)  # fmt: skip
_ACTION = Setting("action", "pair", "", choices=("pair", "sequence"))
_SI_UNITS = Setting("si_units", True, "")
_RENDER_MODE = Setting("render_mode", "rgb_array", "", choices=("rgb_array",))
_VOLTAGE_COST = Setting("voltage_cost", 0.0, "the reward's charge for each V²", 0, 1e6)


class _NoPolicy(PolicyController):
    """The agent gets the very program that it would get from a policy as a controller."""

    policy = staticmethod(lambda _observation: (0.0, 0.0))


class Task:
    """From the keywords of `BalanceEnv`. It never changes."""

    def __init__(
        self,
        si_units: bool,
        action: str,
        voltage_cost: float,
        render_mode: str | None,
        settings: Mapping[str, Any],
    ) -> None:
        if taken := sorted({*_OF_A_CONTROLLER, "seed"} & settings.keys()):
            hint = "give it to reset" if taken == ["seed"] else "your policy closes the loop"
            raise InputError(f"an environment takes no {taken[0]}: {hint}")
        settings = {**settings, "controller": _NoPolicy}
        with file_errors():
            chosen = {name: choice(name, value) for name, value in settings.items()}
            (self.cell,) = grid.load_cells([chosen], 1)
            responder = Responder(self.cell.controller)
        if isinstance(self.cell.world.channel, SharedChannel) and self.cell.settings["robots"] > 1:
            raise InputError("an environment has one robot; for a fleet, use twipr.bench")
        if (compute_time := self.cell.controller.compute_ms.value) is None:
            raise InputError("an environment cannot measure your policy; give compute_ms a number")
        design = responder.design
        self.program, self.compute_time = responder.program, compute_time
        self.columns, self.voltage_limit = design.horizon + 1, float(design.model.voltage_limit)
        self.training_settings = training_settings(design)
        self.si_units: bool = _SI_UNITS.parse(si_units)
        self.voltage_cost: float = _VOLTAGE_COST.parse(voltage_cost)
        self.render_mode: str | None = render_mode and _RENDER_MODE.parse(render_mode)
        self.action_shape = (2,) if _ACTION.parse(action) == "pair" else (2, self.columns)
        self.view = view_of(design, self.si_units)

    def __deepcopy__(self, _memo: object) -> "Task":
        """It may hold a long trace."""
        return self
