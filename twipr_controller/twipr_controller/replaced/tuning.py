"""The observer's tuned values: `tuning.yaml`, overridden by the controller's options."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from twipr_common.files import read_document
from twipr_common.settings import Setting, resolve

TUNING_FILE = Path(__file__).with_name("tuning.yaml")

# The defaults are where `twipr tune` starts its search.
TUNED = (
    Setting("gyro_error", 0.0041, "error of a gyro reading", 1e-4, 10, unit="rad/s"),
    Setting("encoder_error", 0.007, "error of an encoder reading", 1e-4, 10, unit="rad"),
    Setting("pitch_walk", 4.9e-05, "unmodelled pitch", 0, 10, unit="rad per root second"),
    Setting("pitch_rate_walk", 0.011, "unmodelled pitch rate", 0, 10, unit="rad/s per root second"),
    Setting("wheel_rate_walk", 0.0065, "the same for wheel and yaw rate", 0, 100),
    Setting("motor_rate_walk", 0.43, "the same for each motor's rate", 0, 100),
    Setting("twist_walk", 0.0022, "unmodelled twist of a gear", 0, 10, unit="rad per root second"),
    Setting("bias_walk", 0.0007, "drift of the gyro's bias", 0, 1, unit="rad/s per root second"),
    Setting("parameter_walk", 0.0031, "drift of the parameters, of their first error", 0, 1),
    Setting("adaptation", 0.022, "how fast surprising readings raise the errors above", 0, 1),
    Setting("backlash_error", 0.29, "first error of the backlash, as a share of the model's", 0, 2),
    Setting("rotor_error", 0.4, "the same for the motors' inertia", 0, 2),
    Setting("height_error", 0.059, "the same for the height of the centre of mass", 0, 2),
    Setting("inertia_error", 0.079, "the same for the pitch inertia", 0, 2),
    Setting("friction_error", 0.85, "the same for dry friction", 0, 2),
    Setting("damping_error", 0.33, "the same for back-EMF and viscous friction", 0, 2),
    Setting("lag_error", 0.18, "the same for the gyro's lag", 0, 2),
    Setting("contact_error", 0.31, "the same for the damping of the axles", 0, 2),
    Setting("drag_error", 0.00072, "first error of the friction in the gap", 0, 0.1, unit="N m"),
    Setting("softness_error", 0.038, "that of the torsion mode's period", 0, 1, unit="s"),
    Setting("lean_error", 0.001, "that of the lean that a slope calls for", 0, 1, unit="rad"),
    Setting("lean_walk", 0.0001, "drift of that lean", 0, 1, unit="rad per root second"),
    Setting("wheel_angle_weight", 0.7, "its weight in Q, with R = I", 1e-6, 1e12),
    Setting("pitch_weight", 1100.0, "the same", 0, 1e12),
    Setting("wheel_rate_weight", 0.012, "the same", 0, 1e12),
    Setting("pitch_rate_weight", 17.0, "the same", 0, 1e12),
    Setting("yaw_weight", 3.1, "the same", 1e-6, 1e12),
    Setting("yaw_rate_weight", 0.11, "the same", 0, 1e12),
    Setting("twist_gain", 0.43, "feed back the true pitch (1) or a rigid robot's (0)", -10, 10),
    Setting("friction_gain", 0.91, "share of the dry friction that is made up for", 0, 10),
    Setting("matching", 0.75, "share of the motors' learnt difference that is made up for", 0, 2),
    Setting("twist_rate_gain", 0.041, "feedback of the twist's rate", -10, 10, unit="V s/rad"),
    Setting(
        "stuck_drag", 0.0018, "friction in the gap that keeps gears stuck", 1e-6, 10, unit="N m"
    ),
    Setting("caution", 3.6, "voltage costs this much more when planned far ahead", 1e-2, 1e4),
    Setting("gentle_time", 0.12, "so long after the start the motors hold back", 0, 10, unit="s"),
    Setting("gentle_voltage", 0.1, "their limit in that time", 0.01, 100, unit="V"),
    Setting("urgent_voltage", 4.0, "a need of this much ends that time at once", 0, 100, unit="V"),
)
# Parts that can be switched off, to see what they buy.
SWITCHES = (
    Setting("play", True, "model the gears' backlash"),
    Setting("history", True, "take in the readings of lost samples, which later ones repeat"),
    Setting("learning", True, "estimate the robot's parameters"),
    Setting("rival", True, "start with a second model too, which has a direct drive"),
    Setting("guesses", True, "start with several guesses at the pitch, each of them narrow"),
    Setting("screening", True, "doubt a reading that is far off, until the next one"),
    Setting("hand", True, "allow for a hand that still holds the robot"),
    Setting("preview", True, "plan for the experiment's coming steps"),
    Setting("feed_forward", True, "add the voltage that the reference's speed needs"),
)


@functools.cache
def _settings() -> tuple[Setting, ...]:
    stored = read_document(TUNING_FILE).values(TUNED, nested=("format",))
    tuned = (replace(each, default=stored.get(each.name, each.default)) for each in TUNED)
    return (*tuned, *SWITCHES)


def load_tuning(options: Mapping[str, object]) -> dict[str, float]:
    """Every value of `TUNED` and `SWITCHES`."""
    return resolve(_settings(), options, "option")
