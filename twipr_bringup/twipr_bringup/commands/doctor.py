"""`twipr doctor`: check a robot, and say what to change. Exit status 1 if anything."""

import argparse
import shlex
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from twipr.commands import flags
from twipr_brick.link import new_key
from twipr_bringup.brick.doctor import own_hardware
from twipr_bringup.brick.doctor.connection import Connection, connect
from twipr_bringup.brick.doctor.devices import judge_devices
from twipr_bringup.brick.doctor.findings import Finding
from twipr_bringup.brick.doctor.rehearsal import rehearse
from twipr_bringup.brick.doctor.signs import check_signs
from twipr_bringup.brick.pairing import Brick, ThisComputer, find_brick
from twipr_bringup.process import free_port
from twipr_common.settings import InputError
from twipr_common.specification import Specification, setting
from twipr_driver.link import deploy_again


@dataclass(frozen=True)
class _Options(Specification):
    seconds: float = setting(5.0, "how long to measure the loop and the link", 1, 100, unit="s")
    no_signs: bool = setting(False, "leave out the sign check, which turns the wheels and asks you")
    reset_gyro: bool = setting(False, "first restart LEGO's gyro, to clear a lasting bias")
    hardware: str = setting(
        "", "FILE.py:Class of your own robot on this computer, in place of HOST"
    )
    plant: str = setting("", "the plant file that such a class is checked against")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("host", nargs="?", metavar="HOST", help="a robot that was deployed to")
    flags.add_flags(parser, _Options.settings())


def _examine(connection: Connection, seconds: float, signs: bool) -> Iterator[Finding]:
    result = connection.probe("devices")
    if "times_cycle" not in result:  # It could not start the rehearsal, whose greeting would tell.
        raise deploy_again(connection.brick.host)
    yield from judge_devices(connection.brick, result)
    if not result["problem"]:
        yield from rehearse(connection, seconds)
        if signs:
            yield from check_signs(connection)


def _robot(arguments: argparse.Namespace, options: _Options, private: Path) -> Brick:
    if (arguments.host is None) == (not options.hardware):
        raise InputError("name either a HOST that was deployed to, or --hardware on this computer")
    if arguments.host is not None:
        brick = find_brick(arguments.host)
        return replace(
            brick, values={**brick.values, "plant": options.plant or brick.values["plant"]}
        )
    (key := private / "key").write_text(new_key())
    return ThisComputer.with_(options.hardware, options.plant, free_port(set()), key)


def main(arguments: argparse.Namespace) -> int:
    options = flags.parsed(arguments, _Options)
    with tempfile.TemporaryDirectory(prefix="twipr-") as private:
        brick = _robot(arguments, options, Path(private))
        own = brick.values["hardware"]
        if options.reset_gyro and (own or brick.values["gyro_type"] != "ev3"):
            raise InputError("only LEGO's gyro can be reset; a HiTechnic's offset is normal")
        brick.plant()  # A fault in its file shows now.
        print("Lay the robot on its back and keep it still.", flush=True)
        faults, examine = 0, own_hardware.examine if own else _examine
        with connect(brick) as connection:
            if options.reset_gyro:
                connection.probe("reset-gyro")
            for finding in examine(connection, options.seconds, not options.no_signs):
                print(finding, flush=True)
                faults += bool(finding.remedy)
    named = {"robot": arguments.host, "hardware": options.hardware, "plant": options.plant}
    run = shlex.join(word for name in named if named[name] for word in (f"--{name}", named[name]))
    print(f"\n{faults} to fix." if faults else f"\nAll is well. Next: twipr run {run}")
    return 1 if faults else 0
