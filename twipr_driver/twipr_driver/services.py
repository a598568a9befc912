"""The driver's services: start, stop, recalibrate, push and impair."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from std_srvs.srv import Trigger

from twipr_brick import messages
from twipr_brick.messages import Sample
from twipr_common.settings import InputError, Setting, resolve
from twipr_description.experiment import PUSH_KEYS
from twipr_driver.session import Session
from twipr_msgs.srv import Impair, Push

CONFIRM_TIME = 1.0  # s
IMPAIR_KEYS = (
    Setting("loss", 0.0, "a probability", 0, 1, unit="1"),
    Setting("delay", 0.0, "added to the round trip", 0, 10, unit="s"),
)


def confirmed(session: Session, condition: Callable[[Sample], bool]) -> bool:
    """Wait a moment for a new sample that meets `condition`."""
    before, deadline = session.latest, time.monotonic() + CONFIRM_TIME
    while time.monotonic() < deadline:
        sample = session.latest
        if sample is not None and sample is not before and condition(sample):
            return True
        time.sleep(0.01)
    return False


def stop(session: Session) -> bool:
    """Switch the motors off. True once the agent has reported so."""
    session.request_stop(time.monotonic())
    return confirmed(session, lambda sample: sample.phase == messages.IDLE)


class Services:
    """Each succeeds only when the agent's own samples show that it did as asked."""

    def __init__(
        self,
        node: Node,
        session: Session,
        push: Callable[[bytes], bool],
        note: Callable[..., None],
    ) -> None:
        self._session = session
        self._note = note
        self._send_push = push
        self._offer(node, Trigger, "start", lambda _: self._calibrate(again=False))
        self._offer(node, Trigger, "recalibrate", lambda _: self._calibrate(again=True))
        self._offer(node, Trigger, "stop", lambda _: self._stop())
        self._offer(node, Push, "push", self._push)
        self._offer(node, Impair, "impair", self._impair)

    @staticmethod
    def _offer(node: Node, kind: type, name: str, action: Callable[[Any], str]) -> None:
        def serve(request: Any, response: Any) -> Any:
            try:
                response.success, response.message = True, action(request)
            except InputError as error:
                response.success, response.message = False, str(error)
            return response

        node.create_service(kind, name, serve)

    def _calibrate(self, again: bool) -> str:
        session = self._session
        before = session.latest
        if before is None:
            raise InputError("the robot has not been heard from")
        if before.phase == messages.BALANCING or (before.phase != messages.IDLE and not again):
            raise InputError(f"the robot is {messages.PHASE_NAMES[before.phase]}; stop it first")
        if not session.ready:
            raise InputError("no controller has sent the robot its program")
        if before.reason or before.phase != messages.IDLE:  # The first start belongs to the run.
            self._note("start")
        session.request_start(time.monotonic())
        if not confirmed(session, lambda sample: sample.session != before.session):
            raise InputError("the robot did not confirm the start")
        if session.simulated:
            return "calibrating"
        return "calibrating: keep the robot lying still, then lift it"

    def _stop(self) -> str:
        if (sample := self._session.latest) is not None and sample.phase != messages.IDLE:
            self._note("stop")
        if not stop(self._session):
            raise InputError("the robot has not confirmed the stop; it is repeated until it does")
        return "the motors are off"

    def _push(self, request: Any) -> str:
        push = resolve(PUSH_KEYS, {"force": request.force, "duration": request.duration})
        sample = self._session.latest
        if sample is None or sample.phase != messages.BALANCING:
            raise InputError("the robot is not balancing")
        if not self._send_push(messages.PUSH_LAYOUT.pack(push["force"], push["duration"])):
            raise InputError("only a simulated robot can be pushed")
        self._note("push", **{name: push[name] for name in ("force", "duration")})
        return "pushed"

    def _impair(self, request: Any) -> str:
        values = resolve(IMPAIR_KEYS, {"loss": request.loss, "delay": request.delay})
        if self._session.latest is None:
            raise InputError("the robot has not been heard from")
        if not self._send_push(messages.IMPAIR_LAYOUT.pack(*values.values(), request.cut)):
            raise InputError("only a simulated link can be impaired")
        self._note("impair", **values, cut=request.cut)
        return "the link is cut" if request.cut else "the link is changed"
