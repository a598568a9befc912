"""Fits a user's hardware, link or cycle that knows only the first release's methods.

All is decided once, when the object is handed over, so that our own objects pay nothing.
"""

from typing import Any, Sequence

from twipr_brick.link import AgentLink


def _is_own(own: object, base: type, name: str) -> bool:
    # Not by `__dict__`: one look at that slows down each of the object's attributes.
    method = getattr(own, name, None)
    return method is not None and getattr(method, "__func__", None) is not getattr(base, name)


def _changes_only(own: object, base: type, old: Sequence[str], new: str) -> bool:
    """Whether `own` has its own version of an `old` method, and none of the `new` one."""
    return not _is_own(own, base, new) and (
        not isinstance(own, base) or any(_is_own(own, base, name) for name in old)
    )


def compact_method(own: object, base: type, old: Sequence[str], name: str, released: str) -> Any:
    """`own`'s method for compact samples, by either name. None if that would go round an `old`."""
    name = released if _is_own(own, base, released) else name
    return None if _changes_only(own, base, old, name) else getattr(own, name)


class UncheckedHardware:
    """Hardware that has no `check`."""

    def __init__(self, hardware: object) -> None:
        self._hardware = hardware

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_hardware"), name)  # A copy starts empty.

    def check(self) -> None:
        """Its `read` looks at everything."""


class PlainLink:
    """Has an agent send whole samples, begin every cycle, and trust only its own clock."""

    version = 1
    strangers = 1
    timed_out = False

    def __init__(self, link: AgentLink) -> None:
        import inspect  # Late: it takes a brick seconds to load.

        self._link = link
        # Only to a `send` that names the status, or needs a third argument.
        parameters = inspect.signature(getattr(link, "send", lambda: None)).parameters
        needed = [
            each
            for each in parameters.values()
            if each.default is each.empty and each.kind < each.VAR_POSITIONAL
        ]
        self._takes_status = "status" in parameters or len(needed) > 2

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_link"), name)

    @property
    def rejected(self) -> int:
        return self._link.rejected

    @rejected.setter
    def rejected(self, count: int) -> None:
        self._link.rejected = count

    def send(self, kind: int, body: bytes, status: bytes) -> None:
        if self._takes_status:
            self._link.send(kind, body, status)
        else:
            self._link.send(kind, body)


class LinkOfSecondRelease:
    """A link that is no subclass of ours, and may know compact samples by their released name."""

    def __init__(self, link: object) -> None:
        object.__setattr__(self, "_link", link)

    def __getattr__(self, name: str) -> Any:
        link = object.__getattribute__(self, "_link")
        if name == "compact_sent_at" and hasattr(link, "brief_sent_at"):
            name = "brief_sent_at"
        return getattr(link, name)

    def __setattr__(self, name: str, value: object) -> None:
        setattr(self._link, name, value)
