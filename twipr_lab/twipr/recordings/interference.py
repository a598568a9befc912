"""What was done to a run from outside: as summary.json lists it, and in words."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from twipr.recordings.recording import Recording

MAX_LISTED = 1000  # For each robot in a summary. The bag has all.
_FIELDS = {
    "drive": ("speed", "yaw_rate"),
    "push": ("force", "duration"),
    "impair": ("loss", "delay", "cut"),
}
_WORDS = {
    "start": "started again",
    "stop": "stopped",
    "drive": "driven",
    "push": "pushed",
    "impair": "link changed",
}


def event_of(message: Any) -> dict[str, Any]:
    """A decoded message as its session, its time, its action, and that action's values."""
    values = {name: getattr(message, name) for name in ("time", *_FIELDS.get(message.action, ()))}
    known = {name: value if math.isfinite(value) else None for name, value in values.items()}
    return {"action": str(message.action), "session": int(message.session)} | known


def numbered(recording: Recording, attempts: Sequence[Recording]) -> list[dict[str, Any]]:
    """The events with the number of their `attempt`, from 1, in place of its session.

    A start belongs to the attempt that it begins. What came before any attempt has the number 0.
    """
    numbers = {each["session"][0]: number for number, each in enumerate(attempts, 1)}
    events, number = [], 0
    for event in map(dict, recording.interference):
        session = event.pop("session", None)
        number = len(attempts) if session is None else numbers.get(session, number)
        begins = event["action"] == "start" and session is not None
        events.append(event | ({"attempt": number + 1, "time": 0.0} if begins else {}))
        events[-1].setdefault("attempt", number)
    return events


def acting_on(
    events: Sequence[Mapping[str, Any]], number: int, duration: float
) -> list[Mapping[str, Any]]:
    """Those that shaped the attempt with this number, which lasted for `duration` (s)."""
    links = [each for each in events if each["action"] == "impair" and each["attempt"] < number]
    # A link stays as it was set, from one attempt to the next.
    left = [{**each, "time": 0.0} for each in links[-1:] if any(map(each.get, _FIELDS["impair"]))]
    return left + [
        each
        for each in events
        if each["attempt"] == number
        and each["action"] != "start"
        # The robot's time stands still once an attempt has ended.
        and not (each["action"] == "impair" and (each["time"] or 0) >= duration > 0)
    ]


def described(event: Mapping[str, Any]) -> str:
    """One event with its values, such as `pushed with 0.5 N for 0.1 s`."""
    values: dict[str, Any] = {
        name: event.get(name) or 0 for name in _FIELDS.get(event["action"], ())
    }
    if event["action"] == "impair":
        return link_in_words(**values) or "link restored"
    if event["action"] == "push":
        return "pushed with {force:g} N for {duration:g} s".format(**values)
    if event["action"] == "drive":
        moving = "driven at {speed:.2g} m/s and {yaw_rate:.2g} rad/s".format(**values)
        return moving if any(values.values()) else "drive ended"
    return str(_WORDS.get(event["action"], event["action"]))


def link_in_words(loss: float, delay: float, cut: bool) -> str:
    """What is done to a link; empty for nothing."""
    parts = {
        "link cut": cut,
        f"{100 * loss:.3g} % loss added": loss,
        f"{1e3 * delay:.4g} ms added": delay,
    }
    return ", ".join(words for words, given in parts.items() if given)


def in_words(events: Sequence[Mapping[str, Any]]) -> str:
    """Such as `pushed 2 times, link changed`."""
    counts = Counter(_WORDS.get(event["action"], event["action"]) for event in events)
    return ", ".join(
        # One drive is many changes of the command.
        f"{words} {count} times" if count > 1 and words != "driven" else words
        for words, count in counts.items()
    )
