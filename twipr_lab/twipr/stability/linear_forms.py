"""The presets as matrices, read off their own code by small probes around upright."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twipr.recordings.recording import Array
from twipr_brick.estimator import BIAS_TRACKING_RATE
from twipr_common.settings import InputError
from twipr_controller import predictors, references
from twipr_controller.baselines import Ncsbench, Paper
from twipr_controller.interface import Controller
from twipr_controller.observer import filter_bank, law
from twipr_controller.observer.controller import Observer
from twipr_controller.observer.process_model import STATES
from twipr_controller.observer.tuning import for_sticky_drive
from twipr_controller.responder import upright_sample

# Small enough to reach no limit of voltage, and to be no outlier to a filter.
PROBE = 1e-6
SETTLING_TIME = 120.0  # s for the filter's gain to become steady
SAMPLE_FIELDS = (
    "wheel_integral", "wheel_angle", "pitch", "wheel_rate", "pitch_rate", "yaw", "yaw_rate",
    "voltage_left", "voltage_right",
)  # fmt: skip
_NOT_LINEAR = (
    "backlash", "backlash_friction", "bearing_friction", "torsion_frequency", "coulomb_voltage",
    "duty_step",
)  # fmt: skip
# With these options at zero, the observer is one filter with a steady gain.
_STEADY = ("learning", "adaptation", "sticky", "rival", "hand", "fallback")


class LinearForm(NamedTuple):
    """An estimator with state c, and the sequence that is planned from it.

    c+ = `estimator` [c; last voltages; gyro rate, left and right motor angle], and
    sequence = `planner` [c; the `delay` committed inputs]. Inputs are stacked in pairs of left
    and right, earliest first.
    """

    estimator: Array
    planner: Array


def _jacobian(function: Callable[[Array], Array], size: int) -> Array:
    origin = function(np.zeros(size))
    return np.column_stack([(function(PROBE * unit) - origin) / PROBE for unit in np.eye(size)])


def _baseline_form(controller: Paper) -> LinearForm:
    design = controller.design
    period, delay = design.period, design.delay
    # The agent's estimator. Its tracked bias is the tracking rate times its pitch, for ever.
    integral, wheel, pitch, _, _, yaw, _, _, _, gyro, left, right = np.eye(12)
    pitch_rate = gyro - BIAS_TRACKING_RATE * pitch
    new_pitch = pitch + period * pitch_rate
    new_wheel = (left + right) / 2 + new_pitch
    new_yaw = design.model.wheel_radius / design.model.track * (right - left)
    # Without a gain on it the integral is no part of the loop, and its pole at 1 must go.
    new_integral = (integral + period * new_wheel) * controller.gain[:, predictors.INTEGRAL].any()
    estimator = np.array([
        new_integral, new_wheel, new_pitch, (new_wheel - wheel) / period, pitch_rate,
        new_yaw, (new_yaw - yaw) / period,
    ])  # fmt: skip

    still = replace(design.experiment, steps=())
    prompt = type(controller)(replace(design, experiment=still, delay=1, dead_zone=0.0))

    def plan(values: Array) -> Array:
        fields = dict(zip(SAMPLE_FIELDS, values.tolist(), strict=True))
        return prompt.plan(upright_sample(prompt.design, **fields)).T.ravel()

    # A longer delay only predicts further first, which the published code does not do.
    known = np.eye(predictors.SIZE + 2 * delay)
    state, inputs = known[: predictors.SIZE], np.split(known[predictors.SIZE :], delay)
    while len(inputs) > 1 and not isinstance(controller, Ncsbench):
        state = controller.a @ state + controller.b @ inputs.pop(0)
    return LinearForm(
        estimator, _jacobian(plan, len(SAMPLE_FIELDS)) @ np.vstack([state, inputs[0]])
    )


def _observer_form(controller: Observer) -> LinearForm:
    learnt = controller.filter
    drive, tuning = int(learnt.beliefs[0]["best"]), learnt.tuning
    model = filter_bank.drive_models(controller.design.model)[drive]
    design = replace(controller.design, model=replace(model, **dict.fromkeys(_NOT_LINEAR, 0.0)))
    if drive == filter_bank.STICKY:
        tuning = for_sticky_drive(tuning)
    tuning = tuning | dict.fromkeys(_STEADY, 0.0) | {"start_scale": 1.0}
    (beliefs, filters), laws = filter_bank.build(design.model, tuning), law.build(design, tuning)
    belief, kalman = beliefs[0], filters[filter_bank.FREE]
    for name in (each for each in STATES if each.startswith("log_")):
        kalman["mean"]["of"][name] = learnt.filters[drive]["mean"]["of"][name]
    filter_bank.start(beliefs, filters, False, 0.0, 0.0, filter_bank.AT_REST)
    for _ in range(round(SETTLING_TIME / design.period)):
        filter_bank.update(beliefs, filters, design.period, filter_bank.AT_REST)
    settled = beliefs.copy(), filters.copy()
    size = STATES.index("gyro_bias") + 1
    # A rigid mount's states never move, and would show as poles on the unit circle.
    moves = [bool(model.mount_frequency) or "mount" not in name for name in STATES[:size]]

    def shift(state: Array) -> None:
        beliefs[:], filters[:] = settled
        kalman["ensemble"]["points"][:size] += (moves * state)[:, None]

    def update(values: Array) -> Array:
        shift(values[:size])
        belief["left"], belief["right"], *readings = values[size:].tolist()
        filter_bank.update(beliefs, filters, design.period, (*readings, 0.0, 0.0))
        return np.array(kalman["mean"]["vector"][:size])

    def plan(values: Array) -> Array:
        shift(values[:size])
        committed = np.ascontiguousarray(values[size:].reshape(-1, 2).T)
        still = np.zeros((design.delay + design.horizon + 2, references.COLUMNS))
        inputs = np.empty((2, design.horizon + 1))
        battery, unwanted = model.battery_voltage, np.empty((2, 0))
        law.plan(beliefs, filters, laws, committed, still, battery, inputs, unwanted)
        return inputs.T.ravel()

    return LinearForm(_jacobian(update, size + 5), _jacobian(plan, size + 2 * design.delay))


def linear_form(controller: Controller) -> LinearForm:
    """`controller` about upright. An observer keeps the parameters that it has learnt so far."""
    plan = type(controller).plan
    if isinstance(controller, Observer) and plan is Observer.plan:
        return _observer_form(controller)
    if isinstance(controller, Paper) and plan in (Paper.plan, Ncsbench.plan):
        return _baseline_form(controller)
    raise InputError(
        f"cannot analyse {type(controller).__name__}: only the presets have a known linear form; "
        "`twipr bench` measures what any controller survives"
    )
