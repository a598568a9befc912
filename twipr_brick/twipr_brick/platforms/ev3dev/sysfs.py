"""Reading and writing the drivers' attributes. Every failure becomes a HardwareError."""

import errno
import os
from contextlib import closing
from typing import List, Optional

from twipr_brick.hardware import HardwareError

_UNPLUGGED = "it is unplugged or restarting; check its cable"
ADVICE = {
    errno.ENODEV: _UNPLUGGED,
    errno.ENOENT: _UNPLUGGED,
    errno.EACCES: "permission denied; the user must be in the group ev3dev",
    errno.ENXIO: "it is resynchronising; check its cable",
    errno.EBUSY: "it is busy; end other programs that use it",
    errno.ETIMEDOUT: "it timed out; unplug it, and plug it in again while the robot lies still",
    errno.EINVAL: "the driver refused the value",
}


def _failure(device: str, path: str, error: OSError) -> HardwareError:
    advice = ADVICE.get(error.errno or 0, error.strerror)
    return HardwareError("%s: %s (%s)" % (device, advice, path))


class Attribute:
    """One attribute of `device` (its name in messages), kept open for use in the loop."""

    def __init__(self, device: str, path: str, flags: int = os.O_RDONLY) -> None:
        self._device, self._path = device, path
        self.scale = 1.0
        try:
            self._file = os.open(path, flags)
        except OSError as error:
            raise _failure(device, path, error) from None

    def close(self) -> None:
        """Release the file."""
        file, self._file = self._file, -1
        if file >= 0:
            os.close(file)

    def read(self) -> bytes:
        """The present value. Only a read at offset 0 makes the driver produce a new one."""
        try:
            data = os.pread(self._file, 64, 0)
        except OSError as error:
            raise _failure(self._device, self._path, error) from None
        if not data:
            raise self._nonsense(data)
        return data

    def number(self) -> float:
        """The present value times `scale`. On the brick a float is cheaper than an int."""
        try:
            data = os.pread(self._file, 64, 0)
            return float(data) * self.scale
        except OSError as error:
            raise _failure(self._device, self._path, error) from None
        except ValueError:
            raise self._nonsense(data) from None

    def integer(self) -> int:
        """The present value, which must be a whole number."""
        data = self.read()
        try:
            return int(data)
        except ValueError:
            raise self._nonsense(data) from None

    def _nonsense(self, data: bytes) -> HardwareError:
        what = "%r is not a number" % data if data else "an empty reading"
        return HardwareError("%s: %s (%s)" % (self._device, what, self._path))

    def write(self, data: bytes) -> None:
        """Set the value."""
        try:
            os.pwrite(self._file, data, 0)
        except OSError as error:
            raise _failure(self._device, self._path, error) from None


class Device:
    """A driver's folder, and the attributes that are open in it."""

    def __init__(self, name: str, path: str) -> None:
        self.name, self.path = name, path
        self._open = []  # type: List[Attribute]

    def open(self, attribute: str, flags: int = os.O_RDONLY) -> Attribute:
        """An attribute that stays open until `close`."""
        self._open.append(Attribute(self.name, self.path + "/" + attribute, flags))
        return self._open[-1]

    def close(self) -> None:
        """Release every open attribute."""
        while self._open:
            self._open.pop().close()

    def _once(self, attribute: str, flags: int = os.O_RDONLY) -> "closing[Attribute]":
        return closing(Attribute(self.name, self.path + "/" + attribute, flags))

    def text(self, attribute: str) -> str:
        """Read an attribute once."""
        with self._once(attribute) as file:
            return file.read().decode("ascii", "replace").strip()

    def integer(self, attribute: str) -> int:
        """Read a whole number once."""
        with self._once(attribute) as file:
            return file.integer()

    def write(self, attribute: str, text: str) -> None:
        """Write an attribute once."""
        with self._once(attribute, os.O_WRONLY | os.O_TRUNC) as file:
            file.write(text.encode() + b"\n")

    @property
    def port(self) -> str:
        """`outB` or `in2`, without the prefix that stretch adds."""
        return self.text("address").replace("ev3-ports:", "", 1)


def entries(folder: str) -> List[str]:
    """The names in a folder; none where it is absent, as a class is until its driver loads."""
    try:
        return sorted(os.listdir(folder))
    except OSError:
        return []


def devices(root: str, kind: str, name: str) -> List[Device]:
    """Every device of the class `kind`."""
    folder = "%s/class/%s" % (root, kind)
    return [Device(name, folder + "/" + entry) for entry in entries(folder)]


def find(root: str, kind: str, name: str, port: str = "", driver: str = "") -> Optional[Device]:
    """The device on that port with that driver. Its folder's number changes with each plug-in."""
    for device in devices(root, kind, name):
        try:
            if (not port or device.port == port) and (
                not driver or device.text("driver_name") == driver
            ):
                return device
        except HardwareError:
            continue  # It was unplugged just now, and may not be the one.
    return None
