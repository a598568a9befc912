"""Preset `observer`: the controller of `twipr_controller.observer`, under its released name."""

import warnings
from dataclasses import replace

import numpy as np

from twipr_controller.answers import Answer
from twipr_controller.interface import Array, Controller, Sample
from twipr_controller.observer.controller import AdaptiveObserver
from twipr_controller.replaced import ensemble
from twipr_controller.replaced.candidates import Candidates
from twipr_controller.replaced.first import FirstObserver
from twipr_controller.replaced.tuning import SWITCHES, TUNED

# Where each of today's states stands in `Observer.estimate`.
_PLACES = {
    "pitch": ["PITCH"], "pitch_rate": ["PITCH_RATE"], "wheel_rate": ["WHEEL_RATE"],
    "twist": ["TWIST_LEFT", "TWIST_RIGHT"], "motor_rate": ["MOTOR_LEFT_RATE", "MOTOR_RIGHT_RATE"],
    "motor_angle": ["MOTOR_LEFT", "MOTOR_RIGHT"], "half_lagged": ["HALF_LAGGED"], "gyro": ["GYRO"],
    "gyro_bias": ["BIAS"], "backlash": ["BACKLASH"],
    "softness": ["EXTRA_SOFTNESS"], "gap_friction": ["EXTRA_DRAG"], "log_rotor": ["ROTOR_SCALE"],
    "log_height": ["HEIGHT_SCALE"], "log_inertia": ["INERTIA_SCALE"],
    "log_friction": ["FRICTION_SCALE"], "log_damping": ["DAMPING_SCALE"],
    "log_lag": ["LAG_SCALE"], "log_contact_time": ["CONTACT_TIME_SCALE"],
}  # fmt: skip


class Observer(AdaptiveObserver):
    """Adds the released attributes. A program that uses `candidates` gets the first design."""

    _first: FirstObserver | None = None

    @property
    def estimate(self) -> Array:
        """The state, the gyro's bias and the robot's parameters, indexed as in `ensemble`."""
        if self._first is not None:
            return self._first.estimate
        belief, found = self.filter._beliefs[0], np.zeros(ensemble.STATES)
        mean = self.filter._filters[belief["leader"]]["mean"]["of"]
        for name, places in _PLACES.items():
            found[[getattr(ensemble, each) for each in places]] = mean[name]
        found[ensemble.YAW_RATE] = self.filter.estimate.yaw_rate
        found[[ensemble.MOTOR_LEFT, ensemble.MOTOR_RIGHT]] += -belief["turn"], belief["turn"]
        rates = [ensemble.MOTOR_LEFT_RATE, ensemble.MOTOR_RIGHT_RATE]
        found[rates] += -belief["turn_rate"], belief["turn_rate"]
        assumed = ensemble.model_constants(self.design.model)[[ensemble.DRAG, ensemble.SOFTNESS]]
        found[[ensemble.EXTRA_DRAG, ensemble.EXTRA_SOFTNESS]] -= assumed
        return found

    def _first_design(self) -> FirstObserver:
        if self._first is None:
            text = "Observer.candidates brings back the first observer; use Observer.filter"
            warnings.warn(text, DeprecationWarning, stacklevel=3)
            known = {each.name for each in (*TUNED, *SWITCHES)}
            options = {name: each for name, each in self.design.options.items() if name in known}
            learnt, self._first = (
                self.estimate,
                FirstObserver(replace(self.design, options=options)),
            )
            if self.filter._step is not None:
                self._first.estimate[:] = learnt
        return self._first

    @property
    def candidates(self) -> Candidates:
        """The first design's filters and planners. From here on they control the robot."""
        return self._first_design().candidates

    @candidates.setter
    def candidates(self, candidates: Candidates) -> None:
        self._first_design().candidates = candidates

    def reset(self) -> None:
        super().reset()
        if self._first is not None:
            self._first.reset()

    def succeed(self, previous: Controller) -> None:
        super().succeed(previous)
        if isinstance(previous, Observer) and previous._first is not None:
            self._first_design().succeed(previous._first)

    def observe(self, sample: Sample) -> None:
        """Bring `estimate` up to `sample`."""
        if self._first is None:
            super().observe(sample)
        else:
            self._first.observe(sample)

    def plan(self, sample: Sample) -> Array | Answer:
        if self._first is None:
            return super().plan(sample)
        self.observe(sample)
        return self._first.plan_from_estimate(sample)
