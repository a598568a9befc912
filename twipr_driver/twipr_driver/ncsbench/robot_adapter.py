"""An NCSbench robot, made to look like an agent on this computer.

python -m twipr_driver.ncsbench.robot_adapter port=P key_file=FILE robot=HOST[:PORT]
"""

import sys
import threading
from collections.abc import Sequence

from twipr_brick import messages
from twipr_brick.agent import Agent
from twipr_brick.guard import MAX_INTERVAL
from twipr_brick.link import AgentLink, random_token
from twipr_brick.silence import split_triggered
from twipr_common.process import note_signals
from twipr_common.settings import InputError, Setting, parse_pairs, resolve
from twipr_driver.link import load_key
from twipr_driver.ncsbench import wire
from twipr_driver.ncsbench.remote_robot import RemoteRobot
from twipr_driver.settings import KEY_FILE, PORT

SETTINGS = (PORT, KEY_FILE, Setting("robot", "", "the NCSbench robot: HOST or HOST:PORT"))
FAREWELL_TIME = 1.0  # s for which zeros are sent at the end, until the robot confirms them


class Adapter(Agent):
    """The robot's packets set the pace. A second thread listens to the driver."""

    def __init__(self, peer: wire.Peer, link: AgentLink, signals: Sequence[int]) -> None:
        self._robot = RemoteRobot(peer.send, random_token() >> 33)
        super().__init__(self._robot.cycle, link)
        self._peer, self._signals = peer, signals
        self._lock = threading.Lock()
        self._heard = self._ticked = self.now()
        self._failure: InputError | None = None

    def run(self) -> None:
        listener = threading.Thread(target=self._listen, daemon=True)
        listener.start()
        try:
            while not self._signals and listener.is_alive():
                self._follow_robot()
        finally:
            self.finished = True
            listener.join()
            self.cycle.stop(messages.SHUTDOWN)
            deadline = self.now() + FAREWELL_TIME
            # An answer that is under way may yet switch the motors on, so wait a few cycles.
            calm = 0
            while calm < 3 and self.now() < deadline:
                self._follow_robot()
                calm = 0 if self._robot.powered else calm + 1
        if self._failure is not None:
            raise self._failure

    def _follow_robot(self) -> None:
        reading = wire.decode_reading(self._peer.receive(wire.PERIOD))
        with self._lock:
            now = self.now()
            if reading and (sample := self._robot.take(reading)):
                self._heard = now
            elif now - self._heard > MAX_INTERVAL and now - self._ticked >= wire.PERIOD:
                sample = self._robot.miss()
            else:
                return
            self._ticked = now
            self.link.begin_cycle()
            self.link.send(messages.SAMPLE, self.cycle.status() + sample)

    def _listen(self) -> None:
        try:
            while not self.finished:
                self.wait(wire.PERIOD, self.now())
        except InputError as error:
            self._failure = error

    def handle(self, kind: int, body: bytes) -> None:
        with self._lock:
            if kind == messages.SEQUENCE:
                self._robot.offer(body, self.now() - self._heard)
            elif kind == messages.TRIGGERED_SEQUENCE:  # That robot sends every sample.
                self._robot.offer(split_triggered(body)[0], self.now() - self._heard)
            elif kind == messages.PROGRAM:
                self._robot.load(body)
            else:
                super().handle(kind, body)


def main() -> int:
    signals = note_signals()
    try:
        values = resolve(SETTINGS, parse_pairs(sys.argv[1:]))
        key, peer = load_key(values["key_file"]), wire.Peer(values["robot"], is_robot=True)
        try:
            link = AgentLink(key, "127.0.0.1", values["port"])
        except OSError as error:
            raise InputError(f"cannot listen on port {values['port']}: {error.strerror}") from None
        Adapter(peer, link, signals).run()
    except InputError as error:
        print(f"twipr: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
