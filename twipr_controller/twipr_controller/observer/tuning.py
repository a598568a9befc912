"""What each of the controller's tuned values means. The values themselves are in tuning.yaml."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from twipr_common.files import read_document
from twipr_common.settings import Setting, resolve
from twipr_controller.observer.scaling import scaled
from twipr_description.plant import Plant

TUNING_FILE = Path(__file__).with_name("tuning.yaml")


def _tuned(
    name: str, description: str, low: float = 0, high: float = 1e3, unit: str = ""
) -> Setting:
    return Setting(name, 0.0, description, low, high, unit=unit)


_FILTER = (
    _tuned("gyro_error", "least error of a gyro reading", 1e-4, 10, unit="rad/s"),
    _tuned("encoder_error", "error of an encoder reading", 1e-4, 10, unit="rad"),
    _tuned("bias_walk", "drift of the gyro's bias", unit="rad/s per root second"),
    _tuned("parameter_walk", "drift of the other parameters, as a share of their first error"),
    _tuned("adaptation", "how fast large innovations raise the variance scale", 0, 1),
    _tuned("force_exponent", "the power of that scale in the unmodelled rates", 0, 2),
    _tuned("push_share", "share of an outlier of the gyro that is taken for a push"),
    _tuned("outlier", "standard deviations beyond which a reading teaches less", 1, 1e3),
)
_START = (
    _tuned("backlash_error", "first error of the backlash, as a share of the model's", 0, 2),
    _tuned("rotor_error", "the same for the motors' inertia", 0, 2),
    _tuned("inertia_error", "the same for the pitch inertia", 0, 2),
    _tuned("friction_error", "the same for the motors' dry friction", 0, 2),
    _tuned("damping_error", "the same for back-EMF and viscous friction", 0, 2),
    _tuned("contact_error", "the same for the drive's damping", 0, 2),
    _tuned("lag_error", "the same for the gyro's lag", 0, 2),
    _tuned("bearing_error", "the same for the bearings' friction", 0, 2),
    _tuned("drag_error", "first error of the friction in the gap", 0, 0.1, unit="N m"),
    _tuned("gentle_voltage", "limit of the first two inputs", 0.01, 100, unit="V"),
    _tuned("hand_gain", "feedback of the wheel angle while the robot is held", unit="V/rad"),
)
# These exist twice: as named for a drive that turns freely, and with `sticky_` in front. An
# option with the plain name sets both.
PER_DRIVE = (
    _tuned(
        "pitch_rate_walk",
        "least unmodelled pitch rate and wheel rate",
        unit="rad/s per root second",
    ),
    _tuned("motor_rate_walk", "the same for the motor rate"),
    _tuned("turn_rate_walk", "the same for the difference between the motors"),
    _tuned("twist_walk", "unmodelled twist of the gears", unit="rad per root second"),
    _tuned("start_pitch_error", "first error of the pitch", 1e-4, 1, unit="rad"),
    _tuned("start_scale", "first variance scale", 1, 1e4),
    _tuned("wheel_angle_weight", "its weight in Q, with R = I", 1e-6, 1e12),
    _tuned("pitch_weight", "the same", 0, 1e12),
    _tuned("pitch_rate_weight", "the same", 0, 1e12),
    _tuned("friction_gain", "share of the dry friction that is made up for", -10, 10),
    _tuned(
        "crossing_gain", "drives the gears to the flank that is needed next", -1e3, unit="V/rad"
    ),
    _tuned("flank_by_voltage", "that flank is wholly needed at the inverse of this, 1/V", -1e3),
    _tuned("flank_by_rate", "the same for the motor rate, s/rad", -1e3),
)
_LAW = (
    *PER_DRIVE,
    *(replace(each, name=f"sticky_{each.name}") for each in PER_DRIVE),
    _tuned(
        "sticky_friction", "bearing friction at which both laws count alike", 1e-6, 1, unit="N m"
    ),
    _tuned(
        "friction_onset", "motor rate over which the friction's allowance grows", 1e-3, unit="rad/s"
    ),
    _tuned("most_wheel_error", "errors of position are clipped to this", 0.01, unit="rad"),
    _tuned("yaw_weight", "the same", 1e-6, 1e12),
    _tuned("yaw_rate_weight", "the same", 0, 1e12),
)
TUNED = (*_FILTER, *_START, *_LAW)
# Parts that can be switched off, to see what they buy.
SWITCHES = (
    Setting("play", True, "model the gears' backlash"),
    Setting("history", True, "take in the readings of lost samples, which later ones repeat"),
    Setting("learning", True, "estimate the robot's parameters"),
    Setting("sticky", True, "start with a model too that has bearing friction and a soft drive"),
    Setting("rival", True, "start with models too that have a late gyro or a direct drive"),
    Setting("screening", True, "clip a reading that is far off"),
    Setting("hand", True, "keep the wheels under a robot that is still held"),
    Setting("fallback", True, "lean on the model less while the readings contradict it"),
    Setting("preview", True, "plan for the experiment's coming steps"),
    Setting("feed_forward", True, "add the voltage that the reference's speed needs"),
)
TUNING = np.dtype([(each.name, float) for each in (*TUNED, *SWITCHES)], align=True)


@functools.cache
def _settings() -> tuple[Setting, ...]:
    stored = read_document(TUNING_FILE).values(TUNED, nested=("format",))
    return (*(replace(each, default=stored[each.name]) for each in TUNED), *SWITCHES)


def load_tuning(options: Mapping[str, object], model: Plant | None = None) -> dict[str, float]:
    """Every value of `TUNED` and `SWITCHES`: as in `options`, or else as shipped for `model`."""
    sticky = {f"sticky_{e.name}": options[e.name] for e in PER_DRIVE if e.name in options}
    given = {**sticky, **options}
    tuning = resolve(_settings(), given, "option")
    if model is None:
        return tuning
    return scaled(tuning, model) | {name: tuning[name] for name in given}


def as_record(tuning: Mapping[str, float]) -> Any:
    """A `TUNING`, for compiled code."""
    return np.array([tuple(tuning[name] for name in TUNING.names or ())], TUNING)[0]


def for_sticky_drive(tuning: Mapping[str, float]) -> dict[str, float]:
    """`tuning` with the sticky drive's values under the plain names."""
    return {**tuning, **{each.name: tuning[f"sticky_{each.name}"] for each in PER_DRIVE}}
