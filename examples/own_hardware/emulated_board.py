"""Stands in for the board of board.py, the robot on it, and the person who handles that.

    ./twipr exec python examples/own_hardware/emulated_board.py examples/own_hardware/small.yaml

It prints the name of a serial port. Enter presses the robot's button, and Ctrl-C ends it.
"""

import contextlib
import math
import os
import pty
import select
import sys
import termios
import time
import tty

import twipr
from twipr_simulation.hardware import SimulatedHardware
from twipr_simulation.robot import SimulatedRobot

COUNTS, FULL_DUTY = 1200, 255
BOOT_TIME = 1.6  # s in which it hears nothing, once its port is set to 115200 baud
LONGEST_STEP = 0.05  # s; the robot waits for a computer that is held up.


class EmulatedBoard:
    """The person lifts the robot when the light says so. Before that, its wheels are in the air."""

    def __init__(self, plant: twipr.Plant) -> None:
        self.plant, self.robot = plant, SimulatedRobot(plant)
        self.person = SimulatedHardware(self.robot, "board")
        self.pressed = False
        self.voltages, self.spun = [0.0, 0.0], [0.0, 0.0]

    def advance(self, duration: float) -> None:
        self.robot.advance(duration)
        for side, voltage in enumerate([] if self.robot.lifted else self.voltages):
            useful = math.copysign(max(0.0, abs(voltage) - self.plant.coulomb_voltage), voltage)
            self.spun[side] += (
                duration * useful * self.plant.torque_per_volt / self.plant.motor_damping
            )

    def answer(self, request: str, *numbers: int) -> list[float]:
        if request == "read":
            gyro, *angles, battery = self.person.read()
            counts = [(a + b) / math.tau * COUNTS for a, b in zip(angles, self.spun, strict=True)]
            return [math.degrees(gyro) * 1000, *counts, battery * 1000]
        if request == "drive":
            self.voltages = [each / FULL_DUTY * self.plant.battery_voltage for each in numbers]
            self.person.drive(*self.voltages)
        elif request == "stop":
            self.voltages = [0.0, 0.0]
            self.person.stop()
        elif request == "light":
            self.person.show(numbers[0], 0, 0)
        elif request == "button":
            pressed, self.pressed = self.pressed, False
            return [pressed]
        return [0]


def main() -> None:
    board, (ours, theirs) = EmulatedBoard(twipr.load_plant(sys.argv[1])), pty.openpty()
    tty.setraw(theirs)
    print(f"export BOARD_PORT={os.ttyname(theirs)}", flush=True)
    files, then, received = [ours, sys.stdin.fileno()], time.monotonic(), b""
    boots_until = math.inf
    while True:
        ready = select.select(files, [], [], LONGEST_STEP)[0]
        board.advance(min((now := time.monotonic()) - then, LONGEST_STEP))
        then = now
        if files[-1] != ours and files[-1] in ready:
            if not (typed := os.read(files[-1], 256)):
                files.pop()
            board.pressed = bool(typed)
        *lines, received = (received + (os.read(ours, 256) if ours in ready else b"")).split(b"\n")
        if termios.tcgetattr(theirs)[5] == termios.B115200:
            boots_until = min(boots_until, now + BOOT_TIME)
        if now < boots_until:
            continue
        for request, *words in (line.decode().split() for line in lines):
            numbers = board.answer(request, *map(int, words))
            os.write(ours, (" ".join(str(round(each)) for each in numbers) + "\n").encode())


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main()
