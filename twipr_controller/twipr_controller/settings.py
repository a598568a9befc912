"""The controller's settings. They also fix the loop's timing, which the robot adopts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from twipr_common.settings import InputError, Setting, resolve
from twipr_description.experiment import EXPERIMENT, MAX_DURATION
from twipr_description.plant import PLANT_KEYS, Plant, load_plant

# One frame holds a sequence of this horizon; the agent's buffer holds this delay.
MAX_HORIZON = 63
MAX_DELAY = 24
# The rest of the period is for the agent to unpack an answer.
TIMEOUT_FRACTION = 0.9

CONTROLLER_SETTINGS = (
    Setting(
        "controller",
        "observer",
        "observer, paper, printed, ncsbench, an entry point, module:Class or FILE.py:Class",
    ),
    Setting("mode", "networked", "where the loop is closed", choices=("networked", "local")),
    EXPERIMENT,
    Setting("duration", 0.0, "time to balance, s; 0 is the experiment's own", 0, MAX_DURATION),
    Setting(
        "on_exhausted",
        "local",
        "when sequences stay away: switch the motors off, or balance on board",
        choices=("stop", "local"),
    ),
    Setting("period_ms", 35.0, "sampling period, ms", 2, 100),
    Setting(
        "delay",
        0,
        "periods from a sample to the input that answers it; 0 is measured by observer, else 1",
        0,
        MAX_DELAY,
    ),
    Setting(
        "timeout_ms",
        0.0,
        "drop an answer after this much of the delay's last period, ms; "
        "0 is 90 % of it for the paper's presets, and never for others",
        0,
        100,
    ),
    Setting(
        "horizon",
        -1,
        "M: losses that a sequence covers; -1 is the controller's own",
        -1,
        MAX_HORIZON,
    ),
    Setting("model", "", "the plant that the controller assumes; empty is the controller's own"),
    Setting(
        "rest_pitch",
        "",
        "pitch at which the robot starts, rad; empty is the model's, else the simulated plant's",
    ),
    Setting("state_weights", (), "diagonal of Q; empty is the controller's own", 0, 1e12),
    Setting("input_weights", (), "diagonal of R; empty is the controller's own", 1e-9, 1e12),
    Setting("predictor", "linear", "the baselines' predictor", choices=("linear", "nonlinear")),
    Setting(
        "discretisation", "zoh", "how the baselines sample the model", choices=("zoh", "euler")
    ),
    Setting("dead_zone", 0.0, "half-width of the baselines' backlash function, V", 0, 4),
    Setting("options", "", "name=value pairs for the controller, separated by commas"),
)
_REST_PITCH = next(key for key in PLANT_KEYS if key.name == "rest_pitch")
# These can change while the robot balances.
LIVE_SETTINGS = ("state_weights", "input_weights", "horizon")


def controller_settings(given: Mapping[str, object]) -> dict[str, Any]:
    """All of `CONTROLLER_SETTINGS`, checked alone and against each other."""
    values = resolve(CONTROLLER_SETTINGS, given)
    if values["timeout_ms"] >= values["period_ms"]:
        raise InputError(f"timeout_ms must be less than period_ms ({values['period_ms']:g})")
    if values["rest_pitch"]:
        _REST_PITCH.parse(values["rest_pitch"])
    return values


def timeout(values: Mapping[str, Any]) -> float:
    """How far into the delay's last period the agent waits for an answer, s."""
    return float(values["timeout_ms"] or TIMEOUT_FRACTION * values["period_ms"]) / 1e3


def answer_deadline(values: Mapping[str, Any]) -> float:
    """The longest round trip that is in time, s."""
    return float(max(0, values["delay"] - 1) * values["period_ms"] / 1e3 + timeout(values))


def agent_model(values: Mapping[str, Any]) -> Plant:
    """The robot as the agent knows it: for its lift, its filter and its standby."""
    # Not the controller's default: a baseline's is the published model, too poor for a standby.
    model = load_plant(values["model"] or "ev3")
    if rest_pitch := values.get("rest_pitch"):
        return replace(model, rest_pitch=_REST_PITCH.parse(rest_pitch))
    return model


def start_of(plant: Plant, values: Mapping[str, Any]) -> dict[str, str]:
    """The setting that tells the agent how a simulated `plant` starts, unless `values` do.

    A gyro cannot sense upright, so whoever starts a robot has to say where it rests.
    """
    told = values["model"] or values["rest_pitch"]
    if told or plant.rest_pitch == agent_model(values).rest_pitch:
        return {}
    return {"rest_pitch": repr(plant.rest_pitch)}
