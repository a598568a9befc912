"""Prints the tables of docs/observer.md and docs/networks.md that `twipr bench` cannot.

Run it as ./twipr exec python tools/results.py JOB, with one of these jobs:

pushes [SET...]         the largest push that each controller survives, each way
unmodelled [SET...]     robots with an effect that the default's model lacks
surprise RECORDING      the gyro's unexplained variance on a recording, and on plant matched
reaction [SET...]       under trigger 1, which sample after a push is the first to be sent
picture FILE            the README's film, as a GIF
"""

import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any, cast

import numpy as np
from joblib import Parallel, delayed

import twipr
from twipr.recordings.readers import read_recordings
from twipr.recordings.recording import Recording
from twipr.statistics.metrics import SETTLING_TIME, summarise
from twipr.sweeps.lockstep import run_trial
from twipr_controller.responder import Responder
from twipr_controller.sample_record import HISTORY_FIELDS
from twipr_description.plant import load_family
from twipr_simulation.world import load_world

BALANCE: dict[str, Any] = {"experiment": "balance", "on_exhausted": "stop"}
PUSH_TIME, PUSH_DURATION, MOST_PUSH, HALVINGS = 4.0, 0.1, 3.2, 6  # s, s, N
UNMODELLED = (
    {"mount_frequency": 8.0, "mount_damping": 0.03},
    {"gyro_running_noise": 0.15},
    {"period_jitter": 0.2},
)


def _trial(
    responder: Responder, plant: str, seed: int, changes: Mapping[str, float], force: float = 0.0
) -> Recording:
    robots = load_family(plant) or (twipr.load_plant(plant),)
    world = load_world({"seed": seed})
    pushes = (twipr.Push(PUSH_TIME, force, PUSH_DURATION),) * bool(force)
    robot = replace(robots[seed % len(robots)], **changes)
    return run_trial(
        responder, replace(world, plant=robot, experiment=replace(world.experiment, pushes=pushes))
    )


def _stood(recording: Recording) -> bool:
    return bool(summarise(recording)["outcome"] == "completed")


def _largest_pushes(controller: str, plant: str, sign: int) -> list[float]:
    responder, found = Responder(BALANCE | {"controller": controller, "duration": 7}), []
    for seed in range(32):
        low, high = 0.0, MOST_PUSH
        for _ in range(HALVINGS):
            force = (low + high) / 2
            stood = _stood(_trial(responder, plant, seed, {}, sign * force))
            low, high = (force, high) if stood else (low, force)
        found.append(low)
    return found


def pushes(plants: Sequence[str]) -> None:
    print("plant, controller: forward and backward, N for 0.1 s; the mean of 32 bisections")
    for plant in plants or ("twin", "family", "matched"):
        for controller in ("observer", "paper", "ncsbench"):
            ways = Parallel(-1)(
                delayed(_largest_pushes)(controller, plant, sign) for sign in (1, -1)
            )
            shown = (f"{np.mean(way):.2f} ±{2 * np.std(way) / len(way) ** 0.5:.2f}" for way in ways)
            print(plant, controller, *shown, flush=True)


def _summaries(
    settings: Mapping[str, object], plant: str, changes: Mapping[str, float], trials: int
) -> list[dict[str, Any]]:
    responder, found = Responder({**BALANCE, "duration": 12, **settings}), []
    for seed in range(trials):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found.append(
                summarise(_trial(responder, plant, seed, changes)) | {"warned": bool(caught)}
            )
    return found


def unmodelled(plants: Sequence[str]) -> None:
    print("falls in 32, median pitch deviation, warnings: observer | fallback=0 | ncsbench")
    rivals: tuple[dict[str, str], ...] = ({}, {"options": "fallback=0"}, {"controller": "ncsbench"})
    for plant in plants or ("matched",):
        for changes in ({}, *UNMODELLED):
            cells = []
            for found in Parallel(-1)(delayed(_summaries)(r, plant, changes, 32) for r in rivals):
                stood = [
                    each["pitch_deviation"] for each in found if each["outcome"] == "completed"
                ]
                warned = sum(each["warned"] for each in found)
                cells.append(
                    f"{len(found) - len(stood)} {np.median(stood or [np.nan]):.3f} {warned}"
                )
            print(plant, changes, " | ".join(cells), flush=True)


def median_surprise(recording: Recording) -> float:
    """Of the default's filter, run over a recording."""
    rows, state_filter, found = recording.balancing(), twipr.StateFilter(), []
    for index in range(len(rows)):
        row = {name: column[index] for name, column in rows.columns.items()}
        sample = SimpleNamespace(
            **row | {"step": index, "history": [row[name] for name in HISTORY_FIELDS]}
        )
        found.append(state_filter.update(cast(twipr.Sample, sample)).surprise)
    return float(np.median(np.array(found)[rows["time"] > SETTLING_TIME]))


def surprise(paths: Sequence[str]) -> None:
    print(f"recording {median_surprise(read_recordings(Path(paths[0]))[0]):.0f}")
    for controller in ("ncsbench", "observer"):
        responder = Responder(BALANCE | {"controller": controller, "duration": 30})
        found = [median_surprise(_trial(responder, "matched", seed, {})) for seed in range(32)]
        print(f"matched under {controller}: median {np.median(found):.0f}, most {max(found):.0f}")


def _first_sent(plant: str, seed: int, force: float) -> int:
    """1 is the sample at the end of the cycle in which the push begins."""
    step = 115 + seed % 23
    push = twipr.Push(step * 0.035, force * (-1) ** seed, PUSH_DURATION)
    experiment = twipr.Experiment(5.5, 0.5, pushes=(push,))
    run = twipr.simulate(plant=plant, seed=seed, trigger=1, experiment=experiment)
    return int(np.flatnonzero(run["sample_bytes"][step + 1 :] > 0)[0]) + 1


def reaction(plants: Sequence[str]) -> None:
    for plant in plants or ("family", "matched"):
        for force in (0.0, 0.5, 1.0, 2.0):
            first = np.array([_first_sent(plant, seed, force) for seed in range(64)])
            within = ", ".join(f"{np.mean(first <= cycles):.0%}" for cycles in (1, 2, 3))
            print(f"{plant}, {force:g} N: by the first, second and third sample: {within}")


def picture(paths: Sequence[str]) -> None:
    names = {"paper": "the paper's controller", "observer": "twipr's default"}
    settings: dict[str, Any] = {"channel": "wifi+burst:5", "duration": 14}
    runs = [twipr.simulate(name=names[c], controller=c, **settings, **BALANCE) for c in names]
    twipr.animate(runs, paths[0])


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (pushes, unmodelled, surprise, reaction, picture)}
    if not sys.argv[1:] or sys.argv[1] not in jobs or sys.argv[1:] in (["surprise"], ["picture"]):
        raise SystemExit(__doc__)
    jobs[sys.argv[1]](sys.argv[2:])
