"""The driver's decisions, without ROS or sockets: whom to listen to and what to tell the agent."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from twipr_brick import messages
from twipr_brick.messages import KEEP, START, STOP, Program, Sample
from twipr_brick.reference import COMMAND_TIMEOUT, clip

REPEAT_INTERVAL = 0.2  # s between keep-alives, and between copies of a program
STOP_INTERVAL = 0.05  # s between copies of a stop
RELEASE_TIME = 0.5  # s of unanswered samples after which another controller may take over
REQUEST_TIME = 2.0  # s for which a start is repeated; later it would come as a surprise
MAX_PROGRAMS = 16
_LONGEST_QUIET = 0.7  # s between keep-alives while the controller withholds its answers


class _Offer(NamedTuple):
    """A controller's program, its bytes, and the number by which samples name it."""

    program: Program
    body: bytes
    number: int


class Session:
    """Times are in s on any one steady clock. `send` takes a packet's kind and body."""

    def __init__(self, send: Callable[[int, bytes], None], autostart: bool = False) -> None:
        self.latest: Sample | None = None
        self.controller = ""
        self.awaited: set[str] = set()  # Robots that must be ready too before an autostart.
        self.simulated = False
        self._send = send
        self._reported: tuple[Sample, float] | None = None  # And when.
        self._autostart = autostart
        self._programs: dict[str, _Offer] = {}
        self._unanswered = 0.0
        self._withheld = 0  # Answers in a row.
        self._sequenced = False  # A sequence has gone out since the last sample.
        self._ordered = self._programmed = self._commanded = -math.inf
        self._command = (0.0, 0.0)
        self._stopping = False
        self._start: tuple[int, float] | None = None  # The session to leave, and when asked.

    @property
    def program(self) -> Program | None:
        """The program of the controller that is listened to."""
        known = self._programs.get(self.controller)
        return known.program if known else None

    @property
    def ready(self) -> bool:
        """Whether a controller answers, and the agent holds its program."""
        known = self._programs.get(self.controller)
        return known is not None and self.latest is not None and self.latest.program == known.number

    def offer_program(self, controller: str, program: Program) -> None:
        """Keep a controller's program. Raises MalformedError if the agent would refuse it."""
        body = messages.encode_program(program)
        if (len(program.gain), len(program.filter)) != (messages.GAIN_SIZE, messages.FILTER_SIZE):
            raise messages.MalformedError("a program's gain or filter has the wrong size")
        messages.decode_program(body)
        self._programs[controller] = _Offer(program, body, messages.program_id(body))
        if len(self._programs) > MAX_PROGRAMS:
            del self._programs[next(name for name in self._programs if name != self.controller)]

    def listens_to(self, controller: str) -> bool:
        """Whether this controller has the robot, or can have it now."""
        if not self.controller and controller in self._programs:
            self.controller = controller
        return bool(controller) and controller == self.controller

    def forward(
        self,
        session: int,
        cycle: int,
        left: Sequence[float],
        right: Sequence[float],
        silence: bytes = b"",
    ) -> bool:
        """Pass on a sequence of the controller that is listened to. False if it is misshapen.

        A triggered one comes with what `encode_silence` gives, and with empty rows is withheld.
        """
        self._withheld = self._withheld + 1 if silence and not len(left) else 0
        if self._withheld and self.latest is not None:
            # The next sequence will do as a sign of life, unless that takes too long.
            self._sequenced = bool(self._withheld % int(_LONGEST_QUIET / self.latest.period))
        self._unanswered = 0.0
        if len(left) != len(right):
            return False
        if len(left):
            try:
                body = messages.encode_sequence(session, cycle, [*left, *right])
            except messages.MalformedError:
                return False
            self._send(
                messages.TRIGGERED_SEQUENCE if silence else messages.SEQUENCE, body + silence
            )
            self._sequenced = True
        return True

    def is_new(self, sample: Sample) -> bool:
        """Whether `sample` was neither seen nor overtaken."""
        last = self.latest
        return last is None or sample.session != last.session or sample.cycle > last.cycle

    def observe(self, sample: Sample, now: float) -> None:
        """Take note of a new sample, and send what the agent still lacks."""
        self.latest = sample
        self._unanswered = self._unanswered + sample.period if self.controller else 0.0
        if self._unanswered > RELEASE_TIME:
            self.controller = ""
        known = self._programs.get(self.controller)
        if known and sample.program != known.number and now - self._programmed > REPEAT_INTERVAL:
            self._programmed = now
            self._send(messages.PROGRAM, known.body)

        action = self._action(sample, now)
        moving = self._command != (0.0, 0.0)
        if now - self._commanded > COMMAND_TIMEOUT:
            self._command = (0.0, 0.0)
        # A sequence shows as well that the driver is there, and each packet costs the brick time.
        sequenced, self._sequenced = self._sequenced, False
        if action != KEEP or moving or (not sequenced and now - self._ordered > REPEAT_INTERVAL):
            self._order(action, sample.session, now)

    def note_reported(self, sample: Sample, now: float, simulated: bool) -> None:
        """Take note of a reported cycle. The simulator reports each, also through a cut link."""
        self._reported, self.simulated = (sample, now), simulated

    def moment(self, now: float) -> tuple[int, float]:
        """The attempt's session, and the time since its loop closed. Zeros before any sample."""
        if self._reported is None:
            return (self.latest.session, self.latest.time) if self.latest else (0, 0.0)
        sample, heard = self._reported
        # A real robot balances on while it is not heard.
        unheard = sample.phase == messages.BALANCING and not self.simulated
        return sample.session, sample.time + (now - heard) * unheard

    def _action(self, sample: Sample, now: float) -> int:
        idle = sample.phase == messages.IDLE
        if self._stopping:
            self._stopping = not idle
            return KEEP if idle else STOP
        if self._start is not None:
            session, asked = self._start
            if sample.session == session and now - asked < REQUEST_TIME:
                return START
            self._start = None
        fresh = idle and sample.reason == messages.NO_REASON
        return START if self._autostart and fresh and self.ready and not self.awaited else KEEP

    def _order(self, action: int, session: int, now: float) -> None:
        self._ordered = now
        self._send(messages.ORDER, messages.ORDER_LAYOUT.pack(action, session, *self._command))

    def request_start(self, now: float) -> None:
        """Have the agent calibrate, and then wait to be lifted."""
        if self.latest is not None:
            self._stopping, self._start = False, (self.latest.session, now)

    def request_stop(self, now: float) -> None:
        """Have the agent switch the motors off. This is repeated until it has."""
        self._stopping, self._start, self._autostart = True, None, False
        self._order(STOP, 0, now)

    def repeat_stop(self, now: float) -> None:
        """Call often. A stop must get through even while no sample does."""
        if self._stopping and now - self._ordered > STOP_INTERVAL:
            self._order(STOP, 0, now)

    def drive(self, speed: float, yaw_rate: float, now: float) -> None:
        """Command a forward speed (m/s) and a yaw rate (rad/s). The agent limits both."""
        if (program := self.program) is None:
            return
        if not (math.isfinite(speed) and math.isfinite(yaw_rate)):
            speed = yaw_rate = 0.0
        was_moving = self._command != (0.0, 0.0)
        self._command = (clip(speed / program.wheel_radius, 1e3), clip(yaw_rate, 1e3))
        self._commanded = now
        if was_moving and self._command == (0.0, 0.0) and self.latest is not None:
            self._order(KEEP, self.latest.session, now)
