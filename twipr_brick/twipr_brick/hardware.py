"""What the cycle needs from a robot, real or simulated."""

import abc
from typing import Tuple

from twipr_brick.limits import EV3_LIMITS

NAN = float("nan")


class HardwareError(Exception):
    """A device failed. The message says which, and what to do."""

    # If `Hardware.read` raised this: what it could still read, and NaN for the rest.
    reading = (NAN, NAN, NAN, NAN)


class SensorError(HardwareError):
    """`drive` refuses to start the motors, because a sensor cannot be trusted."""


class Hardware(abc.ABC):
    """Sensors, motors, buttons and lights. Forward motion and a forward lean are positive."""

    faults = 0  # The bits, from `messages`, of the devices that have failed.
    problem = ""  # What is wrong with it, in words.
    hangs = False  # A call had to be broken off, so nothing but `stop` is tried again.
    limits = EV3_LIMITS

    def check(self) -> None:  # noqa: B027
        """Look at whatever can wait until the sample has left. Raises HardwareError."""

    @abc.abstractmethod
    def read(self) -> Tuple[float, float, float, float]:
        """Gyro rate (rad/s), left and right motor angle against the body (rad), battery (V)."""

    @abc.abstractmethod
    def drive(self, left: float, right: float) -> Tuple[float, float]:
        """Apply these voltages, and return what the motors really get (V)."""

    @abc.abstractmethod
    def stop(self) -> None:
        """Switch both motors off. Never raises."""

    @abc.abstractmethod
    def show(self, phase: int, reason: int, source: int) -> None:
        """Tell the person at the robot that the cycle's state changed. Never raises."""

    @abc.abstractmethod
    def button(self) -> int:
        """START or STOP if a button went down since the last call, else KEEP.

        START stops a robot that is not idle, so one button can do both.
        """


def duty_cycle(voltage: float, battery_voltage: float, step: float) -> float:
    """The duty (-1 to 1, in multiples of `step` unless that is 0) that gives `voltage`."""
    duty = voltage / battery_voltage
    if step:
        duty = round(duty / step) * step
    return 1.0 if duty > 1.0 else -1.0 if duty < -1.0 else duty
