"""Sends the page's commands to the drivers of all robots, as any other ROS client would."""

import functools
import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from geometry_msgs.msg import Twist
from rclpy.node import Node
from std_srvs.srv import Trigger

from twipr_msgs.srv import Impair, Push

SERVICES = {"start": Trigger, "stop": Trigger, "push": Push, "impair": Impair}
# A command to drive ends by itself, so a browser that hangs leaves no robot rolling.
DRIVE_TIME = 1.0  # s


class Commands:
    """Robots are numbered by their places in `namespaces`."""

    def __init__(self, node: Node, namespaces: Sequence[str]) -> None:
        self._node, self._namespaces = node, namespaces
        self._clients = {
            name: [node.create_client(kind, f"{namespace}/{name}") for namespace in namespaces]
            for name, kind in SERVICES.items()
        }
        self._publishers: list[Any] = []
        self._velocity, self._until = (0.0, 0.0), -math.inf

    def ask(
        self,
        service: str,
        requests: Mapping[int, Mapping[str, object]],
        answered: Callable[[int, bool, str], None],
    ) -> None:
        """Ask the robots with these places. `answered` gets a place, success and the message."""

        def done(place: int, future: Any) -> None:
            answered(place, future.result().success, future.result().message)

        for place, fields in requests.items():
            if (client := self._clients[service][place]).service_is_ready():
                future = client.call_async(SERVICES[service].Request(**fields))
                future.add_done_callback(functools.partial(done, place))
            else:
                answered(place, False, f"{client.srv_name} is not there")

    def drive(self, speed: float, yaw_rate: float) -> None:
        """For a moment, at this speed (m/s) and yaw rate (rad/s)."""
        self._velocity, self._until = (speed, yaw_rate), time.monotonic() + DRIVE_TIME

    def keep_driving(self) -> None:
        """Call often: the robot forgets a command that is not repeated."""
        if self._until < 0:
            return
        if time.monotonic() > self._until:
            self._velocity, self._until = (0.0, 0.0), -math.inf
        # Only now, or the driver would take cmd_vel for a Twist topic whoever else drives.
        self._publishers = self._publishers or [
            self._node.create_publisher(Twist, f"{each}/cmd_vel", 1) for each in self._namespaces
        ]
        twist = Twist()
        twist.linear.x, twist.angular.z = self._velocity
        for publisher in self._publishers:
            publisher.publish(twist)
