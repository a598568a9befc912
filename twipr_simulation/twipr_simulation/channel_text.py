"""From the text of `--channel` to a channel."""

import os
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from twipr_common.files import existing_path
from twipr_common.settings import InputError, Setting
from twipr_simulation.channel_file import trace_or_description
from twipr_simulation.network.channel import Channel, Series
from twipr_simulation.network.loss_models import (
    Direction,
    Impaired,
    warn_of_jitter,
)
from twipr_simulation.network.medium.link import Link
from twipr_simulation.network.medium.shared_channel import SharedChannel
from twipr_simulation.network.medium.slots import Slots
from twipr_simulation.network.tdma_and_aloha import RandomAccess, TimeDivision
from twipr_simulation.network.wifi import Wifi
from twipr_simulation.traces.files import read_measured
from twipr_simulation.traces.source import Source

FORMS = (
    "ideal", "wifi", "loss:P[:up|both]", "burst:N[:up|both]", "delay:MS[:JITTER_MS]",
    "outage:S[:START_S]", "tdma[:SLOT_MS]", "aloha[:SLOT_MS]", "slots[:SLOT_MS]",
    "link:KBIT_PER_S[:QUEUE]",
)  # fmt: skip
CHANNEL = Setting(
    "channel",
    "wifi",
    f"{', '.join(FORMS)}, a file, a recording or FILE.py:Class; join several with +",
)

_MOST_PLUSES = 8  # In a path.
_WAY = Setting("direction", "down", "", choices=("down", "up", "both"))
_SLOT = Setting("slot", 1.0, "length of a slot", 0.05, 50, unit="ms")


def _one_way(direction: Direction, way: str) -> Impaired:
    return Impaired(
        Direction() if way == "down" else direction, Direction() if way == "up" else direction
    )


# For each name: its arguments, how many of them are required, and what builds it.
_KINDS: dict[str, tuple[tuple[Setting, ...], int, Callable[..., Channel]]] = {
    "ideal": ((), 0, Impaired),
    "wifi": ((), 0, Wifi),
    "loss": (
        (Setting("loss", 0.0, "a probability", 0, 1, unit="1"), _WAY),
        1,
        lambda loss, way: _one_way(Direction(loss=loss), way),
    ),
    "burst": (
        (Setting("burst", 0, "packets lost in a row", 0, 100000), _WAY),
        1,
        lambda burst, way: _one_way(Direction(burst=burst), way),
    ),
    "delay": (
        (
            Setting("delay", 0.0, "round trip", 0, 10000, unit="ms"),
            Setting("jitter", 0.0, "how far the round trip varies either way", 0, 10000, unit="ms"),
        ),
        1,
        lambda delay, jitter: _one_way(Direction(delay / 2, jitter / 2), "both"),
    ),
    "outage": (
        (
            Setting("outage", 0.0, "length", 0, 86400, unit="s"),
            Setting("start", 22.0, "", 0, 86400, unit="s"),
        ),
        1,
        lambda length, start: _one_way(Direction(outages=((start, length),)), "both"),
    ),
    "tdma": ((_SLOT,), 0, lambda slot: TimeDivision(slot / 1e3)),
    "aloha": ((_SLOT,), 0, lambda slot: RandomAccess(slot / 1e3)),
    "slots": ((_SLOT,), 0, lambda slot: SharedChannel("slots", Slots(slot / 1e3))),
    "link": (
        (
            Setting("bit rate", 0.0, "", 0.001, 1e9, unit="kbit/s"),
            Setting("queue", 8, "packets that can wait", 0, 100000),
        ),
        1,
        lambda rate, queue: SharedChannel("link", Link(rate * 1e3, queue)),
    ),
}


def is_built_in(spec: str) -> bool:
    """Whether `spec` names channels of ours, and so no file."""
    names = [part.split(":")[0] for part in spec.split("+")]
    if all(name in _KINDS for name in names):
        return True
    return all(name.strip().lower() in _KINDS for name in names) and not os.path.lexists(spec)


def _built_in(spec: str) -> Channel:
    name, *words = (word.strip() for word in spec.lower().split(":"))
    settings, required, build = _KINDS[name]
    if not required <= len(words) <= len(settings):
        form = next(form for form in FORMS if form.startswith(name))
        raise InputError(f"channel {spec!r} must have the form {form}")
    try:
        values = [setting.parse(word) for setting, word in zip(settings, words, strict=False)]
    except InputError as error:
        raise InputError(f"channel {spec!r}: {error}") from None
    if name in ("delay", "outage") and len(words) == 1 and "," in words[0]:
        warnings.warn(
            f"channel {spec!r}: {words[0]} is read as {values[0]:g}; for two values, write "
            f"{name}:{words[0].replace(',', ':')}",
            stacklevel=1,
        )
    if name == "delay" and 0 < values[0] < 1 and not words[0].endswith("s"):
        text = f"channel {spec!r}: the unit is ms; for seconds, write delay:{values[0] * 1e3:g}"
        warnings.warn(text, stacklevel=1)
    if name == "delay" and len(values) > 1:
        warn_of_jitter(f"channel {spec!r}", *values)
    return build(*values, *(setting.default for setting in settings[len(words) :]))


def _names_a_class(spec: str) -> bool:
    """Whether it is `FILE.py:Class` or `module:Class`. A mistyped channel of ours is neither."""
    module, _, name = spec.rpartition(":")
    if spec.endswith(".py"):
        raise InputError(f"channel {spec!r} must name its class too: {spec}:Class")
    named = module.endswith(".py") or (name[:1].isupper() and re.fullmatch(r"[\w.]+", module))
    return bool(named) and name.isidentifier() and not os.path.lexists(spec)


def spec_parts(spec: str) -> list[str]:
    """What `+` joins. A file's own name may hold one."""
    words, parts = spec.split("+"), []
    while words:
        lengths = range(min(len(words), _MOST_PLUSES), 1, -1)
        named = (n for n in lengths if _names_a_file("+".join(words[:n]).strip()))
        length = next(named, 1)
        parts.append("+".join(words[:length]))
        del words[:length]
    return [each if _names_a_file(each) else each.strip() for each in parts]


def _names_a_file(part: str) -> bool:
    paths = (os.path.expanduser(each) for each in (part, part.rpartition(":")[0]))
    return not is_built_in(part) and any(map(os.path.lexists, paths))


def load_channel(spec: str, recorded: Callable[[Path], Channel | None] = lambda _: None) -> Channel:
    """Each part is built in, a class, a description (.yaml, .yml, .json) or a trace.

    `recorded` gives the channel of a path that is a recording.
    """
    names, parts = spec_parts(spec), list[Channel]()
    is_delayed = any(is_built_in(name) and re.match("(?i)delay|wifi", name) for name in names)
    for name in names:
        if is_built_in(name):
            parts.append(_built_in(name))
        elif _names_a_class(name):
            parts.append(SharedChannel(name, name))
        else:
            path = existing_path("channel", name, FORMS)
            found = recorded(path) or trace_or_description(path)
            parts.append(read_measured(found, is_delayed) if isinstance(found, Source) else found)
    shared = [part for part in parts if isinstance(part, SharedChannel)]
    if len(shared) > 1:
        raise InputError(f"channel {spec!r} can hold only one of slots and link, or a class")
    own = [part for part in parts if not isinstance(part, SharedChannel)] or [Impaired()]
    further = own[0] if len(own) == 1 else Series(own)
    return replace(shared[0], further=further) if shared else further
