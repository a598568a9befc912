"""Records how many trials begin, so that a test shows when a change alters a result.

    ./twipr exec python tools/stored_trials.py > test/stored_trials.json

Record them again only for a change that is meant to alter results, and say so in the commit.
"""

import json
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import twipr

ROOT = Path(__file__).resolve().parent.parent
# s. Processors round differently. The robot is unstable, and its sensors and motors are quantised,
# so a difference in the last bit grows a thousandfold each second until a sensor shows it.
DURATION = 1.5
SIGNALS = ("voltage_left", "true_pitch", "true_yaw")
SCRIPT = twipr.Experiment(
    DURATION, 0.2, steps=(twipr.Step(0.3, 2.0, 0.5),), pushes=(twipr.Push(0.8, 0.3, 0.1),)
)
CHANNELS = ("loss:0.2:both", "delay:90:80", "outage:0.6:0.4", "wifi+delay:20:10")


def cases() -> Iterator[dict[str, object]]:
    """Presets, plants, channels and modes, each in several combinations."""
    for controller in ("paper", "observer"):
        own: dict[str, object] = {"controller": controller}
        for plant in ("twin", "ev3", "brick", "family", "matched"):
            yield own | {"plant": plant}
        for channel in CHANNELS:
            yield own | {"channel": channel, "on_exhausted": "local"}
        for channel in ("tdma:3", "aloha", "slots:3"):
            yield own | {"channel": channel, "robots": 8, "on_exhausted": "local"}
        yield own | {"mode": "local"}
        yield own | {"randomise": True}
        yield own | {"delay": 3, "channel": "delay:70:30+loss:0.05", "horizon": 4}
        yield own | {"period_ms": 20, "timeout_ms": 15}
    for controller in ("printed", "ncsbench", "examples/my_controller.py:PredictiveLqr"):
        yield {"controller": controller, "channel": "wifi+loss:0.1"}
    yield {"controller": "paper", "plant": "ideal"}
    yield {"controller": "paper", "predictor": "nonlinear", "plant": "ideal"}
    yield {"controller": "paper", "dead_zone": 0.2}


def name_of(case: Mapping[str, object]) -> str:
    """The case as flags."""
    return " ".join(f"--{name}={value}" for name, value in case.items())


def trace_of(case: Mapping[str, object]) -> list[list[float]]:
    """Each of `SIGNALS` in every cycle, V and rad."""
    settings: dict[str, Any] = {
        name: value.replace("examples/", f"{ROOT}/examples/") if isinstance(value, str) else value
        for name, value in case.items()
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        run = twipr.simulate(seed=5, experiment=SCRIPT, **settings)
    return [run[name].round(5).tolist() for name in SIGNALS]


if __name__ == "__main__":
    lines = (f"{json.dumps(name_of(case))}: {json.dumps(trace_of(case))}" for case in cases())
    print("{", ",\n".join(lines), "}", sep="\n")
