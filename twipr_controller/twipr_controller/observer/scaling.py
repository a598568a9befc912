"""Carries the tuning, which was made on EV3s, over to a robot of another size."""

import math
from collections.abc import Mapping

from twipr_description.plant import Plant
from twipr_description.scales import Scales, scales_of

# Each value's unit as powers of the scales: time, wheel angle, voltage and torque.
_UNITS = {
    "pitch_rate_walk": (-1.5, 0, 0, 0), "motor_rate_walk": (-1.5, 1, 0, 0),
    "turn_rate_walk": (-1.5, 1, 0, 0), "drag_error": (0, 0, 0, 1), "sticky_friction": (0, 0, 0, 1),
    "gentle_voltage": (0, 0, 1, 0),
    "hand_gain": (0, -1, 1, 0), "crossing_gain": (0, -1, 1, 0), "flank_by_voltage": (0, 0, -1, 0),
    "flank_by_rate": (1, -1, 0, 0), "friction_onset": (-1, 1, 0, 0),
    "most_wheel_error": (0, 1, 0, 0), "wheel_angle_weight": (0, -2, 2, 0),
    "pitch_weight": (0, 0, 2, 0), "pitch_rate_weight": (2, 0, 2, 0), "yaw_weight": (0, 0, 2, 0),
    "yaw_rate_weight": (2, 0, 2, 0),
}  # fmt: skip
_EV3_STEP = math.radians(1)  # Of its encoders, and in each second of its gyro.
_COARSE = 2.0  # A sensor up to so many times coarser than the EV3's needs no other tuning.


def scaled(tuning: Mapping[str, float], model: Plant) -> dict[str, float]:
    """`tuning` as it is for a robot like the EV3."""
    found, scales = dict(tuning), scales_of(model)
    for name, step in (
        ("encoder_error", model.encoder_step),
        ("gyro_error", max(model.gyro_step, model.gyro_noise)),
    ):
        found[name] *= step / _EV3_STEP if step > _COARSE * _EV3_STEP else 1
    if scales == Scales():
        return found
    for name, powers in _UNITS.items():
        factor = math.prod(scale**power for scale, power in zip(scales, powers, strict=True))
        for each in {name, f"sticky_{name}"} & found.keys():
            found[each] *= factor
    # The other drives that it would start with are those of EV3s.
    return found | {"sticky": bool(model.bearing_friction), "rival": False}
