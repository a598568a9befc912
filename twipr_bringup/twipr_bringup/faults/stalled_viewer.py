"""A reliable subscriber that freezes at its first message, as a hung viewer does."""

import os
import signal

import rclpy

from twipr_msgs.msg import Telemetry


def _freeze(_telemetry: Telemetry) -> None:
    print("frozen", flush=True)
    os.kill(os.getpid(), signal.SIGSTOP)


def main() -> None:
    rclpy.init(args=[])
    node = rclpy.create_node("stalled_viewer")
    node.create_subscription(Telemetry, "telemetry", _freeze, 1)
    rclpy.spin(node)
