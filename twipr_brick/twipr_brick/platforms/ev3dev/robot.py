"""The real robot behind the cycle's hardware interface."""

import time
from typing import Any, Callable, Tuple

from twipr_brick import messages
from twipr_brick.config import Wiring
from twipr_brick.hardware import NAN, Hardware, HardwareError
from twipr_brick.limits import EV3_LIMITS, Limits
from twipr_brick.messages import BATTERY, GYRO, LEFT_MOTOR, RIGHT_MOTOR
from twipr_brick.platforms.ev3dev import panel
from twipr_brick.platforms.ev3dev.battery import Battery
from twipr_brick.platforms.ev3dev.gyro import FrozenError, Gyro
from twipr_brick.platforms.ev3dev.motor import Motor

# The gyro's mode and the battery change seldom, so they take turns, this many cycles apart.
SLOW_CYCLES = 4
RETRY_TIME = 1.0  # s between looks for a lost device
# Write access comes up to 1 s after a device, and a gyro takes 4 s to start.
CONNECT_TIME = 5.0  # s
STOP_REPEATS = 3  # The kernel can undo a stop, so it is given again in this many cycles.
PARTS = (BATTERY, LEFT_MOTOR, RIGHT_MOTOR, GYRO)
MOTORS = (LEFT_MOTOR, RIGHT_MOTOR)


class Ev3(Hardware):
    """After a fault it lets go of that device, and looks for it again while idle.

    Unless it is `powered`, it does all the work of driving but never starts a motor.
    """

    def __init__(
        self,
        wiring: Wiring,
        clock: Callable[[], float] = time.monotonic,
        powered: bool = True,
        limits: Limits = EV3_LIMITS,
    ) -> None:
        self.limits = limits
        self.problem = "the devices have not been looked for"  # Empty while all are there.
        self.faults = sum(PARTS)
        self.buttons = panel.Buttons(wiring.sysfs_root)
        self.button = self.buttons.pressed  # type: ignore[method-assign]  # A call less a cycle.
        self.lights = panel.Lights(wiring.sysfs_root)
        self._wiring, self._clock, self._powered = wiring, clock, powered
        self._parts = {}  # type: dict[int, Any]
        self._problems = {}  # type: dict[int, str]
        self._frozen = None  # type: Tuple[str, float] | None
        self._state = (messages.IDLE, messages.NO_REASON, messages.OFF)
        self._idle = True
        self._retry_at = clock()
        self._reads = self._duty = self._stops_due = 0
        self._battery = self._volts_per_percent = self._percent_per_volt = 1.0
        self._battery_next = True
        self._lifted = False  # The motors have not run since a lift began.

    def _open(self, part: int) -> Any:
        wiring, root = self._wiring, self._wiring.sysfs_root
        if part == LEFT_MOTOR:
            return Motor(root, "left", wiring.left_port, wiring.left_sign, self._powered)
        if part == RIGHT_MOTOR:
            return Motor(root, "right", wiring.right_port, wiring.right_sign, self._powered)
        return Gyro(wiring) if part == GYRO else Battery(root)

    def _look_for_devices(self) -> None:
        for part in PARTS:
            if part not in self._parts:
                try:
                    self._parts[part] = device = self._open(part)
                    # A device may open and still not read.
                    self._reading(part)
                    if part in MOTORS and not device.stop():
                        raise HardwareError(device.unstoppable)
                except HardwareError as error:
                    self._drop(part, error)
        if BATTERY in self._parts:
            self._scale_duty()
        self._take_stock()

    def connect(self, patience: float = 0.0, sleep: Callable[[float], None] = time.sleep) -> None:
        """Find and prepare the devices, trying for up to `patience` (s)."""
        deadline = self._clock() + patience
        self._look_for_devices()
        while self.problem:
            if self._clock() >= deadline:
                raise HardwareError(self.problem)
            sleep(0.25)
            self._look_for_devices()

    def close(self) -> None:
        """Stop the motors and release everything."""
        for part in PARTS:
            self._drop(part, HardwareError("the devices are closed"))
        self.buttons.close()
        self.lights.close()

    def _drop(self, part: int, error: HardwareError) -> None:
        device = self._parts.pop(part, None)
        self._problems[part] = str(error)
        if device is not None:
            if isinstance(error, FrozenError):
                self._frozen = device.fingerprint
            self.stop()
            device.close()
        self._retry_at = self._clock() + RETRY_TIME
        self._take_stock()

    def _take_stock(self) -> None:
        missing = [part for part in PARTS if part not in self._parts]
        # A frozen gyro opens and reads like a sound one, so it counts as failed until it stirs.
        self.faults = sum(missing) | (0 if self._frozen is None else GYRO)
        known = [self._problems[part] for part in missing if part in self._problems]
        self.problem = known[0] if known else self.problem if missing else ""
        if missing:
            self.lights.show(panel.TROUBLE)
        else:
            self.show(*self._state)

    def _reading(self, part: int) -> float:
        device = self._parts[part]
        if part == GYRO:
            return float(device.read(self._clock, 0))
        return float(device.voltage if part == BATTERY else device.angle())

    def _read_what_is_left(self) -> Tuple[float, float, float, float]:
        """Raises HardwareError, with the other devices' readings, while any is missing."""
        if self._idle and self._clock() >= self._retry_at:
            self._look_for_devices()
        values = dict.fromkeys(PARTS, NAN)
        for part in list(self._parts):
            try:
                values[part] = self._reading(part)
            except HardwareError as error:
                self._drop(part, error)
        reading = values[GYRO], values[LEFT_MOTOR], values[RIGHT_MOTOR], values[BATTERY]
        if self.problem:
            failure = HardwareError(self.problem)
            failure.reading = reading
            raise failure
        return reading

    def read(self) -> Tuple[float, float, float, float]:
        self._reads += 1
        if not self.problem:
            parts, part = self._parts, GYRO
            try:
                rate = parts[part].read(self._clock, self._duty)
                part = LEFT_MOTOR
                left = parts[part].angle()
                part = RIGHT_MOTOR
                return rate, left, parts[part].angle(), self._battery
            except HardwareError as error:
                self._drop(part, error)
        return self._read_what_is_left()

    def check(self) -> None:
        if self._stops_due:
            self._stops_due -= 1
            self._stop_motors()
        if self._reads < SLOW_CYCLES:
            return
        self._reads, parts = 0, self._parts
        part = BATTERY if self._battery_next else GYRO
        self._battery_next = not self._battery_next
        if part not in parts:
            return
        try:
            if part == BATTERY:
                parts[part].measure()
                self._scale_duty()
            else:
                parts[part].check_mode()
                if self._frozen is not None and self._frozen != parts[part].fingerprint:
                    self._frozen = None
                    self._take_stock()
        except HardwareError as error:
            self._drop(part, error)
            raise

    def _scale_duty(self) -> None:
        self._battery = battery = self._parts[BATTERY].voltage
        self._volts_per_percent = battery * 0.01 if battery > 1.0 else 0.01
        self._percent_per_volt = 1.0 / self._volts_per_percent

    def drive(self, left: float, right: float) -> Tuple[float, float]:
        if self.problem:
            raise HardwareError(self.problem)
        # The method, since looking it up takes `round` as long as the rounding does.
        left_duty = (left * self._percent_per_volt).__round__()
        right_duty = (right * self._percent_per_volt).__round__()
        if not (-100 <= left_duty <= 100 and -100 <= right_duty <= 100):
            left_duty, right_duty = (max(-100, min(100, each)) for each in (left_duty, right_duty))
        parts, part = self._parts, GYRO
        try:
            if self._lifted:
                self._lifted = False
                parts[part].check_lift(self._clock())
            part = LEFT_MOTOR
            parts[part].drive(left_duty)
            part = RIGHT_MOTOR
            parts[part].drive(right_duty)
        except HardwareError as error:
            self._drop(part, error)
            raise
        self._duty, self._stops_due = (left_duty + right_duty) >> 1, 0
        return left_duty * self._volts_per_percent, right_duty * self._volts_per_percent

    def stop(self) -> None:
        self._duty, self._stops_due = 0, STOP_REPEATS
        if GYRO in self._parts:
            self._parts[GYRO].rest()
        self._stop_motors()

    def _stop_motors(self) -> None:
        # Both are told before either is judged.
        running = [part for part in MOTORS if part in self._parts and not self._parts[part].stop()]
        for part in running:
            if part in self._parts:
                self._drop(part, HardwareError(self._parts[part].unstoppable))

    def show(self, phase: int, reason: int, source: int) -> None:
        self._state, self._idle = (phase, reason, source), phase == messages.IDLE
        if phase == messages.BALANCING:
            pattern = panel.ON_ITS_OWN if source == messages.STANDBY else panel.RUNNING
        elif phase == messages.LIFTING:
            pattern = panel.LIFT
            if GYRO in self._parts:
                self._lifted = True
                self._parts[GYRO].begin_lift()
        elif phase == messages.CALIBRATING:
            pattern = panel.KEEP_STILL
        elif self.problem or messages.REASONS[reason][0] in ("fell", "fault"):
            pattern = panel.TROUBLE
        else:
            pattern = panel.READY
        self.lights.show(pattern)

    def button(self) -> int:
        return self.buttons.pressed()
