"""From the compact sample that an agent sends early to the whole sample that it stands for."""

import struct
from types import SimpleNamespace
from typing import Any

from twipr_brick import messages
from twipr_brick.balance import Balance
from twipr_brick.cycle import pack_sample
from twipr_brick.estimator import ANGLE_COLUMN, FILTER_COLUMNS, GYRO_COLUMN
from twipr_brick.messages import (
    COMPACT_READINGS,
    HISTORY_LENGTH,
    HISTORY_ROW,
    SAMPLE_LAYOUT,
    MalformedError,
)
from twipr_brick.signals import COMPACT_DETAILS, COMPACT_STATE, PITCH

KEPT_ROWS = 256
_restore_state, _restore_details = COMPACT_STATE.restorer(), COMPACT_DETAILS.restorer()


class _CopiedBalance(Balance):
    """The agent's own estimates, without its guard and its screening, whose state is not sent."""

    def __init__(self) -> None:
        values: Any = dict.fromkeys(messages.Program._fields, 1)
        blank = {"filter": (0.0,) * messages.FILTER_SIZE, "steps": ()}
        super().__init__(messages.Program(**values | blank), 0.0, 0.0)
        copy: Any = self
        copy.program, copy.filter.predicted = SimpleNamespace(), [0.0] * 5
        copy.guard = SimpleNamespace(watch=lambda *_: messages.NO_REASON)
        self.source, self._tuned_for = messages.NETWORK, self.filter.pitch_gains

    def look_ahead(self) -> None:
        """The agent has done that. Only the filter's gains for the pitch are still to be set."""
        if self.filter.pitch_gains != self._tuned_for:
            self._tuned_for = gains = self.filter.pitch_gains
            matrix, row = [0.0] * messages.FILTER_SIZE, PITCH * FILTER_COLUMNS
            matrix[row + GYRO_COLUMN], matrix[row + ANGLE_COLUMN] = gains
            self.filter.retune(matrix)

    def reject_outliers(
        self, rate: float, left: float, right: float, interval: float
    ) -> tuple[float, float, float]:
        return rate, left, right


class CompactSamples:
    """Keeps the details and the history that have arrived, since a compact sample omits those."""

    def __init__(self) -> None:
        self._cycle = SimpleNamespace(
            phase=messages.BALANCING, reason=messages.NO_REASON, lift=SimpleNamespace()
        )
        self._balance = _CopiedBalance()
        self.late_total = 0  # As the newest details give it.
        self._details, self._details_cycle = b"", -1
        self._session = -1
        self._rows: dict[int, bytes] = {}  # By cycle.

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

    def expand(self, compact: bytes) -> bytes:
        """The sample, as the agent itself works it out afterwards. Raises MalformedError."""
        try:
            return self._expand(compact)
        except (ArithmeticError, struct.error):
            text = "a compact sample is cut short, or a number is out of range"
            raise MalformedError(text) from None

    def _expand(self, compact: bytes) -> bytes:
        cycle, balance, playback = self._cycle, self._balance, self._balance.playback
        _restore_state(cycle, balance, compact)
        (
            gyro, left, right, cycle.interval, battery, voltage_left, voltage_right,
            playback.round_trip, actuation_delay, cycle.slack, playback.age, playback.silence,
        ) = COMPACT_READINGS.unpack(compact[-COMPACT_READINGS.size :])  # fmt: skip
        rows, details = compact[COMPACT_STATE.layout.size : -COMPACT_READINGS.size], self._details
        if cycle.detailed:
            details, rows = rows[: COMPACT_DETAILS.layout.size], rows[COMPACT_DETAILS.layout.size :]
        if not details or len(rows) % HISTORY_ROW.size:
            raise MalformedError("a compact sample lacks its details, or has the wrong length")
        _restore_details(cycle, balance, details)
        cycle.reading = gyro, left, right, battery
        cycle.voltages = voltage_left, voltage_right
        cycle.last_tick, playback.sampled_at = actuation_delay, 0.0
        balance.step, playback.lost = cycle.number - cycle.first_cycle, False

        cycle.number += 1
        # After a withheld sample, no new sequence starts and yet none is missed.
        if playback.age and (playback.silence or playback.round_trip >= 0):
            playback.count_miss()
        balance.observe(gyro - cycle.lift.offset, left, right, battery, 0.0, cycle.interval)
        sample = pack_sample(cycle, balance)

        row = HISTORY_ROW.pack(gyro, left, right, voltage_left, voltage_right)
        self._keep(cycle.session, cycle.number, rows + row)
        if cycle.detailed and cycle.number > self._details_cycle:
            self._details, self._details_cycle = details, cycle.number
            self.late_total = playback.late_total
        return sample + self._history(cycle.number)
