"""`python3 -m twipr_brick`: the agent on an EV3, on a tree that stands in, or on a user's class."""

import argparse
import os
import re
import sys
from contextlib import closing
from typing import List

from twipr_brick import config
from twipr_brick.brick_agent import BrickAgent
from twipr_brick.config import DEFAULT_WIRING, Wiring
from twipr_brick.hardware import HardwareError
from twipr_brick.limits import EV3_LIMITS, MEANINGS, Limits
from twipr_brick.link import DEFAULT_PORT, AgentLink, read_key
from twipr_brick.platforms.ev3dev.motor import stop_motors
from twipr_brick.platforms.ev3dev.robot import CONNECT_TIME, Ev3
from twipr_brick.supervisor import Pulse, say, supervise

PROBES = ("devices", "left", "right", "tilt", "reset-gyro", "cycle")


def _own_address() -> str:
    """The address by which ssh reached the brick: the driver comes the same way."""
    fields = os.environ.get("SSH_CONNECTION", "").split()
    return fields[2] if len(fields) == 4 and re.match(r"[0-9.]+$", fields[2]) else "0.0.0.0"


def _parse(words: List[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="twipr_brick",
        description="Run the robot's cycle until a signal comes or standard input ends.",
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    add = parser.add_argument
    add("--key-file", default="~/.twipr/key", help="the key shared with the driver")
    add("--bind", default=_own_address(), help="IPv4 address to listen on")
    add("--port", type=int, default=DEFAULT_PORT, help="UDP port; 0 picks a free one")
    add("--patience", type=float, default=0.0, help="end after this silence, s; 0 is never")
    add("--sysfs-root", help="the folder that holds class/")
    for side in ("left", "right"):
        add("--%s-port" % side, choices=config.MOTOR_PORTS, help="of the %s motor" % side)
    add("--gyro-port", choices=config.GYRO_PORTS, help="of the gyro")
    add("--gyro-type", choices=config.GYRO_TYPES, help="who made the gyro")
    for device in ("left", "right", "gyro"):
        add("--%s-sign" % device, type=int, choices=(1, -1), help="-1 if it counts backward")
    add("--probe", choices=PROBES, help="do one of doctor's checks instead, and print JSON")
    add("--hardware", metavar="FILE.py:Class", help="your own robot, in place of the EV3")
    add("--probe-voltage", type=float, default=2.5, help="with which a check turns its wheel, V")
    for name, meaning in zip(Limits._fields, MEANINGS):
        add("--" + name.replace("_", "-"), type=float, help=meaning)
    parser.set_defaults(**dict(DEFAULT_WIRING._asdict(), **EV3_LIMITS._asdict()))
    arguments = parser.parse_args(words)
    if arguments.left_port == arguments.right_port:
        parser.error("the two motors cannot share port " + arguments.left_port)
    if not 0 <= arguments.port <= 65535:
        parser.error("--port must be from 0 to 65535")
    if not arguments.patience >= 0:
        parser.error("--patience must be 0 or more")
    for name in Limits._fields:
        if not 0 < getattr(arguments, name) < 1e6:
            parser.error("--%s must be above 0" % name.replace("_", "-"))
    arguments.limits = Limits._make(getattr(arguments, name) for name in Limits._fields)
    return arguments


def _serve(wiring: Wiring, link: AgentLink, arguments: argparse.Namespace) -> int:
    with closing(Ev3(wiring, limits=arguments.limits)) as robot:
        robot.connect(CONNECT_TIME)
        for problem in (robot.buttons.problem, robot.lights.problem):
            if problem:
                say("warning: " + problem)

        def work(pulse: Pulse) -> None:
            with closing(robot):
                say("listening on %s:%d" % (arguments.bind, link.port))
                BrickAgent(robot, link, pulse, arguments.patience).run()

        return supervise(work, lambda: stop_motors(wiring))


def _serve_own(wiring: Wiring, link: AgentLink, arguments: argparse.Namespace) -> int:
    from twipr_brick.platforms.linux.own_hardware import OwnClass, OwnHardware

    own = OwnClass(arguments.hardware, wiring, arguments.limits)
    if arguments.probe:
        from twipr_brick.platforms.linux.probes import run_own_probe

        return run_own_probe(own, link, arguments)

    def work(robot: OwnHardware, pulse: Pulse) -> None:
        say("listening on %s:%d" % (arguments.bind, link.port))
        BrickAgent(robot, link, pulse, arguments.patience).run()

    return own.supervise(work)


def main(words: List[str]) -> int:
    """Exit status: 0 ended in good order, 1 the loop failed, 2 it could not begin."""
    arguments = _parse(words)
    wiring = Wiring._make(getattr(arguments, name) for name in Wiring._fields)
    key_file = os.path.expanduser(arguments.key_file)
    try:
        key = read_key(key_file)
    except (OSError, ValueError) as error:
        say("%s: %s; run twipr deploy" % (key_file, getattr(error, "strerror", error)))
        return 2
    # The port is also the lock: a second agent gives up here, before it touches a motor.
    try:
        link = AgentLink(key, arguments.bind, arguments.port)
    except (OSError, TypeError) as error:
        say(
            "cannot listen on %s:%d: %s; is another agent running?"
            % (arguments.bind, arguments.port, getattr(error, "strerror", error))
        )
        return 2
    try:
        with closing(link):
            if arguments.hardware is not None:
                return _serve_own(wiring, link, arguments)
            # An earlier program may have left them running, and we may not get to our devices.
            stop_motors(wiring)
            if not arguments.probe:
                return _serve(wiring, link, arguments)
            # Imported late: every module costs the brick time at each start.
            from twipr_brick.platforms.ev3dev.probes import run_probe, time_cycle

            if arguments.probe == "cycle":
                return time_cycle(wiring, link, arguments.patience)
            return run_probe(arguments.probe, wiring)
    except HardwareError as error:
        say(str(error))
        return 2
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
