"""The agent's cycle as a state machine: idle, calibrating, lifting, balancing.

It takes time as an argument and knows no clock or socket, so that the brick, the live simulator
and the lockstep benchmark all run this one object.

The brick is slow, and the answer must be back within the period. So while the network is in
control, a cycle writes the motors, reads the sensors and sends the raw readings, in a compact
sample. It updates the estimates while the answer is under way. docs/robot.md estimates how long
each part takes.
"""

import math
from typing import Callable, Optional, Tuple

from twipr_brick import messages, signals
from twipr_brick.balance import Balance
from twipr_brick.hardware import Hardware, HardwareError, SensorError
from twipr_brick.lift import Lift
from twipr_brick.messages import BALANCING, IDLE, LOCAL, NETWORK, OFF, open_sequence
from twipr_brick.reference import clip
from twipr_brick.silence import LONGEST_SILENCE, Silence, split_triggered

IDLE_PERIOD = 0.035  # s, until a program says otherwise
# After the robot has stopped by itself, the buttons are ignored for this long. Otherwise a press
# that was meant to stop it would start it again.
LATE_PRESS = 1.5  # s
DETAILS_CYCLES = 64  # A compact sample renews the counts in its details at least this often.
_DETAILS_MASK = DETAILS_CYCLES - 1  # The brick has no instruction to divide.

pack_sample = signals.sample_packer(IDLE=IDLE, OFF=OFF, NETWORK=NETWORK, clip=clip)
_pack_state, _pack_details = signals.COMPACT_STATE.pack, signals.COMPACT_DETAILS.pack
_pack_readings = messages.COMPACT_READINGS.pack


class Cycle:
    """Call `tick` once a period, and `receive` for each sequence that arrives in between.

    With `rounded`, intervals are whole microseconds, so that a simulation does not depend on when
    its clock started.
    """

    # Beyond 30 attributes in an instance's dictionary, Python takes longer to reach each.
    __slots__ = (
        "__dict__",
        "_compact_head",
        "_details_due",
        "_hardware",
        "_mean_voltage",
        "_send_compact",
        "_silence",
        "balance",
        "detailed",
        "interval",
        "last_tick",
        "lift",
        "number",
        "reading",
        "voltages",
    )

    def __init__(self, hardware: Hardware, session: int = 0, rounded: bool = True) -> None:
        self._rounded = rounded
        self.session = session
        self.phase = IDLE
        self.reason = messages.NO_REASON
        self.fault = ""  # What the hardware said when it last failed.
        self.period = IDLE_PERIOD
        self.withheld = False  # The last `tick`'s sample is not to be sent.
        self._silence = None  # type: Silence | None
        # The loop around the cycle keeps these up to date, for the samples to report.
        self.read_time = self.slack = 0.0
        self.overruns = self.rejected = 0

        self._hardware = hardware
        self.limits = hardware.limits
        self.program = None  # type: messages.Program | None
        self._next_program = None  # type: messages.Program | None
        self.program_id = self.number = self.first_cycle = 0
        self.lift = Lift(0.0)
        self.balance = None  # type: Balance | None
        self.last_tick = None  # type: float | None
        # Gyro rate, both motor angles from where the loop closed, and the battery's voltage.
        self.reading = (0.0, 0.0, 0.0, 0.0)
        self._left_origin = self._right_origin = 0.0
        self.voltages = (0.0, 0.0)
        self._deaf_until = -math.inf
        self._shown = (-1, -1, -1)
        self.interval = IDLE_PERIOD
        self._mean_voltage = 0.0
        self._compact_head, self.detailed = b"", False
        self._details_due = 0  # The details are sent until this cycle has been answered.
        self._send_compact = None  # type: Callable[[bytes], None] | None

    def load(self, body: bytes) -> None:
        """Take the program in `body` for the next attempt, and its on-board law at once."""
        try:
            program = messages.decode_program(body)
        except messages.MalformedError:
            self.rejected += 1
            return
        self._next_program, self.program_id = program, messages.program_id(body)
        self._details_due = self.number + 2
        if self.phase == IDLE:
            self.period = program.period
        elif self.balance is not None:
            self.balance.retune(program)

    def start(self) -> None:
        """Begin an attempt, or calibrate again. The motors stay off until the robot is lifted."""
        if self.phase == BALANCING or self._next_program is None:
            return
        self.program = self._next_program
        self.period = self.program.period
        self.session = (self.session + 1) & 0xFFFFFFFF
        self.phase, self.reason, self.fault = messages.CALIBRATING, messages.NO_REASON, ""
        self.number = 0
        self.lift, self.balance = Lift(self.program.rest_pitch, self.limits), None
        self._show()

    def stop(self, reason: int) -> None:
        """Switch the motors off and end the attempt, if there is one."""
        self._hardware.stop()
        self.voltages = (0.0, 0.0)
        self._mean_voltage, self._send_compact = 0.0, None
        self._silence, self.withheld = None, False
        if self.phase == BALANCING and reason not in (messages.BUTTON, messages.REQUESTED):
            self._deaf_until = (self.last_tick or 0.0) + LATE_PRESS
        if self.phase != IDLE:
            self.phase, self.reason = IDLE, reason
            self._show()

    def command(self, wheel_rate: float, yaw_rate: float) -> None:
        """Drive at these rates (rad/s) on top of the experiment, for a moment."""
        if self.balance is not None:
            self.balance.reference.command(wheel_rate, yaw_rate)

    def receive(self, body: bytes, now: float) -> None:
        """Take a control sequence that arrived at `now` (s), if it is sound, new and of use."""
        try:
            session, cycle, voltages = open_sequence(body)
        except messages.MalformedError:
            self.rejected += 1
            return
        balance = self.balance
        if balance is None or self.phase != BALANCING:
            return
        if session != self.session or not balance.playback.offer(cycle, voltages, now):
            self.rejected += 1

    def receive_triggered(self, body: bytes, now: float) -> None:
        """`receive`, for a sequence that also says when to be silent."""
        sequence, patient, skip, numbers = split_triggered(body)
        balance = self.balance
        before = None if balance is None else balance.playback.newest
        self.receive(sequence, now)
        if balance is None or balance.playback.newest == before:
            return
        cycle, columns = balance.playback.newest, (len(sequence) >> 3) - 1
        if patient:
            balance.playback.patient_until = cycle + balance.program.delay + columns
        if skip >= columns or skip * self.period > LONGEST_SILENCE:
            skip = 0
        self._silence = Silence(cycle, skip, numbers)

    def _keeps_silent(self, balance: Optional[Balance]) -> bool:
        """Whether to withhold this cycle's sample. Once one is sent, all are until an answer."""
        gyro, left, right, _ = self.reading
        if (
            balance is not None
            and self._silence is not None
            and balance.source == NETWORK
            and not balance.playback.lost  # A sample must tell the controller of a missed answer.
            and self._silence.holds(
                self.number, gyro - self.lift.offset, left + right, self.interval
            )
            and not balance.reference.is_commanded()
        ):
            balance.playback.withhold(self.number)
            self.withheld = True
        else:
            self._silence, self.withheld = None, False
        return self.withheld

    def status(self) -> bytes:
        """What `messages.STATUS_LAYOUT` holds."""
        late = 0 if self.balance is None else self.balance.playback.late_total
        return messages.STATUS_LAYOUT.pack(late, self._hardware.faults)

    def prepare_compact(self, send: Callable[[bytes], None]) -> None:
        """Have the next `tick` give a compact sample to `send`, if the network is in control."""
        balance = self.balance
        if balance is None or self.phase != BALANCING or balance.source != NETWORK:
            return
        if balance.step >= balance.last_open_step:  # The last sample says that it is the last.
            return
        self._send_compact = send
        balance.look_ahead()
        cycle, newest = self.number, balance.playback.newest
        # An answer shows that the driver has that cycle, and all before it.
        if cycle - newest > 1 or not cycle & _DETAILS_MASK:
            self._details_due = cycle + 1
        self.detailed = detailed = self._details_due > newest
        if detailed:
            rows = b"".join(list(balance.rows)[-max(1, cycle - newest) :])
            self._compact_head = _pack_state(self, balance) + _pack_details(self, balance) + rows
        else:
            self._compact_head = _pack_state(self, balance) + balance.rows[-1]

    def tick(self, now: float) -> bytes:
        """Run the cycle that starts at `now` (s): actuate, sense, estimate, act on board.

        Returns the sample, or nothing if it has left in compact form, or was withheld in that.
        """
        interval = self.period if self.last_tick is None else now - self.last_tick
        if self._rounded or interval < 1e-4:
            # Rounding is slow, and nearly always gives the last interval again.
            same = -1e-7 < interval - self.interval < 1e-7
            interval = self.interval if same else max(round(interval, 6), 1e-4)
        self.last_tick, self.interval = now, interval
        self.number += 1
        if self._send_compact is None:
            self._obey_buttons(now)

        # The motors are written first, so that the actuation delay is a whole number of periods.
        balance = self.balance if self.phase == BALANCING else None
        voltages = None if balance is None else balance.buffered_input(self.number)
        if voltages is not None:
            self._drive(voltages)
        try:
            reading = self._hardware.read()
        except HardwareError as error:
            reading = error.reading
            self._give_up(error)
        gyro, left, right, battery = reading
        left -= self._left_origin
        right -= self._right_origin
        self.reading = gyro, left, right, battery

        send, self._send_compact = self._send_compact, None
        if send is None or balance is None or voltages is None:
            send = None
            if self._silence is not None:
                self._keeps_silent(balance)
            self._check()
        else:
            if self._silence is None or not self._keeps_silent(balance):
                playback, (voltage_left, voltage_right) = balance.playback, self.voltages
                send(self._compact_head + _pack_readings(
                    gyro, left, right, interval, battery, voltage_left, voltage_right,
                    playback.round_trip, now - playback.sampled_at, self.slack,
                    playback.age, playback.silence,
                ))  # fmt: skip
            # The rest runs while the answer is under way. The buttons are read in every other
            # cycle only, since the hardware remembers a press.
            if self.number & 1:
                self._obey_buttons(now)
            elif self.number & 2:
                self._check()

        if balance is not None and self.phase == BALANCING:
            reason = balance.observe(
                gyro - self.lift.offset, left, right, battery, self._mean_voltage, interval
            )
            if reason:
                self.stop(reason)
                balance = None
        else:
            balance = None if self.phase == IDLE else self._follow_lift(reading)
        if balance is not None:
            if balance.source == NETWORK:
                balance.playback.sampled(self.number, now)
            else:
                self._do_without_network(balance, now)
            self._mean_voltage = balance.remember(gyro, self.voltages)
        if send is not None:
            return b""
        self.number &= 0xFFFFFFFF  # An agent may be idle for ever.
        self._details_due = self.number + 1
        if balance is None or self._shown != (BALANCING, self.reason, balance.source):
            self._show()
        return self.report()

    def _do_without_network(self, balance: Balance, now: float) -> None:
        """Act on board, or wait for a first answer."""
        if balance.source != OFF:
            self._drive(balance.onboard_input())
        if balance.source != LOCAL:
            balance.playback.sampled(self.number, now)
            balance.playback.allow(self.read_time)

    def _check(self) -> None:
        try:
            self._hardware.check()
            gyro, left, right, battery = self.reading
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
        left, right = voltages
        try:
            self.voltages = self._hardware.drive(left, right)
        except HardwareError as error:
            self.fault = str(error)
            sensor = isinstance(error, SensorError)
            self.stop(messages.SENSOR_FAULT if sensor else messages.MOTOR_FAULT)

    def _give_up(self, error: HardwareError) -> None:
        self.fault = str(error)
        if self.phase != IDLE:
            self.stop(messages.SENSOR_FAULT)

    def _follow_lift(self, reading: Tuple[float, ...]) -> Optional[Balance]:
        """Calibrate, or follow the hand. Returns the closed loop once the robot is upright."""
        lift = self.lift
        gyro, left, right, battery = reading
        if battery < self.limits.flat_voltage:
            self.stop(messages.FLAT_BATTERY)
            return None
        reason = lift.update(gyro, left, right, self.interval)
        self.phase = lift.phase
        self._left_origin, self._right_origin = lift.motors
        self.reading = gyro, 0.0, 0.0, battery
        if reason:
            self.stop(reason)
        elif lift.upright and self.program is not None:
            self.phase, self.first_cycle = BALANCING, self.number
            self.balance = Balance(self.program, lift.pitch, lift.pitch_rate, self.limits)
        return self.balance

    @property
    def source(self) -> int:
        """Who decided the applied input."""
        return OFF if self.balance is None or self.phase == IDLE else self.balance.source

    def _show(self) -> None:
        state = (self.phase, self.reason, self.source)
        if state != self._shown:
            self._shown = state
            self._hardware.show(*state)

    def coming_delay(self) -> int:
        program = self._next_program if self.phase == IDLE else self.program
        return program.delay if program else 1

    def report(self) -> bytes:
        """The last `tick` as the fields of `messages.Sample`. Ask before `prepare_compact`."""
        balance = self.balance
        if balance is None or self.phase != BALANCING:
            return pack_sample(self, balance)
        return pack_sample(self, balance) + b"".join(balance.rows)
