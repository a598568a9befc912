"""Trials as recordings: from the engine where it can run them, else from the reference loop."""

from collections.abc import Sequence

import numpy as np

from twipr.recordings.recording import Recording
from twipr.recordings.traffic import add_traffic, discount_withheld_answers, mark_lost_samples
from twipr_controller.responder import Responder
from twipr_simulation.engine.batch import Batch, takes_controller, takes_world
from twipr_simulation.lockstep import run_loops
from twipr_simulation.trial_log import SESSION, TrialLog
from twipr_simulation.world import World, load_world


def recording_of(log: TrialLog, name: str = "") -> Recording:
    """A long one goes on using the log's rows."""
    recording = Recording.from_rows(name, log.rows)
    add_traffic(recording, SESSION, np.arange(float(len(log.traffic))), log.traffic.astype(float))
    if log.on_medium:
        mark_lost_samples(recording)
    discount_withheld_answers(recording)
    recording.columns["late_total"] = np.minimum(recording["lost_total"], log.late)
    recording.columns["faults"] = np.zeros(len(recording))  # No simulated device fails.

    program, period = log.program, log.program["period"]
    recording.compute_times = np.array(log.compute_times, float)
    recording.planned_cycles = max(1, round(program["duration"] / period))
    recording.repeatable = log.compute_time is not None
    if log.compute_time is not None:
        recording.deadline = (program["delay"] - 1) * period + program["timeout"]
        recording.charged_time = log.compute_time
    return recording


def in_engine(responder: Responder, worlds: Sequence[World]) -> list[TrialLog]:
    """A trial in each world. `takes_controller` and `takes_world` must hold."""
    batch = Batch(responder.program, worlds, responder.specification.compute_ms.value or 0.0)
    batch.rollout(responder)
    return [batch.log(number) for number in range(len(worlds))]


def run_fleet(responders: Sequence[Responder], worlds: Sequence[World]) -> list[Recording]:
    """`run_trial` for robots with like controllers, on the first one's medium if it has one."""
    if takes_controller(responders[0]) and takes_world(worlds[0]):
        logs = in_engine(responders[0], worlds)
    else:
        logs = [loop.log() for loop in run_loops(responders, worlds)]
    return [recording_of(log, each.name) for log, each in zip(logs, responders, strict=True)]


def run_trial(responder: Responder, world: World) -> Recording:
    """Calibrate, lift and balance until the experiment ends or the agent stops the motors."""
    return run_fleet([responder], [world])[0]


def run_reference(responder: Responder, world: World) -> Recording:
    """`run_trial` in the reference loop, which calls the real agent and this very `responder`."""
    return recording_of(run_loops([responder], [world])[0].log(), responder.name)


def compile_kernels() -> None:
    """Fill numba's cache by running both loops for a moment."""
    for controller in ("paper", "observer"):
        responder, world = Responder({"duration": 0.2, "controller": controller}), load_world({})
        in_engine(responder, [world])
        run_reference(responder, world)
