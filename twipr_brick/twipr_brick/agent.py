"""The loop around the cycle: absolute deadlines, and packets in the time between."""

import time
from typing import Callable, Optional, cast

from twipr_brick import messages
from twipr_brick.cycle import Cycle
from twipr_brick.link import AgentLink
from twipr_brick.stand_ins import LinkOfSecondRelease, PlainLink, compact_method

# Packets that may be taken after a deadline has passed, so that an agent which is always late
# still hears a stop, and a flood still cannot hold up the next cycle.
LATE_PACKETS = 3


class Agent:
    """Runs `cycle` in real time until `finished` is set."""

    def __init__(
        self, cycle: Cycle, link: AgentLink, on_cycle: Optional[Callable[[], None]] = None
    ) -> None:
        self._given_cycle, self._given_link = cycle, link
        self.finished = False
        self._on_cycle = on_cycle
        self._fit()

    @property
    def cycle(self) -> Cycle:
        """What it runs. A subclass may put another in its place."""
        return self._given_cycle

    @cycle.setter
    def cycle(self, cycle: Cycle) -> None:
        self._given_cycle = cycle
        self._fit()

    @property
    def link(self) -> AgentLink:
        """Its way to the driver. A subclass may put another in its place."""
        return self._given_link

    @link.setter
    def link(self, link: AgentLink) -> None:
        self._given_link = link
        self._fit()

    def _has_own_clock(self) -> bool:
        return type(self).now is not Agent.now

    def _fit(self) -> None:
        """Compact samples go round `tick`'s result, `send` and `now`, so a user's own bar them."""
        if not (hasattr(self, "_given_cycle") and hasattr(self, "_given_link")):
            return  # A subclass sets one before it calls `__init__`.
        cycle, link = self._given_cycle, self._given_link
        # Bound once, since that too costs the brick time.
        self._prepare_compact = compact_method(
            cycle, Cycle, ["tick"], "prepare_compact", "prepare_brief"
        )
        self._send_compact = compact_method(
            link, AgentLink, ["send", "receive", "begin_cycle"], "send_compact", "send_brief"
        )
        self._cycle_status = getattr(cycle, "status", lambda: messages.NO_STATUS)
        if self._has_own_clock() or not (self._prepare_compact and self._send_compact):
            link = cast(AgentLink, PlainLink(link))
        elif not isinstance(link, AgentLink):
            link = cast(AgentLink, LinkOfSecondRelease(link))
        self._fitted_link = link

    def now(self) -> float:
        """The agent's one clock, s. Setting the date does not move it."""
        return time.monotonic()

    def run(self) -> None:
        """Loop. However this ends, the motors are off and the driver is told."""
        cycle = self._given_cycle
        try:
            due = self.now()
            while not self.finished:
                self.step(due)
                if self._fitted_link.strangers:  # Seldom, and a call costs more than a look.
                    self._fitted_link.begin_cycle()
                if self._on_cycle is not None:
                    self._on_cycle()
                due += cycle.period
                now = self.now()
                cycle.slack = due - now
                if now > due:
                    # Catching up would bunch the samples; start a new grid instead.
                    cycle.overruns += 1
                    due = now
                    for _ in range(LATE_PACKETS):
                        self.wait(0.0, now)
                while now < due and not self.wait(due - now, now):
                    now = self.now()
        finally:
            cycle.stop(messages.SHUTDOWN)
            self.step(self.now())

    def step(self, due: float) -> None:
        """Run the cycle that was due at `due` (s) and send its sample."""
        cycle, link, started = self._given_cycle, self._fitted_link, self.now()
        sample = cycle.tick(started)
        if sample:
            if not getattr(cycle, "withheld", False):
                link.send(messages.SAMPLE, sample, self._cycle_status())
            cycle.read_time = self.now() - started
        elif not cycle.withheld:
            cycle.read_time = link.compact_sent_at - started
        if link.version > 1:
            self._prepare_compact(self._send_compact)

    def wait(self, timeout: float, now: float) -> bool:
        """Act on a packet, if one comes within `timeout` (s). True if that time is up."""
        link = self._fitted_link
        packet = link.receive(timeout, now)
        if packet is not None:
            self.handle(packet[0], packet[1])
        elif link.rejected:
            self.cycle.rejected = (self.cycle.rejected + link.rejected) & 0x7FFFFFFF
            link.rejected = 0
        return link.timed_out

    def handle(self, kind: int, body: bytes) -> None:
        """Act on one authentic packet."""
        cycle = self._given_cycle
        if kind == messages.SEQUENCE:
            cycle.receive(body, self.now())
        elif kind == messages.TRIGGERED_SEQUENCE:
            cycle.receive_triggered(body, self.now())
        elif kind == messages.PROGRAM:
            cycle.load(body)
        elif kind == messages.ORDER and len(body) == messages.ORDER_LAYOUT.size:
            action, session, wheel_rate, yaw_rate = messages.ORDER_LAYOUT.unpack(body)
            if action == messages.STOP:
                cycle.stop(messages.REQUESTED)
            # Naming the session keeps a delayed order from starting a later attempt.
            elif session == cycle.session:
                if action == messages.START:
                    cycle.start()
                cycle.command(wheel_rate, yaw_rate)
