"""The speed of the controllers and of lockstep, each beside its baseline in the same run."""

import importlib.util
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.integrate import solve_ivp

from twipr.sweeps import grid
from twipr.sweeps.cell import record_fleet, record_trial
from twipr.sweeps.lockstep import run_reference
from twipr.sweeps.workers import run_trials
from twipr_controller.baselines import Paper, estimated_state
from twipr_controller.interface import Array, Sample
from twipr_controller.responder import Responder
from twipr_description.dynamics import coefficients, write_derivative
from twipr_simulation.lockstep import Lockstep
from twipr_simulation.world import load_world

ROUNDS = 7
_EPISODE = 10.0  # s
# The controller's state is the wheel angle's integral, and then the robot's six.
_INTEGRAL, _WHEEL_ANGLE, _ROBOT = 0, 1, slice(1, None)


class Figure(NamedTuple):
    """A measurement, what it is held against, and whether it meets its target."""

    name: str
    value: float
    baseline: float | None
    unit: str
    verdict: str
    met: bool


def numpy_plan(paper: Paper, sample: Sample) -> Array:
    """The baseline: the paper's linear recursion as a plain NumPy loop."""
    state, voltages = estimated_state(sample), np.array([sample.voltage_left, sample.voltage_right])
    sequence = np.empty((2, paper.design.horizon + 1))
    for column in range(paper.design.horizon + 1):
        state = paper.a @ state + paper.b @ voltages
        voltages = sequence[:, column] = np.clip(-paper.gain @ state, -8, 8)
    return sequence


def scipy_plan(paper: Paper, sample: Sample, tolerance: float) -> Array:
    """The baseline: the nonlinear prediction by `solve_ivp`, on our compiled f(x, u)."""
    constants = coefficients(paper.design.model)

    def slope(_time: float, state: Array, left: float, right: float) -> Array:
        result = np.empty(7)
        result[_INTEGRAL] = state[_WHEEL_ANGLE]
        write_derivative(constants, state[_ROBOT].copy(), left, right, result[_ROBOT])
        return result

    state, voltages = estimated_state(sample), np.array([sample.voltage_left, sample.voltage_right])
    sequence, span = np.empty((2, paper.design.horizon + 1)), (0, paper.design.period)
    for column in range(paper.design.horizon + 1):
        path = solve_ivp(slope, span, state, args=tuple(voltages), rtol=tolerance, atol=tolerance)
        state = path.y[:, -1]
        voltages = sequence[:, column] = np.clip(-paper.gain @ state, -8, 8)
    return sequence


def trial_samples(responder: Responder) -> list[Sample]:
    """What a controller is sent in a short trial."""
    trial, samples = Lockstep(responder.program, load_world({})), []
    while sample := trial.next_sample():
        samples.append(sample)
        trial.answer(sample, responder.answer(sample))
    return samples


def _microseconds(*jobs: tuple[Callable[[Any], Any], Sequence[Any]]) -> list[float]:
    """Each job's time for one sample: the best of rounds that take turns, so noise hits all."""
    best = [np.inf] * len(jobs)
    for _ in range(ROUNDS):
        for index, (job, samples) in enumerate(jobs):
            started = time.perf_counter()
            for sample in samples:
                job(sample)
            best[index] = min(best[index], (time.perf_counter() - started) / len(samples) * 1e6)
    return best


def _faster(name: str, ours: float, baseline: float, target: float) -> Figure:
    verdict = f"{baseline / ours:.3g} times as fast; target {target:g}"
    return Figure(name, ours, baseline, "µs", verdict, baseline / ours >= target)


def _responder(**settings: object) -> Responder:
    return Responder({"experiment": "balance", "duration": 15, **settings})


def planning() -> Iterator[Figure]:
    """The linear and the nonlinear predictor, and the default controller's whole step."""
    responder, default = _responder(controller="paper"), _responder()
    linear, samples = cast(Paper, responder.controller), trial_samples(responder)
    own = trial_samples(default)

    def whole_step(sample: Sample) -> None:
        if sample is own[0]:
            default.reset()
        default.answer(sample)

    ours, baseline, step = _microseconds(
        (linear.plan, samples), (lambda each: numpy_plan(linear, each), samples), (whole_step, own)
    )
    yield _faster("plan, paper, M = 10; NumPy loop", ours, baseline, 5)
    yield _faster(f"whole step, {default.name}; NumPy loop", step, baseline, 1)

    nonlinear = cast(Paper, _responder(controller="paper", predictor="nonlinear").controller)
    few = samples[::40]
    exact = [scipy_plan(nonlinear, sample, 1e-11) for sample in few]

    def error(plan: Callable[[Sample], Array]) -> float:
        return float(np.max(np.abs(np.subtract([plan(sample) for sample in few], exact))))

    # The loosest tolerance at which SciPy is as accurate as we are.
    allowed, tolerance = error(nonlinear.plan), 1e-1
    while error(lambda sample: scipy_plan(nonlinear, sample, tolerance)) > allowed:  # noqa: B023
        tolerance /= 2
    ours, baseline = _microseconds(
        (nonlinear.plan, samples), (lambda sample: scipy_plan(nonlinear, sample, tolerance), few)
    )
    yield _faster(f"plan, nonlinear, to {allowed:.0e} V; solve_ivp", ours, baseline, 50)


def gym_episodes(count: int) -> tuple[Callable[[], object], int]:
    """What takes `count` Gymnasium environments through an episode, and their steps in all.

    The actions are those of a linear policy that stands, found beforehand and so not timed.
    """
    import gymnasium

    importlib.import_module("twipr.gym")

    def made(si_units: bool) -> Any:
        settings: dict[str, Any] = {"duration": _EPISODE, "si_units": si_units}
        if count == 1:
            return gymnasium.make("twipr/Balance-v1", **settings)
        return gymnasium.make_vec("twipr/Balance-v1", count, **settings)

    # The paper's gain on the state a period ahead. An observation begins with state and voltages.
    paper = cast(Paper, _responder(controller="paper").controller)
    policy = -paper.gain[:, _ROBOT] @ np.hstack([paper.a[_ROBOT, _ROBOT], paper.b[_ROBOT]])
    in_volts, environment = made(True), made(False)
    observed, actions = in_volts.reset(seed=0)[0], []
    for _ in range(round(_EPISODE / paper.design.period)):
        voltages = observed[..., : policy.shape[1]] @ policy.T
        actions.append(voltages / paper.design.model.voltage_limit)
        observed = in_volts.step(voltages)[0]

    def episode() -> None:
        environment.reset(seed=0)
        for action in actions:
            environment.step(action)

    return episode, count * len(actions)


def _bench_trial(controller: str) -> tuple[Callable[[], object], int]:
    """All that a worker of `bench` does for a trial, from its seed to its figures."""
    (cell,) = grid.load_cells([{"controller": controller}], 1)
    return lambda: run_trials(cell, [0]), len(record_trial(cell, 0))


def _reference_trial() -> tuple[Callable[[], object], int]:
    responder, world = Responder({"controller": "paper"}), load_world({})
    return lambda: run_reference(responder, world), len(run_reference(responder, world))


def _fleet_cost() -> Figure:
    """The slots shrink as the fleet grows, so that each robot is served alike."""
    costs = []
    for robots in (4, 64):
        choice = {"controller": "paper", "duration": 10, "channel": f"slots:{14 / robots}"}
        (cell,) = grid.load_cells(
            [choice | {"plant": "ev3", "robots": robots, "scheduler": "max-age"}], 1
        )
        started = time.perf_counter()
        cycles = sum(
            len(each) for seed in range(128 // robots) for each in record_fleet(cell, seed)
        )
        costs.append((time.perf_counter() - started) / cycles * 1e6)
    few, many = costs
    verdict = f"{many / few:.2f} times as long; target 1.3"
    return Figure(
        "a cycle of one robot among 64; among 4", many, few, "µs", verdict, many <= 1.3 * few
    )


def lockstep() -> Iterator[Figure]:
    """A whole cycle on the default plant, with its part of the lift, against one plan by NumPy."""
    responder = _responder(controller="paper")
    paper, samples = cast(Paper, responder.controller), trial_samples(responder)
    parts = {
        "a cycle of paper in bench": (*_bench_trial("paper"), 0.12),
        "a cycle of observer in bench": (*_bench_trial("observer"), 0.6),
        "a cycle of paper, reference loop": (*_reference_trial(), 0.5),
    }
    if importlib.util.find_spec("gymnasium"):
        parts["a Gymnasium step"] = (*gym_episodes(1), 0.45)
        parts["a step of one of 256 environments"] = (*gym_episodes(256), 0.072)

    def microseconds(job: Callable[[], object], count: int) -> float:
        started = time.perf_counter()
        job()
        return (time.perf_counter() - started) / count * 1e6

    def plans() -> None:
        for sample in samples:
            numpy_plan(paper, sample)

    for name, (job, cycles, target) in parts.items():
        # Each is held against the baseline just after it, since a machine's pace drifts.
        pairs = [
            (microseconds(job, cycles), microseconds(plans, len(samples)))
            for _ in range(3 * ROUNDS)
        ]
        ours, baseline = sorted(pairs, key=lambda pair: pair[0] / pair[1])[len(pairs) // 2]
        verdict = f"{ours / baseline:.3g} times as long; target {target:g}"
        yield Figure(
            f"{name}; NumPy loop", ours, baseline, "µs", verdict, ours <= target * baseline
        )
    yield _fleet_cost()
