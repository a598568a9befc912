"""ev3dev's drivers, after their source. No name here is shared with the agent, so a slip shows."""

import errno
import math
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass

from twipr_simulation.rig.tree import Folder, failure

KEYS = {"back": 14, "centre": 28, "up": 103, "left": 105, "right": 106, "down": 108}
HITECHNIC_OFFSET = 30  # deg/s at rest
OPEN_PIN = 423  # deg/s that an analog port shows with nothing plugged in


@dataclass(frozen=True)
class Release:
    """The names that differ between releases of ev3dev."""

    address: str
    battery: str
    lights: tuple[str, str]
    buttons: str


RELEASES = {
    "stretch": Release(
        "ev3-ports:{}",
        "lego-ev3-battery",
        ("led0:{}:brick-status", "led1:{}:brick-status"),
        "platform-gpio_keys-event",
    ),
    "jessie": Release(
        "{}",
        "legoev3-battery",
        ("ev3:left:{}:ev3dev", "ev3:right:{}:ev3dev"),
        "platform-gpio-keys.0-event",
    ),
}


def _choice(text: str, choices: tuple[str, ...]) -> str:
    if text not in choices:
        raise failure(errno.EINVAL)
    return text


class TachoMotor(Folder):
    """A large motor whose shaft is at `angle()` (rad)."""

    def __init__(self, address: str, angle: Callable[[], float]) -> None:
        super().__init__(
            {
                "address": lambda: address,
                "driver_name": lambda: "lego-ev3-l-motor",
                "count_per_rot": lambda: 360,
                "position": lambda: self._sign * (self._count() - self._zero),
                "duty_cycle_sp": lambda: self._sign * self.stored_duty,
                "duty_cycle": lambda: self._sign * self.duty,
                "polarity": lambda: "normal" if self._sign > 0 else "inversed",
                "stop_action": lambda: self.stop_action,
                "state": lambda: "running" if self.running else "",
            },
            {
                "command": self._command,
                "duty_cycle_sp": self._set_duty,
                "polarity": self._set_polarity,
                "stop_action": self._set_stop_action,
            },
        )
        self._angle = angle
        self.peak_duty = 0  # The most that it has ever been given, percent.
        self.undone = 0  # The kernel accepts so many writes more, and then undoes them.
        self._kept_duty: int | None = None  # What the motor gets after such a write.
        self._reset()

    @property
    def duty(self) -> int:
        """What the motor gets, percent."""
        duty = self.stored_duty if self._kept_duty is None else self._kept_duty
        return duty if self.running and self.present else 0

    def _undoes(self) -> bool:
        """Whether this write is lost, so that the motor goes on as it was."""
        undone, self.undone = self.undone > 0, max(0, self.undone - 1)
        self._kept_duty = self.duty if undone else None
        return undone

    def _count(self) -> int:
        return round(math.degrees(self._angle()))

    def _reset(self) -> None:
        self.running, self.stored_duty, self.stop_action = False, 0, "coast"
        self._sign, self._zero = 1, self._count()

    def _command(self, text: str) -> None:
        _choice(text, ("run-direct", "stop", "reset"))
        if self.running and self._undoes():
            return
        self._kept_duty = None
        if text == "reset":
            self._reset()
        # Stopping keeps the stored duty, and the next run-direct applies it at once.
        self.running = text == "run-direct"
        self.peak_duty = max(self.peak_duty, abs(self.duty))

    def _set_duty(self, text: str) -> None:
        if not re.fullmatch(r"[-+]?[0-9]+", text) or abs(int(text)) > 100:
            raise failure(errno.EINVAL)
        if self.running:
            self._undoes()
        self.stored_duty = self._sign * int(text)
        self.peak_duty = max(self.peak_duty, abs(self.duty))

    def _set_polarity(self, text: str) -> None:
        self._sign = 1 if _choice(text, ("normal", "inversed")) == "normal" else -1

    def _set_stop_action(self, text: str) -> None:
        self.stop_action = _choice(text, ("coast", "brake", "hold"))


class GyroSensor(Folder):
    """LEGO's gyro, which starts in its angle mode, or HiTechnic's. `sense` gives rad/s and rad."""

    def __init__(self, address: str, kind: str, sense: Callable[[], tuple[float, float]]) -> None:
        lego = kind == "ev3"
        super().__init__(
            {
                "address": lambda: address,
                "driver_name": lambda: "lego-ev3-gyro" if lego else "ht-nxt-gyro",
                "mode": lambda: self.mode,
                "decimals": lambda: self.decimals,
                "value0": self._value,
            },
            {"mode": self._set_mode},
        )
        self._modes = ("GYRO-ANG", "GYRO-RATE", "GYRO-FAS", "GYRO-G&A") if lego else ("GYRO",)
        self._sense = sense
        self.mode = self._modes[0]
        self.offset = 0.0 if lego else HITECHNIC_OFFSET  # deg/s
        self.frozen = self.open_pin = False
        self.decimals = self.mode_writes = self._cached = 0

    def _set_mode(self, text: str) -> None:
        self.mode = _choice(text, self._modes)
        self.mode_writes += 1

    def _value(self) -> int:
        if self.open_pin:
            return OPEN_PIN
        if not self.frozen:
            rate, angle = map(math.degrees, self._sense())
            rate = min(440.0, max(-440.0, rate + self.offset))
            value = angle if self.mode in ("GYRO-ANG", "GYRO-G&A") else rate
            self._cached = round(value * 10**self.decimals)
        return self._cached


class InputPort(Folder):
    """`changed` is called with the port after its mode or its device was set."""

    def __init__(self, address: str, changed: Callable[["InputPort"], None]) -> None:
        super().__init__(
            {"address": lambda: address, "mode": lambda: self.mode},
            {"mode": self._set_mode, "set_device": self._set_device},
        )
        self.mode, self.device = "auto", ""
        self._changed = changed

    def _set_mode(self, text: str) -> None:
        self.mode, self.device = _choice(text, ("auto", "nxt-analog", "other-uart")), ""
        self._changed(self)

    def _set_device(self, text: str) -> None:
        if self.mode != "nxt-analog":
            raise failure(errno.EOPNOTSUPP)
        self.device = text.strip()
        self._changed(self)


class Lamp(Folder):
    """One colour of one light."""

    def __init__(self, lit: bool) -> None:
        super().__init__({"brightness": lambda: 255 * self.lit}, {"brightness": self._set})
        self.lit = lit

    def _set(self, text: str) -> None:
        if not text.isdigit():
            raise failure(errno.EINVAL)
        self.lit = int(text) > 0


class Keypad(Folder):
    """The buttons' event device, under the file name `name`."""

    def __init__(self, name: str) -> None:
        super().__init__({name: self._events})
        self._queue = b""

    def opened(self) -> None:
        """A new reader gets nothing of what happened before."""
        self._queue = b""

    def press(self, key: str) -> None:
        """Down and up again, each followed by the kernel's synchronisation event."""
        for value in (1, 0):
            self._queue += struct.pack("llHHi", 0, 0, 1, KEYS[key], value)
            self._queue += struct.pack("llHHi", 0, 0, 0, 0, 0)

    def _events(self) -> bytes:
        if not self._queue:
            raise failure(errno.EAGAIN)
        events, self._queue = self._queue, b""
        return events
