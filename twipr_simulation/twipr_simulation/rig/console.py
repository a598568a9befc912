"""What someone can do to the rig, one typed line at a time."""

import errno
import json

from twipr_common.settings import InputError, Setting, unknown
from twipr_description.dynamics import PITCH
from twipr_simulation.rig.brick import SIDES, Rig
from twipr_simulation.rig.devices import KEYS

_DEVICE = Setting("DEVICE", "", "", choices=(*SIDES, "gyro"))
_ERRORS = ("EINVAL", "ENODEV", "ENXIO", "ETIMEDOUT", "EBUSY", "none")

# Each command's arguments and what it does.
COMMANDS: dict[str, tuple[tuple[Setting, ...], str]] = {
    "press": ((Setting("BUTTON", "", "", choices=tuple(KEYS)),), "up starts and stops"),
    "push": ((Setting("NEWTONS", 0.0, "force", -100, 100),), "push the robot for 0.1 s"),
    "unplug": ((_DEVICE,), "pull the cable of left, right or gyro"),
    "plug": ((_DEVICE,), "plug it in afresh, which also ends its faults"),
    "fail": (
        (_DEVICE, Setting("ERRNO", "", "", choices=_ERRORS)),
        "make its every read and write give this error, or none",
    ),
    "undo": (
        (Setting("MOTOR", "", "", choices=SIDES), Setting("N", 1, "writes", 0, 10**6)),
        "the kernel undoes its next N writes",
    ),
    "freeze": ((), "the gyro keeps its last value"),
    "bias": ((Setting("DEG/S", 0.0, "offset", -400, 400),), "give the gyro an offset"),
    "battery": ((Setting("VOLTS", 0.0, "voltage", 0, 12),), "set the battery's voltage"),
    "status": ((), "print the true state as JSON"),
}
HELP = "\n".join(
    f"  {' '.join([name, *(argument.name for argument in arguments)]):19}{text}"
    for name, (arguments, text) in COMMANDS.items()
)


def status(rig: Rig) -> dict[str, object]:
    """What a bystander could see, and a little more."""
    return {
        "time": rig.time,
        "lights": rig.lights,
        "duties": rig.duties,
        "running": [rig.motors[side].running for side in SIDES],
        "peak_duty": max(motor.peak_duty for motor in rig.motors.values()),
        "standing": rig.robot.free,
        "pitch": float(rig.robot.state[PITCH]),
        "spun": rig.spun,
    }


def obey(rig: Rig, line: str) -> str:
    """Carry out one line. Returns what to print, if anything."""
    name, *words = line.split() or ["status"]
    if name not in COMMANDS:
        raise unknown("command", name, COMMANDS)
    arguments = COMMANDS[name][0]
    if len(words) != len(arguments):
        raise InputError("usage: " + " ".join([name, *(each.name for each in arguments)]))
    values = [argument.parse(word) for argument, word in zip(arguments, words, strict=True)]
    match name:
        case "press":
            rig.keypad.press(values[0])
        case "push":
            rig.robot.push(values[0], 0.1)
        case "unplug":
            rig.pull(values[0])
        case "plug":
            rig.unplug(values[0])
            rig.plug(values[0])
        case "fail":
            device, number = rig.device(values[0]), getattr(errno, values[1], 0)
            device.read_faults = dict.fromkeys(device.readers if number else (), number)
            device.write_faults = dict.fromkeys(device.writers if number else (), number)
        case "undo":
            rig.motors[values[0]].undone = values[1]
        case "freeze":
            rig.gyro.frozen = True
        case "bias":
            rig.gyro.offset = values[0]
        case "battery":
            rig.battery_voltage = values[0]
        case "status":
            return json.dumps(status(rig))
    return ""
