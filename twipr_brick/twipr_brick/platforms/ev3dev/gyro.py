"""LEGO's or HiTechnic's gyro, and the signs by which it shows that it has failed."""

import math
import time
from typing import Callable, Tuple

from twipr_brick.config import Wiring
from twipr_brick.hardware import HardwareError, SensorError
from twipr_brick.platforms.ev3dev import sysfs

# Driver and mode. Old LEGO units hang on leaving GYRO-G&A, so that mode is never used.
MODELS = {"ev3": ("lego-ev3-gyro", "GYRO-RATE"), "hitechnic": ("ht-nxt-gyro", "GYRO")}

# The driver serves its last value for as long as the sensor is silent, with no error.
# A value that sits still is normal at rest, but not while the motors' push changes this much.
FROZEN_TIME = 0.265  # s from its first repeat, so 0.3 s in all
FROZEN_DUTY_RANGE = 20  # percent
# A hand slows toward upright, so it never covers this last stretch at one unchanging rate.
FROZEN_LIFT = 0.15  # rad
# A port set to nxt-analog notices no unplugging, and its open pin reads as 423 deg/s.
OPEN_PIN = math.radians(400)
# The kernel closes a serial port in its own time, and only then removes the sensor's folder.
CLOSE_POLLS = 150
CLOSE_POLL_TIME = 0.1  # s


class FrozenError(SensorError):
    """The driver serves one value over and over."""

    def __init__(self) -> None:
        super().__init__("the gyro: its value is frozen; check its cable")


def _port(wiring: Wiring, number: str) -> sysfs.Device:
    name = "input port " + number
    port = sysfs.find(wiring.sysfs_root, "lego-port", name, "in" + number)
    if port is None:
        raise HardwareError("%s is missing; is this an EV3 with ev3dev?" % name)
    return port


def find_gyro(wiring: Wiring) -> sysfs.Device:
    """The gyro's folder. For a HiTechnic, which no port detects, asks for its driver too."""
    driver, root = MODELS[wiring.gyro_type][0], wiring.sysfs_root
    anywhere = wiring.gyro_port == "auto"
    address = "" if anywhere else "in" + wiring.gyro_port
    if wiring.gyro_type != "hitechnic" and not anywhere:
        # A try with the wrong --gyro-type leaves the port blind to LEGO's gyro.
        port = _port(wiring, wiring.gyro_port)
        if port.text("mode") == "nxt-analog":
            port.write("mode", "auto")
    device = sysfs.find(root, "lego-sensor", "the gyro", address, driver)
    if device is None and wiring.gyro_type == "hitechnic" and not anywhere:
        port = _port(wiring, wiring.gyro_port)
        if port.text("mode") != "nxt-analog":
            port.write("mode", "nxt-analog")
        port.write("set_device", driver)
        device = sysfs.find(root, "lego-sensor", "the gyro", address, driver)
    if device is None:
        raise HardwareError(
            "no %s on %s; check its cable, or give --gyro-type and --gyro-port"
            % (driver, "any port" if anywhere else "port " + wiring.gyro_port)
        )
    return device


def power_cycle(wiring: Wiring) -> None:
    """Restart LEGO's gyro, which makes it find its zero anew. It is back in about 4 s."""
    old = find_gyro(wiring)
    port = _port(wiring, old.port[2:3])
    port.write("mode", "other-uart")
    try:
        for _ in range(CLOSE_POLLS):
            time.sleep(CLOSE_POLL_TIME)
            present = sysfs.devices(wiring.sysfs_root, "lego-sensor", "a sensor")
            if old.path not in [device.path for device in present]:
                return
        raise HardwareError("the gyro did not restart; unplug it, and plug it in while it is still")
    finally:
        port.write("mode", "auto")


class Gyro:
    """Making one can block for half a second, so it is never done during an attempt."""

    def __init__(self, wiring: Wiring) -> None:
        self._device = device = find_gyro(wiring)
        mode = MODELS[wiring.gyro_type][1]
        self._wanted = mode.encode()
        try:
            if device.text("mode") != mode:
                device.write("mode", mode)
            decimals = device.integer("decimals")
            self._mode = device.open("mode")
            self._value = device.open("value0")
        except HardwareError:
            device.close()
            raise
        self._value.scale = wiring.gyro_sign * math.radians(10.0**-decimals)
        self._lowest = self._highest = 0
        self._last = self._at_rest = 0.0
        # When the value was first seen not to change, while driven and at all.
        self._still = self._lift_still = None  # type: float | None
        self._analog = wiring.gyro_type == "hitechnic"

    @property
    def fingerprint(self) -> Tuple[str, float]:
        """Differs once the gyro has been plugged in again, or has given another value."""
        return self._device.path, self._last

    def read(self, clock: Callable[[], float], duty: int) -> float:
        """Pitch rate (rad/s), while the motors' mean duty is `duty` percent."""
        rate = self._value.number()
        if rate != self._last:
            self._last, self._still = rate, None
            self._lowest = self._highest = duty
        else:
            self._watch_still_value(clock(), duty)
        if self._analog and abs(rate) > OPEN_PIN:
            raise HardwareError("the gyro: it reads as if unplugged; check its cable")
        return rate

    def _watch_still_value(self, now: float, duty: int) -> None:
        if self._still is None:
            self._still = self._lift_still = now
        if not (duty or self._lowest or self._highest):
            self._still = now
        elif duty < self._lowest:
            self._lowest = duty
        elif duty > self._highest:
            self._highest = duty
        if self._highest - self._lowest >= FROZEN_DUTY_RANGE and now - self._still > FROZEN_TIME:
            raise FrozenError

    def begin_lift(self) -> None:
        """The robot lies still, so the present value stands for no turning."""
        self._at_rest = self._last

    def check_lift(self, now: float) -> None:
        """Raise if it was a frozen value, and no hand, that brought the pitch to upright."""
        if self._still is None or self._lift_still is None:
            return
        if abs(self._last - self._at_rest) * (now - self._lift_still) > FROZEN_LIFT:
            raise FrozenError

    def rest(self) -> None:
        """The motors are off, so the value may sit still from here on."""
        self._lowest = self._highest = 0

    def check_mode(self) -> None:
        """Raise if the sensor has restarted in another mode, in which its value is no rate."""
        mode = self._mode.read().strip()
        if mode != self._wanted:
            name = mode.decode("ascii", "replace")
            raise HardwareError("the gyro: its mode changed to %s; check its cable" % name)

    def close(self) -> None:
        """Release the files."""
        self._device.close()
