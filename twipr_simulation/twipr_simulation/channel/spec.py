"""From the text of `--channel` to a channel."""

import itertools
import os
import warnings
from collections.abc import Callable
from pathlib import Path

from twipr_common.files import existing_path
from twipr_common.settings import InputError, Setting
from twipr_simulation.channel.impairments import (
    Direction,
    Impaired,
    read_description,
    warn_of_jitter,
)
from twipr_simulation.channel.medium import RandomAccess, TimeDivision
from twipr_simulation.channel.model import Channel, Series, Station
from twipr_simulation.channel.recorded import Wifi
from twipr_simulation.channel.traces import is_irtt, read_measured

FORMS = (
    "ideal", "wifi", "loss:P[:up|both]", "burst:N[:up|both]", "delay:MS[:JITTER_MS]",
    "outage:S[:START_S]", "tdma[:SLOT_MS]", "aloha[:SLOT_MS]",
)  # fmt: skip
CHANNEL = Setting(
    "channel", "wifi", f"{', '.join(FORMS)}, several joined by +, a file or a recording"
)

_WAY = Setting("direction", "down", "", choices=("down", "up", "both"))
_SLOT = Setting("slot", 1.0, "length of a slot, ms", 0.05, 50)


def _one_way(direction: Direction, way: str) -> Impaired:
    return Impaired(
        Direction() if way == "down" else direction, Direction() if way == "up" else direction
    )


# For each name: its arguments, how many of them are required, and what builds it.
_KINDS: dict[str, tuple[tuple[Setting, ...], int, Callable[..., Channel]]] = {
    "ideal": ((), 0, Impaired),
    "wifi": ((), 0, Wifi),
    "loss": (
        (Setting("loss", 0.0, "a probability", 0, 1), _WAY),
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
            Setting("delay", 0.0, "round trip, ms", 0, 10000),
            Setting("jitter", 0.0, "how far the round trip varies either way, ms", 0, 10000),
        ),
        1,
        lambda delay, jitter: _one_way(Direction(delay / 2, jitter / 2), "both"),
    ),
    "outage": (
        (Setting("outage", 0.0, "length, s", 0, 86400), Setting("start", 22.0, "s", 0, 86400)),
        1,
        lambda length, start: _one_way(Direction(outages=((start, length),)), "both"),
    ),
    "tdma": ((_SLOT,), 0, lambda slot: TimeDivision(slot / 1e3)),
    "aloha": ((_SLOT,), 0, lambda slot: RandomAccess(slot / 1e3)),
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


def channel_path(spec: str) -> Path:
    """The file or folder that a spec which is not built in names."""
    return existing_path("channel", spec, FORMS)


def load_channel(spec: str) -> Channel:
    """A built-in channel, a description (.yaml, .yml, .json) or a trace (any other file)."""
    if is_built_in(spec):
        parts = [_built_in(part) for part in spec.split("+")]
        return parts[0] if len(parts) == 1 else Series(parts)
    path = channel_path(spec)
    if path.suffix.lower() in (".yaml", ".yml", ".json") and not is_irtt(path):
        return read_description(path)
    return read_measured(path)


def typical_round_trip(channel: Channel, period: float) -> float:
    """The 90th percentile of the round trips (s) in the channel's first cycles."""
    fates = itertools.islice(channel.fates(Station(), period), 500)
    trips = sorted(up[0] + down[0] for up, down in fates if up and down)
    return trips[len(trips) * 9 // 10] if trips else 0.0
