"""The limits by which the agent judges one robot. The host works them out from a plant file."""

from typing import NamedTuple

Limits = NamedTuple(
    "Limits",
    [
        ("fall_angle", float), ("runaway_rate", float), ("flat_voltage", float),
        ("blocked_voltage", float), ("still_rate", float), ("still_angle", float),
        ("voltage_limit", float),
    ],
)  # fmt: skip

# The EV3's motors reach 12 to 15 rad/s with no load.
EV3_LIMITS = Limits(0.6, 9.0, 6.0, 1.0, 0.12, 0.06, 8.0)
MEANINGS = (
    "a tilt of this much is a fall, rad",
    "wheels that turn faster for a second have run away, rad/s",
    "a battery below this is flat, V",
    "wheels that stand still under this much are blocked, V",
    "most spread of the gyro's readings while it is calibrated, rad/s",
    "most movement of a motor meanwhile, rad",
    "the motors never get more than this, V",
)
