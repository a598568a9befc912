"""The brick's buttons and its two lights."""

import fcntl
import os
import struct
from contextlib import suppress
from typing import BinaryIO, Tuple  # noqa: F401 (for a type comment)

from twipr_brick.config import REAL_ROOT
from twipr_brick.hardware import HardwareError
from twipr_brick.messages import KEEP, START, STOP
from twipr_brick.platforms.ev3dev import sysfs

BUTTON_FILES = ("platform-gpio_keys-event", "platform-gpio-keys.0-event")  # stretch, jessie
EVENT = struct.Struct("llHHi")  # The kernel's input_event: time, type, code, value.
READ_SIZE = 16 * EVENT.size
KEY_EVENT, PRESSED = 1, 1
START_KEYS = (103, 28)  # up, centre
EVIOCGRAB = 0x40044590

# Left red, left green, right red, right green; stretch, then jessie.
LIGHT_NAMES = (
    ["led%d:%s:brick-status" % (side, colour) for side in (0, 1) for colour in ("red", "green")],
    ["ev3:%s:%s:ev3dev" % (side, hue) for side in ("left", "right") for hue in ("red", "green")],
)
DARK, RED, GREEN, AMBER = (0, 0), (1, 0), (0, 1), (1, 1)
READY = GREEN + DARK
TROUBLE = RED + DARK
KEEP_STILL = RED + RED
LIFT = AMBER + AMBER
RUNNING = GREEN + GREEN  # Also what ev3dev shows by itself.
ON_ITS_OWN = AMBER + GREEN
UNKNOWN = (-1,) * 4  # type: Tuple[int, ...]


class Buttons:
    """Up and centre start, and every other button stops. `problem` says why they cannot."""

    def __init__(self, root: str) -> None:
        folder = ("/dev" if root == REAL_ROOT else root) + "/input/by-path"
        self._file = None  # type: BinaryIO | None
        self.problem = "no buttons in " + folder
        for name in sysfs.entries(folder):
            if name in BUTTON_FILES:
                try:
                    number = os.open(folder + "/" + name, os.O_RDONLY | os.O_NONBLOCK)
                except OSError as error:
                    self.problem = "%s/%s: %s" % (folder, name, error.strerror)
                    continue
                # Unlike os.read it raises nothing when there is no event, which is cheaper.
                self._file, self.problem = os.fdopen(number, "rb", 0), ""
                # Otherwise each press would also work the menu on the brick's screen.
                with suppress(OSError):
                    fcntl.ioctl(number, EVIOCGRAB, 1)
                break

    def pressed(self) -> int:
        """START, STOP or KEEP, for the presses since the last call. Stop wins."""
        if self._file is None:
            return KEEP
        try:
            data = self._file.read(READ_SIZE)
        except OSError:
            return KEEP
        if not data:
            return KEEP
        action = KEEP
        for start in range(0, len(data) - EVENT.size + 1, EVENT.size):
            _, _, kind, key, value = EVENT.unpack_from(data, start)
            if kind == KEY_EVENT and value == PRESSED:
                if key not in START_KEYS:
                    return STOP
                action = START
        return action

    def close(self) -> None:
        """Give the buttons back to the menu."""
        file, self._file = self._file, None
        if file is not None:
            file.close()


class Lights:
    """A robot can balance in the dark, so a failure here is only noted in `problem`."""

    def __init__(self, root: str) -> None:
        folder = root + "/class/leds"
        present = sysfs.entries(folder)
        names = [name for release in LIGHT_NAMES for name in release if name in present]
        self._devices = [sysfs.Device("a light", folder + "/" + name) for name in names]
        self._files = []  # type: list[sysfs.Attribute]
        self._shown = UNKNOWN
        self.problem = "" if len(names) == 4 else "no lights in " + folder
        try:
            self._files = [device.open("brightness", os.O_WRONLY) for device in self._devices]
        except HardwareError as error:
            self.problem = str(error)

    def show(self, pattern: Tuple[int, ...]) -> None:
        """Set the four lamps, writing only those that change."""
        for file, wanted, shown in zip(self._files, pattern, self._shown):
            if wanted != shown:
                with suppress(HardwareError):
                    file.write(b"255\n" if wanted else b"0\n")
        self._shown = pattern

    def close(self) -> None:
        """Leave the lights as ev3dev has them."""
        self._shown = UNKNOWN  # The other of the agent's two processes may have set them.
        self.show(RUNNING)
        for device in self._devices:
            device.close()
