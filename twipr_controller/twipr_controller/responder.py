"""A controller made ready for the loop: built from settings, warmed up, and guarded."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from twipr_common.settings import InputError, parse_options
from twipr_controller import onboard
from twipr_controller.failures import failure_text
from twipr_controller.interface import BALANCING, Controller, Design, Sample
from twipr_controller.registry import controller_class
from twipr_controller.settings import MAX_HORIZON, agent_model, controller_settings, timeout
from twipr_description.experiment import load_experiment
from twipr_description.plant import load_plant


class ControllerError(InputError):
    """A controller raised, or returned what is no sequence."""


def _blame(name: str, error: BaseException) -> ControllerError:
    return ControllerError(f"controller {name!r} failed{failure_text(error)}")


def upright_sample(design: Design) -> Sample:
    """The first sample of a robot that stands perfectly still."""
    values = {
        name: 0 if kind in (int, bool) else 0.0 for name, kind in Sample.__annotations__.items()
    }
    given = {
        "phase": BALANCING,
        "delay": design.delay,
        "period": design.period,
        "interval": design.period,
        "battery_voltage": design.model.battery_voltage,
        "history": (0.0,) * 5,
    }
    return cast(Sample, SimpleNamespace(**values | given))


class Responder:
    """Answers samples. The node and the lockstep benchmark both go through this."""

    def __init__(self, given: Mapping[str, object]) -> None:
        self.settings = values = controller_settings(given)
        self.name: str = values["controller"]
        kind = controller_class(self.name)
        experiment = load_experiment(values["experiment"])
        self.design = Design(
            model=load_plant(values["model"] or kind.default_model),
            experiment=replace(experiment, duration=values["duration"] or experiment.duration),
            period=round(values["period_ms"] / 1e3, 6),
            delay=values["delay"] or 1,
            horizon=kind.default_horizon if values["horizon"] < 0 else values["horizon"],
            state_weights=values["state_weights"],
            input_weights=values["input_weights"],
            predictor=values["predictor"],
            discretisation=values["discretisation"],
            dead_zone=values["dead_zone"],
            options=parse_options(values["options"]),
            fixed_delay=values["delay"] > 0,
        )
        try:
            self.controller: Controller = kind(self.design)
            self.program = self._program()
            # Whatever compiles or loads on first use does so now, and not in the loop.
            sample = upright_sample(self.design)
            if values["mode"] == "networked":
                self._plan(sample)
            self.reset()
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise _blame(self.name, error) from error

    @property
    def takes_late(self) -> bool:
        """Whether the robot applies answers that come late."""
        return self.controller.late_answers and not self.settings["timeout_ms"]

    @property
    def follows_delay(self) -> bool:
        """Whether the controller plans for the delay that it measures."""
        return self.takes_late and self.controller.measures_delay and not self.design.fixed_delay

    def _program(self) -> dict[str, Any]:
        """The fields of twipr_msgs/Program: all that the agent needs to know."""
        design, values = self.design, self.settings
        local = values["mode"] == "local"
        model = agent_model(values)
        law = self.controller.onboard_law() if local else onboard.standby_law(model, design.period)
        if law is None:
            raise InputError(f"controller {self.name!r} has no onboard_law, which local mode needs")
        gain = np.asarray(law.gain, dtype=float)
        if gain.shape != (2, 7) or not (abs(gain) < 1e6).all():
            raise ControllerError(f"controller {self.name!r}: the gain must be 2 x 7 and finite")
        return {
            "local": local,
            "standby": values["on_exhausted"] == "local",
            "use_filter": bool(law.use_filter),
            "delay": design.delay,
            "period": design.period,
            "timeout": design.period if self.takes_late else timeout(values),
            "duration": design.experiment.duration,
            "filter_time": design.experiment.filter_time,
            "wheel_radius": model.wheel_radius,
            "track": model.track,
            "rest_pitch": model.rest_pitch,
            "voltage_limit": model.voltage_limit,
            "gain": gain.ravel().tolist(),
            "filter": onboard.filter_matrix(model, design.period).ravel().tolist(),
            "steps": [number for step in design.experiment.steps for number in step],
        }

    def reset(self) -> None:
        """Forget every sample seen."""
        self._session: int | None = None
        self._cycle = -1
        try:
            self.controller.reset()
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise _blame(self.name, error) from error

    def succeed(self, previous: "Responder") -> None:
        """Take over from `previous` in the middle of an attempt."""
        self._session, self._cycle = previous._session, previous._cycle
        self.controller.succeed(previous.controller)

    def answer(self, sample: Sample) -> list[float]:
        """The sequence row by row; empty where the loop is open or the sample is old."""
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
        sequence = np.asarray(self.controller.plan(sample), dtype=float)
        if sequence.ndim != 2 or len(sequence) != 2 or not 0 < sequence.shape[1] <= MAX_HORIZON + 1:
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
        return voltages
