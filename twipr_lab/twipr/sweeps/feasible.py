"""Whether the default controller can balance a robot at all, found by trying."""

import functools
import warnings

from twipr.statistics.metrics import ending
from twipr_common.specification import Labelled
from twipr_description.plant import Plant, load_plant
from twipr_description.scales import Scales, fall_rate, scales_of
from twipr_simulation.world import load_world

_PERIODS_MS = (35.0, 25.0, 20.0, 15.0, 10.0, 5.0)
_SEEDS, _TIME = range(3), 5.0  # s
# A lean that grows less than this in a period, as a logarithm, is no harder than an EV3's at 35 ms.
_KNOWN_TO_WORK = 0.3


def _stands(plant: Plant, period_ms: float) -> bool:
    """In most trials on a perfect link, under a controller that knows the robot."""
    # Late: checking settings should not wait for the compiler.
    from twipr.sweeps.lockstep import run_trial
    from twipr_controller.responder import Responder

    own = Labelled("", plant)
    settings = {"model": own, "period_ms": period_ms, "experiment": "balance", "duration": _TIME}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        responder = Responder(settings | {"on_exhausted": "stop"})
        worlds = (load_world({"plant": own, "channel": "ideal", "seed": seed}) for seed in _SEEDS)
        stood = sum(ending(run_trial(responder, world))[0] == "completed" for world in worlds)
    return stood > len(_SEEDS) / 2


@functools.lru_cache(64)
def period_advice(plant: Plant, period_ms: float) -> str:
    """One sentence for the user; empty where it stands."""
    if period_ms <= _PERIODS_MS[0] and plant in map(load_plant, ("twin", "ev3")):
        return ""  # Without loading the equations, which would hold up each usual run.
    rate = fall_rate(plant)
    known = scales_of(plant) == Scales() and rate * period_ms / 1e3 < _KNOWN_TO_WORK
    if known or _stands(plant, period_ms):
        return ""
    text = (
        f"this robot cannot be balanced at a period of {period_ms:g} ms: a lean doubles in "
        f"{693 / rate:.0f} ms, and the default controller loses it even on a perfect link"
    )
    for shorter in (each for each in _PERIODS_MS if each < period_ms):
        if _stands(plant, shorter):
            return f"{text}; it stands with period_ms {shorter:g}"
    return f"{text}; no shorter period helps, so check its motors, supply and backlash"
