"""Feeds the filter every cycle that a sample tells of, and plans from its ensemble."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from twipr_brick.messages import STANDBY
from twipr_controller.commitments import Commitments
from twipr_controller.interface import Array, Controller, Design, Sample
from twipr_controller.lateness import Lateness
from twipr_controller.references import Preview
from twipr_controller.replaced.candidates import Candidates
from twipr_controller.replaced.ensemble import MOTOR_LEFT, MOTOR_RIGHT, PITCH
from twipr_controller.replaced.hand import HELD_PITCH_ERROR, LEAD, WILD_RATE, Hand
from twipr_controller.replaced.tuning import load_tuning
from twipr_controller.settings import MAX_DELAY, MAX_HORIZON

OFF = 0  # `Sample.source` while the hand still holds the robot.
ROW = 5  # Numbers in a row of history: gyro rate, both motor angles, both voltages.
LOST_PITCH = 1.0  # rad; no balancing robot leans so far, so the filter has gone astray.
LOST_CYCLES = 5  # An encoder that is far off so often in a row has jumped for good.


class FirstObserver(Controller):
    """The released design. Only `Observer` builds it, from a design that it has checked."""

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        tuning = load_tuning(design.options)
        self.candidates = Candidates(design, tuning)
        self._use_history, self._mind_hand = bool(tuning["history"]), bool(tuning["hand"])
        known = design.experiment if tuning["preview"] else replace(design.experiment, steps=())
        most = 0 if design.fixed_delay else MAX_DELAY - design.delay
        self._lateness = Lateness(design.period, most)
        self._preview = Preview(known, design.period, design.delay + most + design.horizon + 1)
        self._commitments = Commitments(design.delay)
        # A first sample does not reach these kernels, and the second must not wait for them.
        self.candidates.update(0.0, 0.0, design.period, np.zeros(ROW))
        self.reset()

    @property
    def estimate(self) -> Array:
        """The state, the gyro's bias and the robot's parameters, indexed as in `ensemble`."""
        return self.candidates.leader.filter.mean

    def reset(self) -> None:
        self.candidates.forget()
        self._commitments.reset()
        self._lateness.reset()
        self._hand = Hand(self.design.model)
        self._step: int | None = None
        self._time = 0.0
        self._held_at: float | None = None  # The lift's pitch, until the motors first run.
        self._voltages = (0.0, 0.0)
        self._batteries: deque[float] = deque(maxlen=3)
        self._sequence = np.zeros((2, 0))

    def succeed(self, previous: Controller) -> None:
        if isinstance(previous, FirstObserver):
            self.candidates.succeed(previous.candidates)
            self._commitments, self._sequence = previous._commitments, previous._sequence
            self._lateness, self._hand = previous._lateness, previous._hand
            self._step, self._time = previous._step, previous._time
            self._held_at, self._voltages = previous._held_at, previous._voltages

    def plan(self, sample: Sample) -> Array:
        self.observe(sample)
        return self.plan_from_estimate(sample)

    def plan_from_estimate(self, sample: Sample) -> Array:
        """The rest of `plan`, after `observe`."""
        self._lateness.update(sample)
        delay = self.design.delay
        committed = self._commitments.before(sample, delay + self._lateness.periods)
        # Columns that will be past when the sequence arrives repeat what was sent for them.
        past, references = committed[:, delay:], self._preview.ahead(sample)
        if self._held_at is not None:
            # The robot does not tip while it waits in the hand for its first voltage.
            waiting = int(np.append(committed.any(axis=0), True).argmax())
            committed, references = committed[:, waiting:].copy(), references[waiting:]
        leader, mean = self.candidates.leader, self.estimate
        if self._hand.suspected:
            references = references.copy()
            references[:, 0] += LEAD * ((mean[MOTOR_LEFT] + mean[MOTOR_RIGHT]) / 2 + mean[PITCH])
        # The middle one of three, so that one wrong reading limits no voltage.
        self._batteries.extend([sample.battery_voltage] * (1 if self._batteries else 3))
        battery = sorted(self._batteries)[1]
        # A planner of the first release takes no time.
        timed = "elapsed" in leader.planner.plan.__code__.co_varnames
        self._sequence = leader.planner.plan(
            leader.filter.members, committed, references, battery, *[sample.time] * timed
        )
        self._commitments.add(sample, self._sequence)
        if past.size:
            self._sequence = np.concatenate((past, self._sequence), axis=1)[:, : MAX_HORIZON + 1]
        return self._sequence

    def observe(self, sample: Sample) -> None:
        """Bring `estimate` up to `sample`."""
        rows = self._rows_since(sample)
        if rows is None:
            self._start(sample)
        else:
            # Whole microseconds, as the agent counts, so that lost samples change no bit.
            interval = max(round((sample.time - self._time) / len(rows), 6), 1e-4)
            for row in rows:
                self._take(row, interval)
            if not abs(self.estimate[PITCH]) < LOST_PITCH:
                self.candidates.forget()
                self._start(sample)
            elif self.candidates.leader.filter.strange_cycles >= LOST_CYCLES:
                self._start(sample)
        self._step, self._time = sample.step, sample.time

    def _rows_since(self, sample: Sample) -> list[Array] | None:
        """A row for each cycle since the last sample; None if some cannot be told."""
        if self._step is None or sample.step <= self._step:
            return None
        count, history = sample.step - self._step, sample.history
        known = min(count, len(history) // ROW if self._use_history else 1)
        rows = []
        if known < count:
            if sample.source in (OFF, STANDBY) or count > self._sequence.shape[1]:
                return None
            # The history does not reach back, but the robot was most likely playing our plan.
            for missed in range(1, count - known + 1):
                voltages = self._sequence[:, max(0, missed - self.design.delay)]
                rows.append(np.array([math.nan, math.nan, math.nan, *voltages]))
        for end in range(len(history) - (known - 1) * ROW, len(history) + 1, ROW):
            row = np.array(history[end - ROW : end], dtype=float)
            row[0] -= sample.gyro_offset
            rows.append(row)
        return rows

    def _take(self, row: Array, interval: float) -> None:
        left, right = self._voltages
        if self._held_at is None or left or right:
            self._held_at = None
            self.candidates.update(left, right, interval, row)
            if self._hand.may_hold:
                self._hand.update(row, interval)
            if self._hand.suspected:
                self.candidates.leader.filter.doubt_pitch(HELD_PITCH_ERROR)
        elif abs(row[0]) < WILD_RATE:
            # Until the motors run a hand holds the robot, which the model knows nothing of.
            self._held_at += interval * row[0]
            self._hold(self._held_at, row)
        self._voltages = (row[3], row[4])

    def _hold(self, pitch: float, row: Array) -> None:
        self._held_at = pitch
        self.candidates.hold(pitch, row)
        if self._mind_hand:
            self._hand.start(pitch, row)

    def _start(self, sample: Sample) -> None:
        row = np.array(
            [sample.gyro_rate - sample.gyro_offset, sample.motor_left, sample.motor_right]
        )
        self._voltages = (sample.voltage_left, sample.voltage_right)
        if sample.source == OFF:
            self._hold(sample.pitch, row)
            return
        self._held_at, self._hand.may_hold, model = None, False, self.design.model
        common = sample.wheel_rate - sample.pitch_rate
        turn = sample.yaw_rate * model.track / (2 * model.wheel_radius)
        rates = (common - turn, common + turn)
        self.candidates.start(sample.filtered_pitch, row, rates)
