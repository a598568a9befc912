"""The measurements behind `twipr doctor`. Each prints one JSON object; the host judges it."""

import json
import sys
import time
from contextlib import closing, suppress
from typing import Any, Dict

from twipr_brick import messages
from twipr_brick.brick_agent import BrickAgent
from twipr_brick.config import Wiring
from twipr_brick.cycle import Cycle
from twipr_brick.ev3 import gyro, panel, sysfs
from twipr_brick.ev3.motor import stop_motors
from twipr_brick.ev3.robot import CONNECT_TIME, Ev3
from twipr_brick.hardware import Hardware, HardwareError
from twipr_brick.lift import Lift
from twipr_brick.link import AgentLink
from twipr_brick.supervisor import Pulse, say, supervise

PERIOD = 0.035  # s
REST_READINGS = 40
SPIN_VOLTAGE = 2.5  # V
SPIN_TIME = 1.0  # s
TILT_TIME = 10.0  # s to raise the robot in
TILT_ANGLE = 0.7  # rad; most of the way up

Result = Dict[str, Any]


def _print(result: Result) -> None:
    print(json.dumps(result), flush=True)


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
        rates.append(rate)
    return {"bias": sum(rates) / len(rates), "spread": max(rates) - min(rates), "battery": battery}


def _devices(robot: Ev3, wiring: Wiring) -> Result:
    result = {
        "python": "%d.%d.%d" % sys.version_info[:3],
        "times_cycle": True,  # Older agents lack the probe `cycle`.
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


def _spin(robot: Ev3, side: int, pulse: Pulse) -> Result:
    """Turn one wheel forward for a moment, and see how far (rad) its encoder went."""
    try:
        before = robot.read()[1 + side]
        robot.drive(*((0.0, SPIN_VOLTAGE) if side else (SPIN_VOLTAGE, 0.0)))
        end = time.monotonic() + SPIN_TIME
        while time.monotonic() < end and not (pulse.beat() or pulse.must_end() or robot.button()):
            time.sleep(PERIOD)
        robot.stop()
        return {"turned": robot.read()[1 + side] - before}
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
        angle += (now - last) * (robot.read()[0] - bias)
        last = now
    return {"tilted": angle}


class _NoLift(Lift):
    """Takes the lying robot for upright as soon as its gyro is calibrated."""

    def update(self, gyro: float, left: float, right: float, interval: float) -> int:
        reason = super().update(gyro, left, right, interval)
        self.upright, self.phase = self.phase == messages.LIFTING, messages.CALIBRATING
        return reason


class _UnliftedCycle(Cycle):
    def start(self) -> None:
        if self.phase == messages.IDLE:
            super().start()
            self._lift = _NoLift(0.0, self._limits)


def rehearse(robot: Hardware, link: AgentLink, pulse: Pulse, patience: float) -> None:
    """Run one attempt for the driver, and print the processor's time for each cycle of it."""
    agent = BrickAgent(robot, link, pulse, patience)
    agent.cycle = cycle = _UnliftedCycle(robot, agent.cycle.session, rounded=False)
    step, marks = agent.step, []

    def timed_step(due: float) -> None:
        step(due)
        if cycle.source == messages.NETWORK:
            marks.append(time.process_time())
        agent.finished = agent.finished or bool(cycle.reason)

    agent.step = timed_step  # type: ignore[method-assign]
    agent.run()
    work = [after - before for before, after in zip(marks, marks[1:])]
    _print({"work": work, "reason": messages.REASONS[cycle.reason][1]})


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
            _print(_devices(robot, wiring))
            return 0
        robot.connect(2 * CONNECT_TIME if name == "reset-gyro" else CONNECT_TIME)
        if name in ("left", "right"):
            return supervise(
                lambda pulse: _print(_spin(robot, int(name == "right"), pulse)),
                lambda: stop_motors(wiring),
            )
        _print(_tilt(robot) if name == "tilt" else _rest(robot))
    return 0
