"""The emulated brick on the simulated robot, and the person who handles it."""

import itertools
import math
from collections.abc import Callable

from twipr_brick.config import DEFAULT_WIRING, Wiring
from twipr_description.dynamics import PITCH
from twipr_description.plant import Plant
from twipr_simulation.rig.devices import RELEASES, GyroSensor, InputPort, Keypad, Lamp, TachoMotor
from twipr_simulation.rig.tree import Folder, Tree
from twipr_simulation.robot.simulated import SimulatedRobot

SIDES = ("left", "right")
UDEV_TIME = 0.8  # s from a device's appearance to write access
GYRO_START_TIME = 1.5  # s; a real one takes about 4
CLOSE_TIME = 1.5  # s from a port's new mode until the kernel has closed it, and the gyro is gone
NOTICE_TIME = 2.0  # s for which a pulled LEGO gyro lingers; the driver sets no limit
REACTION_TIME = 0.3  # s from the amber lights to the lift
COLOURS = ("dark", "red", "green", "amber")


class Rig:
    """Time passes only in `advance`. `wiring` is how the robot is really built.

    The person lifts the robot at two amber lights and lets go when the motors start. When they
    stop, the person lays it down again. A robot that nobody let go of has its wheels in the air.
    """

    def __init__(
        self,
        plant: Plant,
        wiring: Wiring = DEFAULT_WIRING,
        release: str = "stretch",
        seed: str = "rig",
    ) -> None:
        self.robot = SimulatedRobot(plant)
        self.tree = Tree()
        self.time = 0.0
        self.battery_voltage = plant.battery_voltage
        self.holds_on = False  # The person does not let go, and keeps the wheels off the floor.
        self.spun = [0.0, 0.0]  # How far each wheel has turned in the air, rad.
        self.motors: dict[str, TachoMotor] = {}

        self._wiring, self._names, self._seed = wiring, RELEASES[release], seed
        self._signs = (wiring.left_sign, wiring.right_sign)
        self._gyro_address = self._address("in" + wiring.gyro_port.replace("auto", "2"))
        self._numbers = {"motor": itertools.count(), "sensor": itertools.count()}
        self._later: list[tuple[float, Callable[[], None]]] = []
        self._origins = [0.0, 0.0]
        self._amber_time = 0.0
        self._attempts = 0
        self._raised = self._driven = False
        self.robot.lay_down(seed)
        self._build()

    def _address(self, port: str) -> str:
        return self._names.address.format(port)

    def _build(self) -> None:
        folders = self.tree.folders
        self.battery = Folder({"voltage_now": lambda: round(self.battery_voltage * 1e6)})
        folders[f"class/power_supply/{self._names.battery}"] = self.battery
        folders["input/by-path"] = self.keypad = Keypad(self._names.buttons)
        self.lamps = [(Lamp(False), Lamp(True)) for _ in SIDES]
        for name, (red, green) in zip(self._names.lights, self.lamps, strict=True):
            folders["class/leds/" + name.format("red")] = red
            folders["class/leds/" + name.format("green")] = green
        for index in range(4):
            address = self._address(f"in{index + 1}")
            changed = self._set_up_port if address == self._gyro_address else lambda _: None
            folders[f"class/lego-port/port{index}"] = InputPort(address, changed)
        for name in ("right", "left", "gyro"):
            self.plug(name, delay=0.0)
        if self._wiring.gyro_type == "hitechnic":
            self.unplug("gyro")  # No port detects it.

    def device(self, name: str) -> Folder:
        """The `left` or `right` motor, or the `gyro`."""
        return self.gyro if name == "gyro" else self.motors[name]

    def unplug(self, name: str) -> None:
        """Remove a device, as its driver does once it has noticed the cable's absence."""
        self.tree.remove(self.device(name))

    def pull(self, name: str) -> None:
        """Pull a device's cable. A gyro's driver notices late, or for a HiTechnic never."""
        if name != "gyro":
            self.unplug(name)
        elif self._wiring.gyro_type == "hitechnic":
            self.gyro.open_pin = True
        else:
            gyro, self.gyro.frozen = self.gyro, True
            self._later.append((self.time + NOTICE_TIME, lambda: self.tree.remove(gyro)))

    def plug(self, name: str, delay: float = UDEV_TIME) -> None:
        """Plug a device in: a new number, a fresh state, and no write access for `delay` (s)."""
        if name == "gyro":
            self.gyro = GyroSensor(self._gyro_address, self._wiring.gyro_type, self._sense_pitch)
            path = f"class/lego-sensor/sensor{next(self._numbers['sensor'])}"
        else:
            side = SIDES.index(name)
            port = (self._wiring.left_port, self._wiring.right_port)[side]
            self.motors[name] = TachoMotor(
                self._address("out" + port), lambda: self._signs[side] * self._wheel(side)
            )
            path = f"class/tacho-motor/motor{next(self._numbers['motor'])}"
        self.tree.folders[path] = device = self.device(name)
        device.locked = delay > 0
        self._later.append((self.time + delay, lambda: setattr(device, "locked", False)))

    def _set_up_port(self, port: InputPort) -> None:
        if self._wiring.gyro_type == "hitechnic":
            self.unplug("gyro")
            if port.device == "ht-nxt-gyro":
                self.plug("gyro")
        elif port.mode != "auto":
            self._later.append((self.time + CLOSE_TIME, lambda: self._close_port(port)))
        elif not self.gyro.present:
            self._later.append((self.time + GYRO_START_TIME, lambda: self.plug("gyro")))

    def _close_port(self, port: InputPort) -> None:
        # A port that is back in its old mode by now was never closed, and the gyro runs on.
        if port.mode != "auto":
            self.unplug("gyro")

    def _sense_pitch(self) -> tuple[float, float]:
        sign, robot = self._wiring.gyro_sign, self.robot
        return sign * robot.sense()[0], sign * (float(robot.state[PITCH]) - robot.plant.rest_pitch)

    def _wheel(self, side: int) -> float:
        return self.robot.sense()[1 + side] + self._origins[side] + self.spun[side]

    @property
    def duties(self) -> tuple[int, int]:
        """What the left and the right motor get, percent; forward is positive."""
        left, right = self._signs
        return left * self.motors["left"].duty, right * self.motors["right"].duty

    @property
    def lights(self) -> tuple[str, ...]:
        """The colour of the left and the right light."""
        return tuple(COLOURS[red.lit + 2 * green.lit] for red, green in self.lamps)

    def advance(self, duration: float) -> None:
        """Let `duration` (s) pass."""
        self.time += duration
        due = [action for time, action in self._later if time <= self.time]
        self._later = [(time, action) for time, action in self._later if time > self.time]
        for action in due:
            action()
        self._handle(duration)
        robot = self.robot
        left, right = (duty / 100 * self.battery_voltage for duty in self.duties)
        robot.voltages = (left, right)
        robot.advance(duration)
        if not robot.free:
            plant = robot.plant
            for side, voltage in enumerate(robot.voltages):
                drive = math.copysign(max(0.0, abs(voltage) - plant.coulomb_voltage), voltage)
                self.spun[side] += duration * drive * plant.torque_per_volt / plant.motor_damping

    def _handle(self, duration: float) -> None:
        lights = self.lights
        running = any(motor.running and motor.present for motor in self.motors.values())
        self._amber_time = self._amber_time + duration if lights == ("amber", "amber") else 0.0
        if not self._raised:
            if self._amber_time > REACTION_TIME:
                self._raised = True
                self.robot.lift()
        elif any(self.duties):
            self._driven = True
            if not self.holds_on:
                self.robot.release()
        elif not running and (self._driven or lights[1] in ("dark", "red")):
            self._lay_down()

    def _lay_down(self) -> None:
        before = [self._wheel(side) for side in (0, 1)]
        self._attempts += 1
        self.robot.lay_down(f"{self._seed}/{self._attempts}")
        for side in (0, 1):
            self._origins[side] += before[side] - self._wheel(side)
        self._raised = self._driven = False
