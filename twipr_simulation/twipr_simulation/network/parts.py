"""What a channel is made of."""

from collections.abc import Iterator

from twipr_simulation.network.channel import Channel, CheckedChannel, Series
from twipr_simulation.network.loss_models import Direction, Impaired
from twipr_simulation.network.medium.schedulers import SCHEDULERS
from twipr_simulation.network.medium.shared_channel import SharedChannel
from twipr_simulation.network.tdma_and_aloha import RandomAccess, TimeDivision


def parts_of(channel: Channel) -> Iterator[Channel]:
    """The channels that a packet crosses."""
    if isinstance(channel, Series):
        for part in channel.parts:
            yield from parts_of(part)
        return
    yield channel
    if isinstance(channel, SharedChannel):
        yield from parts_of(channel.further)


def directions_of(channel: Channel) -> Iterator[Direction]:
    """Both ways of each part that statistics describe."""
    for part in parts_of(channel):
        if isinstance(part, Impaired):
            yield from (part.uplink, part.downlink)


def is_ours(channel: object) -> bool:
    """Whether it holds no code of a user's, which may have only one stream of fates."""
    if isinstance(channel, Series):
        return all(map(is_ours, channel.parts))
    if isinstance(channel, SharedChannel):
        scheduler = channel.scheduler[1] if channel.scheduler else "round-robin"
        return is_ours(channel.network) and isinstance(scheduler, str) and scheduler in SCHEDULERS
    if isinstance(channel, CheckedChannel):
        return is_ours(channel.channel)
    return type(channel).__module__.startswith("twipr_simulation.")


def heeds_the_fleet(channel: object) -> bool:
    """Whether the number of robots can make a difference to it."""
    if isinstance(channel, Series):
        return any(map(heeds_the_fleet, channel.parts))
    return isinstance(channel, SharedChannel | TimeDivision | RandomAccess) or not is_ours(channel)
