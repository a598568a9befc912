"""Settings as frozen, typed values.

Flags, files, ROS parameters and keywords are parsed into a specification once, where they enter.
Files that they name are read then too, so what is passed on depends on no disk.

These are no pydantic models. Importing pydantic 2.14 and building a first model takes 0.17 s of CPU
in every command and node, and `--help` needs the models. On Jazzy's Ubuntu 24.04, rosdep installs
pydantic 1.10 and has no key for version 2. Units, decimal commas and the messages would stay ours.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Generic, TypeVar

from twipr_common.settings import Setting, unknown

_Value = TypeVar("_Value", covariant=True)
_Self = TypeVar("_Self", bound="Specification")
Loaders = Mapping[str, Callable[[str], object]]  # By the setting's name.
_NONE: Loaders = {}


@dataclass(frozen=True)
class Labelled(Generic[_Value]):
    """What a text was read as, or a user's own object. Results show the `label`."""

    label: str
    value: _Value


def declared(declaration: Setting, load: Callable[[str], object] | None = None) -> Any:
    """A specification's field. With `load` it is `Labelled`, with what that makes of its text."""
    return field(metadata={"setting": declaration, "load": load})


def setting(
    default: object,
    description: str,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    unit: str = "",
    choices: tuple[str, ...] = (),
    load: Callable[[str], object] | None = None,
) -> Any:
    """`declared`, for a setting that no other specification has. The field gives its name."""
    return declared(Setting("", default, description, low, high, choices, unit=unit), load)


_DECLARED: dict[type, dict[str, tuple[Setting, Callable[[str], object] | None]]] = {}


def _declarations(kind: Any) -> dict[str, tuple[Setting, Callable[[str], object] | None]]:
    if kind not in _DECLARED:
        _DECLARED[kind] = {
            each.name: (replace(each.metadata["setting"], name=each.name), each.metadata["load"])
            for each in fields(kind)
        }
    return _DECLARED[kind]


@dataclass(frozen=True)
class Specification:
    """The base of a frozen dataclass whose fields are all made by `setting` or `declared`."""

    @classmethod
    def settings(cls) -> tuple[Setting, ...]:
        """For flags, parameters and the reference page."""
        return tuple(declaration for declaration, _ in _declarations(cls).values())

    @classmethod
    def declaration(cls, name: str) -> Setting:
        """That of one field, for another specification or a file that has it too."""
        return _declarations(cls)[name][0]

    @classmethod
    def loaders(cls) -> dict[str, Callable[[str], object]]:
        """What reads the text of each `Labelled` field."""
        return {name: load for name, (_, load) in _declarations(cls).items() if load}

    @classmethod
    def _parsed(cls, given: Mapping[str, object], loaders: Loaders) -> dict[str, Any]:
        declarations, values = _declarations(cls), dict[str, Any]()
        for name, value in given.items():
            if name not in declarations:
                raise unknown("setting", name, declarations)
            declaration, _ = declarations[name]
            values[name] = value if isinstance(value, Labelled) else declaration.parse(value)
        # Files come last, so that a mistyped number does not wait for a long trace.
        for name, load in (cls.loaders() | dict(loaders)).items():
            if isinstance(text := values.get(name), str):
                values[name] = Labelled(text, load(text))
        return values

    @classmethod
    def parse(cls: type[_Self], given: Mapping[str, object], loaders: Loaders = _NONE) -> _Self:
        """Each setting as `given`, or else its default. `loaders` replace the declared ones."""
        defaults = {each.name: each.default for each in cls.settings()}
        return cls(**cls._parsed(defaults | dict(given), loaders))

    @classmethod
    def among(cls: type[_Self], given: Mapping[str, object], loaders: Loaders = _NONE) -> _Self:
        """`parse`, where `given` may hold other settings too."""
        own = _declarations(cls)
        return cls.parse({name: given[name] for name in given if name in own}, loaders)

    def changed(self: _Self, given: Mapping[str, object]) -> _Self:
        """With these settings. A file whose name stays the same is not read again."""
        now = self.values()
        new = {
            name: value
            for name, value in given.items()
            if value is not now.get(name) and (not isinstance(value, str) or value != now.get(name))
        }
        return replace(self, **self._parsed(new, {})) if new else self

    def values(self) -> dict[str, Any]:
        """The numbers and texts that results show."""
        values = {name: getattr(self, name) for name in _declarations(type(self))}
        return {name: getattr(each, "label", each) for name, each in values.items()}
