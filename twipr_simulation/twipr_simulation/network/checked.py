"""A user's channel, whose mistakes would otherwise show far from their cause."""

from collections.abc import Iterator
from dataclasses import dataclass

from twipr_common.settings import InputError
from twipr_common.user_code import failure_text
from twipr_simulation.network.channel import Channel, Fate, Station


@dataclass
class CheckedChannel:
    """Messages call `channel` by `name`."""

    name: str
    channel: Channel

    def fates(self, station: Station, period: float) -> Iterator[Fate]:
        try:
            for up, down in self.channel.fates(station, period):
                fate = tuple(map(float, up)), tuple(map(float, down))
                if not all(0 <= delay < 1e6 for delay in fate[0] + fate[1]):
                    raise ValueError(f"delays must be finite and not negative: {fate}")
                yield fate
        except Exception as error:
            raise InputError(f"channel {self.name!r} failed{failure_text(error)}") from error
        raise InputError(f"channel {self.name!r} ran out; its fates must be endless")
