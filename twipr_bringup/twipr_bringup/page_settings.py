"""The live page's settings. Checking them loads no library."""

import socket
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

from twipr_common.extras import require
from twipr_common.settings import InputError, Setting
from twipr_common.specification import Specification, setting


@dataclass(frozen=True)
class PageSpecification(Specification):
    view_address: str = setting("127.0.0.1", "the address that the page listens on")
    view_port: int = setting(8080, "the page's port, or the next free one; 0 is any", 0, 64000)


@dataclass(frozen=True)
class ViewNodeSpecification(PageSpecification):
    namespaces: str = setting("/", "those of the robots, with commas")
    titles: str = setting("[]", "what to call the robots, as a JSON list; else their namespaces")
    plant: str = setting("ev3", "the plant whose dimensions are drawn")
    channel: str = setting("ideal", "the simulator's; if it has slots, their use is shown")
    simulated: bool = setting(
        False, "no real robot is shown, so on loopback the page needs no secret"
    )
    results: str = setting("", "the folder of a `twipr run`, which the page can then end")


VIEW = Setting("view", False, "serve a live page that shows the robots and commands them")
PAGE_SETTINGS, NODE_SETTINGS = PageSpecification.settings(), ViewNodeSpecification.settings()


def check_address(address: str) -> None:
    """Raises InputError unless this machine can listen there."""
    try:
        family, kind, _, _, place = socket.getaddrinfo(address or "?", 0)[0]
        with socket.socket(family, kind) as probe:
            probe.bind(place)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"view_address {address!r}: cannot listen there: {cause}") from None


def wanted_page(given: Mapping[str, object]) -> PageSpecification | None:
    """Naming an address or a port asks for the page too, unless `view` says no."""
    page = PageSpecification.among(given)
    if VIEW.parse(given.get("view", any(each.name in given for each in PAGE_SETTINGS))):
        require("viser", "the live page")
        check_address(page.view_address)
        return page
    if idle := [each.name for each in PAGE_SETTINGS if getattr(page, each.name) != each.default]:
        warnings.warn(f"view is false, so no page gets {' or '.join(idle)}", stacklevel=1)
    return None
