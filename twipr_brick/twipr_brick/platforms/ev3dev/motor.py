"""A tacho motor. The driver has no watchdog: a motor keeps its duty until it is told otherwise."""

import math
import os
from contextlib import suppress

from twipr_brick.config import Wiring
from twipr_brick.hardware import HardwareError
from twipr_brick.platforms.ev3dev import sysfs

# The kernel can undo a write, so no single one is trusted.
REWRITE_CYCLES = 3  # An unchanged duty goes unwritten for this many at most.
STOP_TRIES = 4


def _halt(device: sysfs.Device) -> bool:
    """Take the power off. True once the driver says that it is off."""
    for _ in range(STOP_TRIES):
        # Either write alone takes the power off, so each is tried.
        for attribute, text in (("duty_cycle_sp", "0"), ("command", "stop")):
            with suppress(HardwareError):
                device.write(attribute, text)
        with suppress(HardwareError):
            # Not the setpoint, but what the motor gets.
            if device.integer("duty_cycle") == 0 and "running" not in device.text("state"):
                return True
    return False


class Motor:
    """The motor on port `port` (A to D), reset and coasting. Forward is positive.

    Unless it is `powered`, it is never started, and each duty is written as zero.
    """

    def __init__(self, root: str, side: str, port: str, sign: int, powered: bool = True) -> None:
        name = "the %s motor on port %s" % (side, port)
        device = sysfs.find(root, "tacho-motor", name, "out" + port)
        if device is None:
            raise HardwareError("%s is missing; check its cable, or give --%s-port" % (name, side))
        self._device, self._powered = device, powered
        self.unstoppable = "%s: it does not confirm a stop; pull its cable if it turns" % name
        self._texts = {duty: b"%d\n" % (duty * sign * powered) for duty in range(-100, 101)}
        self._duty = 0
        self._unwritten = 0  # Cycles until the duty is written, whether it changed or not.
        self._running = False
        try:
            self._command = device.open("command", os.O_WRONLY)
            self._setpoint = device.open("duty_cycle_sp", os.O_WRONLY)
            self._position = device.open("position")
            # Undoes what another program left: duty, polarity, and a stop action that holds.
            self._command.write(b"reset\n")
            self._setpoint.write(b"0\n")
            counts = device.integer("count_per_rot")
            if counts <= 0:
                raise HardwareError("%s has no encoder" % name)
        except HardwareError:
            device.close()
            raise
        self._position.scale = sign * 2 * math.pi / counts
        self.angle = self._position.number  # Against the body, rad. A method would cost a call.

    def drive(self, duty: int) -> None:
        """Run at `duty` percent, from -100 to 100."""
        # The duty goes first: run-direct applies whichever one is stored.
        if duty != self._duty or not self._unwritten:
            self._setpoint.write(self._texts[duty])
            self._duty, self._unwritten = duty, REWRITE_CYCLES
        else:
            self._unwritten -= 1
        if not self._running:
            if self._powered:
                self._command.write(b"run-direct\n")
            self._running = True

    def stop(self) -> bool:
        """Coast. True if the driver confirms it. Never raises."""
        self._duty, self._unwritten, self._running = 0, 0, False
        # At once on the open file; the repeats and their confirmation can take their time.
        with suppress(HardwareError):
            self._setpoint.write(b"0\n")
        return _halt(self._device)

    def close(self) -> None:
        """Stop, and release the files."""
        self.stop()
        self._device.close()


def stop_motors(wiring: Wiring) -> None:
    """Switch off the two wheels' motors, whichever process drives them. Never raises."""
    for port in (wiring.left_port, wiring.right_port):
        device = sysfs.find(wiring.sysfs_root, "tacho-motor", "a motor", "out" + port)
        if device is not None:
            _halt(device)
