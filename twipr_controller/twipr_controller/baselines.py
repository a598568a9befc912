"""The paper's controller in three readings: as printed, as its authors meant it, as they ran it."""

import struct
from typing import Any

import numpy as np

from twipr_common.settings import resolve
from twipr_controller import lqr
from twipr_controller.commitments import Commitments
from twipr_controller.interface import LEFT, RIGHT, Array, Controller, Design, OnboardLaw, Sample
from twipr_controller.predictors import INTEGRAL, SIZE, plan_linear, plan_nonlinear
from twipr_controller.references import COLUMNS, WHEEL_ANGLE, Preview, extend
from twipr_description.compiling import njit
from twipr_description.dynamics import coefficients
from twipr_description.linear import discretise, linearise, with_wheel_integral


def estimated_state(sample: Sample) -> Array:
    """The seven states by the paper's estimator."""
    return np.array(
        (
            sample.wheel_integral,
            sample.wheel_angle,
            sample.pitch,
            sample.wheel_rate,
            sample.pitch_rate,
            sample.yaw,
            sample.yaw_rate,
        )
    )


# Where each part starts in the numbers that `Paper.plan` packs, after the state.
_REFERENCE, _VOLTAGES, _SCALARS = SIZE, SIZE + COLUMNS, SIZE + COLUMNS + 2
_NUMBERS = struct.Struct(f"{_SCALARS + 4}d")


@njit(cache=True)
def _plan(
    model: Array, gain: Array, numbers: Array, committed: Array, rates: Array, sequence: Array
) -> None:
    """Fill `sequence`. `numbers` are those that `Paper.plan` lists."""
    state, (step, period, limit, dead_zone) = numbers[:SIZE], numbers[_SCALARS:]
    committed[LEFT, 0], committed[RIGHT, 0] = numbers[_VOLTAGES:_SCALARS]
    references = np.empty((committed.shape[1] + sequence.shape[1], COLUMNS))
    for place in range(COLUMNS):
        references[0, place] = numbers[_REFERENCE + place]
    extend(rates, int(step), period, references)
    if model.ndim == 2:
        inputs = plan_linear(model, gain, state, committed, references, period, limit, dead_zone)
    else:
        inputs = plan_nonlinear(model, gain, state, committed, references, period, limit, dead_zone)
    for column in range(sequence.shape[1]):
        for side in (LEFT, RIGHT):
            sequence[side, column] = inputs[side, column]


class Paper(Controller):
    """LQR on the state predicted over the delay and the horizon, with the authors' integrator."""

    late_answers = False
    state_weights: tuple[float, ...] = (lqr.INTEGRAL_WEIGHT, *lqr.PRINTED_STATE_WEIGHTS)

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        resolve((), design.options, "option")
        continuous = with_wheel_integral(*linearise(design.model))
        self.a, self.b = discretise(*continuous, design.period, design.discretisation)
        first = SIZE - len(self.state_weights)
        self.gain = np.zeros((2, SIZE))
        self.gain[:, first:] = lqr.lqr_gain(
            self.a[first:, first:],
            self.b[first:],
            design.state_weights or self.state_weights,
            design.input_weights or lqr.PRINTED_INPUT_WEIGHTS,
        )
        nonlinear = design.predictor == "nonlinear"
        self._model = coefficients(design.model) if nonlinear else np.hstack([self.a, self.b])
        self._preview = Preview(design.experiment, design.period, design.delay + design.horizon)
        self._commitments = Commitments(design.delay)
        self._numbers: Any = np.empty(_NUMBERS.size // 8)
        self._applied = np.empty((2, 1))

    def reset(self) -> None:
        self._commitments.reset()

    def succeed(self, previous: Controller) -> None:
        if isinstance(previous, Paper):
            self._commitments = previous._commitments

    def plan(self, sample: Sample) -> Array:
        design, preview = self.design, self._preview
        # Handing NumPy each number by itself would take longer than the plan does.
        _NUMBERS.pack_into(
            self._numbers, 0,
            sample.wheel_integral, sample.wheel_angle, sample.pitch, sample.wheel_rate,
            sample.pitch_rate, sample.yaw, sample.yaw_rate,
            sample.reference_wheel_angle, sample.reference_wheel_rate,
            sample.reference_yaw, sample.reference_yaw_rate,
            sample.voltage_left, sample.voltage_right,
            sample.step, design.period, design.model.voltage_limit, design.dead_zone,
        )  # fmt: skip
        # With a delay of one period, the only input under way is the one that the sample reports.
        committed = self._commitments.before(sample) if design.delay > 1 else self._applied
        sequence = np.empty((2, design.horizon + 1))
        _plan(self._model, self.gain, self._numbers, committed, preview.rates, sequence)
        if design.delay > 1:
            self._commitments.add(sample, sequence)
        return sequence

    def onboard_law(self) -> OnboardLaw:
        return OnboardLaw(self.gain)


class Printed(Paper):
    """The paper to the letter: six states, so nothing answers the gyro's drift."""

    state_weights = lqr.PRINTED_STATE_WEIGHTS


class Ncsbench(Paper):
    """The published code, with the way its robot plays a sequence folded into the sequence."""

    # Its predictions start 30 ms after the sample, when its robot writes the motors.
    ACTUATION_FRACTION = 30 / 35

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        continuous = with_wheel_integral(*linearise(design.model))
        lead = design.period * self.ACTUATION_FRACTION
        self._lead_a, self._lead_b = discretise(*continuous, lead, design.discretisation)

    def _roll(self, state: Array, committed: Array, references: Array) -> Array:
        design = self.design
        predict = plan_nonlinear if design.predictor == "nonlinear" else plan_linear
        limit, dead_zone = design.model.voltage_limit, design.dead_zone
        return predict(
            self._model, self.gain, state, committed, references, design.period, limit, dead_zone
        )

    def plan(self, sample: Sample) -> Array:
        state, references = estimated_state(sample), self._preview.ahead(sample)
        # The first input comes from the state as sampled, with no prediction.
        first = self._roll(state.copy(), np.zeros((2, 0)), references[:1])
        start = self._lead_a @ state + self._lead_b @ (sample.voltage_left, sample.voltage_right)
        start[INTEGRAL] -= self.design.period * self.ACTUATION_FRACTION * references[0, WHEEL_ANGLE]
        later = self._roll(start, first, references[1:])
        # On the first miss its robot repeats that input, and so runs one column behind.
        return np.concatenate((first, first, later), axis=1)[:, : self.design.horizon + 1]
