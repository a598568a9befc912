"""Publishes what is done to a run from outside, so that its bag and its summary can tell."""

import math
import time

from rclpy.node import Node
from rclpy.qos import QoSProfile

from twipr_brick import messages
from twipr_brick.reference import COMMAND_TIMEOUT
from twipr_common.ros.nodes import LATCHED_QOS
from twipr_driver.session import Session
from twipr_msgs.msg import Interference

KEPT = 100  # For a recorder that starts late.


class InterferenceLog:
    """The topic `interference`."""

    def __init__(self, node: Node, session: Session) -> None:
        self._session, self._clock = session, node.get_clock()
        qos = QoSProfile(depth=KEPT, durability=LATCHED_QOS.durability)
        self._publisher = node.create_publisher(Interference, "interference", qos)
        self._velocity, self._driven_at = (0.0, 0.0), -math.inf

    def note(self, action: str, **values: object) -> None:
        """`values` are fields of the message."""
        message = Interference(action=action, **values)
        message.header.stamp = self._clock.now().to_msg()
        message.session, message.time = self._session.moment(time.monotonic())
        self._publisher.publish(message)

    def note_velocity(self, speed: float, yaw_rate: float) -> None:
        """A command (m/s, rad/s) is noted when it differs from the one in force."""
        now, sample = time.monotonic(), self._session.latest
        before = self._velocity if now - self._driven_at < COMMAND_TIMEOUT else (0.0, 0.0)
        if sample is None or sample.phase != messages.BALANCING:
            return
        if not math.isfinite(speed + yaw_rate):  # The robot takes it for a command to stand.
            speed = yaw_rate = 0.0
        self._velocity, self._driven_at = (speed, yaw_rate), now
        if self._velocity != before:
            self.note("drive", speed=speed, yaw_rate=yaw_rate)
