"""The battery's voltage."""

from twipr_brick.hardware import HardwareError
from twipr_brick.outliers import Screen
from twipr_brick.platforms.ev3dev import sysfs

NAMES = ("lego-ev3-battery", "legoev3-battery")  # stretch, jessie
# A reading dips with each pulse of the motors, and the duty must not follow that.
SMOOTHING = 0.3
JUMP = 1.5  # V


class Battery:
    """`voltage` (V) is smoothed, and moves only in `measure`."""

    def __init__(self, root: str) -> None:
        folder = root + "/class/power_supply"
        names = [name for name in sysfs.entries(folder) if name in NAMES]
        if not names:
            raise HardwareError("no EV3 battery in %s; is this an EV3 with ev3dev?" % folder)
        self._device = sysfs.Device("the battery", folder + "/" + names[0])
        self.voltage = sorted(self._device.integer("voltage_now") for _ in range(3))[1] * 1e-6
        self._screen, self._count = Screen(JUMP), 0
        self._microvolts = self._device.open("voltage_now")
        self._microvolts.scale = 1e-6

    def measure(self) -> None:
        """Take one more reading."""
        self._count += 1
        change = self._microvolts.number() - self.voltage
        if abs(change) >= JUMP:
            change = self._screen.passed(self._count, change, 0.0)
        self.voltage += SMOOTHING * change

    def close(self) -> None:
        """Release the file."""
        self._device.close()
