"""The measurements of `twipr doctor` on a user's hardware. The host judges them."""

import sys
import time
from typing import Any, List, NamedTuple, Sequence

from twipr_brick import messages
from twipr_brick.hardware import HardwareError
from twipr_brick.link import AgentLink
from twipr_brick.platforms.linux.own_hardware import OwnClass, OwnHardware
from twipr_brick.probing import (
    PERIOD,
    REST_READINGS,
    SPIN_TIME,
    TILT_TIME,
    Result,
    print_result,
    rehearse,
)
from twipr_brick.supervisor import Pulse, say

_COAST_TIME = 2.0  # s that a wheel gets to come to rest
_SETTLED = 0.25  # s at the end of a stretch, over which its speed is taken
# The time, and what `read` gave.
_Row = NamedTuple(
    "_Row",
    [("time", float), ("gyro", float), ("left", float), ("right", float), ("battery", float)],
)


def _watch(
    robot: OwnHardware, pulse: Pulse, seconds: float, drive: Sequence[float] = ()
) -> List[_Row]:
    """Readings, one a period. A driver board may want its command repeated, as the cycle does."""
    rows, end = [], time.monotonic() + seconds
    while time.monotonic() < end:
        if pulse.beat() or pulse.must_end():
            raise HardwareError("the check was interrupted")
        if drive:
            robot.drive(*drive)
        gyro, left, right, battery = robot.read()
        rows.append(_Row(time.monotonic(), gyro, left, right, battery))
        time.sleep(PERIOD)
    return rows


def _last_rates(rows: List[_Row]) -> List[float]:
    """Of both motors."""
    last = rows[-1]
    first = ([row for row in rows if row.time <= last.time - _SETTLED][-1:] or rows)[0]
    elapsed = max(last.time - first.time, 1e-3)
    return [(last.left - first.left) / elapsed, (last.right - first.right) / elapsed]


def _devices(robot: OwnHardware, pulse: Pulse) -> Result:
    robot.show(messages.CALIBRATING, messages.NO_REASON, messages.OFF)
    _, rates, left, right, batteries = zip(*_watch(robot, pulse, REST_READINGS * PERIOD))
    robot.button()
    robot.check()
    return {
        "python": "%d.%d.%d" % sys.version_info[:3],
        "bias": sum(rates) / len(rates),
        "spread": max(rates) - min(rates),
        "creep": max(max(left) - min(left), max(right) - min(right)),
        "battery": sum(batteries) / len(batteries),
    }


def _spin(robot: OwnHardware, pulse: Pulse, side: int, voltage: float) -> Result:
    """Drive one motor, and then call `stop`."""
    voltages = (0.0, voltage) if side else (voltage, 0.0)
    applied = robot.drive(*voltages)
    driven = _last_rates(_watch(robot, pulse, SPIN_TIME, voltages))
    robot.stop()
    end, rate = time.monotonic() + _COAST_TIME, driven
    while time.monotonic() < end and max(map(abs, rate)) > max(map(abs, driven)) / 20:
        rate = _last_rates(_watch(robot, pulse, _SETTLED + PERIOD))
    robot.drive(0.0, 0.0)  # In case that `stop` does nothing.
    return {"applied": applied[side], "rates": driven, "stopped_rates": rate}


def _tilt(robot: OwnHardware, pulse: Pulse) -> Result:
    """The gyro's integral while someone raises the robot, until it is still again."""
    rest = _devices(robot, pulse)
    robot.show(messages.LIFTING, messages.NO_REASON, messages.OFF)
    say("now raise the robot upright, and hold it still")
    rows, angle, fastest, moved_at = _watch(robot, pulse, PERIOD), 0.0, 0.0, None
    start = rows[-1].time
    while rows[-1].time < (start + TILT_TIME if moved_at is None else moved_at + 0.7):
        rows = rows[-1:] + _watch(robot, pulse, PERIOD / 2)
        rate = rows[-1].gyro - rest["bias"]
        angle, fastest = angle + rate * (rows[-1].time - rows[0].time), max(fastest, abs(rate))
        # By its own measure, since its unit is not known yet.
        if abs(rate) > max(3 * rest["spread"], fastest / 10) and rows[-1].time < start + TILT_TIME:
            moved_at = rows[-1].time
    return {"tilted": angle}


def run_own_probe(own: OwnClass, link: AgentLink, arguments: Any) -> int:
    """Run the check that `arguments` name, and print its result. Returns the exit status."""
    name = arguments.probe

    def work(robot: OwnHardware, pulse: Pulse) -> None:
        try:
            if name == "cycle":
                rehearse(robot, link, pulse, arguments.patience)
            elif name in ("left", "right"):
                print_result(_spin(robot, pulse, int(name == "right"), arguments.probe_voltage))
            else:
                print_result((_tilt if name == "tilt" else _devices)(robot, pulse))
        except HardwareError as error:
            print_result({"problem": str(error)})

    return own.supervise(work, powered=name != "cycle")
