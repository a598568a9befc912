"""A robot that runs NCSbench's program, under our cycle with its estimator and its guards."""

import math
from collections.abc import Callable, Sequence

from twipr_brick import messages
from twipr_brick.cycle import Cycle
from twipr_brick.guard import MAX_INTERVAL
from twipr_brick.hardware import Hardware, HardwareError
from twipr_brick.reference import clip
from twipr_driver.ncsbench import wire
from twipr_driver.ncsbench.wire import PERIOD, Column, Reading

SUPPLY_VOLTAGE = 8.087  # V; that robot does not measure its battery, and assumes this.
# It plays columns 0, 0, 1, ..., 9 as answers stay away, and then keeps the last for good.
HELD_COLUMN = 9
LYING_RATE = 0.3  # rad/s; a robot that turns faster is no longer at the rest pitch.
MAX_GAP = int(MAX_INTERVAL / PERIOD)


def arrange(columns: Sequence[Column]) -> list[Column]:
    """Our sequence as that robot needs it.

    The first miss repeats column 0 whatever is sent, so our column 1 is left out, and each
    later one acts when it was meant to. The column that it would hold for good stays zero.
    """
    return [*columns[:1], *columns[2:]][:HELD_COLUMN]


class _Readings(Hardware):
    """The cycle's view of the last packet."""

    def __init__(self) -> None:
        self.reading: Reading | None = None
        self.wanted: Column = (0.0, 0.0)

    def read(self) -> tuple[float, float, float, float]:
        if (reading := self.reading) is None:
            raise HardwareError("the NCSbench robot is silent")
        return reading.gyro_rate, reading.motor_left, reading.motor_right, SUPPLY_VOLTAGE

    def drive(self, left: float, right: float) -> tuple[float, float]:
        self.wanted = (left, right)
        reading = self.reading
        return (reading.voltage_left, reading.voltage_right) if reading else (0.0, 0.0)

    def stop(self) -> None:
        self.wanted = (0.0, 0.0)

    def show(self, phase: int, reason: int, source: int) -> None:
        """The robot works its own lights."""

    def button(self) -> int:
        return messages.KEEP


class RemoteRobot:
    """Ticks `cycle` with each reading. It knows no clock or socket; `send` reaches the robot."""

    def __init__(self, send: Callable[[bytes], None], session: int = 0) -> None:
        self._readings = _Readings()
        self.cycle = Cycle(self._readings, session)
        self._send = send
        self._time = 0.0  # The cycle's clock, s. It moves by the robot's intervals.
        self._taken_at = 0.0  # When the robot took its last reading, on its own clock.
        self._program: messages.Program | None = None
        self._sample: messages.Sample | None = None
        self._number = math.inf
        self._fresh = self._engaged = False

    @property
    def powered(self) -> bool:
        """Whether the robot last said that its motors are on."""
        reading = self._readings.reading
        return reading is not None and bool(reading.voltage_left or reading.voltage_right)

    def load(self, body: bytes) -> None:
        """Take a program. Raises InputError if the robot cannot keep its timing."""
        try:
            self._program = messages.decode_program(body)
        except messages.MalformedError:
            return
        wire.check_timing(self._program.period, self._program.delay)
        self.cycle.load(body)

    def miss(self) -> bytes:
        """Run a cycle for a robot that has fallen silent. Returns the sample."""
        self._readings.reading = None
        return self._tick(PERIOD)

    def take(self, reading: Reading) -> bytes | None:
        """Run the cycle for one packet. Returns the sample, or None if the packet is old."""
        last = self._readings.reading
        if last is not None and reading.number <= last.number:
            return None
        # Only a restart of its program is a person's start; coming back from an outage is not.
        if reading.number < self._number:
            self._fresh, self._engaged = True, False
        self._number = reading.number
        interval = self._interval(reading, last)
        if last is not None and (gap := reading.number - last.number) <= MAX_GAP:
            interval /= gap
            self._bridge(last, reading, gap, interval)
        self._readings.reading = reading
        if self.powered or abs(reading.gyro_rate - reading.gyro_offset) > LYING_RATE:
            self._fresh = False
        if self._fresh and self._program is not None:
            self._begin(reading)
        body = self._tick(interval)
        self._answer_at_once()
        return body

    def _interval(self, reading: Reading, last: Reading | None) -> float:
        """A packet tells only the previous cycle's times, but the robot reads as it has acted."""
        acted = reading.read_at < reading.actuated_at
        taken_at = reading.actuated_at if acted else reading.read_at + PERIOD
        interval, self._taken_at = taken_at - self._taken_at, taken_at
        if last is None:
            return PERIOD
        # Another implementation of the format may leave the times empty.
        return interval if interval > 0 else (reading.number - last.number) * PERIOD

    def _bridge(self, last: Reading, reading: Reading, gap: int, interval: float) -> None:
        """Keep the cycle in step through lost packets, on readings in between."""
        for index in range(1, gap):
            pairs = zip(last[1:], reading[1:], strict=True)
            between = (old + (new - old) * index / gap for old, new in pairs)
            self._readings.reading = Reading(last.number + index, *between)
            self._tick(interval)

    def _begin(self, reading: Reading) -> None:
        """The robot sends once someone has pressed its button and it has calibrated itself.

        That person may lift it at any moment now, so the cycle adopts the robot's offset.
        """
        self._fresh = False
        self.cycle.start()
        self._readings.reading = reading._replace(gyro_rate=reading.gyro_offset)
        while self.cycle.phase == messages.CALIBRATING:
            self._tick(PERIOD)
        self._readings.reading = reading

    def _tick(self, interval: float) -> bytes:
        self._time += interval
        body = self.cycle.tick(self._time)
        self._sample = messages.decode_sample(body)
        return body

    def _on_board(self) -> bool:
        source = self._sample.source if self._sample else messages.OFF
        return source in (messages.LOCAL, messages.STANDBY)

    def _answer_at_once(self) -> None:
        if self.cycle.phase != messages.BALANCING:
            # That robot never stops by itself. Before the first attempt, though, any answer
            # would turn its lights green.
            if self._engaged or self.powered:
                self._answer([])
        elif self._on_board():
            self._answer([self._readings.wanted])

    def offer(self, body: bytes, age: float) -> None:
        """Pass on a sequence that came `age` (s) after the last reading, if the cycle takes it."""
        rejected = self.cycle.rejected
        self.cycle.receive(body, self._time + age)
        taken = self.cycle.phase == messages.BALANCING and self.cycle.rejected == rejected
        if taken and self._program is not None and self._sample and not self._on_board():
            # That robot takes every sequence for the answer to its last reading.
            passed = self._sample.cycle - messages.answered(body)[1]
            limit = self._program.voltage_limit
            volts = [clip(voltage, limit) for voltage in messages.decode_sequence(body)[2]]
            half = len(volts) // 2
            self._answer(arrange(list(zip(volts[:half], volts[half:], strict=True))[passed:]))

    def _answer(self, columns: Sequence[Column]) -> None:
        if (reading := self._readings.reading) is not None:
            self._engaged = True
            self._send(wire.encode_answer(reading.number, self._time, columns))
