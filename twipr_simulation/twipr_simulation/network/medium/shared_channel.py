"""A network that all robots of a fleet share, as the `channel` of a world."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from twipr_common.settings import InputError
from twipr_common.user_code import failure_text, load_attribute
from twipr_simulation.network.channel import Channel, CycleDelays, Station
from twipr_simulation.network.loss_models import Impaired
from twipr_simulation.network.medium.interface import Network
from twipr_simulation.network.medium.schedulers import SCHEDULERS, Scheduler
from twipr_simulation.network.medium.slots import Slots


def _new(kind: str, name: str, source: Any, base: type) -> Any:
    """A new `base`, from `FILE.py:Class`, from a class, or as a copy of an instance."""
    found = load_attribute(kind, name, source) if isinstance(source, str) else source
    if not (isinstance(found, base) or (isinstance(found, type) and issubclass(found, base))):
        raise InputError(f"{kind} {name!r} is not a twipr.{base.__name__}")
    try:
        return found() if isinstance(found, type) else copy.deepcopy(found)
    except (Exception, SystemExit) as error:
        hint = "" if isinstance(found, type) else "; give its class, or make that part in start"
        action = "failed" if isinstance(found, type) else "cannot be copied for each trial"
        raise InputError(f"{kind} {name!r} {action}{failure_text(error)}{hint}") from error


@dataclass(frozen=True)
class SharedChannel:
    """A packet crosses `network`, and then the `further` channel, which is its robot's alone."""

    name: str
    network: Any  # As `_new` takes it.
    further: Channel = field(default_factory=Impaired)
    scheduler: tuple[str, Any] | None = None  # The name and the source of one for `Slots`.

    def __deepcopy__(self, _memo: object) -> "SharedChannel":
        return self  # `new_network` makes the copy.

    def fates(self, station: Station, period: float) -> Iterator[CycleDelays]:
        """Those of the further channel."""
        return self.further.fates(station, period)

    def scheduled_by(self, name: str, source: object) -> "SharedChannel":
        """With this scheduler, if the network has a use for one."""
        return replace(self, scheduler=(name, source)) if isinstance(self.network, Slots) else self

    def new_network(self) -> Network:
        """For one trial."""
        network: Network = _new("network", self.name, self.network, Network)
        if isinstance(network, Slots) and self.scheduler:
            name, source = self.scheduler
            known = SCHEDULERS.get(source, source) if isinstance(source, str) else source
            network.schedule_by(name, _new("scheduler", name, known, Scheduler))
        return network
