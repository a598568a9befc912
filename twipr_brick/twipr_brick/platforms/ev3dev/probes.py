"""The measurements of `twipr doctor` on an EV3. The host judges them."""

import sys
import time
from contextlib import closing, suppress
from typing import Dict

from twipr_brick.config import Wiring
from twipr_brick.hardware import HardwareError
from twipr_brick.link import AgentLink
from twipr_brick.platforms.ev3dev import gyro, panel, sysfs
from twipr_brick.platforms.ev3dev.motor import stop_motors
from twipr_brick.platforms.ev3dev.robot import CONNECT_TIME, Ev3
from twipr_brick.probing import (
    PERIOD,
    REST_READINGS,
    SPIN_TIME,
    TILT_TIME,
    Result,
    print_result,
    rehearse,
)
from twipr_brick.signals import GYRO_RATE, LEFT_ANGLE, RIGHT_ANGLE
from twipr_brick.supervisor import Pulse, say, supervise

SPIN_VOLTAGE = 2.5  # V
TILT_ANGLE = 0.7  # rad; most of the way up


def _plugged(wiring: Wiring, kind: str) -> Dict[str, str]:
    """The driver's name for each port that has a device of this class."""
    found = {}
    for device in sysfs.devices(wiring.sysfs_root, kind, "a device"):
        with suppress(HardwareError):
            found[device.port] = device.text("driver_name")
    return found


def _rest(robot: Ev3) -> Result:
    robot.lights.show(panel.KEEP_STILL)
    rates = []
    for _ in range(REST_READINGS):
        time.sleep(PERIOD)
        rate, _, _, battery = robot.read()
        robot.check()
        rates.append(rate)
    return {"bias": sum(rates) / len(rates), "spread": max(rates) - min(rates), "battery": battery}


def _devices(robot: Ev3, wiring: Wiring) -> Result:
    result = {
        "python": "%d.%d.%d" % sys.version_info[:3],
        "times_cycle": True,  # By its lack, the doctor knows an agent of the first release.
        "buttons": robot.buttons.problem,
        "lights": robot.lights.problem,
    }  # type: Result
    with suppress(HardwareError):  # `robot.problem` keeps it.
        robot.connect(CONNECT_TIME)
        result.update(_rest(robot))
    result["problem"] = robot.problem
    result["motors"] = _plugged(wiring, "tacho-motor")
    result["sensors"] = _plugged(wiring, "lego-sensor")
    return result


def _spin(robot: Ev3, side: str, pulse: Pulse) -> Result:
    """Turn one wheel forward for a moment, and see how far (rad) its encoder went."""
    angle = LEFT_ANGLE if side == "left" else RIGHT_ANGLE
    try:
        before = robot.read()[angle]
        robot.drive(*((SPIN_VOLTAGE, 0.0) if side == "left" else (0.0, SPIN_VOLTAGE)))
        end = time.monotonic() + SPIN_TIME
        while time.monotonic() < end and not (pulse.beat() or pulse.must_end() or robot.button()):
            time.sleep(PERIOD)
        robot.stop()
        return {"turned": robot.read()[angle] - before}
    except HardwareError as error:
        return {"problem": str(error)}


def _tilt(robot: Ev3) -> Result:
    """How far (rad) the gyro says that the robot turned while someone raised it."""
    bias = _rest(robot)["bias"]
    robot.lights.show(panel.LIFT)
    say("now raise the robot upright")
    angle = 0.0
    start = last = time.monotonic()
    while last - start < TILT_TIME and abs(angle) < TILT_ANGLE:
        time.sleep(PERIOD)
        now = time.monotonic()
        angle += (now - last) * (robot.read()[GYRO_RATE] - bias)
        robot.check()
        last = now
    return {"tilted": angle}


def time_cycle(wiring: Wiring, link: AgentLink, patience: float) -> int:
    """Do all the work of balancing under a driver, but start no motor. Returns the exit status."""
    with closing(Ev3(wiring, powered=False)) as robot:
        robot.connect(CONNECT_TIME)
        return supervise(
            lambda pulse: rehearse(robot, link, pulse, patience), lambda: stop_motors(wiring)
        )


def run_probe(name: str, wiring: Wiring) -> int:
    """Run one check. Returns the exit status."""
    if name == "reset-gyro":
        gyro.power_cycle(wiring)
    with closing(Ev3(wiring)) as robot:
        if name == "devices":
            print_result(_devices(robot, wiring))
            return 0
        robot.connect(2 * CONNECT_TIME if name == "reset-gyro" else CONNECT_TIME)
        if name in ("left", "right"):
            return supervise(
                lambda pulse: print_result(_spin(robot, name, pulse)),
                lambda: stop_motors(wiring),
            )
        print_result(_tilt(robot) if name == "tilt" else _rest(robot))
    return 0
