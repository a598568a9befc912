"""A user's own physics and sensors as a plant: the interface, and what is said of a mistake."""

import abc
import copy
import functools
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from numpy.typing import ArrayLike

from twipr_common.hangs import Hang, call_within
from twipr_common.settings import InputError
from twipr_common.user_code import failure_text, load_attribute
from twipr_description.plant import Plant, load_plant

# What a plant puts between the agent and the physics. A model must not change a class's trials by
# these, and a class that wants them has them in its own `advance`.
_LEFT_TO_THE_CLASS = (
    "duty_step", "sample_time", "write_time", "onboard_time", "sense_time", "period_stretch",
    "period_jitter",
)  # fmt: skip


class Dynamics(abc.ABC):
    """The physics and the sensors of a two-wheeled balancer, to be given as a `plant`.

    twipr calibrates and lifts the robot, and each trial gets its own copy of the object. Forward
    motion and a forward lean are positive, and so is a turn to the left.
    """

    call_timeout: float = 20.0
    """A call that takes longer than this (s) counts as a hang."""

    @abc.abstractmethod
    def reset(self, seed: int) -> None:
        """The hand has just let go: upright and at rest. Draw all noise from `seed`."""

    @abc.abstractmethod
    def advance(self, left: float, right: float, duration: float, push: float) -> None:
        """Move on by `duration` (s), with these voltages (V) on the motors.

        `push` (N) acts forward at the centre of mass.
        """

    @abc.abstractmethod
    def read(self) -> ArrayLike:
        """The gyro (rad/s), the left and right motor's angle to the body (rad), the battery (V).

        The readings before the first `advance` calibrate the gyro.
        """

    @abc.abstractmethod
    def state(self) -> ArrayLike:
        """The true wheel angle, pitch, wheel rate, pitch rate, yaw and yaw rate (rad, rad/s)."""


class DynamicsError(InputError):
    """A `Dynamics` raised, hung or returned nonsense."""


def guarded(name: str, timeout: float, function: Callable[..., Any], *arguments: object) -> Any:
    """Call the code of the plant `name`. Whatever goes wrong there is one line for the user."""
    try:
        return call_within(timeout, function, *arguments)
    except Hang as hang:
        raise DynamicsError(
            f"plant {name!r} hangs{hang}: a call has not returned in {timeout:g} s; "
            "if it is only slow, raise the class's call_timeout"
        ) from None
    except (Exception, SystemExit) as error:
        text = " ".join(failure_text(error).splitlines())
        raise DynamicsError(f"plant {name!r} failed{text}") from error


@dataclass(frozen=True, eq=False)
class Source:
    """Where a plant's `Dynamics` comes from. Messages call it `name`."""

    name: str
    origin: Any = field(repr=False)  # `FILE.py:Class`, `module:Class`, a class or an instance.

    def __reduce__(self) -> tuple[object, ...]:
        return Source, (self.name, self.origin)  # Another process loads the class for itself.

    def __deepcopy__(self, _memo: object) -> "Source":
        return self  # `new` makes the copy.

    @functools.cached_property
    def loaded(self) -> Any:
        """The class or the instance. Its file is run once, however many episodes follow."""
        found = self.origin
        if isinstance(found, str):
            found = load_attribute("plant", self.name, found)
        if not is_dynamics(found):
            raise InputError(f"plant {self.name!r} is not a twipr.Dynamics")
        if not (isinstance(found.call_timeout, Real) and float(found.call_timeout) > 0):
            raise InputError(f"the call_timeout of plant {self.name!r} must be seconds, above 0")
        return found

    def new(self) -> Dynamics:
        """For one robot in one trial."""
        found = self.loaded
        if isinstance(found, type):
            made: Dynamics = guarded(self.name, self.loaded.call_timeout, found)
            return made
        try:
            return copy.deepcopy(found)  # type: ignore[no-any-return]
        except Exception as error:
            raise DynamicsError(
                f"plant {self.name!r} cannot be copied for each trial{failure_text(error)}; "
                "give its class, or make that part in reset"
            ) from error


@dataclass(frozen=True)
class OwnPlant(Plant):
    """A robot that a user's class moves. Its values give the limits, resting pitch and drawing."""

    source: Source = field(kw_only=True)

    @classmethod
    def of(cls, source: Source, model: Plant | None = None) -> "OwnPlant":
        """With the values of `model`, or else of `ev3`."""
        own: dict[str, Any] = {"source": source, **dict.fromkeys(_LEFT_TO_THE_CLASS, 0.0)}
        return cls(**vars(model or load_plant("ev3")) | own)


def is_dynamics(value: object) -> bool:
    """Whether it is a subclass of `Dynamics`, or an instance of one."""
    return issubclass(value if isinstance(value, type) else type(value), Dynamics)


def names_a_class(name: str) -> bool:
    """Whether it is `FILE.py:Class` or `module:Class`, and not `matched:tuning` or a plant file."""
    return bool(re.fullmatch(r".+\.py:\w+|[\w.]+:[A-Z]\w*", name)) and not os.path.lexists(name)


def load_own_plant(name: str) -> OwnPlant:
    """That of a name for which `names_a_class` holds. None of the user's code runs yet."""
    module, _, attribute = name.rpartition(":")
    if module.endswith(".py"):
        module = os.path.abspath(os.path.expanduser(module))
    return OwnPlant.of(Source(name, f"{module}:{attribute}"))
