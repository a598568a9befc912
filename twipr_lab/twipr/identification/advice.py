"""Tries a fitted plant in closed loop, and says whether the controller should be told of it."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twipr.identification.fit import Identification
from twipr.statistics.metrics import summarise
from twipr.sweeps.lockstep import run_trial
from twipr_common.specification import Labelled
from twipr_controller.responder import Responder
from twipr_description.plant import PLANT_KEYS, Plant
from twipr_description.scales import is_another_robot
from twipr_simulation.world import load_world

ROBOTS, MOST_FALLS = 6, 1
SPREAD = 1.25  # Each fitted value of those robots is up to this factor off.
DURATION = 15.0  # s
CHANNEL = "wifi+loss:0.2"
# The trials flatter the fit, since the real robot differs from it in ways that nobody drew. So it
# must win by this factor.
CLEAR_GAIN = 1.3


class Score(NamedTuple):
    """Falls, and medians over the other trials (rad); None if all fell."""

    falls: int
    pitch_deviation: float | None
    wheel_angle: float | None


class Advice(NamedTuple):
    """The default controller on `trials` robots near the fit, without and with the fit.

    Without it, an EV3 has the controller's own model, and any other robot has the base.
    """

    use_model: bool
    stands: bool  # Whether it stood in most trials with the model that `use_model` picks.
    trials: int
    default: Score
    with_model: Score


def _nearby_robots(found: Identification) -> Iterator[Plant]:
    draw, keys = np.random.default_rng(0), {key.name: key for key in PLANT_KEYS}
    yield found.plant
    for _ in range(ROBOTS - 1):
        values = {n: getattr(found.plant, n) * SPREAD ** draw.uniform(-1, 1) for n in found.fitted}
        inside = {n: float(np.clip(each, keys[n].low, keys[n].high)) for n, each in values.items()}
        yield replace(found.plant, **inside)


def _score(model: Labelled[Plant | None], robots: list[Plant], period_ms: float) -> Score:
    settings = {"experiment": "balance", "duration": DURATION, "on_exhausted": "stop"}
    responder, figures = Responder(settings | {"model": model, "period_ms": period_ms}), []
    for seed, robot in enumerate(robots):
        robot = replace(robot, rest_pitch=responder.program["rest_pitch"])
        world = replace(load_world({"channel": CHANNEL, "seed": seed}), plant=robot)
        summary = summarise(run_trial(responder, world))
        if summary["outcome"] == "completed":
            figures.append((summary["pitch_deviation"], summary["rmse_true"]["wheel_angle"]))
    pitch, wheel = np.median(figures, axis=0).tolist() if figures else (None, None)
    return Score(len(robots) - len(figures), pitch, wheel)


def is_clearly_better(with_model: Score, default: Score) -> bool:
    """It falls less, or is much steadier in one figure and no worse in the other."""
    if not 0 <= default.falls - with_model.falls <= 1:  # One fall more or less can be luck.
        return with_model.falls < default.falls
    gains = [
        (old or 0) / (new + 1e-4)
        for old, new in zip(default[1:], with_model[1:], strict=True)
        if new is not None
    ]
    return bool(gains) and max(gains) >= CLEAR_GAIN and min(gains) >= 1


def advise(found: Identification, base: Plant, period_ms: float) -> Advice:
    """Simulate the default controller with and without the fit as its model."""
    robots = list(_nearby_robots(found))
    with warnings.catch_warnings():
        # The user would take a warning about a drawn robot for one about their own.
        warnings.filterwarnings("ignore", "observer: ")
        default = _score(Labelled("", base if is_another_robot(base) else None), robots, period_ms)
        with_model = _score(Labelled("the fit", found.plant), robots, period_ms)
    use_model = is_clearly_better(with_model, default)
    stands = (with_model if use_model else default).falls <= MOST_FALLS
    return Advice(use_model, stands, len(robots), default, with_model)
