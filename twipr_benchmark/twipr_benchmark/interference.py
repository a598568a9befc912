"""What was done to a run from outside: as summary.json lists it, and in words."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

TYPE = "twipr_msgs/msg/Interference"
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
    """A decoded message as its time, its action, and that action's values."""
    values = {name: getattr(message, name) for name in ("time", *_FIELDS.get(message.action, ()))}
    known = {name: value if math.isfinite(value) else None for name, value in values.items()}
    return {"action": str(message.action)} | known


def in_words(events: Sequence[Mapping[str, Any]]) -> str:
    """Such as `pushed 2 times, link changed`."""
    counts = Counter(_WORDS.get(event["action"], event["action"]) for event in events)
    return ", ".join(
        # One drive is many changes of the command.
        f"{words} {count} times" if count > 1 and words != "driven" else words
        for words, count in counts.items()
    )
