"""Prints a digest of each of many trials, to show that a change leaves every bit of them alone.

    ./twipr exec python tools/digests.py > test/digests.json

test_digests.py compares with that file. Write it again only for a change that is meant to alter
results, and say so in the commit. It has an entry for each processor on which it was written, and
you may add another's.
"""

import hashlib
import json
import math
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import scipy.linalg
from llvmlite.binding import get_host_cpu_name

from twipr.sweeps import grid
from twipr.sweeps.cell import record_trial

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
# Named here, so that a later column changes no digest.
COLUMNS = """session cycle step program phase reason source delay age lost period time wheel_angle
    pitch wheel_rate pitch_rate yaw yaw_rate wheel_integral filtered_pitch reference_wheel_angle
    reference_wheel_rate reference_yaw reference_yaw_rate gyro_rate gyro_offset motor_left
    motor_right battery_voltage voltage_left voltage_right interval read_time round_trip
    actuation_delay slack lost_total longest_burst standby_total overruns rejected late_total
    true_wheel_angle true_pitch true_wheel_rate true_pitch_rate true_yaw true_yaw_rate sample_lost
    faults"""
CHANNELS = (
    "ideal", "loss:0.2:both", "burst:3:up", "delay:90:80", "outage:1:2", "tdma", "aloha",
    "wifi+loss:0.1+delay:20:10", "examples/busy_office.yaml",
)  # fmt: skip


def cases() -> Iterator[dict[str, object]]:
    """Presets, plants, channels and modes, each in several combinations."""
    for controller in ("paper", "observer"):
        own: dict[str, object] = {"controller": controller}
        for plant in ("twin", "ev3", "ideal", "brick", "family", "matched"):
            yield own | {"plant": plant}
            yield own | {"plant": plant, "mode": "local"}
        for channel in CHANNELS:
            fleet = 3 if channel in ("tdma", "aloha") else 1
            yield own | {"channel": channel, "robots": fleet, "on_exhausted": "local"}
            yield own | {"channel": channel, "plant": "brick"}
        yield own | {"duration": 50}
        yield own | {"randomise": True, "experiment": "examples/pushes.yaml", "duration": 12}
        yield own | {"delay": 3, "channel": "delay:70:30+loss:0.05", "horizon": 4}
        yield own | {"period_ms": 20, "timeout_ms": 15}
        yield own | {"channel": "delay:70", "model": "ev3"}
    for controller in ("printed", "ncsbench", "examples/my_controller.py:PredictiveLqr"):
        yield {"controller": controller, "channel": "wifi+burst:2"}
    yield {"controller": "paper", "predictor": "nonlinear"}
    yield {"controller": "paper", "dead_zone": 0.2}


def _digest(*arrays: object) -> str:
    # One kind of NaN, since its sign and payload mean nothing.
    numbers = np.concatenate([np.ravel(np.asarray(each, float)) for each in arrays])
    return hashlib.sha256(np.where(np.isnan(numbers), np.nan, numbers).tobytes()).hexdigest()[:16]


def name_of(case: Mapping[str, object]) -> str:
    """The case as flags."""
    return " ".join(f"--{name}={value}" for name, value in case.items())


def trial_digest(case: Mapping[str, object]) -> str:
    """Of all signals of two trials."""
    settings = {"duration": 6} | {
        name: value.replace("examples/", f"{EXAMPLES}/") if isinstance(value, str) else value
        for name, value in case.items()
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (cell,) = grid.load_cells([settings], 2, stored=True)
    recordings = [record_trial(cell, seed) for seed in (0, 5)]
    return _digest(*(each[name] for each in recordings for name in COLUMNS.split()))


def arithmetic_digest() -> str:
    """Of how this machine's libraries and compiler round. None of our code is in it."""
    draw = np.random.default_rng(0)
    a, b = draw.normal(size=(7, 7)), draw.normal(size=(7, 2))
    functions = [f(x) for f in (math.sin, math.cos, math.exp, math.log) for x in draw.random(5000)]
    riccati = scipy.linalg.solve_discrete_are(a, b, np.eye(7), np.eye(2))
    return f"{get_host_cpu_name()} {_digest(functions, scipy.linalg.expm(a), riccati, a @ b)}"


if __name__ == "__main__":
    trials = {name_of(case): trial_digest(case) for case in cases()}
    print(json.dumps({arithmetic_digest(): trials}, indent=1))
