"""All that `twipr analyze` reports, as data that JSON can hold."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from twipr.stability import mean_square
from twipr.stability.linear_forms import linear_form
from twipr.stability.loop import Loop
from twipr.stability.losses import LossChain, missed_deadlines
from twipr.statistics.metrics import summarise
from twipr.sweeps.lockstep import run_trial
from twipr_common.settings import InputError
from twipr_controller.observer.controller import Observer
from twipr_controller.responder import Responder
from twipr_controller.settings import MAX_HORIZON, ControllerSpecification
from twipr_description.dynamics import PITCH_RATE
from twipr_simulation.channel_text import load_channel
from twipr_simulation.network.medium.shared_channel import SharedChannel
from twipr_simulation.world import World

ANALYSIS_FORMAT = 1
MAP_HORIZONS = (0, 1, 2, 3, 5, 8, 12, 18, 24, 32)
TRIED_LOSSES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)
LEARNING_TIME = 10.0  # s
# The check follows a kick of the pitch rate for so short a time that rare bursts, which decide
# the mean square in the long run, are still within reach of sampling.
KICK, CHECK_TIME, CHECK_RUNS = 0.1, 0.4, 4000

RIGID = "The linear plant has no backlash, dry friction, quantisation or voltage limit."
LINEARISED = (
    "The observer is nonlinear. It is analysed with its gears in contact, a steady filter gain "
    "and the parameters that it learns on this plant; its handling of backlash is not covered."
)
LATE_AS_LOST = (
    "The linear analysis takes a late answer as lost. The robot and the trials apply it, and so do "
    "better on a slow link."
)
BLIND = (
    "Every loss is taken as that of a sequence. At this delay a lost sample does a little less "
    "harm, since the controller knows that it sent no answer."
)


def _loop(chosen: ControllerSpecification, world: World, horizon: int) -> Loop:
    responder = Responder(replace(chosen, horizon=horizon, duration=LEARNING_TIME))
    if isinstance(responder.controller, Observer):
        run_trial(responder, replace(world, channel=load_channel("ideal")))
    design = responder.design
    return Loop(world.plant, linear_form(responder.controller), design.period, design.delay)


def _pole(pole: complex, period: float) -> dict[str, float]:
    rate = cmath.log(pole) / period
    return {
        "real": pole.real,
        "imaginary": pole.imag,
        "magnitude": abs(pole),
        "frequency_hz": abs(rate) / math.tau,
        "damping": -rate.real / abs(rate) if rate else 0.0,
    }


def _monte_carlo(
    system: mean_square.JumpSystem, chain: LossChain, period: float, seed: int
) -> dict[str, float]:
    start = KICK * np.eye(len(system.lost))[PITCH_RATE]
    case = (system, chain, start, PITCH_RATE, math.ceil(CHECK_TIME / period))
    sampled = mean_square.sampled_squares(*case, CHECK_RUNS, seed).mean(axis=0)
    return {
        "runs": CHECK_RUNS,
        "predicted": float(mean_square.predicted_squares(*case).mean()),
        "sampled": float(sampled.mean()),
        "standard_error": float(sampled.std() / math.sqrt(CHECK_RUNS)),
    }


def _falls(responder: Responder, world: World, trials: int) -> int:
    first = world.station.seed
    worlds = (
        replace(world, station=world.station._replace(seed=seed))
        for seed in range(first, first + trials)
    )
    return sum(summarise(run_trial(responder, each))["outcome"] != "completed" for each in worlds)


def analyse(given: Mapping[str, object], world: World, risk: float, trials: int) -> dict[str, Any]:
    """Analyse the controller of the settings `given` in `world`. docs/analysis.md has the keys."""
    chosen = ControllerSpecification.parse({**given, "mode": "networked", "on_exhausted": "stop"})
    if world.sources:
        raise InputError("the analysis linearises a plant's values, so it takes no class")
    if isinstance(world.channel, SharedChannel):
        raise InputError("the analysis needs a channel whose losses do not depend on the traffic")
    chosen = chosen.for_simulated("plant", world.plants)
    responder = Responder(chosen)
    design = responder.design
    period, horizon = design.period, design.horizon
    horizons = sorted({horizon, *MAP_HORIZONS})
    loop = _loop(chosen, world, horizons[-1])
    system = loop.system(horizon)
    deadline = design.delay * period if responder.takes_late else chosen.answer_deadline
    deadline -= world.plant.sample_time
    cycles = max(1, round(design.experiment.duration / period))
    chain = LossChain.fit(missed_deadlines(world, period, deadline, cycles))
    growth = mean_square.growth(system, chain)
    critical = {each: mean_square.critical_loss(loop.system(each)) for each in horizons}
    margins = loop.margins()
    notes = [RIGID]
    if isinstance(responder.controller, Observer):
        notes.append(LINEARISED)
    if responder.takes_late:
        notes.append(LATE_AS_LOST)
    if design.delay > 1:
        notes.append(BLIND)
    return {
        "format": ANALYSIS_FORMAT,
        "controller": responder.name,
        "period": period,
        "delay": design.delay,
        "horizon": horizon,
        "cycles": cycles,
        "poles": [_pole(pole, period) for pole in loop.poles()],
        "margins": margins._asdict() if margins else None,
        "loss": chain.loss,
        "hazards": list(chain.hazards),
        "growth": growth,
        "mean_square_stable": growth < 1,
        "critical_loss": critical[horizon],
        "monte_carlo": _monte_carlo(system, chain, period, world.station.seed),
        "exhaustion_risk": chain.exhaustion_risk(horizon, cycles),
        "risk": risk,
        "horizon_needed": chain.horizon_for(risk, cycles, MAX_HORIZON),
        "map": [{"horizon": each, "critical_loss": loss} for each, loss in critical.items()],
        "trials": trials,
        "falls": _falls(responder, world, trials),
        "survival": [
            {
                "loss": loss,
                "falls": _falls(
                    responder, replace(world, channel=load_channel(f"loss:{loss}")), trials
                ),
            }
            for loss in (TRIED_LOSSES if trials else ())
        ],
        "notes": notes,
    }
