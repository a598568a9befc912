"""NCSbench's controller program, answering our samples."""

import math
import time
import warnings

from twipr_brick import messages
from twipr_driver.ncsbench import wire
from twipr_driver.ncsbench.wire import PERIOD, Reading

REST_PITCH = -1.0325  # rad; that controller integrates its pitch from here, and cannot be reset.
JUST_SHORT = -1e-4  # rad; it engages, and starts to track the bias, as its pitch passes zero.
FIRST_ANSWER_TIME = 2.0  # s


def readings(sample: messages.Sample, first: bool) -> list[Reading]:
    """The packets for one sample of a closed loop.

    The controller hears nothing of the lift, where each lost packet would leave an error in its
    pitch and each second of waiting would wind up its integral. One made-up reading before the
    `first` real one raises its pitch to ours instead.
    """
    # It ignores the packet's offset field, so the offset is taken off here.
    rate = sample.gyro_rate - sample.gyro_offset
    read_at = sample.time - sample.interval + 1.0  # Never 0, which stands for no event.
    answered = math.isfinite(sample.round_trip)
    reading = Reading(
        sample.step + 2,
        read_at,
        read_at + sample.read_time,
        read_at + sample.round_trip if answered else 0.0,
        read_at + sample.interval if answered else 0.0,
        rate,
        sample.motor_left,
        sample.motor_right,
        0.0,
        sample.voltage_left,
        sample.voltage_right,
    )
    if not first:
        return [reading]
    before = min(sample.pitch - rate * PERIOD, JUST_SHORT)
    lift = reading._replace(number=1, gyro_rate=(before - REST_PITCH) / PERIOD)
    return [lift, lift, reading]  # Twice against loss; it drops a repeated number.


class RemoteController:
    """Waits up to `timeout` (s) for each answer."""

    def __init__(self, peer: wire.Peer, timeout: float) -> None:
        self._peer, self._timeout = peer, timeout
        self._session: int | None = None
        self._step = -1
        self._began = 0.0
        self._answered = self._given_up = False

    def answer(self, sample: messages.Sample) -> list[float]:
        """The sequence row by row; empty where the loop is open or no answer came in time."""
        if sample.phase != messages.BALANCING:
            return []
        first = sample.session != self._session
        if first:
            self._session, self._began = sample.session, sample.time
            self._answered = self._given_up = False
        elif sample.step <= self._step or self._gives_up(sample):
            return []
        self._step = sample.step
        packets = readings(sample, first)
        for reading in packets:
            self._peer.send(wire.encode_reading(reading))
        deadline = time.monotonic() + self._timeout
        while (remaining := deadline - time.monotonic()) > 0:
            if answer := wire.decode_answer(self._peer.receive(remaining)):
                self._answered = True
                number, sequence = answer
                if number == packets[-1].number:
                    # As its own robot plays them: the first again on the first miss.
                    columns = [sequence[0], *sequence[:-1]]
                    return [column[side] for side in (0, 1) for column in columns]
        return []

    def _gives_up(self, sample: messages.Sample) -> bool:
        """One left over from another attempt would join in when the numbers pass its last."""
        if not (self._answered or self._given_up) and sample.time - self._began > FIRST_ANSWER_TIME:
            self._given_up = True
            warnings.warn(
                f"the NCSbench controller did not answer in attempt {sample.session}; "
                "it must be started afresh before each attempt",
                stacklevel=2,
            )
        return self._given_up
