"""The agent as it runs on a brick: under the supervisor, and telling the user what is wrong."""

from twipr_brick import messages
from twipr_brick.agent import Agent
from twipr_brick.cycle import Cycle
from twipr_brick.hardware import Hardware
from twipr_brick.link import AgentLink, random_token
from twipr_brick.supervisor import Pulse, say

FIRST_CONTACT_TIME = 120.0  # s that a host may take to start its driver
# The pulse and the messages are seen to this often, which is once for each poll of the parent.
ATTENTION_TIME = 0.095  # s


class BrickAgent(Agent):
    """Ends after `patience` (s) without a word from a driver, unless that is 0.

    An ssh connection that dies with the Wi-Fi never closes on the brick's side, so silence is the
    only sign of it.
    """

    def __init__(self, robot: Hardware, link: AgentLink, pulse: Pulse, patience: float) -> None:
        # A random first session, so that nothing meant for an earlier agent fits this one.
        super().__init__(Cycle(robot, random_token() >> 35, rounded=False), link)
        self._robot, self._pulse = robot, pulse
        self._patience = patience or float("inf")
        self._silence = -FIRST_CONTACT_TIME
        self._problem = ""
        self._unattended = ATTENTION_TIME

    def handle(self, kind: int, body: bytes) -> None:
        self._silence = 0.0
        if kind == messages.SEQUENCE:
            self.cycle.receive(body, self.now())
        else:
            super().handle(kind, body)

    def after_cycle(self) -> None:
        self._unattended += self.cycle.period
        if self._unattended < ATTENTION_TIME:
            return
        self._silence += self._unattended
        self._unattended = 0.0
        if self._pulse.beat():
            self.cycle.stop(messages.OVERRUN)
        self.finished = self.finished or self._pulse.must_end()
        if self._silence > self._patience:
            say("no word from the driver for %g s; ending" % self._patience)
            self.finished = True
        if self._robot.problem != self._problem:
            self._problem = self._robot.problem
            say(self._problem or "all devices are back")
        if self._problem and self._robot.hangs:
            self.finished = True
