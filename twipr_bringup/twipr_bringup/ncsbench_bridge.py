"""A node in the controller's place, which has NCSbench's controller program do the work."""

import sys
import warnings
from dataclasses import dataclass

from twipr_common.ros.cdr import Record
from twipr_common.ros.nodes import run_node
from twipr_common.settings import InputError
from twipr_common.specification import setting
from twipr_controller.answering_node import AnsweringNode
from twipr_controller.responder import Responder
from twipr_controller.settings import ControllerSpecification
from twipr_driver.ncsbench import wire
from twipr_driver.ncsbench.remote_controller import RemoteController


@dataclass(frozen=True)
class BridgeSpecification(ControllerSpecification):
    peer: str = setting("", "the NCSbench controller: HOST or HOST:PORT")


class BridgeNode(AnsweringNode[BridgeSpecification]):
    """The controller's settings still shape the program: its length, and the standby law."""

    def __init__(self) -> None:
        super().__init__(BridgeSpecification)
        chosen = self.settings
        responder = Responder(chosen)
        # That controller is the paper's, and keeps its rule for late answers.
        program = responder.program | {"timeout": chosen.timeout}
        wire.check_timing(program["period"], responder.design.delay)
        if program["local"]:
            raise InputError("an NCSbench controller needs mode networked")
        if any(any(step[1:]) for step in responder.design.experiment.steps):
            warnings.warn(
                "an NCSbench controller gets no reference, and stands still", stacklevel=1
            )
        peer = wire.Peer(chosen.peer, is_robot=False)
        self._remote = RemoteController(peer, program["timeout"])
        self.publish_program(program)

    def answer(self, state: Record) -> list[float]:
        return self._remote.answer(state)


def main() -> int:
    return run_node(BridgeNode)


if __name__ == "__main__":
    sys.exit(main())
