"""The driver node: the agent's face in ROS. Samples go out, control sequences come in."""

import math
import sys
import time

from rclpy.exceptions import InvalidTopicNameException
from rclpy.qos import QoSProfile

from twipr_brick import messages
from twipr_brick.link import HOLD_TIME
from twipr_brick.messages import Sample
from twipr_common.ros.cdr import Codec, Record
from twipr_common.ros.nodes import LATCHED_QOS, LOOP_QOS, TELEMETRY_QOS, TwiprNode, run_node
from twipr_common.settings import InputError
from twipr_driver import services
from twipr_driver.interference import InterferenceLog
from twipr_driver.link import DriverLink, load_key
from twipr_driver.overtaken import Overtaken
from twipr_driver.session import MAX_PROGRAMS, Session
from twipr_driver.settings import DRIVER_SETTINGS
from twipr_driver.velocity_input import VelocityInput
from twipr_msgs.msg import ControlSequence, Program, State, Telemetry

NO_TRUTH = (math.nan,) * 6 + (False,)
WARNING_INTERVAL = 2.0  # s
TIMINGS = 128  # Cycles whose host timing is kept; more than the longest delay.
# Longer than the agent keeps a dead driver's place, so that a restart is not refused.
REFUSAL_TIME = 3 * HOLD_TIME  # s


class DriverNode(TwiprNode):
    """One thread waits for the agent, one for the controller, and the executor does the rest."""

    def __init__(self) -> None:
        super().__init__("driver", DRIVER_SETTINGS)
        values = self.values
        key = load_key(values["key_file"])
        self._link = DriverLink(key, values["address"], values["port"], self.identity)
        self._session = Session(self._link.send, values["autostart"])
        self._simulated = False
        self._overtaken = Overtaken()
        self._reported = (-1, -1)
        self._warned = -math.inf
        # For each recent cycle: its number, when its sample came, host time and compute time.
        self._timings = [(-1, 0.0, math.nan, math.nan)] * TIMINGS
        self._encode_state, self._encode_telemetry = Codec(State).encode, Codec(Telemetry).encode
        self._state_publisher = self.create_publisher(State, "state", LOOP_QOS)
        self._telemetry_publisher = self.create_publisher(Telemetry, "telemetry", TELEMETRY_QOS)
        programs = QoSProfile(depth=MAX_PROGRAMS, durability=LATCHED_QOS.durability)
        self.create_subscription(Program, "program", self._on_program, programs)
        self.serve_directly(ControlSequence, "control_sequence", self._on_sequence)
        self.work(self._listen)
        self._interference = InterferenceLog(self, self._session)
        services.Services(self, self._session, self._push, self._interference.note)
        self._velocity = VelocityInput(self, self._drive)
        for namespace in filter(None, values["start_with"].split(",")):
            self._await(namespace.strip())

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
        state = self._encode_state(time.time_ns(), *sample, self._session.controller)
        self._state_publisher.publish(state)
        self._session.observe(sample, now)
        # The simulator reports every cycle with its truth, beside the channel.
        if not self._simulated:
            self._report(sample, NO_TRUTH)

    def _on_sequence(self, sequence: Record) -> None:
        session = self._session
        if not session.listens_to(sequence.controller):
            if session.controller:
                self._warn(f"refused {sequence.controller!r}: {session.controller} has the robot")
        elif not session.forward(sequence.session, sequence.cycle, sequence.left, sequence.right):
            self._warn(f"dropped a misshapen sequence of {sequence.controller}")
        else:
            cycle, received, _, _ = self._timings[sequence.cycle % TIMINGS]
            if cycle == sequence.cycle:
                spent = time.monotonic() - received
                self._timings[cycle % TIMINGS] = (cycle, received, spent, sequence.compute_time)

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
        answered = sample.cycle - sample.delay - (sample.age if sample.round_trip >= 0 else 0)
        cycle, _, *times = self._timings[answered % TIMINGS]
        host_times = times if cycle == answered else [math.nan] * 2
        link = self._link
        late = min(sample.lost_total, link.late_total + self._overtaken.count)
        telemetry = self._encode_telemetry(
            time.time_ns(), *sample[:-1], late, *truth, link.faults, *host_times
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
