"""Plants, experiments and traces as objects, and the linear model."""

import math
import os
from collections.abc import Iterable
from dataclasses import asdict, replace
from numbers import Real
from typing import TYPE_CHECKING

from twipr_common.settings import InputError, Setting, resolve
from twipr_controller.settings import ControllerSpecification
from twipr_description import experiment as experiments
from twipr_description import plant as plants
from twipr_description.experiment import Experiment, Push, Step
from twipr_description.plant import PLANT_KEYS, Plant
from twipr_simulation.network.channel import LOST, Channel, CycleDelays
from twipr_simulation.network.recorded import Trace

if TYPE_CHECKING:
    import control


_ROUND_TRIP = Setting("round trip", 0.0, "", 0, 1e7, unit="ms")


def load_plant(plant: str | os.PathLike[str] | Plant = "twin", **changes: float) -> Plant:
    """A built-in plant or a plant file, with some values changed. All values are checked.

    `load_plant("ev3", body_mass=0.8)` is a heavier EV3.
    """
    base = plant if isinstance(plant, Plant) else plants.load_plant(str(plant))
    given = resolve(PLANT_KEYS, asdict(base) | changes, "plant value")
    return plants.changed(Plant(**given), {name: given[name] for name in changes})


def load_experiment(experiment: str | os.PathLike[str] | Experiment = "tracking") -> Experiment:
    """Load `balance`, `tracking`, `drive` or an experiment file, or check an `Experiment`."""
    if not isinstance(experiment, Experiment):
        return experiments.load_experiment(str(experiment))
    given = {"duration": experiment.duration, "filter_time": experiment.filter_time}
    steps = [Step(**resolve(experiments.STEP_KEYS, Step(*s)._asdict())) for s in experiment.steps]
    pushes = [Push(**resolve(experiments.PUSH_KEYS, Push(*p)._asdict())) for p in experiment.pushes]
    if len(steps) > experiments.MAX_STEPS:
        raise InputError(f"an experiment holds at most {experiments.MAX_STEPS} steps")
    return replace(
        experiment,
        **resolve(experiments.EXPERIMENT_KEYS, given),
        steps=tuple(sorted(steps, key=lambda step: step.time)),
        pushes=tuple(sorted(pushes)),
    )


def trace(round_trips_ms: Iterable[float | None]) -> Channel:
    """A channel with one round trip for each cycle, repeated when they run out.

    Each is split evenly between the directions. None or NaN is a lost answer.
    """
    fates: list[CycleDelays] = []
    for value in round_trips_ms:
        if value is None or (isinstance(value, Real) and math.isnan(value)):
            fates.append(((0.0,), LOST))
        else:
            half = _ROUND_TRIP.parse(value) / 2e3
            fates.append(((half,), (half,)))
    if not fates:
        raise InputError("the trace has no round trips")
    return Trace(fates)


def linear_model(
    plant: str | os.PathLike[str] | Plant = "ev3",
    period_ms: float | None = None,
    integral: bool = False,
) -> "control.StateSpace":
    """The plant linearised about upright, with every state as an output.

    The states are wheel angle, pitch, wheel rate, pitch rate, yaw and yaw rate (rad, rad/s), and
    the inputs the left and the right voltage. `integral` puts the wheel angle's integral before
    them. With `period_ms` the model is sampled by zero-order hold. Plant `ideal` is the paper's.
    """
    import control
    import numpy as np

    from twipr_description.dynamics import STATE_NAMES
    from twipr_description.linear import discretise, linearise, with_wheel_integral

    a, b = linearise(load_plant(plant))
    names, period = ["wheel_integral"] * integral + list(STATE_NAMES), 0.0
    if integral:
        a, b = with_wheel_integral(a, b)
    if period_ms is not None:
        period = ControllerSpecification.declaration("period_ms").parse(period_ms) / 1e3
        a, b = discretise(a, b, period)
    inputs = ["voltage_left", "voltage_right"]
    return control.ss(a, b, np.eye(len(a)), 0, period, states=names, outputs=names, inputs=inputs)
