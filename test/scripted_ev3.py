"""The EV3's agent on plain files, with scripted readings, answers and time, so a run repeats.

    python3 scripted_ev3.py FOLDER

The script's own work lies between a call of getuid and one of getgid, for a count to leave out.
It needs only the standard library and twipr_brick, since it runs on the emulated ARM.
"""

import math
import mmap
import operator
import os
import random
import select
import socket
import sys
import time
from itertools import repeat
from pathlib import Path

from twipr_brick import messages, supervisor
from twipr_brick.brick_agent import BrickAgent
from twipr_brick.config import DEFAULT_WIRING
from twipr_brick.link import MAX_PACKET, AgentLink, Envelope
from twipr_brick.platforms.ev3dev.robot import Ev3

PERIOD = 0.035  # s
SETTLING, COUNTED = 64, 128  # Cycles of balancing. Python specialises its bytecode in the first.
COLUMNS = 25  # As the default controller sends.
KEY = bytes(32)
GYRO, LEFT, RIGHT = "lego-sensor/sensor0", "tacho-motor/motor0", "tacho-motor/motor1"


def write_devices(root):
    """The files of a brick that lies still."""
    motor = dict.fromkeys(("command", "duty_cycle_sp", "duty_cycle", "position", "state"), 0)
    motor |= {"driver_name": "lego-ev3-l-motor", "count_per_rot": 360}
    gyro = {"driver_name": "lego-ev3-gyro", "mode": "GYRO-RATE", "decimals": 0, "value0": 0}
    devices = {
        LEFT: motor | {"address": "ev3-ports:outC"},
        RIGHT: motor | {"address": "ev3-ports:outB"},
        GYRO: gyro | {"address": "ev3-ports:in2"},
        "power_supply/lego-ev3-battery": {"voltage_now": 8_087_000},
    }
    for light in ("0:red", "0:green", "1:red", "1:green"):
        devices[f"leds/led{light}:brick-status"] = {"brightness": 0}
    for device, attributes in devices.items():
        (root / "class" / device).mkdir(parents=True)
        for name, value in attributes.items():
            (root / "class" / device / name).write_text(f"{value}\n")
    (root / "input/by-path").mkdir(parents=True)
    (root / "input/by-path/platform-gpio_keys-event").touch()


class ScriptedAgent(BrickAgent):
    """Between its cycles it plays the robot, the driver, the supervisor and the clock."""

    def __init__(self, root):
        self.root, self.draw, self.steps, self.time = root, random.Random(0), 0, [0.0]
        # Each reading of this clock still pays for one of the real clock, with no Python between.
        real, scripted = iter(time.monotonic, None), map(self.time.__getitem__, repeat(0))
        clock = map(operator.itemgetter(1), zip(real, scripted, strict=True)).__next__
        time.monotonic, os.urandom = clock, self.draw.randbytes
        robot = Ev3(DEFAULT_WIRING._replace(sysfs_root=str(root)), clock)
        robot.connect()
        self.shared = mmap.mmap(-1, supervisor.SHARED_SIZE)
        pulse = supervisor.Pulse(self.shared, os.getppid())
        super().__init__(robot, AgentLink(KEY, "127.0.0.1", 0), pulse, 20.0)
        self.now = clock
        self.connect_driver()

        gain, matrix = ([self.draw.uniform(-0.1, 0.1) for _ in range(size)] for size in (14, 40))
        program = messages.Program(
            local=False, standby=True, use_filter=True, delay=1, period=PERIOD, timeout=PERIOD,
            duration=100.0, filter_time=0.5, wheel_radius=0.027, track=0.087, rest_pitch=-1.0,
            voltage_limit=8.0, gain=gain, filter=matrix, steps=[],
        )  # fmt: skip
        self.cycle.load(messages.encode_program(program))
        self.cycle.start()

    def connect_driver(self):
        self.driver, self.envelope = socket.socket(type=socket.SOCK_DGRAM), Envelope(KEY)
        self.driver.connect(("127.0.0.1", self.link.port))
        self.driver.send(self.envelope.greeting(messages.HELLO, 0, 7))
        self.link.receive(None, 0.0)
        _, token, nonce, _ = self.envelope.open(self.driver.recv(MAX_PACKET))
        self.driver.send(self.envelope.greeting(messages.HELLO, token, nonce))
        self.link.receive(None, 0.0)
        self.envelope.connect(token, nonce)

    def after_cycle(self):
        BrickAgent.after_cycle(self)
        os.getuid()
        self.play()
        os.getgid()

    def set_reading(self, device, attribute, degrees):
        (self.root / "class" / device / attribute).write_text(f"{round(degrees)}\n")

    def play(self):
        cycle, number = self.cycle, round(self.time[0] / PERIOD) + 1
        assert cycle.phase != messages.IDLE, messages.REASONS[cycle.reason]
        self.time[0] = number * PERIOD - 1e-4  # The agent waits only for the rest.
        self.shared[supervisor.POLLS] = number & 0xFF
        if cycle.phase == messages.LIFTING:
            self.set_reading(GYRO, "value0", 30 + number % 2)
        elif cycle.phase == messages.BALANCING:
            assert cycle.source == (messages.NETWORK if self.steps else messages.OFF)
            self.set_reading(GYRO, "value0", 6 * math.sin(number))
            for motor in (LEFT, RIGHT):
                self.set_reading(motor, "position", 20 * math.sin(self.steps / 8))
            voltages = [self.draw.uniform(-1, 1) for _ in range(2 * COLUMNS)]
            body = messages.encode_sequence(cycle.session, number, voltages)
            self.driver.send(self.envelope.seal(messages.SEQUENCE, body))
            select.select(self.link.watched_files(), (), ())
            self.steps += 1
            self.finished = self.steps > SETTLING + COUNTED


if __name__ == "__main__":
    write_devices(Path(sys.argv[1]))
    ScriptedAgent(Path(sys.argv[1])).run()
