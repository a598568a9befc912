"""The live page's settings. Checking them loads no library."""

import socket
import warnings
from collections.abc import Mapping
from typing import Any

from twipr_common.extras import require
from twipr_common.settings import InputError, Setting

PAGES_TOPIC = "view/pages"  # How many browsers have the page open.
VIEW = Setting("view", False, "serve a live page that shows the robots and commands them")
PAGE_SETTINGS = (
    Setting("view_address", "127.0.0.1", "the address that the page listens on"),
    Setting("view_port", 8080, "the page's port, or the next free one; 0 is any", 0, 64000),
)
NODE_SETTINGS = (
    *PAGE_SETTINGS,
    Setting("namespaces", "/", "those of the robots, with commas"),
    Setting("titles", "[]", "what to call the robots, as a JSON list; else their namespaces"),
    Setting("plant", "ev3", "the plant whose dimensions are drawn"),
    Setting("channel", "ideal", "the simulator's; if it has slots, their use is shown"),
    Setting("simulated", False, "no real robot is shown, so on loopback the page needs no secret"),
    Setting("results", "", "the folder of a `twipr run`, which the page can then end"),
)


def check_address(address: str) -> None:
    """Raises InputError unless this machine can listen there."""
    try:
        family, kind, _, _, place = socket.getaddrinfo(address or "?", 0)[0]
        with socket.socket(family, kind) as probe:
            probe.bind(place)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"view_address {address!r}: cannot listen there: {cause}") from None


def check_view(values: dict[str, Any], given: Mapping[str, object]) -> None:
    """Naming an address or a port asks for the page too, unless `view` says no."""
    if "view" not in given:
        values["view"] = any(setting.name in given for setting in PAGE_SETTINGS)
    if values["view"]:
        require("viser", "the live page")
        check_address(values["view_address"])
    elif idle := [each.name for each in PAGE_SETTINGS if values[each.name] != each.default]:
        warnings.warn(f"view is false, so no page gets {' or '.join(idle)}", stacklevel=1)
