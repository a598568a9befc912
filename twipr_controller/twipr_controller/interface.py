"""What a controller is given and what it returns. Subclass `Controller` to write your own."""

import abc
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from twipr_brick import messages
from twipr_description.experiment import Experiment
from twipr_description.plant import Plant

Array = NDArray[np.float64]
LEFT, RIGHT = range(2)  # The rows of a sequence.

Sample = messages.Sample
"""What the robot sent: the fields of twipr_msgs/State, which explains them."""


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
    # The setting `trigger`, for a controller that saves packets. 0 asks for the full rate.
    trigger: float = 0.0


@dataclass(frozen=True)
class Answer:
    """A sequence, with leave for the robot to withhold its next `skip` samples.

    With any threshold, the robot speaks as soon as a reading is that far from the `expected` one.
    `expected` is 2 x `skip`: each sample's calibrated gyro rate (rad/s) and mean motor angle (rad).
    Without it, the readings are expected to stay as they are.
    """

    voltages: ArrayLike
    skip: int = 0
    rate_threshold: float = math.inf  # rad/s, of the gyro
    pitch_threshold: float = math.inf  # rad, of the integral of the gyro's error
    motor_threshold: float = math.inf  # rad
    expected: ArrayLike | None = None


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
    # Whether `plan` heeds `design.trigger`.
    triggers = False
    # Whether the agent keeps to its general filter and standby, also on an EV3.
    general_filter = False

    def __init__(self, design: Design) -> None:
        self.design = design

    @abc.abstractmethod
    def plan(self, sample: Sample) -> ArrayLike | Answer | None:
        """Left and right voltages, 2 x (M + 1). Column j acts `delay` + j periods after `sample`.

        Samples come in order and only while the loop is closed, but some may be missing.
        None sends nothing, and an `Answer` lets the robot withhold samples.
        """

    def reset(self) -> None:  # noqa: B027
        """Forget the past: a new attempt begins."""

    def succeed(self, previous: "Controller") -> None:  # noqa: B027
        """Carry on from `previous`, which was built for other weights or another horizon."""

    def onboard_law(self) -> OnboardLaw | None:
        """What the agent runs in local mode; None if this controller has no such form."""
        return None
