"""The default controller's hard cases, on robots and seeds that no tuning saw.

Run it as ./twipr exec python tools/hard_cases.py [CASE...]. Without a case it runs them all.

Each line also has the falls of the same planner when it is told the true state and parameters. No
real controller can know these, so that is the limit for a better filter.
"""

import sys
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

import twipr
from twipr.recordings.recording import Recording
from twipr.statistics.metrics import summarise
from twipr.sweeps.lockstep import recording_of, run_trial
from twipr.tuning.cases import SCRIPTS, with_other_mechanisms
from twipr_brick.messages import NETWORK
from twipr_common.specification import Labelled
from twipr_controller import sample_record
from twipr_controller.observer import controller, kalman_filter
from twipr_controller.responder import Responder
from twipr_description import dynamics
from twipr_description.compiling import njit
from twipr_simulation.lockstep import Lockstep
from twipr_simulation.robot.indices import MOTOR_LEFT, MOTOR_LEFT_RATE
from twipr_simulation.world import World, load_world

SMALL = "examples/own_hardware/small.yaml"
BOTH = ("matched", "family")


class Case(NamedTuple):
    """`changes` are plant values. Those in `_EITHER_WAY` change their sign every 64 seeds."""

    plants: tuple[str, ...]
    duration: float  # s
    channel: str = "wifi"
    changes: Mapping[str, float] = {}
    trials: int = 256
    script: str = ""
    mixed: bool = False
    engine: str = "own"
    standby: bool = False
    with_limit: bool = False


_EITHER_WAY = ("slope", "start_pitch_error")
_STARTS = {
    "slope": Case(BOTH, 6, changes={"slope": 0.052}),
    "held": Case(BOTH, 7, changes={"hold_time": 3}),
    "leaning": Case(BOTH, 4, changes={"start_pitch_error": 0.1}),
}
CASES = {
    "wifi": Case(("matched",), 30, with_limit=True),
    "bursts": Case(("matched",), 30, "burst:10", with_limit=True),
    "bursts, quiet gyro": Case(("matched",), 30, "burst:10", {"gyro_running_noise": 0}),
    "loss": Case(("matched",), 30, "loss:0.5", with_limit=True),
    "still": Case(("matched",), 7, "loss:0.5"),
    "turns": Case(("matched",), 7, "loss:0.5", script="turns"),
    "mechanisms": Case(("matched",), 30, mixed=True),
    "mechanisms, bursts": Case(("matched",), 30, "burst:6", mixed=True),
    **_STARTS,
    **{f"{n}, mujoco": each._replace(engine="mujoco", trials=128) for n, each in _STARTS.items()},
    "late gyro": Case(("matched",), 12, changes={"gyro_dead_time": 0.025}),
    "friction": Case((SMALL,), 120, changes={"coulomb_voltage": 1.0}, trials=16),
    "outage": Case(BOTH, 16, "wifi+outage:5:5", standby=True),
    "slow link": Case(("ev3", *BOTH), 30, "delay:150", trials=64),
    "hand-back": Case(("ev3", *BOTH), 30, "delay:150+outage:2:2", trials=64, standby=True),
}


@njit
def _scatter(filters: Any, best: int) -> None:
    kalman_filter.scatter(filters[best])


def _tell(state_filter: Any, state: Any, lever: float) -> None:
    """Replace the filter's motion by the simulator's `state`, and leave it no doubt."""
    best = state_filter.beliefs[0]["best"]
    kalman, (wheel_angle, pitch, wheel_rate, pitch_rate, yaw, yaw_rate) = (
        state_filter.filters[best],
        state[: len(dynamics.STATE_NAMES)],
    )
    (left, right), rates = (state[at : at + 2] for at in (MOTOR_LEFT, MOTOR_LEFT_RATE))
    truth = {
        "pitch": pitch, "pitch_rate": pitch_rate, "wheel_rate": wheel_rate,
        "motor_rate": rates.mean(), "twist": (left + right) / 2 - wheel_angle + pitch,
        "turn_rate": (rates[1] - rates[0]) / 2, "turn_twist": (right - left) / 2 - lever * yaw,
        "turn_wheel_rate": lever * yaw_rate,
    }  # fmt: skip
    for name, value in truth.items():
        kalman["mean"]["of"][name] = value
    kalman["covariance"] = 0
    _scatter(state_filter.filters, best)


def _run_told(settings: Mapping[str, object], world: World) -> Recording:
    """A trial in which the planner is told the truth at each sample."""
    told = {"model": Labelled("", world.plant), "options": "learning=0,rival=0"}
    responder = Responder({**settings, **told})
    own: Any = responder.controller
    loop, record = Lockstep(responder.program, world), sample_record.new_record()
    known = own.kernel_memory, own.filter.beliefs, own.filter.filters, own.laws
    lever = dynamics.coefficients(world.plant)[dynamics.LEVER]
    while sample := loop.next_sample():
        own.filter.update(sample)
        _tell(own.filter, loop.hardware.robot.state, lever)
        sample_record.fill(record, sample)
        sequence = controller.sequence_for(*known, own.scripted_rates, record, np.empty((2, 0)))
        loop.answer(sample, sequence.ravel().tolist())
    return recording_of(loop.log())


def _trials(case: Case, plant: str, seeds: range, told: bool) -> list[tuple[float, float, float]]:
    """For each that stands: the pitch deviation, the wheel RMSE, and the network's last share."""
    script = twipr.Experiment(case.duration, 0.5, steps=SCRIPTS[case.script])
    experiment, found = Labelled("", script), []
    settings = {"experiment": experiment, "on_exhausted": "local" if case.standby else "stop"}
    responder = None
    warnings.simplefilter("ignore")
    for seed in seeds:
        given = {"plant": plant, "channel": case.channel, "engine": case.engine}
        world = load_world(given | {"seed": seed, "experiment": experiment})
        sign = (-1) ** (seed // 64)
        changes = {n: v * sign if n in _EITHER_WAY else v for n, v in case.changes.items()}
        robot = replace(world.own_plant(), **changes)
        robot = with_other_mechanisms(robot, np.random.default_rng(seed)) if case.mixed else robot
        world = replace(world, plant=robot, family=())
        model = Labelled("", robot if plant == SMALL else None)
        responder = responder or Responder(settings | {"model": model})
        run = _run_told(settings, world) if told else run_trial(responder, world)
        if (summary := summarise(run))["outcome"] in ("completed", "uncontrolled"):
            rows = run.balancing()
            errors = rows["true_wheel_angle"] - rows["reference_wheel_angle"]
            share = np.mean(rows["source"][-len(rows) // 3 :] == NETWORK)
            found.append(
                (
                    summary["pitch_deviation"] or rows["true_pitch"].std(),
                    np.sqrt(np.mean(errors**2)),
                    share,
                )
            )
    return found


def line(name: str, plant: str, parallel: Parallel) -> str:
    case = CASES[name]

    def stood(told: bool) -> list[tuple[float, float, float]]:
        parts = (range(first, case.trials, 4) for first in range(4))
        found = parallel(delayed(_trials)(case, plant, part, told) for part in parts)
        return [trial for part in found for trial in part]

    own = stood(False)
    pitch, wheel, _ = np.median(own or [(np.nan,) * 3], axis=0)
    text = (
        f"{name}, {plant}: {case.trials - len(own)} of {case.trials} fall; median pitch deviation "
    )
    text += f"{pitch:.4f} rad, wheel {wheel:.2f} rad"
    if case.standby:
        text += f"; {sum(share > 0.5 for *_, share in own)} end under the network"
    if case.with_limit:
        told = stood(True)
        text += (
            f"; told the truth, {case.trials - len(told)} fall, pitch {np.median(told, 0)[0]:.4f}"
        )
    return text


if __name__ == "__main__":
    if not CASES.keys() >= set(sys.argv[1:]):
        raise SystemExit(f"{__doc__}\nThe cases: {'; '.join(CASES)}")
    with Parallel(-1, "multiprocessing") as workers:
        for each in sys.argv[1:] or CASES:
            for robots in CASES[each].plants:
                print(line(each, robots, workers), flush=True)
