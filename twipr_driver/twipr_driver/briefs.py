"""From the brief that an agent sends early to the whole sample that it stands for."""

import math
import struct
from typing import NamedTuple

from twipr_brick import messages
from twipr_brick.estimator import Estimator
from twipr_brick.messages import (
    BRIEF_DETAILS,
    BRIEF_STATE,
    BRIEF_TAIL,
    HISTORY_LENGTH,
    HISTORY_ROW,
    SAMPLE_LAYOUT,
    MalformedError,
)
from twipr_brick.reference import clip

KEPT_ROWS = 256


class _Details(NamedTuple):
    """`BRIEF_DETAILS`. The counts are those before this cycle."""

    session: int
    first_cycle: int  # That of step 0.
    program: int
    lost_total: int
    late_total: int
    longest_burst: int
    standby_total: int
    overruns: int
    rejected: int
    delay: int
    period: float
    gyro_offset: float
    yaw_per_radian: float
    # The filter's pitch is its predicted one, plus these times gyro rate and motor angle.
    pitch_per_rate: float
    pitch_per_angle: float


class Briefs:
    """Keeps the details and the history that have arrived, since a brief leaves those out."""

    def __init__(self) -> None:
        self._details: _Details | None = None
        self._details_cycle = -1
        self._session = -1
        self._rows: dict[int, bytes] = {}  # By cycle.

    @property
    def late_total(self) -> int:
        """As the briefs last gave it."""
        return self._details.late_total if self._details else 0

    def _keep(self, session: int, cycle: int, history: bytes) -> None:
        if session != self._session:
            self._session, self._rows, self._details_cycle = session, {}, -1
        for end in range(len(history), 0, -HISTORY_ROW.size):
            self._rows[cycle] = history[end - HISTORY_ROW.size : end]
            cycle -= 1
        while len(self._rows) > KEPT_ROWS:
            del self._rows[next(iter(self._rows))]

    def _history(self, cycle: int) -> bytes:
        first = cycle
        while first - 1 in self._rows and cycle - first + 1 < HISTORY_LENGTH:
            first -= 1
        return b"".join(self._rows[each] for each in range(first, cycle + 1))

    def note(self, sample: bytes) -> None:
        """Keep the history of a whole sample."""
        history = sample[SAMPLE_LAYOUT.size :]
        if history and not len(history) % HISTORY_ROW.size:
            self._keep(*messages.answered(sample), history)

    def expand(self, brief: bytes) -> bytes:
        """The sample, as the agent itself works it out afterwards. Raises MalformedError."""
        try:
            return self._expand(brief)
        except (ArithmeticError, struct.error):
            raise MalformedError("a brief is cut short, or a number is out of range") from None

    def _expand(self, brief: bytes) -> bytes:
        (
            *estimates, time, integral, predicted_pitch, wheel_angle, wheel_rate, yaw, yaw_rate,
            read_time, last_cycle, detailed,
        ) = BRIEF_STATE.unpack_from(brief)  # fmt: skip
        (
            gyro, left, right, interval, battery, voltage_left, voltage_right,
            round_trip, actuation_delay, slack, age, silence,
        ) = BRIEF_TAIL.unpack(brief[-BRIEF_TAIL.size :])  # fmt: skip
        middle, known = brief[BRIEF_STATE.size : -BRIEF_TAIL.size], self._details
        if detailed:
            known = _Details._make(BRIEF_DETAILS.unpack_from(middle))
            middle = middle[BRIEF_DETAILS.size :]
        if known is None or len(middle) % HISTORY_ROW.size:
            raise MalformedError("a brief lacks its details, or has the wrong length")

        cycle, rate = last_cycle + 1, gyro - known.gyro_offset
        estimator = Estimator.resumed(known.yaw_per_radian, *estimates)
        estimator.update(rate, left, right, interval)
        integral += interval * (estimator.wheel_angle - wheel_angle)
        angle = (left + right) * 0.5
        pitch = predicted_pitch + known.pitch_per_rate * rate + known.pitch_per_angle * angle
        sample = SAMPLE_LAYOUT.pack(
            known.session, cycle, cycle - known.first_cycle, known.program,
            messages.BALANCING, messages.NO_REASON, messages.NETWORK, known.delay, age, age > 0,
            known.period, time + interval,
            estimator.wheel_angle, estimator.pitch, estimator.wheel_rate, estimator.pitch_rate,
            estimator.yaw, estimator.yaw_rate, integral, clip(pitch, math.pi),
            wheel_angle, wheel_rate, yaw, yaw_rate,
            gyro, known.gyro_offset, left, right, battery, voltage_left, voltage_right,
            interval, read_time, round_trip, actuation_delay, slack,
            known.lost_total + (age > 0), max(known.longest_burst, silence), known.standby_total,
            known.overruns, known.rejected,
        )  # fmt: skip
        row = HISTORY_ROW.pack(gyro, left, right, voltage_left, voltage_right)
        self._keep(known.session, cycle, middle + row)
        if detailed and cycle > self._details_cycle:
            self._details, self._details_cycle = known, cycle
        return sample + self._history(cycle)
