"""The controller's settings. They also fix the loop's timing, which the robot adopts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from twipr_common.settings import InputError, Setting, parse_options
from twipr_common.specification import Labelled, Specification, declared, setting
from twipr_description.experiment import EXPERIMENT, MAX_DURATION, Experiment, load_experiment
from twipr_description.plant import PLANT_KEYS, Plant, load_plant
from twipr_description.scales import is_another_robot

if TYPE_CHECKING:
    from twipr_controller.interface import Controller, Design


# One frame holds a sequence of this horizon; the agent's buffer holds this delay.
MAX_HORIZON = 63
MAX_DELAY = 24
# The rest of the period is for the agent to unpack an answer.
TIMEOUT_FRACTION = 0.9

_OF_THE_PLANT = ("rest_pitch", "voltage_limit")
_REST_PITCH, _VOLTAGE_LIMIT = (key for key in PLANT_KEYS if key.name in _OF_THE_PLANT)
_COMPUTE_MS = Setting("compute_ms", 0.0, "or write measured", 0, 1e5, unit="ms")


def _compute_time(text: str) -> float | None:
    return None if text.strip().lower() == "measured" else _COMPUTE_MS.parse(text) / 1e3


@dataclass(frozen=True)
class ControllerSpecification(Specification):
    """A controller, and the timing of its loop."""

    # A name is looked up only where the controller is built, since that runs the user's code.
    controller: Labelled["str | Callable[[Design], Controller]"] = setting(
        "observer",
        "observer, paper, printed, ncsbench, an entry point, module:Class or FILE.py:Class",
        load=str,
    )
    mode: Literal["networked", "local"] = setting(
        "networked", "where the loop is closed", choices=("networked", "local")
    )
    experiment: Labelled[Experiment] = declared(EXPERIMENT, load_experiment)
    duration: float = setting(
        0.0, "time to balance; 0 is the experiment's own", 0, MAX_DURATION, unit="s"
    )
    on_exhausted: Literal["stop", "local"] = setting(
        "local",
        "when sequences stay away: switch the motors off, or balance on board",
        choices=("stop", "local"),
    )
    period_ms: float = setting(35.0, "sampling period", 2, 100, unit="ms")
    delay: int = setting(
        0,
        "periods from a sample to the input that answers it; 0 is measured by observer, else 1",
        0,
        MAX_DELAY,
    )
    timeout_ms: float = setting(
        0.0,
        "drop an answer after this much of the delay's last period; "
        "0 is 90 % of it for the paper's presets, and never for others",
        0,
        100,
        unit="ms",
    )
    horizon: int = setting(
        -1, "M: losses that a sequence covers; -1 is the controller's own", -1, MAX_HORIZON
    )
    model: Labelled[Plant | None] = setting(
        "",
        "the plant that the controller assumes; empty is the plant if that is no EV3, and else the "
        "controller's own",
        load=lambda name: load_plant(name) if name else None,
    )
    rest_pitch: Labelled[float | None] = setting(
        "",
        "pitch at which the robot starts; empty is the model's, else the simulated plant's",
        unit="rad",
        load=lambda text: _REST_PITCH.parse(text) if text else None,
    )
    state_weights: tuple[float, ...] = setting(
        (), "diagonal of Q; empty is the controller's own", 0, 1e12
    )
    input_weights: tuple[float, ...] = setting(
        (), "diagonal of R; empty is the controller's own", 1e-9, 1e12
    )
    predictor: Literal["linear", "nonlinear"] = setting(
        "linear", "the baselines' predictor", choices=("linear", "nonlinear")
    )
    discretisation: Literal["zoh", "euler"] = setting(
        "zoh", "how the baselines sample the model", choices=("zoh", "euler")
    )
    dead_zone: float = setting(
        0.0, "half-width of the baselines' backlash function", 0, 4, unit="V"
    )
    options: Labelled[tuple[tuple[str, str], ...]] = setting(
        "",
        "name=value pairs for the controller, separated by commas",
        load=lambda text: tuple(parse_options(text).items()),
    )

    trigger: float = setting(
        0.0, "scales the thresholds below which observer saves packets; 0 is off", 0, 1e6
    )
    # s, or None for the time that the controller really takes.
    compute_ms: Labelled[float | None] = setting(
        "0",
        "time that each answer takes; measured is the controller's real time",
        unit="ms",
        load=_compute_time,
    )
    voltage_limit: Labelled[float | None] = setting(
        "",
        "inputs are clipped to this; empty is the model's, else the simulated plant's; the robot's "
        "own limit holds too",
        unit="V",
        load=lambda text: _VOLTAGE_LIMIT.parse(text) if text else None,
    )

    def __post_init__(self) -> None:
        if self.timeout_ms >= self.period_ms:
            raise InputError(f"timeout_ms must be less than period_ms ({self.period_ms:g})")

    @property
    def timeout(self) -> float:
        """How far into the delay's last period the agent waits for an answer, s."""
        return (self.timeout_ms or TIMEOUT_FRACTION * self.period_ms) / 1e3

    @property
    def answer_deadline(self) -> float:
        """The longest round trip that is in time, s."""
        return max(0, self.delay - 1) * self.period_ms / 1e3 + self.timeout

    @property
    def agent_model(self) -> Plant:
        """The robot as the agent knows it: for its lift, its filter and its standby."""
        # Not the controller's default: a baseline's is the published model, too poor for standby.
        model = self.model.value or load_plant("ev3")
        told = {name: getattr(self, name).value for name in _OF_THE_PLANT}
        told = {name: value for name, value in told.items() if value is not None}
        return replace(model, **told) if told else model

    def for_simulated(self, label: str, plants: Sequence[Plant]) -> "ControllerSpecification":
        """With what these settings leave open about the simulated `plants`, which `label` names.

        A robot that is no EV3 is its own model. Of an EV3, the agent learns where it rests, since a
        gyro cannot sense upright, and what its motors may take.
        """
        plant = plants[0]
        if self.model.label:
            return self
        if len(plants) == 1 and is_another_robot(plant):
            return replace(self, model=Labelled(label, plant))
        return self.changed(
            {
                name: repr(getattr(plant, name))
                for name in _OF_THE_PLANT
                if not getattr(self, name).label
                if getattr(plant, name) != getattr(self.agent_model, name)
            }
        )


CONTROLLER_SETTINGS = ControllerSpecification.settings()
# These can change while the robot balances.
LIVE_SETTINGS = ("state_weights", "input_weights", "horizon")
