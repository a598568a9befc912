"""A robot whose motors and sensors hang on a microcontroller, behind a serial port.

    ./twipr run --hardware examples/own_hardware/board.py:Board \\
        --plant examples/own_hardware/small.yaml

It has run against emulated_board.py, and never on hardware. It needs the standard library alone.
"""

import math
import os
import select
import termios
import time
import tty

COUNTS = 1200  # in a turn of the wheel
FULL_DUTY = 255
BAUD_RATE = termios.B115200  # As in the sketch's Serial.begin.
BOOT_TIME = 3.0  # s at most; the agent waits 4 s for a class.


class Board:
    """Each request is one line, and the board answers it with one line of whole numbers."""

    def __init__(self) -> None:
        path = os.environ.get("BOARD_PORT", "/dev/ttyACM0")
        self._port = os.open(path, os.O_RDWR | os.O_NOCTTY)
        tty.setraw(self._port)
        modes = termios.tcgetattr(self._port)
        modes[2] &= ~termios.HUPCL  # Else an Arduino resets again at each later opening.
        modes[2] |= termios.CLOCAL | termios.CREAD
        modes[4] = modes[5] = BAUD_RATE
        termios.tcsetattr(self._port, termios.TCSANOW, modes)
        self._battery = 0.0
        self._await_boot()

    def _await_boot(self) -> None:
        """An Arduino resets when its port opens, and hears nothing until its sketch runs."""
        deadline = time.monotonic() + BOOT_TIME
        while time.monotonic() < deadline:
            os.write(self._port, b"stop\n")
            if select.select([self._port], [], [], 0.5)[0]:
                time.sleep(0.05)  # For the rest of its answer, which the next request discards.
                return
        raise TimeoutError("the board does not answer; check its sketch and its baud rate")

    def _ask(self, request: str) -> list[int]:
        termios.tcflush(self._port, termios.TCIFLUSH)  # An earlier answer may have come late.
        os.write(self._port, f"{request}\n".encode())
        answer = b""
        while not answer.endswith(b"\n"):
            answer += os.read(self._port, 256)
        return [int(word) for word in answer.split()]

    def read(self) -> tuple[float, float, float, float]:
        """Gyro rate (rad/s), both motors' angles (rad) and the battery (V). Forward is positive."""
        millidegrees, left, right, millivolts = self._ask("read")
        self._battery = millivolts / 1000
        per_count = math.tau / COUNTS
        return math.radians(millidegrees / 1000), left * per_count, right * per_count, self._battery

    def drive(self, left: float, right: float) -> tuple[float, float]:
        """Apply these voltages, and return what the motors really get."""
        step = (self._battery or self.read()[3]) / FULL_DUTY
        duties = [max(-FULL_DUTY, min(FULL_DUTY, round(each / step))) for each in (left, right)]
        self._ask(f"drive {duties[0]} {duties[1]}")
        return duties[0] * step, duties[1] * step

    def stop(self) -> None:
        """Switch both motors off."""
        self._ask("stop")

    def show(self, phase: int, reason: int, source: int) -> None:
        """Optional. A light says when to keep the robot still (1) and when to lift it (2)."""
        self._ask(f"light {phase}")

    def button(self) -> bool:
        """Optional. Whether it went down since the last call. It starts and stops the robot."""
        return bool(self._ask("button")[0])
