"""Random and Gilbert-Elliott loss, bursts, outages, delay, jitter, reordering and duplicates."""

import itertools
import random
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

from twipr_common.settings import Setting
from twipr_simulation.network.channel import AT_ONCE, LOST, CycleDelays, Delays, Station

DIRECTION_KEYS = (
    Setting("delay_ms", 0.0, "mean delay", 0, 5000, unit="ms"),
    Setting(
        "jitter_ms", 0.0, "the delay varies uniformly by this much either way", 0, 5000, unit="ms"
    ),
    Setting("loss", 0.0, "probability of loss in the good state", 0, 1, unit="1"),
    Setting(
        "good_to_bad", 0.0, "Gilbert-Elliott: probability to turn bad, each cycle", 0, 1, unit="1"
    ),
    Setting(
        "bad_to_good", 1.0, "Gilbert-Elliott: probability to recover, each cycle", 0, 1, unit="1"
    ),
    Setting("bad_loss", 1.0, "probability of loss in the bad state", 0, 1, unit="1"),
    Setting(
        "reorder", 0.0, "probability to be held back 1.5 periods, and so overtaken", 0, 1, unit="1"
    ),
    Setting("duplicate", 0.0, "probability to arrive twice", 0, 1, unit="1"),
    Setting("burst", 0, "packets lost in a row at every burst_interval", 0, 100000),
    Setting(
        "burst_interval", 6.0, "time from burst to burst; the phase is seeded", 0.1, 86400, unit="s"
    ),
)
DUPLICATE_GAP = 1e-3  # s


@dataclass(frozen=True)
class Direction:
    """One way of a channel; see `DIRECTION_KEYS`. Outages are start and length (s)."""

    delay_ms: float = 0.0
    jitter_ms: float = 0.0
    loss: float = 0.0
    good_to_bad: float = 0.0
    bad_to_good: float = 1.0
    bad_loss: float = 1.0
    reorder: float = 0.0
    duplicate: float = 0.0
    burst: int = 0
    burst_interval: float = 6.0
    outages: tuple[tuple[float, float], ...] = ()

    def delays(self, draw: random.Random, period: float) -> Iterator[Delays]:
        """Those of this direction's packet, in each cycle."""
        if self == Direction():
            yield from itertools.repeat(AT_ONCE)
        every = max(1, round(self.burst_interval / period))
        phase = int(draw.random() * every)
        bad = False
        for step in itertools.count():
            if self.good_to_bad:
                bad = draw.random() >= self.bad_to_good if bad else draw.random() < self.good_to_bad
            if (
                draw.random() < (self.bad_loss if bad else self.loss)
                or (step >= phase and (step - phase) % every < self.burst)
                or any(0 <= step * period - start < length for start, length in self.outages)
            ):
                yield LOST
                continue
            delay = max(0.0, self.delay_ms + self.jitter_ms * (2 * draw.random() - 1)) / 1e3
            if self.reorder and draw.random() < self.reorder:
                delay += 1.5 * period
            twice = self.duplicate and draw.random() < self.duplicate
            yield (delay, delay + DUPLICATE_GAP) if twice else (delay,)


@dataclass(frozen=True)
class Impaired:
    """Samples take the uplink, control sequences the downlink."""

    uplink: Direction = Direction()
    downlink: Direction = Direction()

    def fates(self, station: Station, period: float) -> Iterator[CycleDelays]:
        return zip(
            self.uplink.delays(station.generator("uplink"), period),
            self.downlink.delays(station.generator("downlink"), period),
            strict=True,
        )


def warn_of_jitter(place: str, delay_ms: float, jitter_ms: float) -> None:
    """No delay is negative, so too much jitter raises the mean."""
    if jitter_ms > delay_ms:
        mean = (delay_ms + jitter_ms) ** 2 / (4 * jitter_ms)
        warnings.warn(
            f"{place}: the jitter exceeds the delay, and no delay can be negative, so the mean "
            f"is {mean:.3g} ms and not {delay_ms:g}",
            stacklevel=1,
        )
