"""An outside ROS node that watches a system and calls its services."""

import contextlib
import os
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

import rclpy
from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions

from twipr_bringup.transport import on_this_machine
from twipr_common.ros.nodes import TELEMETRY_QOS, helper_node

# Generous, because a loaded machine must not pass for a fault. It is longer than a run waits for
# its robots, so a run that cannot begin says so itself.
PATIENCE = 300.0  # s
Found = TypeVar("Found")


def wait_for(find: Callable[[], Found], what: str, patience: float = PATIENCE) -> Found:
    """What `find` returns, once that is true. Raises TimeoutError."""
    deadline = time.monotonic() + patience
    while not (found := find()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"no {what} within {patience:g} s")
        time.sleep(0.02)
    return found


class Probe:
    """Spins in a thread of its own, in `domain`, on this machine alone."""

    def __init__(self, domain: int) -> None:
        os.environ.update(on_this_machine(os.environ))
        self._context = rclpy.Context()
        rclpy.init(
            args=[],
            context=self._context,
            domain_id=domain,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        self.node = helper_node("probe", self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._closing = False
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()

    def _spin(self) -> None:
        while not self._closing:
            # Another thread may destroy a publisher while the executor gathers what to wait for.
            with contextlib.suppress(InvalidHandle):
                self._executor.spin_once(timeout_sec=0.1)

    def collect(self, kind: type, topic: str, qos: QoSProfile = TELEMETRY_QOS) -> list[Any]:
        """A list that grows by each message on `topic`."""
        heard: list[Any] = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def call(self, kind: Any, service: str, **fields: object) -> Any:
        """The response of `service`."""
        client = self.node.create_client(kind, service)
        wait_for(client.service_is_ready, f"service {service}")
        future = client.call_async(kind.Request(**fields))
        wait_for(future.done, f"answer from {service}")
        return future.result()

    def close(self) -> None:
        self._closing = True
        self._thread.join()
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()
