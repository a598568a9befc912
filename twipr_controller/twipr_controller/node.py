"""The controller node: answers each state as it arrives with a control sequence."""

import math
import sys
import threading
import warnings
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter
from std_msgs.msg import String

from twipr_common.ros.cdr import Record
from twipr_common.ros.nodes import LATCHED_QOS, run_node
from twipr_common.settings import InputError
from twipr_controller.answering_node import AnsweringNode
from twipr_controller.responder import Responder
from twipr_controller.settings import LIVE_SETTINGS, ControllerSpecification
from twipr_msgs.msg import State


class ControllerNode(AnsweringNode[ControllerSpecification]):
    """It holds no state that the robot needs, so it may start, die and return at any time."""

    def __init__(self) -> None:
        super().__init__(ControllerSpecification, LIVE_SETTINGS)
        self._publish_warnings()
        self._responder = Responder(self.settings)
        if self._responder.design.trigger and not self._responder.controller.triggers:
            text = f"controller {self._responder.name!r} ignores trigger; observer takes it"
            warnings.warn(text, stacklevel=1)
        self._least_time = self._responder.specification.compute_ms.value or 0.0
        self._swapping = threading.Lock()
        self._mismatched = False
        self.publish_program(self._responder.program)
        self.add_on_set_parameters_callback(self._on_parameters)

    def _publish_warnings(self) -> None:
        """For the live page, whose audience does not see the terminal."""
        publisher = self.create_publisher(String, "warning", LATCHED_QOS)
        shown = warnings.showwarning

        def show(message: Warning | str, *details: Any, **more: Any) -> None:
            shown(message, *details, **more)
            if not self.ending.is_set():
                publisher.publish(String(data=str(message).encode(errors="replace").decode()))

        warnings.showwarning = show

    def answer(self, state: Record) -> list[float]:
        with self._swapping:
            return self._responder.answer(state) if self._fits(state) else []

    def _fits(self, state: Record) -> bool:
        design = self._responder.design
        fits = state.delay == design.delay and math.isclose(state.period, design.period)
        if not fits and state.phase == State.BALANCING and not self._mismatched:
            self._mismatched = True
            self.get_logger().error(
                f"the robot runs with period_ms {state.period * 1e3:g} and delay {state.delay}, "
                "which this controller was not built for; it waits for the next attempt"
            )
        return fits

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        changes = {each.name: each.value for each in parameters if each.name in LIVE_SETTINGS}
        if changes:
            try:
                # Built here, beside the loop, which goes on with the old one meanwhile.
                responder = Responder(self._responder.specification.changed(changes))
            except InputError as error:
                return SetParametersResult(successful=False, reason=str(error))
            with self._swapping:
                responder.succeed(self._responder)
                self._responder = responder
            self.publish_program(responder.program)
        return SetParametersResult(successful=True)


def main() -> int:
    return run_node(ControllerNode)


if __name__ == "__main__":
    sys.exit(main())
