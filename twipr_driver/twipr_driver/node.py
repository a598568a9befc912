"""The driver node: the agent's face in ROS. Samples go out, control sequences come in."""

import math
import struct
import sys
import time
from array import array
from collections.abc import Callable
from functools import partial

from rclpy.exceptions import InvalidTopicNameException
from rclpy.qos import QoSProfile

from twipr_brick import messages
from twipr_brick.link import HOLD_TIME
from twipr_brick.messages import Sample
from twipr_brick.silence import encode_silence
from twipr_common.ros.cdr import Codec, Record
from twipr_common.ros.nodes import LATCHED_QOS, LOOP_QOS, TELEMETRY_QOS, TwiprNode, run_node
from twipr_common.settings import InputError
from twipr_driver import services
from twipr_driver.interference import InterferenceLog
from twipr_driver.link import DriverLink, load_key
from twipr_driver.overtaken import Overtaken
from twipr_driver.session import MAX_PROGRAMS, Session
from twipr_driver.settings import DriverSpecification
from twipr_driver.velocity_input import VelocityInput
from twipr_driver.withheld import WithheldAnswers
from twipr_msgs.msg import ControlSequence, Program, State, Telemetry, Traffic, TriggeredSequence

NO_TRUTH = (math.nan,) * 6 + (False,)
WARNING_INTERVAL = 2.0  # s
TIMINGS = 128  # Cycles whose host timing is kept; more than the longest delay.
# Longer than the agent keeps a dead driver's place, so that a restart is not refused.
REFUSAL_TIME = 3 * HOLD_TIME  # s
_CLOCK_PATIENCE = 3  # s


class DriverNode(TwiprNode[DriverSpecification]):
    """One thread waits for the agent, one for the controller, and the executor does the rest."""

    def __init__(self) -> None:
        super().__init__("driver", DriverSpecification)
        own = self.settings
        key = load_key(own.key_file)
        self._link = DriverLink(key, own.address, own.port, self.identity)
        self._session = Session(self._link.send, own.autostart)
        self._simulated, self._emulated = False, messages.EMULATED * own.emulated
        self._overtaken, self._withheld = Overtaken(), WithheldAnswers()
        self._reported = (-1, -1)
        self._warned = -math.inf
        # For each recent cycle: its number, when its sample came, host time and compute time.
        self._timings = [(-1, 0.0, math.nan, math.nan)] * TIMINGS
        self._encode_state, self._encode_telemetry = Codec(State).encode, Codec(Telemetry).encode
        self._state_publisher = self.create_publisher(State, "state", LOOP_QOS)
        self._telemetry_publisher = self.create_publisher(Telemetry, "telemetry", TELEMETRY_QOS)
        programs = QoSProfile(depth=MAX_PROGRAMS, durability=LATCHED_QOS.durability)
        self.create_subscription(Program, "program", self._on_program, programs)
        for kind, topic, forward in (
            (ControlSequence, "control_sequence", self._forward),
            (TriggeredSequence, "triggered_sequence", self._forward_triggered),
        ):
            self.serve_directly(kind, topic, partial(self._on_sequence, forward))
        self._traffic_publisher = self.create_publisher(Traffic, "traffic", TELEMETRY_QOS)
        self.work(self._listen)
        self._interference = InterferenceLog(self, self._session)
        services.Services(self, self._session, self._push, self._interference.note)
        self._velocity = VelocityInput(self, self._drive)
        for namespace in filter(None, own.start_with.split(",")):
            self._await(namespace.strip())
        self._clockless = 0
        if self.get_parameter("use_sim_time").value:
            self.every(1.0, self._check_clock)

    def _check_clock(self) -> None:
        self._clockless = 0 if self._stamp() else self._clockless + 1
        if self._clockless == _CLOCK_PATIENCE:
            self.get_logger().warning("use_sim_time is set, but no /clock comes: all stamps are 0")

    def _drive(self, speed: float, yaw_rate: float) -> None:
        self._session.drive(speed, yaw_rate, time.monotonic())
        self._interference.note_velocity(speed, yaw_rate)

    def _await(self, namespace: str) -> None:
        """Hold an autostart back until that robot has its program too."""

        def hear(telemetry: Telemetry) -> None:
            if telemetry.program:
                self._session.awaited.discard(namespace)
                self.destroy_subscription(subscription)

        try:
            subscription = self.create_subscription(
                Telemetry, f"{namespace}/telemetry", hear, LOOP_QOS
            )
        except InvalidTopicNameException:
            raise InputError(f"start_with: {namespace!r} is no namespace") from None
        self._session.awaited.add(namespace)

    def wind_down(self) -> None:
        if self._session.latest is not None:
            services.stop(self._session)
        self._velocity.close()

    def _listen(self) -> None:
        free_at = time.monotonic()
        while not self.ending.is_set():
            packet = self._link.receive()
            now = time.monotonic()
            self._session.repeat_stop(now)
            if not self._link.held_by:
                free_at = now
            elif now - free_at > REFUSAL_TIME:
                raise InputError(f"refused: the robot already obeys {self._link.held_by}")
            if packet is None:
                continue
            kind, body = packet
            try:
                if kind == messages.SAMPLE:
                    self._on_sample(messages.decode_sample(body), now)
                elif kind == messages.TRAFFIC:
                    self._on_traffic(body)
                else:
                    self._simulated = True
                    self._report(*messages.decode_truth(body))
            except messages.MalformedError as error:
                self._warn(f"dropped a packet of the agent: {error}")

    def _on_sample(self, sample: Sample, now: float) -> None:
        if sample.phase == messages.BALANCING:
            self._overtaken.note(sample.session, sample.cycle)
        if not self._session.is_new(sample):
            return
        self._timings[sample.cycle % TIMINGS] = (sample.cycle, now, math.nan, math.nan)
        state = self._encode_state(self._stamp(), *sample, self._session.controller)
        self._state_publisher.publish(state)
        self._session.observe(sample, now)
        # The simulator reports every cycle with its truth, beside the channel.
        if not self._simulated:
            self._report(sample, NO_TRUTH)

    def _on_sequence(self, forward: Callable[[Record], bool], sequence: Record) -> None:
        session = self._session
        if not session.listens_to(sequence.controller):
            if session.controller:
                self._warn(f"refused {sequence.controller!r}: {session.controller} has the robot")
        elif not forward(sequence):
            self._warn(f"dropped a misshapen sequence of {sequence.controller}")
        else:
            cycle, received, _, _ = self._timings[sequence.cycle % TIMINGS]
            if cycle == sequence.cycle:
                spent = time.monotonic() - received
                self._timings[cycle % TIMINGS] = (cycle, received, spent, sequence.compute_time)

    def _forward(self, sequence: Record) -> bool:
        return self._session.forward(
            sequence.session, sequence.cycle, sequence.left, sequence.right
        )

    def _forward_triggered(self, sequence: Record) -> bool:
        answered = sequence.session, sequence.cycle
        if not sequence.left:
            self._withheld.note(*answered)
        try:
            silence = encode_silence(
                sequence.patient, sequence.skip, sequence.thresholds, sequence.expected
            )
        except messages.MalformedError:
            return False
        if not sequence.left and self._simulated:
            self._link.send(messages.WITHHELD, messages.encode_sequence(*answered, ()))
        if latest := self._session.latest:
            self._link.expect_silence(sequence.skip * latest.period)
        return self._session.forward(*answered, sequence.left, sequence.right, silence)

    def _on_traffic(self, body: bytes) -> None:
        names = messages.TRAFFIC_FIELDS
        if len(body) % (4 * len(names)) != 8:
            raise messages.MalformedError("a record of the traffic has the wrong length")
        (session, first_step), numbers = struct.unpack_from("<II", body), array("f", body[8:])
        columns = {name: numbers[place :: len(names)] for place, name in enumerate(names)}
        traffic = Traffic(session=session, first_step=first_step, **columns)
        traffic.header.stamp = self.get_clock().now().to_msg()
        self._traffic_publisher.publish(traffic)

    def _on_program(self, message: Program) -> None:
        program = messages.Program(*(getattr(message, name) for name in messages.Program._fields))
        try:
            self._session.offer_program(message.controller, program)
        except messages.MalformedError as error:
            self._warn(f"refused the program of {message.controller!r}: {error}")

    def _report(self, sample: Sample, truth: tuple[float, ...]) -> None:
        if (sample.session, sample.cycle) == self._reported:
            return
        self._reported = (sample.session, sample.cycle)
        self._session.note_reported(sample, time.monotonic(), self._simulated)
        answered = sample.cycle - sample.delay - (sample.age if sample.round_trip >= 0 else 0)
        cycle, _, *times = self._timings[answered % TIMINGS]
        host_times = times if cycle == answered else [math.nan] * 2
        link, losses = self._link, (sample.lost, sample.lost_total, sample.longest_burst)
        place = sample.session, sample.cycle, sample.step, sample.phase, sample.delay
        if (true := self._withheld.corrected(place, losses)) != losses:
            lost, lost_total, longest_burst = true
            sample = sample._replace(lost=lost, lost_total=lost_total, longest_burst=longest_burst)
        late = min(sample.lost_total, link.late_total + self._overtaken.count)
        telemetry = self._encode_telemetry(
            self._stamp(), *sample[:-1], late, *truth, link.faults | self._emulated, *host_times
        )
        self._telemetry_publisher.publish(telemetry)

    def _push(self, body: bytes) -> bool:
        if self._simulated:
            self._link.send(messages.PUSH, body)
        return self._simulated

    def _warn(self, text: str) -> None:
        # Not rclpy's throttle: that inspects the stack each time, which is slow under a flood.
        if time.monotonic() - self._warned > WARNING_INTERVAL:
            self._warned = time.monotonic()
            self.get_logger().warning(text)


def main() -> int:
    return run_node(DriverNode)


if __name__ == "__main__":
    sys.exit(main())
