"""The default controller: `StateFilter`, and a plan from its ensemble of possible robots."""

import warnings
from collections import deque
from dataclasses import replace

import numpy as np

from twipr_brick.messages import STANDBY
from twipr_controller import onboard
from twipr_controller.commitments import Commitments
from twipr_controller.interface import Answer, Array, Controller, Design, OnboardLaw, Sample
from twipr_controller.lateness import Lateness
from twipr_controller.observer import filter_bank, law, trigger
from twipr_controller.observer.filter import StateFilter
from twipr_controller.references import Preview
from twipr_controller.settings import MAX_DELAY, MAX_HORIZON
from twipr_description.plant import load_plant

_NOT_EXPECTED = np.empty((2, 0))
_WRONG_MODEL = (
    "observer: the robot's readings contradict its model, so it falls back on a plainer law; look "
    "for a loose gyro, wheel or cable, or make a model with twipr identify"
)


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
        self._laws = law.build(design, self._trigger.weighted(tuning))
        known = design.experiment if tuning["preview"] else replace(design.experiment, steps=())
        most = 0 if design.fixed_delay else MAX_DELAY - design.delay
        self._lateness = Lateness(design.period, most)
        self._preview = Preview(known, design.period, design.delay + most + design.horizon + 1)
        self._commitments = Commitments(design.delay)
        self.reset()

    def reset(self) -> None:
        self.filter.reset()
        self._commitments.reset()
        self._lateness.reset()
        self._warned = False
        self._batteries: deque[float] = deque(maxlen=3)
        self._planned = np.zeros((2, 0))  # The voltages from the cycle after the last sample on.

    def succeed(self, previous: Controller) -> None:
        if isinstance(previous, Observer):
            self.filter, self._planned = previous.filter, previous._planned
            self._commitments, self._lateness = previous._commitments, previous._lateness

    def plan(self, sample: Sample) -> Array | Answer:
        self.filter.observe(sample, self._planned)
        self._lateness.update(sample)
        if self.design.trigger and sample.age and not sample.lost:
            self._lateness.note(0)  # The robot was silent, so the last answer came in time.
        delay = self.design.delay
        # In standby the robot applies none of our inputs, so we are committed to none. Its own law
        # holds it meanwhile, and ours is the best guess at what that one does.
        ahead = 1 if sample.source == STANDBY else delay + self._lateness.periods
        committed = self._commitments.before(sample, ahead)
        # The middle one of three, so that one wrong reading limits no voltage.
        self._batteries.extend([sample.battery_voltage] * (1 if self._batteries else 3))
        battery = float(sorted(self._batteries)[1])
        columns = delay + self._lateness.periods - ahead + self.design.horizon + 1
        inputs, references = np.empty((2, columns)), self._preview.ahead(sample)
        expected = (
            np.empty((2, self._trigger.skip(sample))) if self.design.trigger else _NOT_EXPECTED
        )
        contradicted = law.plan(
            self.filter.beliefs,
            self.filter.filters,
            self._laws,
            committed,
            references,
            battery,
            inputs,
            expected,
        )
        self._commitments.add(sample, inputs)
        if contradicted and not self._warned:
            self._warned = True
            warnings.warn(_WRONG_MODEL, stacklevel=1)
        self._planned = inputs if ahead == 1 else np.concatenate((committed[:, 1:], inputs), axis=1)
        # Columns that will be past when the sequence arrives repeat what was sent for them.
        sequence = self._planned[:, delay - 1 : delay + MAX_HORIZON]
        return self._trigger.answer(sequence, expected) if expected.size else sequence

    def onboard_law(self) -> OnboardLaw:
        design = self.design
        # The agent's filter assumes ev3 unless told otherwise, and the law must suit that filter.
        model = design.model
        if filter_bank.is_default_model(model) or model == load_plant(self.default_model):
            model = load_plant("ev3")
        return onboard.standby_law(model, design.period, design.state_weights, design.input_weights)
