"""The plant that a fit starts from, where a run names its own."""

from twipr.recordings.recording import Recording
from twipr_common.settings import InputError
from twipr_description.plant import load_plant
from twipr_description.scales import is_another_robot
from twipr_simulation.own_dynamics import names_a_class

DEFAULT_BASE = "ev3"


def base_of(recording: Recording) -> str:
    """The run's plant or else its model, if that is no EV3."""
    for key in ("plant", "model"):
        name = recording.config.get(key)
        if not name or not isinstance(name, str) or names_a_class(name):
            continue
        try:
            if is_another_robot(load_plant(name)):
                return name
        except InputError as error:
            raise InputError(
                f"{recording.name}: its {key} cannot be read ({error}); give the robot with --base"
            ) from None
    return DEFAULT_BASE
