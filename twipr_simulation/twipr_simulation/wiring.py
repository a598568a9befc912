"""A robot's wiring as settings: what `deploy` is told of a brick, and what the rig is built by."""

from collections.abc import Mapping
from typing import Any

from twipr_brick import config
from twipr_brick.config import DEFAULT_WIRING, Wiring
from twipr_common.settings import InputError, Setting

WIRING_SETTINGS = (
    Setting(
        "left_port", DEFAULT_WIRING.left_port, "the left motor's port", choices=config.MOTOR_PORTS
    ),
    Setting(
        "right_port",
        DEFAULT_WIRING.right_port,
        "the right motor's port",
        choices=config.MOTOR_PORTS,
    ),
    Setting("gyro_port", DEFAULT_WIRING.gyro_port, "the gyro's port", choices=config.GYRO_PORTS),
    Setting("gyro_type", DEFAULT_WIRING.gyro_type, "who made the gyro", choices=config.GYRO_TYPES),
    Setting("left_sign", 1, "-1 if the left motor counts backward", -1, 1),
    Setting("right_sign", 1, "-1 if the right motor counts backward", -1, 1),
    Setting("gyro_sign", 1, "-1 if the gyro counts a forward lean as negative", -1, 1),
)


def make_wiring(values: Mapping[str, Any]) -> Wiring:
    """The wiring in `values`, which hold every one of `WIRING_SETTINGS`."""
    wiring = DEFAULT_WIRING._replace(
        **{key: values[key] for key in Wiring._fields if key in values}
    )
    if wiring.left_port == wiring.right_port:
        raise InputError(f"the two motors cannot share port {wiring.left_port}")
    for name in ("left_sign", "right_sign", "gyro_sign"):
        if not values[name]:
            raise InputError(f"{name} must be 1 or -1, not 0")
    return wiring
