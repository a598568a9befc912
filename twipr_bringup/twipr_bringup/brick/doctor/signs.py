"""The walk through which wheel is which and which way is forward. Only a person can see that."""

import math
from collections.abc import Iterator
from typing import Any

from twipr_brick.platforms.ev3dev.probes import TILT_ANGLE
from twipr_bringup.brick.doctor.connection import Connection
from twipr_bringup.brick.doctor.findings import Finding

SIDES = ("left", "right")
LEAST_TURN = 0.5  # rad; a free wheel makes about 4.


def ask(question: str, *choices: str) -> str:
    """One of `choices`, which a first letter is enough for. Raises EOFError."""
    while True:
        hint = f" [{'/'.join(choices)}]" if choices else ""
        answer = input(f"{question}{hint} ").strip().lower()
        if not choices:
            return answer
        for choice in choices:
            if answer and choice.startswith(answer):
                return choice


def _remedy(connection: Connection, wanted: dict[str, Any]) -> str:
    brick = connection.brick
    options = [
        f"--{name.replace('_', '-')} {value}"
        for name, value in sorted(wanted.items())
        if value != brick.values[name]
    ]
    return f"run: twipr deploy {brick.host} {' '.join(options)}" if options else ""


def _wheels(connection: Connection) -> Finding:
    values = connection.brick.values
    print("\nThe robot lies on its back: its front faces up. Left and right are the robot's own.")
    ask("Hold it with both wheels off the ground. Each will turn for a second. Press Enter.")
    wanted: dict[str, Any] = {}
    for side in SIDES:
        port, sign = values[f"{side}_port"], values[f"{side}_sign"]
        result = connection.probe(side)
        if "problem" in result:
            return Finding("wheels", f"the motor on port {port} failed", result["problem"])
        if result["turned"] < LEAST_TURN:
            text = f"the motor on port {port} turned {math.degrees(result['turned']):.0f} degrees"
            return Finding("wheels", text, "free the wheel, or try another cable")
        wheel = ask("Which wheel turned?", *SIDES)
        way = ask("Which way would it have driven the robot?", "forward", "backward")
        wanted |= {f"{wheel}_port": port, f"{wheel}_sign": sign if way == "forward" else -sign}
    if len(wanted) < 4:
        return Finding("wheels", "both answers name one wheel", "run the doctor again")
    remedy = _remedy(connection, wanted)
    return Finding("wheels", "swapped or reversed" if remedy else "each turns forward", remedy)


def _tilt(connection: Connection) -> Finding:
    ask("Lay it on its back, press Enter, and raise it upright when the lights turn amber.")
    angle = connection.probe("tilt")["tilted"]
    if abs(angle) < TILT_ANGLE:
        text = f"the gyro saw only {math.degrees(angle):.0f} degrees"
        return Finding("tilt", text, "mount the gyro so that it turns about the wheels' axle")
    sign = connection.brick.values["gyro_sign"]
    remedy = _remedy(connection, {"gyro_sign": sign if angle > 0 else -sign})
    return Finding("tilt", f"the gyro counts {'forward' if angle > 0 else 'backward'}", remedy)


def check_signs(connection: Connection) -> Iterator[Finding]:
    """No wheel turns before the person has said that it may."""
    try:
        yield _wheels(connection)
        yield _tilt(connection)
    except EOFError:
        print()
        yield Finding("signs", "not checked", "answer in a terminal, or give --no-signs")
