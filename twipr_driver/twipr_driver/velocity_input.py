"""`cmd_vel`, as Twist, as TwistStamped, or as both at once."""

import threading
from collections.abc import Callable

import rclpy
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from twipr_common.ros.nodes import LOOP_QOS, helper_node

TOPIC = "cmd_vel"
KINDS = {"geometry_msgs/msg/Twist": Twist, "geometry_msgs/msg/TwistStamped": TwistStamped}


class VelocityInput:
    """A DDS participant holds a topic under one type only, so this follows the publishers' type.

    While both types are published, a second participant takes the other.
    """

    def __init__(self, node: Node, drive: Callable[[float, float], None]) -> None:
        self._node = node
        self._drive = drive
        self._subscription = node.create_subscription(Twist, TOPIC, self._receive, LOOP_QOS)
        self._second: threading.Thread | None = None
        self._closing = threading.Event()
        node.create_timer(
            0.5, self._follow_publishers, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )

    def _follow_publishers(self) -> None:
        if self._second is not None:
            return
        node, own = self._node, self._subscription.msg_type
        publishers = node.get_publishers_info_by_topic(self._subscription.topic_name)
        kinds = {KINDS[each.topic_type] for each in publishers if each.topic_type in KINDS}
        for other in kinds - {own}:
            if own in kinds:
                self._second = threading.Thread(target=self._listen, args=[other], daemon=True)
                self._second.start()
            else:
                node.destroy_subscription(self._subscription)
                self._subscription = node.create_subscription(other, TOPIC, self._receive, LOOP_QOS)

    def _listen(self, kind: type) -> None:
        context, domain = rclpy.Context(), self._node.context.get_domain_id()
        rclpy.init(
            args=[],
            context=context,
            domain_id=domain,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        node = helper_node(f"{self._node.get_name()}_cmd_vel", context, self._node.get_namespace())
        node.create_subscription(kind, self._subscription.topic_name, self._receive, LOOP_QOS)
        executor = SingleThreadedExecutor(context=context)
        executor.add_node(node)
        while not self._closing.is_set():
            executor.spin_once(0.2)
        executor.shutdown()
        node.destroy_node()
        context.try_shutdown()

    def close(self) -> None:
        """End the second participant, if there is one."""
        self._closing.set()
        if self._second is not None:
            self._second.join(2)

    def _receive(self, message: Twist | TwistStamped) -> None:
        # The stamp is ignored: it is often zero, and hosts need not agree on the time.
        twist = message.twist if isinstance(message, TwistStamped) else message
        self._drive(twist.linear.x, twist.angular.z)
