"""The loop around the cycle: absolute deadlines, and packets in the time between."""

import time
from typing import Callable

from twipr_brick import messages
from twipr_brick.cycle import Cycle
from twipr_brick.link import AgentLink

# Packets that may be taken after a deadline has passed, so that an agent which is always late
# still hears a stop, and a flood still cannot hold up the next cycle.
LATE_PACKETS = 3


class Agent:
    """Runs `cycle` in real time until `finished` is set.

    `clock` (s) is the agent's only one, and setting the date must not move it.
    """

    def __init__(
        self, cycle: Cycle, link: AgentLink, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.cycle, self.link, self.now = cycle, link, clock
        self.finished = False

    def run(self) -> None:
        """Loop. However this ends, the motors are off and the driver is told."""
        cycle, link = self.cycle, self.link
        try:
            due = self.now()
            while not self.finished:
                self.step(due)
                if link.strangers:  # Seldom, and a call costs more than a look.
                    link.begin_cycle()
                self.after_cycle()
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
            if not cycle.withheld:
                link.send(messages.SAMPLE, cycle.status() + sample)
            cycle.read_time = self.now() - started
        elif not cycle.withheld:
            cycle.read_time = link.compact_sent_at - started
        cycle.prepare_compact(link.send_compact)

    def after_cycle(self) -> None:
        """For a subclass: what it does once a period, after the sample has left."""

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
