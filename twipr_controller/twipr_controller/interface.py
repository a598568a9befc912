"""What a controller is given and what it returns. Subclass `Controller` to write your own."""

import abc
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from twipr_description.experiment import Experiment
from twipr_description.plant import Plant

Array = NDArray[np.float64]

# Values of `Sample.phase` and `Sample.source`, as in twipr_msgs/State.
BALANCING = 3
STANDBY = 3


class Sample(Protocol):
    """What the robot sent: the fields of twipr_msgs/State, which explains them."""

    session: int
    cycle: int
    step: int
    program: int
    phase: int
    reason: int
    source: int
    age: int
    delay: int
    lost: bool
    period: float
    time: float
    wheel_angle: float
    pitch: float
    wheel_rate: float
    pitch_rate: float
    yaw: float
    yaw_rate: float
    wheel_integral: float
    filtered_pitch: float
    reference_wheel_angle: float
    reference_wheel_rate: float
    reference_yaw: float
    reference_yaw_rate: float
    gyro_rate: float
    gyro_offset: float
    motor_left: float
    motor_right: float
    battery_voltage: float
    voltage_left: float
    voltage_right: float
    interval: float
    read_time: float
    round_trip: float
    actuation_delay: float
    slack: float
    lost_total: int
    longest_burst: int
    standby_total: int
    overruns: int
    rejected: int
    history: Sequence[float]


@dataclass(frozen=True)
class Design:
    """What a controller is built for. Empty weights mean the controller's own."""

    model: Plant  # What the controller may believe about the robot.
    experiment: Experiment
    period: float = 0.035  # s
    delay: int = 1  # Periods from a sample to the first input that answers it.
    horizon: int = 10  # M: a sequence holds M + 1 inputs.
    state_weights: tuple[float, ...] = ()
    input_weights: tuple[float, ...] = ()
    predictor: str = "linear"
    discretisation: str = "zoh"
    dead_zone: float = 0.0  # V
    options: Mapping[str, str] = field(default_factory=dict)
    # False where the user left `delay` open, and a controller may plan for the one it measures.
    fixed_delay: bool = True


class OnboardLaw(NamedTuple):
    """u = -gain e, run by the agent without any delay.

    `gain` is 2 x 7, on the errors of: wheel integral, wheel angle, pitch, wheel rate, pitch
    rate, yaw, yaw rate. They come from the paper's estimator, or with `use_filter` from the
    agent's linear filter.
    """

    gain: Array
    use_filter: bool = False


class Controller(abc.ABC):
    """Turns each sample into a sequence of inputs. It knows no clock, socket or node."""

    default_model = "ideal"
    default_horizon = 10
    # The robot applies a late sequence from the column of its age on. The paper's drops it.
    late_answers = True
    # Whether `plan` follows the delay by itself, unless `design.fixed_delay` says not to.
    measures_delay = False

    def __init__(self, design: Design) -> None:
        self.design = design

    @abc.abstractmethod
    def plan(self, sample: Sample) -> ArrayLike:
        """Left and right voltages, 2 x (M + 1). Column j acts `delay` + j periods after `sample`.

        Samples come in order and only while the loop is closed, but some may be missing.
        """

    def reset(self) -> None:  # noqa: B027
        """Forget the past: a new attempt begins."""

    def succeed(self, previous: "Controller") -> None:  # noqa: B027
        """Carry on from `previous`, which was built for other weights or another horizon."""

    def onboard_law(self) -> OnboardLaw | None:
        """What the agent runs in local mode; None if this controller has no such form."""
        return None
