"""The default controller: `StateFilter`, and a plan from its ensemble of possible robots."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from twipr_brick.messages import STANDBY
from twipr_controller import commitments, lateness, onboard, references, sample_record
from twipr_controller.interface import (
    LEFT,
    RIGHT,
    Answer,
    Array,
    Controller,
    Design,
    OnboardLaw,
    Sample,
)
from twipr_controller.observer import law, trigger
from twipr_controller.observer.state_filter import StateFilter, observe
from twipr_controller.settings import MAX_DELAY, MAX_HORIZON
from twipr_description.compiling import njit

_WRONG_MODEL = (
    "observer: the robot's readings contradict its model, so it falls back on a plainer law; look "
    "for a loose gyro, wheel or cable, or make a model with twipr identify"
)
MEMORY = np.dtype(
    [
        ("period", "f8"),  # s
        ("trigger", "f8"),
        ("last_battery", "f8"),  # V
        ("earlier_battery", "f8"),
        ("delay", "i8"),
        ("horizon", "i8"),
        ("contradicted", "?"),  # The plain law has had the larger part in some plan.
        ("planned", commitments.COMMITMENTS),
        ("lateness", lateness.LATENESS),
    ],
    align=True,
)


@njit(cache=True)
def _battery(memory: Any, reading: float) -> float:
    """The middle one of three readings, so that one wrong reading limits no voltage."""
    last, earlier = memory.last_battery, memory.earlier_battery
    if not memory.planned.length:
        last = earlier = reading
    memory.last_battery, memory.earlier_battery = reading, last
    return float(max(min(last, earlier), min(max(last, earlier), reading)))


@njit(cache=True)
def sequence_for(
    memories: Any,
    beliefs: Any,
    filters: Any,
    laws: Any,
    rates: Array,
    samples: Any,
    expected: Array,
) -> Array:
    """`respond`, for filters that have already taken in the sample."""
    memory, sample = memories[0], samples[0]
    planned, step = memory.planned, int(sample.step)
    lateness.update(memory.lateness, sample)
    if memory.trigger and sample.age and not sample.lost:
        lateness.note(memory.lateness, 0)  # The robot was silent, so the last answer came in time.
    delay = memory.delay + memory.lateness.periods
    # In standby the robot applies none of our inputs, so we are committed to none. Its own law
    # holds it meanwhile, and ours is the best guess at what that one does.
    ahead = 1 if sample.source == STANDBY else delay
    committed = commitments.before(planned, step, sample.voltage_left, sample.voltage_right, ahead)
    inputs = np.empty((2, delay - ahead + memory.horizon + 1))
    wanted = references.ahead(rates, sample, memory.period, delay + memory.horizon + 1)
    battery = _battery(memory, sample.battery_voltage)
    if law.plan(beliefs, filters, laws, committed, wanted, battery, inputs, expected):
        memory.contradicted = True
    commitments.add(planned, step, committed, inputs)
    # Columns that will be past when the sequence arrives repeat what was sent for them.
    sequence = np.empty((2, min(planned.length - memory.delay, MAX_HORIZON + 1)))
    for side in (LEFT, RIGHT):
        for column in range(sequence.shape[1]):
            sequence[side, column] = planned.inputs[side, memory.delay + column]
    return sequence


@njit(cache=True)
def respond(
    memories: Any,
    beliefs: Any,
    filters: Any,
    laws: Any,
    rates: Array,
    samples: Any,
    expected: Array,
) -> Array:
    """The sequence for one `sample_record.SAMPLE`. `expected` is filled as by `law.plan`."""
    observe(beliefs, filters, samples[0], memories[0].planned)
    return sequence_for(memories, beliefs, filters, laws, rates, samples, expected)


class Observer(Controller):
    """Estimates what the gears' backlash hides, and plans with the same model."""

    default_model = "typical"
    # At 50 % loss, 100 trials hold a longer burst with a chance of 0.3 %.
    default_horizon = 24
    measures_delay = triggers = True

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        options, own = dict(design.options), [each.name for each in trigger.OPTIONS]
        self._trigger = trigger.Trigger(
            design, {key: options.pop(key) for key in own if key in options}
        )
        self.filter = StateFilter(design.model, options)
        tuning = self.filter.tuning
        self.laws = law.build(design, self._trigger.weighted(tuning))
        known = design.experiment if tuning["preview"] else replace(design.experiment, steps=())
        self.scripted_rates = references.rates_of(known, design.period)
        self._sample = sample_record.new_record()
        self.reset()

    def reset(self) -> None:
        self.filter.reset()
        design, self._warned = self.design, False
        self.kernel_memory: Any = np.zeros(
            1, MEMORY
        )  # With the filter, all that `respond` remembers.
        memory = self.kernel_memory[0]
        for name in ("period", "delay", "horizon", "trigger"):
            memory[name] = getattr(design, name)
        most = 0 if design.fixed_delay else MAX_DELAY - design.delay
        lateness.start(memory["lateness"], design.period, most)

    def succeed(self, previous: Controller) -> None:
        if isinstance(previous, Observer):
            self.filter = previous.filter
            for name in ("planned", "lateness", "last_battery", "earlier_battery"):
                self.kernel_memory[name] = previous.kernel_memory[name]

    def plan(self, sample: Sample) -> Array | Answer:
        expected = np.empty((2, self._trigger.skip(sample)))
        sample_record.fill(self._sample, sample)
        known = self.kernel_memory, self.filter.beliefs, self.filter.filters, self.laws
        sequence: Array = respond(*known, self.scripted_rates, self._sample, expected)
        if self.kernel_memory["contradicted"][0]:
            self.warn_of_its_model()
        return self._trigger.answer(sequence, expected) if expected.size else sequence

    def warn_of_its_model(self) -> None:
        """Once in an attempt."""
        if not self._warned:
            self._warned = True
            warnings.warn(_WRONG_MODEL, stacklevel=1)

    def onboard_law(self) -> OnboardLaw:
        design = self.design
        weights = design.state_weights, design.input_weights
        return onboard.standby_law(design.model, design.period, False, *weights)
