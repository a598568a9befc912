"""How one robot is wired: which device sits on which port, and which way round."""

from typing import NamedTuple

MOTOR_PORTS = ("A", "B", "C", "D")
GYRO_PORTS = ("auto", "1", "2", "3", "4")
GYRO_TYPES = ("ev3", "hitechnic")
REAL_ROOT = "/sys"

# A sign is 1 where the device's positive direction is forward, and -1 where it is backward.
Wiring = NamedTuple(
    "Wiring",
    [
        ("left_port", str), ("right_port", str), ("gyro_port", str), ("gyro_type", str),
        ("left_sign", int), ("right_sign", int), ("gyro_sign", int), ("sysfs_root", str),
    ],
)  # fmt: skip

# As the paper's authors built theirs.
DEFAULT_WIRING = Wiring("C", "B", "auto", "ev3", 1, 1, 1, REAL_ROOT)
