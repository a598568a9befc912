"""A controller made ready for the loop: built from settings, warmed up, and guarded."""

import functools
import math
import warnings
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from twipr_brick.messages import BALANCING
from twipr_common.settings import InputError
from twipr_common.user_code import failure_text, place_of
from twipr_controller import onboard
from twipr_controller.answers import WITHHELD, Triggered
from twipr_controller.interface import Answer, Controller, Design, Sample
from twipr_controller.registry import controller_class
from twipr_controller.settings import MAX_HORIZON, ControllerSpecification
from twipr_description.plant import load_plant

_FLOAT = np.dtype(float)
_SHAPES = {(2, horizon + 1) for horizon in range(MAX_HORIZON + 1)}


class ControllerError(InputError):
    """A controller raised, or returned what is no sequence."""


def _blame(name: str, error: BaseException) -> ControllerError:
    return ControllerError(f"controller {name!r} failed{failure_text(error)}")


# Each trial would design the same again.
_standby_law = functools.lru_cache(32)(onboard.standby_law)
_filter_matrix = functools.lru_cache(32)(onboard.filter_matrix)


def upright_sample(design: Design, **changes: Any) -> Sample:
    """The first sample of a robot that stands perfectly still, with these fields changed."""
    values: dict[str, Any] = {
        name: 0 if kind in (int, bool) else 0.0 for name, kind in Sample.__annotations__.items()
    }
    values |= {
        "phase": BALANCING,
        "delay": design.delay,
        "period": design.period,
        "interval": design.period,
        "battery_voltage": design.model.battery_voltage,
        "history": (0.0,) * 5,
    }
    return Sample(**values | changes)


class Responder:
    """Answers samples. The node and the lockstep benchmark both go through this."""

    def __init__(self, given: Mapping[str, object] | ControllerSpecification) -> None:
        chosen = ControllerSpecification.parse(given) if isinstance(given, Mapping) else given
        self.specification = chosen
        self.name = chosen.controller.label
        source, experiment = chosen.controller.value, chosen.experiment.value
        kind: Any = controller_class(source) if isinstance(source, str) else source
        model = chosen.model.value or load_plant(kind.default_model)
        limit = chosen.voltage_limit.value
        worked_out: dict[str, Any] = {
            "model": model if limit is None else replace(model, voltage_limit=limit),
            "experiment": replace(experiment, duration=chosen.duration or experiment.duration),
            "period": round(chosen.period_ms / 1e3, 6),
            "delay": chosen.delay or 1,
            "horizon": kind.default_horizon if chosen.horizon < 0 else chosen.horizon,
            "options": dict(chosen.options.value),
            "fixed_delay": chosen.delay > 0,
        }
        # The design's other fields are the settings of the same names.
        others = {each.name for each in fields(Design)} - worked_out.keys()
        self.design = Design(**worked_out, **{name: getattr(chosen, name) for name in others})
        self._patient = False  # The controller has been seen to withhold an answer.
        self._last: tuple[int, list[float]] = (0, [])  # The last sequence, and its cycle.
        try:
            self.controller: Controller = kind(self.design)
            self.program = self._program()
            # Whatever compiles or loads on first use does so now, and not in the loop.
            if chosen.mode == "networked":
                self._plan(upright_sample(self.design))
            self.reset()
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise _blame(self.name, error) from error

    @property
    def takes_late(self) -> bool:
        """Whether the robot applies answers that come late."""
        return self.controller.late_answers and not self.specification.timeout_ms

    @property
    def follows_delay(self) -> bool:
        """Whether the controller plans for the delay that it measures."""
        return self.takes_late and self.controller.measures_delay and not self.design.fixed_delay

    def _program(self) -> dict[str, Any]:
        """The fields of twipr_msgs/Program: all that the agent needs to know."""
        design, chosen = self.design, self.specification
        local, model = chosen.mode == "local", chosen.agent_model
        onboard_design = model, design.period, self.controller.general_filter
        law = self.controller.onboard_law() if local else _standby_law(*onboard_design)
        if law is None:
            raise InputError(f"controller {self.name!r} has no onboard_law, which local mode needs")
        gain = np.asarray(law.gain, dtype=float)
        if gain.shape != (2, 7) or not (abs(gain) < 1e6).all():
            raise ControllerError(f"controller {self.name!r}: the gain must be 2 x 7 and finite")
        return {
            "local": local,
            "standby": chosen.on_exhausted == "local",
            "use_filter": bool(law.use_filter),
            "delay": design.delay,
            "period": design.period,
            "timeout": design.period if self.takes_late else chosen.timeout,
            "duration": design.experiment.duration,
            "filter_time": design.experiment.filter_time,
            "wheel_radius": model.wheel_radius,
            "track": model.track,
            "rest_pitch": model.rest_pitch,
            "voltage_limit": model.voltage_limit,
            "gain": gain.ravel().tolist(),
            "filter": _filter_matrix(*onboard_design).ravel().tolist(),
            "steps": [number for step in design.experiment.steps for number in step],
        }

    def reset(self) -> None:
        """Forget every sample seen."""
        self._session: int | None = None
        self._cycle, self._last = -1, (0, [])
        try:
            self.controller.reset()
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise _blame(self.name, error) from error

    def succeed(self, previous: "Responder") -> None:
        """Take over from `previous` in the middle of an attempt."""
        self._session, self._cycle = previous._session, previous._cycle
        self._patient = previous._patient
        self.controller.succeed(previous.controller)

    def answer(self, sample: Sample) -> list[float]:
        """The sequence row by row; empty if the loop is open, the sample old or none is sent."""
        if sample.phase != BALANCING or self.program["local"]:
            return []
        try:
            if sample.session != self._session:
                self.reset()
                self._session = sample.session
            if sample.cycle <= self._cycle:
                return []
            self._cycle = sample.cycle
            return self._plan(sample)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise _blame(self.name, error) from error

    def _plan(self, sample: Sample) -> list[float]:
        planned = self.controller.plan(sample)
        if planned is None:
            return self._stay_silent(sample)
        answer = planned if isinstance(planned, Answer) else None
        sequence = np.asarray(planned if answer is None else answer.voltages, _FLOAT)
        if sequence.shape not in _SHAPES:
            raise ControllerError(
                f"controller {self.name!r} must return 2 x (M + 1) voltages with M from 0 to "
                f"{MAX_HORIZON}, not shape {sequence.shape}"
            )
        voltages: list[float] = sequence.ravel().tolist()
        if not math.isfinite(sum(voltages)):
            text = (
                f"controller {self.name!r} returned NaN or infinity; such sequences count as lost"
            )
            warnings.warn(text, stacklevel=1)
        self._last = sample.cycle, voltages
        if answer is None and not self._patient:
            return voltages
        try:
            triggered = Triggered.of(voltages, answer or Answer(sequence), sample)
        except (TypeError, ValueError) as error:
            place = place_of(self.controller.plan)
            raise ControllerError(f"controller {self.name!r} failed{place}: {error}") from None
        triggered.patient = self._patient
        return triggered

    def _stay_silent(self, sample: Sample) -> list[float]:
        """Nothing, except that a robot with a standby must hear once that silence is no fault."""
        announced, self._patient = self._patient, True
        cycle, voltages = self._last
        columns, passed = len(voltages) // 2, sample.cycle - cycle
        if announced or not self.program["standby"] or passed >= columns:
            return WITHHELD
        rest = Triggered(voltages[passed:columns] + voltages[columns + passed :])
        rest.patient = True
        return rest
