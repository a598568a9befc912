"""`twipr doctor`: check a deployed brick, and say what to change. Exit status 1 if anything."""

import argparse
from collections.abc import Iterator

from twipr_bringup.brick.doctor.connection import Connection, connect
from twipr_bringup.brick.doctor.devices import judge_devices
from twipr_bringup.brick.doctor.findings import Finding
from twipr_bringup.brick.doctor.rehearsal import rehearse
from twipr_bringup.brick.doctor.signs import check_signs
from twipr_bringup.brick.doctor.timing import check_timing
from twipr_bringup.brick.pairing import find_brick
from twipr_bringup.commands import flags
from twipr_common.settings import InputError, Setting, resolve

DOCTOR_SETTINGS = (
    Setting("seconds", 5.0, "how long to measure the loop and the link, s", 1, 100),
    Setting("no_signs", False, "leave out the sign check, which turns the wheels and asks you"),
    Setting("reset_gyro", False, "first restart LEGO's gyro, to clear a lasting bias"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("host", metavar="HOST", help="a brick that was deployed to")
    flags.add_flags(parser, DOCTOR_SETTINGS)


def _examine(connection: Connection, seconds: float, signs: bool) -> Iterator[Finding]:
    result = connection.probe("devices")
    yield from judge_devices(connection.brick, result)
    if not result["problem"]:
        yield from (rehearse if result.get("times_cycle") else check_timing)(connection, seconds)
        if signs:
            yield from check_signs(connection)


def main(arguments: argparse.Namespace) -> int:
    options = resolve(DOCTOR_SETTINGS, flags.given(arguments, DOCTOR_SETTINGS))
    brick = find_brick(arguments.host)
    if options["reset_gyro"] and brick.values["gyro_type"] != "ev3":
        raise InputError("only LEGO's gyro can be reset; a HiTechnic's offset is normal")
    print("Lay the robot on its back and keep it still.", flush=True)
    faults = 0
    with connect(brick) as connection:
        if options["reset_gyro"]:
            connection.probe("reset-gyro")
        for finding in _examine(connection, options["seconds"], not options["no_signs"]):
            print(finding, flush=True)
            faults += bool(finding.remedy)
    print(
        f"\n{faults} to fix." if faults else f"\nAll is well. Next: twipr run --robot {brick.host}"
    )
    return 1 if faults else 0
