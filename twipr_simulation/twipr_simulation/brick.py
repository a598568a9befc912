"""A simulated brick in the event queue: the agent's cycle, its hardware, and its radio."""

import math
from array import array

from twipr_brick.cycle import Cycle
from twipr_brick.link import SHORTEST_PACKET
from twipr_brick.messages import NETWORK, TRAFFIC_FIELDS
from twipr_simulation import sample_sizes
from twipr_simulation.events import EventQueue
from twipr_simulation.hardware import SimulatedHardware
from twipr_simulation.network.datagram import DOWN, UP, Action, Carrier, Datagram

_WIDTH = len(TRAFFIC_FIELDS)
_SAMPLE_BYTES, _SAMPLE_DELAY, _ANSWER_BYTES, _ANSWER_DELAY, _ANSWER_WITHHELD = range(_WIDTH)
_NOTHING_SENT = array("f", (0, math.nan, 0, math.nan, 0))


class SimulatedBrick:
    """Its samples cross the queue's medium and its `carrier` to `host`, and answers come back.

    `traffic` has the `TRAFFIC_FIELDS` of each step of the attempt.
    """

    def __init__(
        self,
        queue: EventQueue,
        hardware: SimulatedHardware,
        cycle: Cycle,
        carrier: Carrier,
        host: Action,
        number: int = 0,
    ) -> None:
        self.hardware, self.cycle = hardware, cycle
        self._queue, self._carrier, self._host, self._number = queue, carrier, host, number
        self.begin_attempt()
        sample_sizes.sizes(0, 0, 0, 0, 0, False, False)  # Load it now, not in the first cycle.

    def begin_attempt(self) -> None:
        """Count the samples from 0 again."""
        self.traffic = array("f")
        self._step, self._began_at = -1, math.inf
        self._next_size = self._details_due = 0

    def run_cycle(self, now: float, elapsed: float) -> bytes:
        """Let `elapsed` (s) pass for the robot, and run the cycle of `now`. Returns its sample."""
        self.hardware.robot.advance(elapsed)
        return self.cycle.tick(now) or self.cycle.report()

    def send(self, now: float, sample: bytes) -> Datagram | None:
        """Send the sample of the cycle that began at `now` (s), unless the agent withholds it."""
        cycle = self.cycle
        balance, number = cycle.balance, cycle.number
        assert balance is not None
        self._step = step = self._step + 1
        if not step:
            self._began_at = now
        self.traffic += _NOTHING_SENT
        cycle.read_time = taken = self.hardware.send_time(balance.source)

        size, self._next_size, self._details_due = sample_sizes.sizes(
            self._next_size, self._details_due, number, step, balance.playback.newest,
            balance.source == NETWORK, balance.step >= balance.last_open_step,
        )  # fmt: skip
        if cycle.withheld:
            return None
        self.traffic[step * _WIDTH + _SAMPLE_BYTES] = size
        packet = Datagram(now + taken, self._number, UP, size, step, now, sample)
        self._queue.send(packet, self._carrier, self._arrive, cycle.period)
        return packet

    def _arrive(self, now: float, sample: Datagram) -> object:
        if sample.sampled_at >= self._began_at:  # Else it is of an earlier attempt.
            place = sample.step * _WIDTH + _SAMPLE_DELAY
            if not self.traffic[place] >= 0:  # Of two copies, the first counts.
                self.traffic[place] = now - sample.sampled_at
        return self._host(now, sample)

    def answer(self, now: float, sample: Datagram, body: bytes, triggered: bool = False) -> None:
        """Send the host's answer to `sample`, at `now` (s)."""
        size = SHORTEST_PACKET + len(body)
        if sample.sampled_at >= self._began_at:
            self.traffic[sample.step * _WIDTH + _ANSWER_BYTES] = size
        packet = Datagram(
            now,
            self._number,
            DOWN,
            size,
            sample.step,
            sample.sampled_at,
            body,
            sample.answer_delays,
        )
        packet.message = triggered
        self._queue.send(packet, self._carrier, self._receive, self.cycle.period)

    def withhold_answer(self, sample: Datagram) -> None:
        """Note that the host leaves `sample` unanswered on purpose."""
        if sample.sampled_at >= self._began_at:
            self.traffic[sample.step * _WIDTH + _ANSWER_WITHHELD] = 1

    def _receive(self, now: float, answer: Datagram) -> None:
        if answer.sampled_at >= self._began_at:
            place = answer.step * _WIDTH + _ANSWER_DELAY
            if not self.traffic[place] >= 0:
                self.traffic[place] = now - answer.sampled_at
        if answer.message:
            self.cycle.receive_triggered(answer.body, now)
        else:
            self.cycle.receive(answer.body, now)
