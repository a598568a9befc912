"""`cmd_vel`, as whichever of Twist and TwistStamped is being published."""

from collections.abc import Callable

from geometry_msgs.msg import Twist, TwistStamped
from rclpy.node import Node

from twipr_common.ros.nodes import LOOP_QOS

TOPIC = "cmd_vel"
KINDS = {"geometry_msgs/msg/Twist": Twist, "geometry_msgs/msg/TwistStamped": TwistStamped}


class VelocityInput:
    """A process can hold a topic under one type only, so this follows the publishers' type."""

    def __init__(self, node: Node, drive: Callable[[float, float], None]) -> None:
        self._node = node
        self._drive = drive
        self._subscription = node.create_subscription(Twist, TOPIC, self._receive, LOOP_QOS)
        node.create_timer(0.5, self._follow_publishers)

    def _follow_publishers(self) -> None:
        node = self._node
        publishers = node.get_publishers_info_by_topic(self._subscription.topic_name)
        kinds = [KINDS[each.topic_type] for each in publishers if each.topic_type in KINDS]
        if kinds and self._subscription.msg_type not in kinds:
            node.destroy_subscription(self._subscription)
            self._subscription = node.create_subscription(kinds[0], TOPIC, self._receive, LOOP_QOS)

    def _receive(self, message: Twist | TwistStamped) -> None:
        # The stamp is ignored: it is often zero, and hosts need not agree on the time.
        twist = getattr(message, "twist", message)
        self._drive(twist.linear.x, twist.angular.z)
