"""What all of twipr's ROS nodes share: parameters, QoS, a lean subscription, and their `main`."""

import difflib
import gc
import importlib
import math
import os
import socket
import sys
import threading
import time
import warnings
from collections.abc import Callable, Collection, Sequence
from typing import Any, Generic, TypeVar

import rclpy
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.callback_groups import CallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from twipr_common.process import note_signals, show_warnings_plainly
from twipr_common.ros.cdr import Codec, Record
from twipr_common.ros.reach import only_named_hosts
from twipr_common.settings import InputError, Setting, resolve
from twipr_common.specification import Specification

Settings = TypeVar("Settings", bound=Specification)

# On a lossy link a retransmission comes too late, and holds up what follows it.
LOOP_QOS = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
# Keeping only the last so many means that a stalled viewer can never block the publisher.
TELEMETRY_QOS = QoSProfile(depth=1000)
LATCHED_QOS = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

NAME_BYTES = 64  # The bound on `controller` in the messages.
_RCLPY_DIFFERS = (ImportError, AttributeError, TypeError)
_RCLPY_PARAMETERS = ("use_sim_time", "start_type_description_service")


class _Unserved(CallbackGroup):
    """Keeps the executor's hands off a subscription."""

    def can_execute(self, entity: object) -> bool:
        return False


def unserved_subscription(node: Node, kind: type, topic: str, qos: QoSProfile) -> Any:
    """A subscription that no executor serves: its owner takes the messages."""
    return node.create_subscription(kind, topic, lambda _: None, qos, callback_group=_Unserved())


def helper_node(name: str, context: Any, namespace: str = "") -> Node:
    """A node that only listens and calls: it offers no services of its own."""
    with only_named_hosts():
        return rclpy.create_node(
            name,
            context=context,
            namespace=namespace,
            start_parameter_services=False,
            parameter_overrides=[Parameter("start_type_description_service", value=False)],
        )


def _descriptor(setting: Setting, live: bool) -> ParameterDescriptor:
    # Typed dynamically, so that 35 is as good as 35.0; the setting does the checking.
    descriptor = ParameterDescriptor(
        description=setting.meaning,
        additional_constraints=setting.allowed,
        read_only=not live,
        dynamic_typing=True,
    )
    if math.isfinite(setting.low):
        if isinstance(setting.default, int):
            span = IntegerRange(from_value=int(setting.low), to_value=int(setting.high))
            descriptor.integer_range = [span]
        else:
            span = FloatingPointRange(from_value=float(setting.low), to_value=float(setting.high))
            descriptor.floating_point_range = [span]
    return descriptor


def _meant_for_us(passed: dict[str, Any], settings: Sequence[Setting]) -> dict[str, Any]:
    """A parameter file may hold other nodes' keys too. A command line does not."""
    known = [setting.name for setting in settings]
    typed = {word.partition(":=")[0].rpartition(":")[2] for word in sys.argv}
    for key in sorted(passed.keys() - {*known, *typed}):
        if close := difflib.get_close_matches(key, known, n=1, cutoff=0.8):
            warnings.warn(f"parameter {key!r} is ignored; did you mean '{close[0]}'?", stacklevel=1)
    return {key: value for key, value in passed.items() if key in known or key in typed}


def _direct_reader(node: Node, subscription: Any) -> Callable[[int], bytes | None]:
    """What waits for one subscription, for some nanoseconds, and takes its message.

    It uses a private part of rclpy, and raises one of `_RCLPY_DIFFERS` where that is another.
    """
    private = importlib.import_module("rclpy.impl.implementation_singleton").rclpy_implementation
    waiting, handle = private.WaitSet(1, 0, 0, 0, 0, 0, node.context.handle), subscription.handle

    def read(timeout: int) -> bytes | None:
        waiting.clear_entities()
        waiting.add_subscription(handle)
        waiting.wait(timeout)
        taken = handle.take_message(subscription.msg_type, True)
        return bytes(taken[0]) if taken else None

    read(0)
    return read


class TwiprNode(Node, Generic[Settings]):
    """A node whose parameters are the fields of `kind`, read-only unless named in `live`."""

    def __init__(self, name: str, kind: type[Settings], live: Collection[str] = ()) -> None:
        # Declaring whatever was passed is the public way to learn of a misspelt name.
        with only_named_hosts():
            super().__init__(name, automatically_declare_parameters_from_overrides=True)
        passed = {
            key: parameter.value
            for key, parameter in self.get_parameters_by_prefix("").items()
            if key not in _RCLPY_PARAMETERS
        }
        settings = kind.settings()
        values = resolve(settings, _meant_for_us(passed, settings), "parameter")
        self.settings = kind.parse(values)
        for key in passed:
            self.undeclare_parameter(key)
        for setting in settings:
            value = values[setting.name]
            descriptor = _descriptor(setting, setting.name in live)
            self.declare_parameter(setting.name, value, descriptor, ignore_override=True)
            if value == ():  # An empty list would pass for one of bytes.
                self.set_parameters([Parameter(setting.name, Parameter.Type.DOUBLE_ARRAY, [])])

        place = f"{self.get_name()}@{socket.gethostname()}".encode()
        process = f":{os.getpid()}"
        self.identity = place[: NAME_BYTES - len(process)].decode(errors="ignore") + process
        self.ending = threading.Event()
        self.failure: BaseException | None = None
        self._workers: list[threading.Thread] = []

    def declare_parameters(self, namespace: str, parameters: Any, *more: Any, **named: Any) -> Any:
        """An empty list in a parameter file arrives as no value, which rclpy cannot declare."""
        valued = [each for each in parameters if len(each) < 2 or each[1] is not None]
        return super().declare_parameters(namespace, valued, *more, **named)

    def _stamp(self) -> int:
        """The time for a header, in ns: that of `/clock` with `use_sim_time`, else the wall's."""
        clock = self.get_clock()
        return int(clock.now().nanoseconds) if clock.ros_time_is_active else time.time_ns()

    def every(self, seconds: float, callback: Callable[[], None]) -> None:
        """A timer on the computer's own clock, which runs whatever `use_sim_time` says."""
        self.create_timer(seconds, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def work(self, task: Callable[[], None]) -> None:
        """Have `task` run in a thread of its own. If it raises, the node ends with that error."""

        def guarded() -> None:
            try:
                task()
            except BaseException as error:
                self.failure = self.failure or error
                self.ending.set()

        self._workers.append(threading.Thread(target=guarded, daemon=True))

    def serve_directly(
        self, kind: type, topic: str, callback: Callable[[Record], None], qos: QoSProfile = LOOP_QOS
    ) -> None:
        """Serve a busy topic from a thread that waits for nothing else.

        The executor rebuilds its wait set for every message, and runs services and parameter
        changes in between. Neither belongs in the control path, but with another rclpy the
        executor has to do.
        """
        subscription, decode = unserved_subscription(self, kind, topic, qos), Codec(kind).decode

        def hand_on(data: bytes | None) -> None:
            if data and (message := decode(data)):
                callback(message)

        try:
            read = _direct_reader(self, subscription)
        except _RCLPY_DIFFERS:
            self.destroy_subscription(subscription)
            self.create_subscription(kind, topic, hand_on, qos, raw=True)
            return

        def serve() -> None:
            while not self.ending.is_set():
                hand_on(read(200_000_000))

        self.work(serve)

    def wind_down(self) -> None:
        """Do what must be done before the end, while the threads still run."""

    def run(self, signals: Sequence[int]) -> None:
        """Serve until `signals` holds one, or something fails."""
        executor = SingleThreadedExecutor()
        executor.add_node(self)

        def spin() -> None:
            while not self.ending.is_set():
                executor.spin_once()

        self.work(spin)
        # What start-up allocated stays out of every collection, and full ones never run.
        gc.freeze()
        gc.set_threshold(700, 10, 10**9)
        # A thread that has a sample in hand waits this long at most for a busy one.
        sys.setswitchinterval(2e-4)
        for worker in self._workers:
            worker.start()
        while not signals and not self.ending.wait(0.1):
            pass
        self.wind_down()
        self.ending.set()
        # Woken first and shut down last: a shutdown takes its guards from under a busy executor.
        executor.create_task(lambda: None)
        for worker in self._workers:
            worker.join(1)
        failure = self.failure
        executor.shutdown(timeout_sec=1)
        if failure is not None:
            raise failure


def run_node(build: Callable[[], TwiprNode[Any]]) -> int:
    """A node's whole life. Returns the exit status: 2 for bad input, after one line on it."""
    signals = note_signals()
    show_warnings_plainly()
    try:
        try:
            rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            raise InputError(f"bad ROS arguments: {str(error).splitlines()[0]}") from None
        node = build()
        try:
            node.run(signals)
        finally:
            node.destroy_node()
    except InputError as error:
        print(f"twipr: {error}", file=sys.stderr)
        return 2
    finally:
        rclpy.try_shutdown()
    return 0
