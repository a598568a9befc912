"""The robot's parameters. Their values live in `plants/*.yaml` and nowhere else."""

import csv
import functools
from dataclasses import MISSING, asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, cast

import yaml

from twipr_common.files import locate, read_document
from twipr_common.later_fields import make_room
from twipr_common.settings import Named, Setting

BUILT_IN = Path(__file__).parent / "plants"
FAMILY_FILE = BUILT_IN / "family.csv"
# Each set of robots has a file. Its first half is for benchmarks, and its second for tuning.
_SETS = ("matched", "family")
FAMILIES = tuple(name + part for name in _SETS for part in ("", ":tuning"))
REPORTED = 64  # That half of `family`.

# Version 1 has none of the values that have a default, and no stand. Version 2 ends before
# `bearing_friction`.
FORMAT = 3
# A resting pitch nearer to upright than the first is that of a stand, above a floor at the second.
STAND_PITCH, FLOOR_PITCH = -0.8, 1.0325  # rad


def _quantity(description: str, low: float, high: float, default: Any = MISSING) -> Any:
    return field(default=default, metadata={"description": description, "low": low, "high": high})


def _keyword(description: str, low: float, high: float, default: float) -> Any:
    """A later quantity. It is given by keyword, so that a subclass's own keep their places."""
    quantity = _quantity(description, low, high, default)
    quantity.kw_only = True
    return quantity


@dataclass(frozen=True)
class Plant:
    """One robot. Motor values are per motor, at the output shaft."""

    wheel_mass: float = _quantity("mass of one wheel, kg", 1e-3, 2)
    wheel_radius: float = _quantity("wheel radius, m", 5e-3, 0.3)
    body_mass: float = _quantity("body mass, kg", 0.05, 20)
    com_height: float = _quantity("axle to centre of mass, m", 0.01, 1)
    track: float = _quantity("distance between the wheels, m", 0.02, 1)
    depth: float = _quantity("body depth, m", 0.01, 1)
    pitch_inertia: float = _quantity("body inertia about its centre of mass, kg m^2", 1e-4, 5)
    gravity: float = _quantity("gravity, m/s^2", 1, 30)
    rest_pitch: float = _quantity("pitch when lying down or on its stand, rad", -1.6, 0.5)
    motor_resistance: float = _quantity("winding resistance, ohm", 0.5, 100)
    back_emf_constant: float = _quantity("back-EMF constant, V s/rad", 0, 5)
    torque_constant: float = _quantity("torque constant, N m/A", 0.01, 5)
    viscous_friction: float = _quantity("viscous motor friction, N m s/rad", 0, 0.1)
    motor_inertia: float = _quantity("inertia of rotor and gears, kg m^2", 1e-6, 0.05)
    battery_voltage: float = _quantity("supply at full duty, V", 3, 24)
    voltage_limit: float = _quantity("commands are clipped to this, V", 1, 24)
    coulomb_voltage: float = _quantity("dry friction, as the voltage that overcomes it, V", 0, 3)
    backlash: float = _quantity("half the width of the gap in the gears, rad", 0, 0.35)
    contact_stiffness: float = _quantity("stiffness of the gear contact, N m/rad", 1, 500)
    contact_damping: float = _quantity("damping of the gear contact, N m s/rad", 0, 1)
    encoder_step: float = _quantity("encoder resolution, rad; 0 is exact", 0, 0.2)
    duty_step: float = _quantity("duty resolution, as a fraction; 0 is exact", 0, 0.2)
    gyro_lag: float = _quantity("time constant of the gyro, s", 0, 0.1)
    gyro_noise: float = _quantity("standard deviation of the gyro, rad/s", 0, 0.2)
    gyro_step: float = _quantity("gyro resolution, rad/s; 0 is exact", 0, 0.2)
    gyro_bias: float = _quantity("bias that appears when the motors start, rad/s", -0.2, 0.2)
    gyro_bias_walk: float = _quantity("random walk of that bias, rad/s per root second", 0, 0.02)
    start_pitch_error: float = _quantity("true resting pitch minus rest_pitch, rad", -0.2, 0.2)
    sample_time: float = _quantity("start of a cycle to its sample leaving, s", 0, 0.1, 0.0)
    write_time: float = _quantity("start of a cycle to the motors being written, s", 0, 0.1, 0.0)
    onboard_time: float = _quantity("both of these in local mode and standby, s", 0, 0.1, 0.0)
    torsion_frequency: float = _quantity(
        "of the axles' twisting mode (0 is rigid), Hz", 0, 200, 0.0
    )
    torsion_damping: float = _quantity("damping ratio of that mode", 0.002, 2, 0.2)
    backlash_friction: float = _quantity("dry friction inside the gears' gap, N m", 0, 0.05, 0.0)
    gyro_dead_time: float = _quantity("age of a gyro reading, on top of its lag, s", 0, 0.1, 0.0)
    battery_resistance: float = _quantity("the supply sags by this under load, ohm", 0, 5, 0.0)
    motor_mismatch: float = _quantity(
        "share that the right motor is stronger and the left weaker", -0.5, 0.5, 0.0
    )
    slope: float = _quantity("of the floor, uphill ahead, rad", -0.3, 0.3, 0.0)
    hold_time: float = _quantity("the hand holds on so long after the motors start, s", 0, 60, 0.0)
    glitch_interval: float = _quantity(
        "time between wrong single readings, s; 0 is none", 0, 1e5, 0.0
    )
    gyro_glitch: float = _quantity("error of such a reading, either way, rad/s", 0, 1e9, 0.0)
    encoder_glitch: float = _quantity("the same for one encoder, rad", 0, 1e9, 0.0)
    battery_glitch: float = _quantity("the same for the battery, V", 0, 1e9, 0.0)
    bearing_friction: float = _keyword("dry friction between a wheel and the body, N m", 0, 1, 0.0)
    mount_frequency: float = _keyword(
        "at which the gyro swings on its mount (0 is rigid), Hz", 0, 200, 0.0
    )
    mount_damping: float = _keyword("damping ratio of that swing", 0.002, 2, 0.1)
    gyro_running_noise: float = _keyword(
        "standard deviation that running motors add to the gyro, rad/s", 0, 0.5, 0.0
    )
    sense_time: float = _keyword("start of a cycle to the sensors being read, s", 0, 0.1, 0.0)
    period_stretch: float = _keyword(
        "share by which a cycle of balancing outlasts what the agent counts", -0.2, 0.2, 0.0
    )
    period_jitter: float = _keyword("standard deviation of that share", 0, 0.2, 0.0)

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        make_room(cls, *(each.name for each in fields(Plant) if each.default is not MISSING))

    @property
    def floor_pitch(self) -> float:
        """How far it can fall either way, rad."""
        return -self.rest_pitch if self.rest_pitch <= STAND_PITCH else FLOOR_PITCH

    @property
    def wheel_inertia(self) -> float:
        """One wheel about its axle, as a disc, kg m^2."""
        return self.wheel_mass * self.wheel_radius**2 / 2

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
    choices=("ev3", "brick", "ideal", "typical"),
)
_REQUIRED = {each.name for each in fields(Plant) if each.default is MISSING}


def load_plant(name: str) -> Plant:
    """The plant `ev3`, `brick` or `ideal`, a family's first, or the one in a YAML file."""
    if isinstance(name, Named):
        return cast(Plant, name.value)
    if family := load_family(name):
        return family[0]
    document = read_document(locate("plant", name, BUILT_IN, also=_SETS), FORMAT)
    values = document.values(PLANT_KEYS, nested=("format", "base"))
    base = document.value(BASE)
    if "base" in document or not values.keys() >= _REQUIRED:
        values = asdict(load_plant(base)) | values
    return Plant(**values)


@functools.cache
def _robots(name: str) -> tuple[Plant, ...]:
    with (BUILT_IN / f"{name}.csv").open() as file:
        rows = csv.DictReader(line for line in file if not line.startswith("#"))
        base = load_plant("brick")
        return tuple(replace(base, **{key: float(row[key]) for key in row}) for row in rows)


def load_family(name: str) -> tuple[Plant, ...]:
    """The robots of `matched`, `family` or their `:tuning`, or the one of `:N`. Else none."""
    kind, _, part = name.partition(":")
    if kind not in _SETS or isinstance(name, Named):
        return ()
    robots = _robots(kind)
    if part in ("", "tuning"):
        return robots[len(robots) // 2 :] if part else robots[: len(robots) // 2]
    number = Setting(f"the N of {kind}:N", 0, f"or write {kind}:tuning", 0, len(robots) - 1)
    return (robots[number.parse(part)],)


def plant_text(plant: Plant) -> str:
    """A complete plant file."""
    values = {name: float(value) for name, value in asdict(plant).items()}
    return yaml.safe_dump({"format": FORMAT} | values, sort_keys=False)
