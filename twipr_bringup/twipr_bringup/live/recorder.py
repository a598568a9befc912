"""The supervisor's own node: records the bag, and keeps each robot's latest telemetry."""

import contextlib
import importlib
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import rclpy
from geometry_msgs.msg import Twist
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Empty, UInt32

from twipr.recordings.bag_writer import BagWriter
from twipr_bringup.topics import END_TOPIC, PAGES_TOPIC, Topic, recorded_topics
from twipr_common.ros.nodes import LATCHED_QOS, helper_node, unserved_subscription
from twipr_msgs.msg import Telemetry

FLUSH_INTERVAL = 0.5  # s
QUEUE = 1000  # Messages that wait for the next `poll`.


def _qos(topic: Topic) -> QoSProfile:
    return QoSProfile(
        depth=QUEUE,
        reliability=ReliabilityPolicy.RELIABLE if topic.reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if topic.latched else DurabilityPolicy.VOLATILE,
    )


class Recorder:
    """Takes messages in batches, so that it does not wake up while a sample is being answered."""

    def __init__(self, folder: Path, namespaces: Sequence[str]) -> None:
        self.latest: dict[str, Telemetry] = {}
        self.heard: dict[str, float] = {}  # When each robot's latest telemetry came, s.
        self.failure = ""  # Why the bag could not be written, if it could not.
        self.pages = 0  # How many browsers have the live page open.
        self.asked_to_end = False  # By the live page.
        self._pages: Any = None
        self._end: Any = None
        self._namespaces = namespaces
        self._bag = BagWriter(folder)
        self._flushed = time.monotonic()
        self._commands: list[Any] = []
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self._node = helper_node("recorder", self._context)
        self._subscriptions = {}
        for topic in recorded_topics(namespaces):
            package, _, name = topic.type_name.split("/")
            try:
                kind = getattr(importlib.import_module(f"{package}.msg"), name)
            except ImportError:  # tf2_msgs is optional.
                continue
            self._bag.add_topic(topic.name, topic.type_name, topic.reliable, topic.latched)
            subscription = unserved_subscription(self._node, kind, topic.name, _qos(topic))
            self._subscriptions[topic.name] = subscription

    def count_pages(self, namespace: str) -> None:
        """Keep `pages` and `asked_to_end` up to date, from the page's node in that namespace."""
        topic = f"{namespace}/{PAGES_TOPIC}"
        self._pages = unserved_subscription(self._node, UInt32, topic, LATCHED_QOS)
        topic = f"{namespace}/{END_TOPIC}"
        self._end = unserved_subscription(self._node, Empty, topic, LATCHED_QOS)

    def poll(self) -> None:
        """Record what has arrived."""
        now = time.monotonic()
        if self._pages and (taken := self._pages.handle.take_message(UInt32, False)):
            self.pages = taken[0].data
        if self._end and self._end.handle.take_message(Empty, False):
            self.asked_to_end = True
        batch = []
        for topic, subscription in self._subscriptions.items():
            data = None
            for _ in range(QUEUE):
                if not (taken := subscription.handle.take_message(subscription.msg_type, True)):
                    break
                data, details = taken
                batch.append((details["received_timestamp"] or time.time_ns(), topic, data))
            if data is not None and subscription.msg_type is Telemetry:
                namespace = topic.removesuffix("/telemetry")
                self.latest[namespace] = deserialize_message(data, Telemetry)
                self.heard[namespace] = now
        if self.failure:
            return
        try:
            for timestamp, topic, data in batch:
                self._bag.write(topic, timestamp, data)
            if now - self._flushed >= FLUSH_INTERVAL:
                self._flushed = now
                self._bag.flush()
        except OSError as error:
            self.failure = f"the bag could not be written: {error.strerror}"

    def command(self, speed: float, yaw_rate: float) -> None:
        """Publish a velocity (m/s, rad/s) to every robot."""
        # Only now, or the driver would take cmd_vel for a Twist topic whoever else drives.
        self._commands = self._commands or [
            self._node.create_publisher(Twist, f"{namespace}/cmd_vel", 1)
            for namespace in self._namespaces
        ]
        twist = Twist()
        twist.linear.x, twist.angular.z = speed, yaw_rate
        for publisher in self._commands:
            publisher.publish(twist)

    def close(self) -> None:
        """Record the rest, and finish the bag as far as the disk allows."""
        self.poll()
        with contextlib.ExitStack() as ending:
            ending.callback(self._context.try_shutdown)
            ending.callback(self._node.destroy_node)
            try:
                self._bag.close()
            except OSError as error:
                self.failure = self.failure or f"the bag could not be closed: {error.strerror}"
