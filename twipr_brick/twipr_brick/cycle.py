"""The agent's cycle as a state machine: idle, calibrating, lifting, balancing.

It takes time as an argument and knows no clock or socket, so that the brick, the live simulator
and the lockstep benchmark all run this one object.

The brick takes a third of a period for a cycle, and the answer needs most of the rest. So while
the network is in control, the readings leave first, as a brief, and the estimates follow while
the answer is under way.
"""

import math
import struct
from typing import Callable, Tuple, cast

from twipr_brick import messages
from twipr_brick.balance import Balance
from twipr_brick.guard import FLAT_VOLTAGE
from twipr_brick.hardware import Hardware, HardwareError, SensorError
from twipr_brick.lift import Lift
from twipr_brick.messages import (
    BALANCING,
    BRIEF_STATE,
    BRIEF_TAIL,
    IDLE,
    LOCAL,
    NETWORK,
    OFF,
    STANDBY,
)
from twipr_brick.reference import clip
from twipr_brick.stand_ins import UncheckedHardware

NAN = float("nan")
IDLE_PERIOD = 0.035  # s, until a program says otherwise
# One button stops and starts, and a press meant to stop may come just after the robot did so.
LATE_PRESS = 1.5  # s
DETAILS_CYCLES = 64  # The counts in the details of a brief are renewed at least this often.
_DETAILS_MASK = DETAILS_CYCLES - 1  # The brick has no instruction to divide.


class Cycle:
    """Call `tick` once a period, and `receive` for each sequence that arrives in between.

    With `rounded`, intervals are whole microseconds, so that a simulation does not depend on when
    its clock started.
    """

    def __init__(self, hardware: Hardware, session: int = 0, rounded: bool = True) -> None:
        self._rounded = rounded
        self.session = session
        self.phase = IDLE
        self.reason = messages.NO_REASON
        self.fault = ""  # What the hardware said when it last failed.
        self.period = IDLE_PERIOD
        # The loop around the cycle keeps these up to date, for the samples to report.
        self.read_time = self.slack = 0.0
        self.overruns = self.rejected = 0

        if not callable(getattr(hardware, "check", None)):
            hardware = cast(Hardware, UncheckedHardware(hardware))
        self._hardware = hardware
        self._program = None  # type: messages.Program | None
        self._next_program = None  # type: messages.Program | None
        self._program_id = self._cycle = 0
        self._lift = Lift(0.0)
        self._balance = None  # type: Balance | None
        self._last_tick = None  # type: float | None
        # Gyro rate, both motor angles from where the loop closed, and the battery's voltage.
        self._reading = (0.0, 0.0, 0.0, 0.0)
        self._left_origin = self._right_origin = 0.0
        self._voltages = (0.0, 0.0)
        self._deaf_until = -math.inf
        self._shown = (-1, -1, -1)
        self._interval = IDLE_PERIOD
        self._mean_voltage = 0.0
        self._brief_head = b""
        self._details_due = 0  # Briefs carry the details until this cycle has been answered.
        self._send_brief = None  # type: Callable[[bytes], None] | None

    def load(self, body: bytes) -> None:
        """Take the program in `body` for the next attempt, and its on-board law at once."""
        try:
            program = messages.decode_program(body)
        except messages.MalformedError:
            self.rejected += 1
            return
        self._next_program, self._program_id = program, messages.program_id(body)
        self._details_due = self._cycle + 2
        if self.phase == IDLE:
            self.period = program.period
        elif self._balance is not None:
            self._balance.retune(program)

    def start(self) -> None:
        """Begin an attempt, or calibrate again. The motors stay off until the robot is lifted."""
        if self.phase == BALANCING or self._next_program is None:
            return
        self._program = self._next_program
        self.period = self._program.period
        self.session = (self.session + 1) & 0xFFFFFFFF
        self.phase, self.reason, self.fault = messages.CALIBRATING, messages.NO_REASON, ""
        self._cycle = 0
        self._lift, self._balance = Lift(self._program.rest_pitch), None
        self._show()

    def stop(self, reason: int) -> None:
        """Switch the motors off and end the attempt, if there is one."""
        self._hardware.stop()
        self._voltages = (0.0, 0.0)
        self._mean_voltage, self._send_brief = 0.0, None
        if self.phase == BALANCING and reason not in (messages.BUTTON, messages.REQUESTED):
            self._deaf_until = (self._last_tick or 0.0) + LATE_PRESS
        if self.phase != IDLE:
            self.phase, self.reason = IDLE, reason
            self._show()

    def command(self, wheel_rate: float, yaw_rate: float) -> None:
        """Drive at these rates (rad/s) on top of the experiment, for a moment."""
        if self._balance is not None:
            self._balance.reference.command(wheel_rate, yaw_rate)

    def receive(self, body: bytes, now: float) -> None:
        """Take a control sequence that arrived at `now` (s), if it is sound, new and of use."""
        try:
            session, cycle, voltages = messages.open_sequence(body)
        except messages.MalformedError:
            self.rejected += 1
            return
        balance = self._balance
        if balance is None or self.phase != BALANCING:
            return
        if session != self.session or not balance.playback.offer(cycle, voltages, now):
            self.rejected += 1

    def status(self) -> bytes:
        """What `messages.STATUS_LAYOUT` holds."""
        late = 0 if self._balance is None else self._balance.playback.late_total
        try:
            return messages.STATUS_LAYOUT.pack(late, self._hardware.faults)
        except (AttributeError, struct.error):  # A user's has no `faults`, or means other ones.
            return messages.STATUS_LAYOUT.pack(late, 0)

    def prepare_brief(self, send: Callable[[bytes], None]) -> None:
        """Have the next `tick` give a brief to `send`, if the network is then in control."""
        balance = self._balance
        if balance is None or self.phase != BALANCING or balance.source != NETWORK:
            return
        if balance.step >= balance.last_but_one:  # The last sample says that it is the last.
            return
        self._send_brief = send
        balance.look_ahead()
        estimator, reference, playback = balance.estimator, balance.reference, balance.playback
        cycle = self._cycle
        # An answer shows that the driver has that cycle, and all before it.
        unconfirmed = cycle - playback.newest
        if unconfirmed > 1 or not cycle & _DETAILS_MASK:
            self._details_due = cycle + 1
        detailed = self._details_due > playback.newest
        head = BRIEF_STATE.pack(
            estimator.bias, estimator.wheel_angle, estimator.pitch, estimator.yaw,
            balance.time, balance.wheel_integral, balance.filter.predicted[1],
            reference.wheel_angle, reference.wheel_rate, reference.yaw, reference.yaw_rate,
            self.read_time, cycle, detailed,
        )  # fmt: skip
        if not detailed:
            self._brief_head = head + balance.rows[-1]
            return
        details = messages.BRIEF_DETAILS.pack(
            self.session, cycle - balance.step, self._program_id,
            playback.lost_total, playback.late_total, playback.longest_burst,
            balance.standby_total, self.overruns, self.rejected,
            balance.program.delay, self.period, self._lift.offset, estimator.yaw_per_radian,
            *balance.filter.pitch_gains
        )  # fmt: skip
        self._brief_head = head + details + b"".join(list(balance.rows)[-max(1, unconfirmed) :])

    def tick(self, now: float) -> bytes:
        """Run the cycle that starts at `now` (s): actuate, sense, estimate.

        Returns the sample, or nothing if it has left as a brief.
        """
        interval = self.period if self._last_tick is None else now - self._last_tick
        if self._rounded or interval < 1e-4:
            interval = max(round(interval, 6), 1e-4)
        self._last_tick, self._interval = now, interval
        self._cycle += 1
        if self._send_brief is None:
            self._obey_buttons(now)

        # First in the cycle: that holds the actuation delay to whole periods.
        balance = self._balance if self.phase == BALANCING else None
        voltages = None if balance is None else balance.buffered_input(self._cycle)
        if voltages is not None:
            self._drive(voltages)
        try:
            reading = self._hardware.read()
        except HardwareError as error:
            reading = error.reading
            if not isinstance(reading, (tuple, list)) or len(reading) != 4:
                reading = HardwareError.reading  # A user's error may mean another reading.
            self._give_up(error)
        gyro, left, right, battery = reading
        left -= self._left_origin
        right -= self._right_origin
        self._reading = gyro, left, right, battery

        send_brief, self._send_brief = self._send_brief, None
        if send_brief is None or balance is None or voltages is None:
            return self._finish_whole(reading, now)
        playback, applied = balance.playback, self._voltages
        send_brief(self._brief_head + BRIEF_TAIL.pack(
            gyro, left, right, interval, battery, applied[0], applied[1],
            playback.round_trip, now - playback.sampled_at, self.slack,
            playback.age, playback.silence,
        ))  # fmt: skip
        # The rest runs while the answer is under way. The buttons keep their presses.
        if self._cycle & 1:
            self._obey_buttons(now)
        elif self._cycle & 2:
            self._check()
        if self.phase == BALANCING:
            reason = balance.observe(
                gyro - self._lift.offset, left, right, battery, self._mean_voltage, interval
            )
            playback.sampled(self._cycle, now)
            self._mean_voltage = balance.remember(gyro, applied)
            if reason:
                self.stop(reason)
        return b""

    def _finish_whole(self, reading: Tuple[float, ...], now: float) -> bytes:
        """The rest of a cycle that sends a whole sample: estimate, act on board, and report."""
        self._check()
        gyro, left, right, battery = self._reading
        if self.phase == BALANCING and self._balance is not None:
            reason = self._balance.observe(
                gyro - self._lift.offset, left, right, battery, self._mean_voltage, self._interval
            )
            if reason:
                self.stop(reason)
        elif self.phase != IDLE:
            self._follow_lift(reading)
        balance = self._balance
        if self.phase == BALANCING and balance is not None:
            if balance.source in (LOCAL, STANDBY):
                self._drive(balance.onboard_input())
            if balance.source != LOCAL:
                balance.playback.sampled(self._cycle, now)
            if balance.source in (OFF, STANDBY):
                balance.playback.allow(self.read_time)
            self._mean_voltage = balance.remember(gyro, self._voltages)
        self._cycle &= 0xFFFFFFFF  # An agent may be idle for ever.
        self._details_due = self._cycle + 1
        self._show()
        return self.report()

    def _check(self) -> None:
        try:
            self._hardware.check()
            gyro, left, right, battery = self._reading
            if self.phase != IDLE and not math.isfinite(gyro + left + right + battery):
                raise HardwareError("a sensor reading is not a number")
        except HardwareError as error:
            self._give_up(error)

    def _obey_buttons(self, now: float) -> None:
        pressed = self._hardware.button()
        if pressed and self.phase != IDLE:
            self.stop(messages.BUTTON)
        elif pressed == messages.START and now >= self._deaf_until:
            self.start()

    def _drive(self, voltages: Tuple[float, float]) -> None:
        try:
            self._voltages = self._hardware.drive(voltages[0], voltages[1])
        except HardwareError as error:
            self.fault = str(error)
            sensor = isinstance(error, SensorError)
            self.stop(messages.SENSOR_FAULT if sensor else messages.MOTOR_FAULT)

    def _give_up(self, error: HardwareError) -> None:
        self.fault = str(error)
        if self.phase != IDLE:
            self.stop(messages.SENSOR_FAULT)

    def _follow_lift(self, reading: Tuple[float, ...]) -> None:
        """Calibrate, or follow the hand, and close the loop once the robot is upright."""
        lift = self._lift
        gyro, left, right, battery = reading
        if battery < FLAT_VOLTAGE:
            self.stop(messages.FLAT_BATTERY)
            return
        reason = lift.update(gyro, left, right, self._interval)
        self.phase = lift.phase
        self._left_origin, self._right_origin = lift.motors
        self._reading = gyro, 0.0, 0.0, battery
        if reason:
            self.stop(reason)
        elif lift.upright and self._program is not None:
            self.phase = BALANCING
            self._balance = Balance(self._program, lift.pitch, lift.pitch_rate)

    @property
    def source(self) -> int:
        """Who decided the applied input."""
        return OFF if self._balance is None or self.phase == IDLE else self._balance.source

    def _show(self) -> None:
        state = (self.phase, self.reason, self.source)
        if state != self._shown:
            self._shown = state
            self._hardware.show(*state)

    def report(self) -> bytes:
        """The last `tick` as the fields of `messages.Sample`. Ask before `prepare_brief`."""
        balance, source, interval = self._balance, self.source, self._interval
        gyro, left, right, battery = self._reading
        readings = (
            gyro, self._lift.offset, left, right, battery,
            self._voltages[0], self._voltages[1], interval, self.read_time,
        )  # fmt: skip
        if balance is None:
            program = self._next_program if self.phase == IDLE else self._program
            pitch, rate = self._lift.pitch, self._lift.pitch_rate
            return messages.SAMPLE_LAYOUT.pack(
                self.session, self._cycle, -1, self._program_id,
                self.phase, self.reason, source, program.delay if program else 1, 0, False,
                self.period, 0.0,
                0.0, pitch, 0.0, rate, 0.0, 0.0, 0.0, pitch,
                0.0, 0.0, 0.0, 0.0,
                *readings, NAN, NAN, self.slack,
                0, 0, 0, self.overruns, self.rejected
            )  # fmt: skip
        estimator, reference, playback = balance.estimator, balance.reference, balance.playback
        if source == NETWORK:
            actuation_delay = (self._last_tick or 0.0) - playback.sampled_at
        else:
            actuation_delay = NAN if source == OFF else self.read_time
        sample = messages.SAMPLE_LAYOUT.pack(
            self.session, self._cycle, balance.step, self._program_id,
            self.phase, self.reason, source, balance.program.delay,
            min(playback.age, 255), playback.lost,
            self.period, balance.time,
            estimator.wheel_angle, estimator.pitch, estimator.wheel_rate, estimator.pitch_rate,
            estimator.yaw, estimator.yaw_rate, balance.wheel_integral,
            clip(balance.filter.state[1], math.pi),
            reference.wheel_angle, reference.wheel_rate, reference.yaw, reference.yaw_rate,
            *readings, playback.round_trip, actuation_delay, self.slack,
            playback.lost_total, playback.longest_burst, balance.standby_total,
            self.overruns, self.rejected
        )  # fmt: skip
        return sample + balance.history if self.phase == BALANCING else sample
