"""What the probes of `twipr doctor` share. Each prints one JSON object, which the host judges."""

import json
import time
from typing import Any, Dict

from twipr_brick import messages
from twipr_brick.brick_agent import BrickAgent
from twipr_brick.cycle import Cycle
from twipr_brick.hardware import Hardware
from twipr_brick.lift import Lift
from twipr_brick.link import AgentLink
from twipr_brick.supervisor import Pulse

PERIOD = 0.035  # s
REST_READINGS = 40
SPIN_TIME = 1.0  # s
TILT_TIME = 10.0  # s to raise the robot in

Result = Dict[str, Any]


def print_result(result: Result) -> None:
    print(json.dumps(result), flush=True)


class _NoLift(Lift):
    """Takes the lying robot for upright as soon as its gyro is calibrated."""

    def update(self, gyro: float, left: float, right: float, interval: float) -> int:
        reason = super().update(gyro, left, right, interval)
        self.upright, self.phase = self.phase == messages.LIFTING, messages.CALIBRATING
        return reason


class _UnliftedCycle(Cycle):
    def start(self) -> None:
        if self.phase == messages.IDLE:
            super().start()
            self.lift = _NoLift(0.0, self.limits)


class _Rehearsal(BrickAgent):
    """Ends after one attempt."""

    def __init__(self, robot: Hardware, link: AgentLink, pulse: Pulse, patience: float) -> None:
        super().__init__(robot, link, pulse, patience)
        self.cycle = _UnliftedCycle(robot, self.cycle.session, rounded=False)
        # The processor's time (s) after each cycle in which the network is in control.
        self.marks = []  # type: list[float]

    def step(self, due: float) -> None:
        super().step(due)
        if self.cycle.source == messages.NETWORK:
            self.marks.append(time.process_time())
        if self.cycle.reason:
            self.finished = True


def rehearse(robot: Hardware, link: AgentLink, pulse: Pulse, patience: float) -> None:
    """Run one attempt for the driver, and print the processor's time for each cycle of it."""
    agent = _Rehearsal(robot, link, pulse, patience)
    agent.run()
    work = [after - before for before, after in zip(agent.marks, agent.marks[1:])]
    _, reason = messages.REASONS[agent.cycle.reason]
    print_result({"work": work, "reason": reason})
