"""Trials of the reference loop, as recordings."""

from collections.abc import Sequence

import numpy as np

from twipr.recordings.recording import Recording
from twipr.recordings.traffic import add_traffic, discount_withheld_answers, mark_lost_samples
from twipr_controller.registry import PRESETS
from twipr_controller.responder import Responder
from twipr_simulation.lockstep import Loop, run_loops
from twipr_simulation.world import World, load_world


def recording_of(loop: Loop, name: str = "") -> Recording:
    """Its cycles so far."""
    # A long recording goes on using the rows, which then cannot grow.
    recording = Recording.from_rows(name, loop.rows if loop.stopped else bytes(loop.rows))
    traffic, (late, faults) = loop.traffic(), loop.late_and_faults()
    add_traffic(recording, loop.cycle.session, np.arange(float(len(traffic))), traffic)
    if loop.queue.medium is not None:
        mark_lost_samples(recording)
    discount_withheld_answers(recording)
    recording.columns["late_total"] = np.minimum(recording["lost_total"], late)
    recording.columns["faults"] = faults.astype(float)

    program, period = loop.program, loop.cycle.period
    recording.compute_times = np.array(loop.compute_times, float)
    recording.planned_cycles = max(1, round(program["duration"] / period))
    recording.repeatable = loop.compute_time is not None
    if loop.compute_time is not None:
        recording.deadline = (program["delay"] - 1) * period + program["timeout"]
        recording.charged_time = loop.compute_time
    return recording


def run_fleet(responders: Sequence[Responder], worlds: Sequence[World]) -> list[Recording]:
    """`run_trial` for robots that share the first one's medium, until the last has stopped."""
    loops = run_loops(responders, worlds)
    return [recording_of(loop, each.name) for loop, each in zip(loops, responders, strict=True)]


def run_trial(responder: Responder, world: World) -> Recording:
    """Calibrate, lift and balance until the experiment ends or the agent stops the motors."""
    return run_fleet([responder], [world])[0]


def compile_kernels() -> None:
    """Fill numba's cache by running each preset for a moment."""
    choices = [{"controller": name} for name in PRESETS]
    for choice in [*choices, {"controller": "paper", "predictor": "nonlinear"}]:
        run_trial(Responder({"duration": 0.2, **choice}), load_world({}))
