"""The paper's controller in three readings: as printed, as its authors meant it, as they ran it."""

from typing import Any

import numpy as np

from twipr_common.settings import resolve
from twipr_controller import commitments, lqr, references, sample_record
from twipr_controller.interface import LEFT, RIGHT, Array, Controller, Design, OnboardLaw, Sample
from twipr_controller.predictors import INTEGRAL, SIZE, linear_step, plan_linear, plan_nonlinear
from twipr_description.compiling import njit
from twipr_description.dynamics import COEFFICIENT_COUNT, coefficients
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


MEMORY = np.dtype(
    [
        ("gain", "f8", (2, SIZE)),
        ("model", "f8", (SIZE, SIZE + 2)),  # [Ad Bd]
        ("lead_model", "f8", (SIZE, SIZE + 2)),  # The same over `lead`.
        ("constants", "f8", COEFFICIENT_COUNT),  # For the nonlinear predictor.
        ("period", "f8"),  # s
        ("lead", "f8"),  # s from a sample until the published code acts
        ("voltage_limit", "f8"),
        ("dead_zone", "f8"),  # V
        ("delay", "i8"),
        ("horizon", "i8"),
        ("nonlinear", "?"),
        ("as_published", "?"),
        ("planned", commitments.COMMITMENTS),
    ],
    align=True,
)


@njit(cache=True)
def _predicted(memory: Any, state: Array, committed: Array, wanted: Array) -> Array:
    rest = state, committed, wanted, memory.period, memory.voltage_limit, memory.dead_zone
    if memory.nonlinear:
        return plan_nonlinear(memory.constants, memory.gain, *rest)
    return plan_linear(memory.model, memory.gain, *rest)


@njit(cache=True)
def _as_published(memory: Any, state: Array, left: float, right: float, wanted: Array) -> Array:
    start = state.copy()
    linear_step(memory.lead_model, start, left, right, np.empty(SIZE))
    start[INTEGRAL] -= memory.lead * wanted[0, references.WHEEL_ANGLE]
    # The first input comes from the state as sampled, with no prediction.
    first = _predicted(memory, state, np.zeros((2, 0)), wanted[:1])
    later = _predicted(memory, start, first, wanted[1:])
    # On the first miss its robot repeats that input, and so runs one column behind.
    sequence = np.empty((2, memory.horizon + 1))
    for side in (LEFT, RIGHT):
        for column in range(memory.horizon + 1):
            sequence[side, column] = first[side, 0] if column < 2 else later[side, column - 2]
    return sequence


@njit(cache=True)
def respond(memories: Any, rates: Array, samples: Any) -> Array:
    """The sequence for one `sample_record.SAMPLE`. `rates` are the experiment's scripted ones."""
    memory, sample = memories[0], samples[0]
    state = np.array((
        sample.wheel_integral, sample.wheel_angle, sample.pitch, sample.wheel_rate,
        sample.pitch_rate, sample.yaw, sample.yaw_rate,
    ))  # fmt: skip
    wanted = references.ahead(rates, sample, memory.period, memory.delay + memory.horizon)
    step, left, right = int(sample.step), sample.voltage_left, sample.voltage_right
    if memory.as_published:
        return _as_published(memory, state, left, right, wanted)
    committed = commitments.before(memory.planned, step, left, right, memory.delay)
    sequence: Array = _predicted(memory, state, committed, wanted)
    commitments.add(memory.planned, step, committed, sequence)
    return sequence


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
        self.scripted_rates = references.rates_of(design.experiment, design.period)
        self.kernel_memory: Any = np.zeros(1, MEMORY)  # All that `respond` knows and remembers.
        memory, self._sample = self.kernel_memory[0], sample_record.new_record()
        memory["model"] = np.hstack([self.a, self.b])
        memory["constants"] = coefficients(design.model)
        memory["nonlinear"] = design.predictor == "nonlinear"
        memory["voltage_limit"] = design.model.voltage_limit
        memory["gain"] = self.gain
        for name in ("period", "dead_zone", "delay", "horizon"):
            memory[name] = getattr(design, name)

    def reset(self) -> None:
        self.kernel_memory["planned"]["length"] = 0

    def succeed(self, previous: Controller) -> None:
        if isinstance(previous, Paper):
            self.kernel_memory["planned"] = previous.kernel_memory["planned"]

    def plan(self, sample: Sample) -> Array:
        self.kernel_memory["gain"] = self.gain  # A subclass may have changed it.
        sample_record.fill(self._sample, sample, with_history=False)
        return respond(self.kernel_memory, self.scripted_rates, self._sample)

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
        self.kernel_memory["lead"], self.kernel_memory["as_published"] = lead, True
        self.kernel_memory["lead_model"] = np.hstack(
            discretise(*continuous, lead, design.discretisation)
        )
