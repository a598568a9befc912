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
    Setting("gyro_error", 0.012, "error of a gyro reading, rad/s", 1e-4, 10),
    Setting("encoder_error", 0.006, "error of an encoder reading, rad", 1e-4, 10),
    Setting("pitch_walk", 0.0005, "unmodelled pitch, rad per root second", 0, 10),
    Setting("pitch_rate_walk", 0.015, "unmodelled pitch rate, rad/s per root second", 0, 10),
    Setting("wheel_rate_walk", 0.05, "the same for wheel and yaw rate", 0, 100),
    Setting("motor_rate_walk", 0.2, "the same for each motor's rate", 0, 100),
    Setting("twist_walk", 0.003, "unmodelled twist of a gear, rad per root second", 0, 10),
    Setting("bias_walk", 0.0007, "drift of the gyro's bias, rad/s per root second", 0, 1),
    Setting("parameter_walk", 0.01, "drift of the parameters, of their first error", 0, 1),
    Setting("adaptation", 0.03, "how fast surprising readings raise the errors above", 0, 1),
    Setting("wheel_angle_weight", 0.5, "its weight in Q, with R = I", 1e-6, 1e12),
    Setting("pitch_weight", 3000.0, "the same", 0, 1e12),
    Setting("wheel_rate_weight", 0.1, "the same", 0, 1e12),
    Setting("pitch_rate_weight", 1.0, "the same", 0, 1e12),
    Setting("yaw_weight", 10.0, "the same", 1e-6, 1e12),
    Setting("yaw_rate_weight", 0.1, "the same", 0, 1e12),
    Setting("twist_gain", 0.5, "feed back the true pitch (1) or a rigid robot's (0)", -10, 10),
    Setting("friction_gain", 1.0, "share of the dry friction that is made up for", 0, 10),
)
# Parts that can be switched off, to see what they buy.
SWITCHES = (
    Setting("play", True, "model the gears' backlash"),
    Setting("history", True, "take in the readings of lost samples, which later ones repeat"),
    Setting("learning", True, "estimate the play, the motors' inertia and the body"),
    Setting("rival", True, "start with a second model too, which has a direct drive"),
    Setting("guesses", True, "start with several guesses at the pitch, each of them narrow"),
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
