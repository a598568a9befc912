"""The baseline for latency: a bare rclpy echo between two processes, at the loop's pace.

With no argument this echoes. With a count it pings, and prints that many round trips (s).
"""

import sys
import time

import rclpy
from std_msgs.msg import Float64

from twipr_common.ros.nodes import LOOP_QOS

PERIOD = 0.035  # s
WARM_UP = 20  # Round trips that are not counted.


def main() -> None:
    rclpy.init(args=[])
    if not sys.argv[1:]:
        node = rclpy.create_node("echo")
        pong = node.create_publisher(Float64, "pong", LOOP_QOS)
        node.create_subscription(Float64, "ping", pong.publish, LOOP_QOS)
        rclpy.spin(node)
    node = rclpy.create_node("ping")
    trips: list[float] = []
    ping = node.create_publisher(Float64, "ping", LOOP_QOS)
    node.create_subscription(
        Float64, "pong", lambda sent: trips.append(time.monotonic() - sent.data), LOOP_QOS
    )
    node.create_timer(PERIOD, lambda: ping.publish(Float64(data=time.monotonic())))
    executor = rclpy.get_global_executor()
    executor.add_node(node)
    while len(trips) < WARM_UP + int(sys.argv[1]):
        executor.spin_once()
    print(*trips[WARM_UP:])
    rclpy.shutdown()
