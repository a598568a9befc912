"""A node that a driver takes for its controller, whatever works out the answers."""

import abc
import time
from collections.abc import Collection, Mapping
from typing import Any

from twipr_common.ros.cdr import Codec, Record
from twipr_common.ros.nodes import LATCHED_QOS, LOOP_QOS, Settings, TwiprNode
from twipr_common.settings import InputError
from twipr_controller.answers import Triggered
from twipr_msgs.msg import ControlSequence, Program, State, TriggeredSequence

# Longer than a driver keeps a dead controller's place, so that a restart is not refused.
REFUSAL_TIME = 2.0  # s of samples


class AnsweringNode(TwiprNode[Settings], abc.ABC):
    """Answers each state as it arrives, and ends if the driver listens to another controller."""

    def __init__(self, kind: type[Settings], live: Collection[str] = ()) -> None:
        super().__init__("controller", kind, live)
        self._refused = 0.0
        self._encode = Codec(ControlSequence).encode
        self._publisher = self.create_publisher(ControlSequence, "control_sequence", LOOP_QOS)
        self._encode_triggered = Codec(TriggeredSequence).encode
        self._triggered_publisher = self.create_publisher(
            TriggeredSequence, "triggered_sequence", LOOP_QOS
        )
        self._least_time = 0.0  # s that an answer is made to take
        self._program_publisher = self.create_publisher(Program, "program", LATCHED_QOS)
        self.serve_directly(State, "state", self._on_state)

    @abc.abstractmethod
    def answer(self, state: Record) -> list[float]:
        """The sequence row by row; empty for none."""

    def publish_program(self, fields: Mapping[str, Any]) -> None:
        """Tell the driver, now and whenever one appears, what the agent is to do."""
        program = Program(controller=self.identity, **fields)
        program.header.stamp = self.get_clock().now().to_msg()
        self._program_publisher.publish(program)

    def _on_state(self, state: Record) -> None:
        started = time.perf_counter()
        if state.controller not in ("", self.identity):
            self._refused += state.period
            if self._refused > REFUSAL_TIME:
                raise InputError(f"refused: the robot is controlled by {state.controller}")
            return
        self._refused = 0.0
        voltages = self.answer(state)
        columns = len(voltages) // 2
        fields = (state.session, state.cycle, self.identity, voltages[:columns], voltages[columns:])
        compute_time = time.perf_counter() - started
        if compute_time < self._least_time and state.phase == State.BALANCING:
            self.ending.wait(self._least_time - compute_time)
        if isinstance(voltages, Triggered):
            silence = voltages.patient, voltages.skip, voltages.thresholds, voltages.expected
            message = self._encode_triggered(self._stamp(), *fields, compute_time, *silence)
            self._triggered_publisher.publish(message)
        else:
            self._publisher.publish(self._encode(self._stamp(), *fields, compute_time))
