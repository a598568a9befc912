"""Who sends in the next slot of a shared medium."""

import itertools
import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from twipr_brick import messages
from twipr_brick.messages import Sample
from twipr_description.plant import load_plant
from twipr_simulation.network.channel import Station
from twipr_simulation.network.datagram import DOWN


@dataclass(eq=False, slots=True)
class Request:
    """A packet that waits for a slot, as far as the base station knows of it."""

    robot: int  # Its place in the fleet, from 0.
    direction: str  # "up" for a sample, "down" for an answer
    since: float = 0.0  # s; when it asked for a slot
    sample: Sample | None = None  # The newest of that robot to have arrived.
    sampled_at: float = math.nan  # s; when that was taken, or else when the robot first asked


class Scheduler:
    """It runs at the base station, and sees no packet before that has arrived."""

    random: random.Random  # It follows the trial's seed, and is there from `start` on.

    def start(self, station: Station, period: float) -> None:
        """Called before the first slot. `station.fleet` robots each sample every `period` (s)."""

    def hear(self, robot: int, sample: Sample) -> None:
        """A sample has arrived."""

    def pick(self, time: float, waiting: Sequence[Request]) -> Request | None:
        """Which of the `waiting` gets the slot that begins at `time` (s). None leaves it empty."""
        raise NotImplementedError("a scheduler needs pick")


class _AnswersFirst(Scheduler):
    """A sample is of no use without its answer, so ours differ only in whose sample comes next."""

    def urgency(self, time: float, request: Request) -> float:
        """The sample with the largest is sent."""
        raise NotImplementedError

    def pick(self, time: float, waiting: Sequence[Request]) -> Request:
        for request in waiting:
            if request.direction == DOWN:
                return request
        return max(waiting, key=lambda request: self.urgency(time, request))


class RoundRobin(_AnswersFirst):
    """The robots take turns in a fixed order. One that has nothing to send is passed over."""

    def start(self, station: Station, period: float) -> None:
        self._fleet, self._last = station.fleet, -1

    def urgency(self, time: float, request: Request) -> float:
        return -((request.robot - self._last - 1) % self._fleet)

    def pick(self, time: float, waiting: Sequence[Request]) -> Request:
        picked = super().pick(time, waiting)
        if picked.direction != DOWN:
            self._last = picked.robot
        return picked


class MaxAge(_AnswersFirst):
    """The robot whose newest sample at the base station is oldest."""

    def urgency(self, time: float, request: Request) -> float:
        return time - request.sampled_at


class MaxError(_AnswersFirst):
    """The robot whose unstable mode is known worst, in the mean square (Ayan et al.).

    A linear model carries that mode z from one sample to the next: z' = pole z + gain u + noise.
    After n cycles its error has the variance of the noise, times the sum of pole^2i for i < n.
    Each robot's noise is learnt from how far its readings are from the prediction.
    """

    _MEMORY = 3.0  # s

    def start(self, station: Station, period: float) -> None:
        # Imported late: they load the compiler.
        from twipr_description.dynamics import PITCH, PITCH_RATE, WHEEL_RATE, YAW
        from twipr_description.linear import discretise, linearise

        a, b = discretise(*linearise(load_plant("ev3")), period)
        poles, vectors = np.linalg.eig(a[:YAW, :YAW].T)  # The states before the yaw.
        unstable = np.argmax(poles.real)
        weights = (vectors[:, unstable] / vectors[PITCH, unstable]).real
        self._period, self._pole = period, float(poles[unstable].real)
        self._weights = weights[[PITCH, WHEEL_RATE, PITCH_RATE]].tolist()
        self._gain = float(weights @ b[:YAW, 0])  # Of either motor.
        self._noise: dict[int, tuple[float, int]] = {}  # The variance, and from how many cycles.
        self._usual = 1.0  # The fleet's mean.
        self._steps: dict[int, int] = {}  # Of each robot's last sample.

    def _innovations(self, sample: Sample) -> Iterator[float]:
        """The mode's errors over one cycle, from the readings that `sample` repeats, newest first.

        Errors between the samples that arrive would depend on how often their robot is served.
        """
        rows, pitch, later = messages.rows(sample.history, 5), sample.filtered_pitch, None
        on_pitch, on_wheel_rate, on_pitch_rate = self._weights
        for (gyro, left, right, on_left, on_right), (_, left_before, right_before, _, _) in zip(
            rows[::-1], rows[-2::-1], strict=False
        ):
            rate = gyro - sample.gyro_offset
            wheel_rate = (left + right - left_before - right_before) / 2 / self._period + rate
            mode = on_pitch * pitch + on_wheel_rate * wheel_rate + on_pitch_rate * rate
            if later is not None:
                yield later - self._pole * mode - self._gain * (on_left + on_right)
            later, pitch = mode, pitch - self._period * rate

    def hear(self, robot: int, sample: Sample) -> None:
        new, self._steps[robot] = sample.step - self._steps.get(robot, 0), sample.step
        variance, count = self._noise.get(robot, (0.0, 0))
        if sample.source == messages.NETWORK:  # In the hand, the model does not hold.
            for error in itertools.islice(self._innovations(sample), max(0, new)):
                count += 1
                variance += max(1 / count, self._period / self._MEMORY) * (error**2 - variance)
            self._noise[robot] = variance, count
            self._usual = sum(each for each, _ in self._noise.values()) / len(self._noise) or 1.0

    def urgency(self, time: float, request: Request) -> float:
        # Until a robot is known, it counts as like the others.
        variance, count = self._noise.get(request.robot, (0.0, 0))
        known = min(1.0, count * self._period / self._MEMORY)
        cycles = (time - request.sampled_at) / self._period + 1
        growth = math.expm1(min(200.0, 2 * cycles * math.log(self._pole)))
        return (known * variance + (1 - known) * self._usual) * growth


SCHEDULERS = {"round-robin": RoundRobin, "max-age": MaxAge, "max-error": MaxError}
