"""Judges the devices that the brick found, its battery, and its gyro at rest."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from twipr_brick.limits import EV3_LIMITS
from twipr_brick.platforms.ev3dev.gyro import MODELS
from twipr_bringup.brick.doctor.findings import Finding
from twipr_bringup.brick.pairing import Brick

LOW_BATTERY = 6.8  # V; the least that the controllers are tried with.
MAX_BIAS = math.radians(2)  # LEGO's gyro shows 0 or 1 deg/s unless it moved while starting.


def _listing(found: Mapping[str, str]) -> str:
    return ", ".join(f"{driver} on {port}" for port, driver in sorted(found.items())) or "none"


def _better_options(brick: Brick, result: Mapping[str, Any]) -> list[str]:
    """Options of `deploy` that would match what is plugged in."""
    values, options = brick.values, []
    ports = sorted(port.removeprefix("out") for port in result["motors"])
    spare = [port for port in ports if port not in (values["left_port"], values["right_port"])]
    for side in ("right", "left"):
        if values[f"{side}_port"] not in ports and spare:
            options.append(f"--{side}-port {spare.pop(0)}")
    kinds = {driver: kind for kind, (driver, _) in MODELS.items()}
    gyros = [(kinds[name], port[2:3]) for port, name in result["sensors"].items() if name in kinds]
    if gyros and not any(
        kind == values["gyro_type"] and values["gyro_port"] in ("auto", port)
        for kind, port in gyros
    ):
        options.append("--gyro-type {} --gyro-port {}".format(*gyros[0]))
    return options


def judge_devices(brick: Brick, result: Mapping[str, Any]) -> Iterator[Finding]:
    """`result` is that of the probe `devices`."""
    yield Finding("agent", f"runs on Python {result['python']}")
    found = f"motors: {_listing(result['motors'])}; sensors: {_listing(result['sensors'])}"
    remedy = result["problem"]
    if remedy and (options := _better_options(brick, result)):
        remedy = f"run: twipr deploy {brick.host} {' '.join(options)}"
    yield Finding("devices", found, remedy)
    for part, group in (("buttons", "input"), ("lights", "ev3dev")):
        advice = f"add the user {brick.values['user']} to the group {group} on the brick"
        if "denied" not in result[part]:
            advice = "check that this is ev3dev on an EV3, and any --sysfs-root given to deploy"
        yield Finding(part, result[part], advice) if result[part] else Finding(part, "found")
    if not result["problem"]:
        low = result["battery"] < LOW_BATTERY
        remedy = f"charge it, or change the cells: it should have {LOW_BATTERY} V or more"
        yield Finding("battery", f"{result['battery']:.2f} V", remedy if low else "")
        yield _judge_gyro(brick, result["bias"], result["spread"])


def _judge_gyro(brick: Brick, bias: float, spread: float) -> Finding:
    text = f"bias {math.degrees(bias):.1f} deg/s at rest, spread {math.degrees(spread):.0f} deg/s"
    if spread > EV3_LIMITS.still_rate:
        return Finding("gyro", text, "lay the robot down, keep it still, and try again")
    if brick.values["gyro_type"] == "ev3" and abs(bias) > MAX_BIAS:
        remedy = f"it moved while it started; keep it still: twipr doctor {brick.host} --reset-gyro"
        return Finding("gyro", text, remedy)
    return Finding("gyro", text)
