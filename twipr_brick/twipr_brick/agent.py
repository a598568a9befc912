"""The loop around the cycle: absolute deadlines, and packets in the time between."""

import time
from typing import Callable, Optional

from twipr_brick import messages
from twipr_brick.cycle import Cycle
from twipr_brick.link import AgentLink

# Packets that may be taken after a deadline has passed, so that an agent which is always late
# still hears a stop, and a flood still cannot hold up the next cycle.
LATE_PACKETS = 3


class Agent:
    """Runs `cycle` in real time until `finished` is set."""

    def __init__(
        self, cycle: Cycle, link: AgentLink, on_cycle: Optional[Callable[[], None]] = None
    ) -> None:
        self.cycle = cycle
        self.link = link
        self.finished = False
        self._on_cycle = on_cycle
        self._send_brief = link.send_brief  # Bound once, since that too costs the brick time.

    def now(self) -> float:
        """The agent's one clock, s. Setting the date does not move it."""
        return time.monotonic()

    def run(self) -> None:
        """Loop. However this ends, the motors are off and the driver is told."""
        cycle = self.cycle
        try:
            due = self.now()
            while not self.finished:
                self.step(due)
                if self.link.strangers:  # Seldom, and a call costs the brick more than a look.
                    self.link.begin_cycle()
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
        cycle, link, started = self.cycle, self.link, self.now()
        sample = cycle.tick(started)
        if sample:
            link.send(messages.SAMPLE, sample, cycle.status())
            cycle.read_time = self.now() - started
        else:
            cycle.read_time = link.brief_sent_at - started
        if link.version > 1:
            cycle.prepare_brief(self._send_brief)

    def wait(self, timeout: float, now: float) -> bool:
        """Act on a packet, if one comes within `timeout` (s). True if that time is up."""
        link = self.link
        packet = link.receive(timeout, now)
        if packet is not None:
            self.handle(packet[0], packet[1])
        elif link.rejected:
            self.cycle.rejected = (self.cycle.rejected + link.rejected) & 0x7FFFFFFF
            link.rejected = 0
        return link.timed_out

    def handle(self, kind: int, body: bytes) -> None:
        """Act on one authentic packet."""
        cycle = self.cycle
        if kind == messages.SEQUENCE:
            cycle.receive(body, self.now())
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
