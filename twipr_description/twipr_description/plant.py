"""The robot's parameters. Their values live in `plants/*.yaml` and nowhere else."""

import csv
import functools
from collections.abc import Mapping
from dataclasses import MISSING, asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import yaml

from twipr_common.files import locate, read_document
from twipr_common.settings import InputError, Setting

BUILT_IN = Path(__file__).parent / "plants"
# Each set of robots has a file. Its first half is for benchmarks, and its second for tuning.
_SETS = ("matched", "family")
FAMILIES = tuple(name + part for name in _SETS for part in ("", ":tuning"))

# Version 1 has none of the values that have a default, and no stand. Version 2 ends before
# `bearing_friction`, version 3 before `fall_angle`, and version 4 before `wheel_inertia`.
FORMAT = 5
# A resting pitch nearer to upright than the first is that of a stand, above a floor at the second.
STAND_PITCH, FLOOR_PITCH = -0.8, 1.0325  # rad
_MOST_VOLTAGE = 24  # V; the agent takes no program with a higher limit.


def _quantity(
    description: str, low: float, high: float, default: Any = MISSING, unit: str = ""
) -> Any:
    metadata = {"description": description, "low": low, "high": high, "unit": unit}
    return field(default=default, metadata=metadata)


def _keyword(description: str, low: float, high: float, default: float, unit: str = "") -> Any:
    """A later quantity. It is given by keyword, so that a subclass's own keep their places."""
    quantity = _quantity(description, low, high, default, unit)
    quantity.kw_only = True
    return quantity


@dataclass(frozen=True)
class Plant:
    """One robot. Motor values are per motor, at the output shaft."""

    wheel_mass: float = _quantity("mass of one wheel", 1e-3, 20, unit="kg")
    wheel_radius: float = _quantity("wheel radius", 5e-3, 0.5, unit="m")
    body_mass: float = _quantity("body mass", 0.02, 200, unit="kg")
    com_height: float = _quantity("axle to centre of mass", 0.005, 2, unit="m")
    track: float = _quantity("distance between the wheels", 0.02, 2, unit="m")
    depth: float = _quantity("body depth", 0.01, 1, unit="m")
    pitch_inertia: float = _quantity(
        "body inertia about its centre of mass", 1e-6, 200, unit="kg m^2"
    )
    gravity: float = _quantity("gravity", 1, 30, unit="m/s^2")
    rest_pitch: float = _quantity("pitch when lying down or on its stand", -2, 0.5, unit="rad")
    motor_resistance: float = _quantity("winding resistance", 0.02, 100, unit="ohm")
    back_emf_constant: float = _quantity("back-EMF constant", 0, 5, unit="V s/rad")
    torque_constant: float = _quantity("torque constant", 0.001, 5, unit="N m/A")
    viscous_friction: float = _quantity("viscous motor friction", 0, 0.1, unit="N m s/rad")
    motor_inertia: float = _quantity("inertia of rotor and gears", 1e-7, 1, unit="kg m^2")
    battery_voltage: float = _quantity("supply at full duty", 3, 60, unit="V")
    voltage_limit: float = _quantity("commands are clipped to this", 1, _MOST_VOLTAGE, unit="V")
    coulomb_voltage: float = _quantity(
        "dry friction, as the voltage that overcomes it", 0, 12, unit="V"
    )
    backlash: float = _quantity("half the width of the gap in the gears", 0, 0.35, unit="rad")
    contact_stiffness: float = _quantity("stiffness of the gear contact", 1, 5000, unit="N m/rad")
    contact_damping: float = _quantity("damping of the gear contact", 0, 20, unit="N m s/rad")
    encoder_step: float = _quantity("encoder resolution; 0 is exact", 0, 0.2, unit="rad")
    duty_step: float = _quantity("duty resolution, as a fraction; 0 is exact", 0, 0.2)
    gyro_lag: float = _quantity("time constant of the gyro", 0, 0.1, unit="s")
    gyro_noise: float = _quantity("standard deviation of the gyro", 0, 0.2, unit="rad/s")
    gyro_step: float = _quantity("gyro resolution; 0 is exact", 0, 0.2, unit="rad/s")
    gyro_bias: float = _quantity("bias that appears when the motors start", -0.2, 0.2, unit="rad/s")
    gyro_bias_walk: float = _quantity(
        "random walk of that bias", 0, 0.02, unit="rad/s per root second"
    )
    start_pitch_error: float = _quantity(
        "true resting pitch minus rest_pitch", -0.2, 0.2, unit="rad"
    )
    sample_time: float = _quantity("start of a cycle to its sample leaving", 0, 0.1, 0.0, unit="s")
    write_time: float = _quantity(
        "start of a cycle to the motors being written", 0, 0.1, 0.0, unit="s"
    )
    onboard_time: float = _quantity(
        "both of these in local mode and standby", 0, 0.1, 0.0, unit="s"
    )
    torsion_frequency: float = _quantity(
        "of the axles' twisting mode (0 is rigid)", 0, 200, 0.0, unit="Hz"
    )
    torsion_damping: float = _quantity("damping ratio of that mode", 0.002, 2, 0.2)
    backlash_friction: float = _quantity(
        "dry friction inside the gears' gap", 0, 0.05, 0.0, unit="N m"
    )
    gyro_dead_time: float = _quantity(
        "age of a gyro reading, on top of its lag", 0, 0.1, 0.0, unit="s"
    )
    battery_resistance: float = _quantity(
        "the supply sags by this under load", 0, 5, 0.0, unit="ohm"
    )
    motor_mismatch: float = _quantity(
        "fraction by which the right motor is stronger and the left weaker", -0.5, 0.5, 0.0
    )
    slope: float = _quantity("of the floor, uphill ahead", -0.3, 0.3, 0.0, unit="rad")
    hold_time: float = _quantity(
        "the hand holds on so long after the motors start", 0, 60, 0.0, unit="s"
    )
    glitch_interval: float = _quantity(
        "time between wrong single readings; 0 is none", 0, 1e5, 0.0, unit="s"
    )
    gyro_glitch: float = _quantity("error of such a reading, either way", 0, 1e9, 0.0, unit="rad/s")
    encoder_glitch: float = _quantity("the same for one encoder", 0, 1e9, 0.0, unit="rad")
    battery_glitch: float = _quantity("the same for the battery", 0, 1e9, 0.0, unit="V")
    bearing_friction: float = _keyword(
        "dry friction between a wheel and the body", 0, 1, 0.0, unit="N m"
    )
    mount_frequency: float = _keyword(
        "at which the gyro swings on its mount (0 is rigid)", 0, 200, 0.0, unit="Hz"
    )
    mount_damping: float = _keyword("damping ratio of that swing", 0.002, 2, 0.1)
    gyro_running_noise: float = _keyword(
        "standard deviation that running motors add to the gyro", 0, 0.5, 0.0, unit="rad/s"
    )
    sense_time: float = _keyword(
        "start of a cycle to the sensors being read", 0, 0.1, 0.0, unit="s"
    )
    period_stretch: float = _keyword(
        "fraction by which a cycle of balancing outlasts what the agent counts", -0.2, 0.2, 0.0
    )
    period_jitter: float = _keyword("standard deviation of that fraction", 0, 0.2, 0.0)
    fall_angle: float = _keyword("a tilt of this much is a fall", 0.05, 1, 0.6, unit="rad")
    runaway_rate: float = _keyword(
        "wheels that turn faster for a second have run away; 0 goes by the motors",
        0,
        1e4,
        0.0,
        unit="rad/s",
    )
    flat_voltage: float = _keyword(
        "a battery below this is flat; 0 goes by battery_voltage", 0, 60, 0.0, unit="V"
    )
    wheel_inertia: float = _keyword(
        "of one wheel about its axle; 0 is that of a disc", 0, 5, 0.0, unit="kg m^2"
    )

    @property
    def floor_pitch(self) -> float:
        """How far it can fall either way, rad."""
        return -self.rest_pitch if self.rest_pitch <= STAND_PITCH else FLOOR_PITCH

    @property
    def spin_inertia(self) -> float:
        """One wheel about its axle, kg m^2."""
        return self.wheel_inertia or self.wheel_mass * self.wheel_radius**2 / 2

    @property
    def yaw_inertia(self) -> float:
        """The upright body about the vertical, as a box, kg m^2."""
        return self.body_mass * (self.track**2 + self.depth**2) / 12

    @property
    def roll_inertia(self) -> float:
        """The same box about its forward axis, kg m^2. It matters only while leaning."""
        return self.pitch_inertia + self.body_mass * (self.track**2 - self.depth**2) / 12

    @property
    def torque_per_volt(self) -> float:
        """Stall torque of one motor, N m/V."""
        return self.torque_constant / self.motor_resistance

    @property
    def motor_damping(self) -> float:
        """Back-EMF and viscous friction together, N m s/rad."""
        return self.torque_per_volt * self.back_emf_constant + self.viscous_friction


PLANT_KEYS = tuple(Setting(each.name, 0.0, **each.metadata) for each in fields(Plant))
BASE = Setting(
    "base",
    "ev3",
    "the plant that supplies values not given",
    choices=("ev3", "twin", "brick", "ideal", "typical"),
)
_REQUIRED = {each.name for each in fields(Plant) if each.default is MISSING}


_EV3_SUPPLIES = (6.5, 10.0)  # V, from flat cells to fresh alkaline ones


def _has_ev3_supply(plant: Plant) -> bool:
    return _EV3_SUPPLIES[0] <= plant.battery_voltage <= _EV3_SUPPLIES[1]


def changed(base: Plant, changes: Mapping[str, Any]) -> Plant:
    """`base` with these values. Another kind of supply does not inherit the EV3's limit."""
    plant = replace(base, **changes)
    supplied = "battery_voltage" in changes and "voltage_limit" not in changes
    if supplied and not _has_ev3_supply(plant):
        plant = replace(plant, voltage_limit=min(plant.battery_voltage, _MOST_VOLTAGE))
    if plant.flat_voltage >= plant.battery_voltage:
        raise InputError(
            f"with a flat_voltage of {plant.flat_voltage:g} V, a battery of "
            f"{plant.battery_voltage:g} V would never start"
        )
    return plant


def load_plant(name: str) -> Plant:
    """A built-in plant, a family's first, or the one in a YAML file."""
    if family := load_family(name):
        return family[0]
    path = locate("plant", name, BUILT_IN, also=_SETS)
    return (_read_built_in if path.parent == BUILT_IN else _read)(path)


def _read(path: Path) -> Plant:
    document = read_document(path, FORMAT)
    values = document.values(PLANT_KEYS, nested=("format", "base"))
    base = document.value(BASE)
    if "base" in document or not values.keys() >= _REQUIRED:
        start = load_plant(base)
    else:
        start, values = Plant(**values), {}
    try:
        return changed(start, values)
    except InputError as error:
        raise document.error(error, "flat_voltage") from None


_read_built_in = functools.cache(_read)


@functools.cache
def _robots(name: str) -> tuple[Plant, ...]:
    with (BUILT_IN / f"{name}.csv").open() as file:
        rows = csv.DictReader(line for line in file if not line.startswith("#"))
        base = load_plant("brick")
        return tuple(replace(base, **{key: float(row[key]) for key in row}) for row in rows)


def load_family(name: str) -> tuple[Plant, ...]:
    """The robots of `matched`, `family` or their `:tuning`, or the one of `:N`. Else none."""
    kind, _, part = name.partition(":")
    if kind not in _SETS:
        return ()
    robots = _robots(kind)
    if part in ("", "tuning"):
        return robots[len(robots) // 2 :] if part else robots[: len(robots) // 2]
    number = Setting(f"the N of {kind}:N", 0, f"or write {kind}:tuning", 0, len(robots) - 1)
    return (robots[number.parse(part)],)


def name_in_family(name: str, robot: Plant) -> str:
    """`matched:7` for that robot of `matched`; any other `name` as it is."""
    kind = name.partition(":")[0]
    places = [at for at, each in enumerate(_robots(kind) if kind in _SETS else ()) if each == robot]
    return f"{kind}:{places[0]}" if places else name


def plant_text(plant: Plant) -> str:
    """A complete plant file."""
    values = {name: float(value) for name, value in asdict(plant).items()}
    return yaml.safe_dump({"format": FORMAT} | values, sort_keys=False)


def free_speed(plant: Plant) -> float:
    """Of a motor without load, at the highest voltage that it gets, rad/s."""
    voltage = min(plant.voltage_limit, plant.battery_voltage)
    return plant.torque_per_volt * voltage / max(plant.motor_damping, 1e-9)


def agent_limits(plant: Plant, is_ev3: bool = True) -> dict[str, float]:
    """Those that the agent holds this robot to. A supply or motors like the EV3's get the EV3's."""
    speed = free_speed(plant) / free_speed(load_plant("ev3"))
    supply = 1.0 if _has_ev3_supply(plant) else plant.battery_voltage / 8
    # A lithium cell of 3.7 V is then flat at 3.15 V. The EV3's own pack protects itself.
    flat = 6.0 if is_ev3 and _has_ev3_supply(plant) else round(0.85 * plant.battery_voltage, 3)
    return {
        "fall_angle": plant.fall_angle,
        "runaway_rate": plant.runaway_rate or 9 * (1 if 0.6 < speed < 1.5 else speed),
        "flat_voltage": plant.flat_voltage or flat,
        "blocked_voltage": max(supply, 1.25 * plant.coulomb_voltage),
        # A still sensor flickers by a step, and 40 readings span under 7 standard deviations.
        "still_rate": max(0.12, 1.5 * plant.gyro_step + 7 * plant.gyro_noise),
        "still_angle": max(0.06, 1.5 * plant.encoder_step),
        "voltage_limit": plant.voltage_limit,
    }
