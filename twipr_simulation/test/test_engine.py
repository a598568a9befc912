"""The engine against the reference loop, cycle by cycle and bit for bit."""

import functools
import itertools
import random
import warnings
from dataclasses import replace

import numpy as np
import pytest

from twipr_brick import messages
from twipr_common.specification import Labelled
from twipr_controller.responder import Responder
from twipr_description.experiment import Experiment, Push, Step
from twipr_description.plant import agent_limits, load_family, load_plant
from twipr_simulation.engine.batch import Batch, takes_controller, takes_world
from twipr_simulation.lockstep import Lockstep, run_loops
from twipr_simulation.network.channel import Series, Station
from twipr_simulation.network.loss_models import Direction, Impaired
from twipr_simulation.network.wifi import Wifi
from twipr_simulation.robot import random_numbers
from twipr_simulation.world import World, load_world

DRAWS = range(400)
# Each of these changes is drawn by itself, with the given chance.
EFFECTS = [
    (0.2, {"gyro_dead_time": 0.012}),
    (0.2, {"gyro_bias_walk": 0.002}),
    (0.2, {"hold_time": 1.2}),
    (0.1, {"slope": 0.05, "motor_mismatch": 0.1}),
    (0.2, {"glitch_interval": 0.4, "gyro_glitch": 2.0, "encoder_glitch": 0.9, "battery_glitch": 3}),
    (0.15, {"rest_pitch": -0.05}),  # On a stand.
    (0.04, {"rest_pitch": -0.3, "gyro_noise": 1.5}),  # Jolted.
    (0.03, {"start_pitch_error": 0.3, "rest_pitch": -0.3}),
    (0.03, {"rest_pitch": -1.0, "start_pitch_error": 0.5}),  # It never seems upright.
    (0.03, {"flat_voltage": 9.0}),
    (0.04, {"runaway_rate": 0.3}),
    (0.03, {"encoder_step": 0.0, "gyro_step": 0.0, "duty_step": 0.0}),
    (0.04, {"hold_time": 20.0, "bearing_friction": 2.0, "coulomb_voltage": 0.1}),  # Blocked.
]


def some(draw, chance, *values):
    return draw.choice(values) if draw.random() < chance else 0


def direction(draw):
    delay = some(draw, 0.5, 4, 17.5, 35, 60, 160)  # Some arrive just as a cycle starts.
    return Direction(
        delay_ms=delay,
        jitter_ms=some(draw, 0.5, delay),
        loss=some(draw, 0.4, 0.05, 0.3, 0.6),
        reorder=some(draw, 0.2, 0.2),
        duplicate=some(draw, 0.2, 0.3),
        burst=some(draw, 0.2, 3, 15),
        burst_interval=1.5,
        outages=((draw.choice((0, 1.0)), draw.choice((0.6, 1.5))),) * (draw.random() < 0.15),
    )


def drawn(number):
    """A responder and a world."""
    draw = random.Random(number)
    names = ("twin", "ev3", "brick", "ideal", "matched", "family")
    plant = draw.choice(load_family(name := draw.choice(names)) or (load_plant(name),))
    for chance, changes in EFFECTS:
        plant = replace(plant, **changes) if draw.random() < chance else plant
    steps = (Step(0.5, 2.0, 0.0), Step(1.5, 0.0, 0.7))[: draw.randrange(3)]
    pushes = tuple(Push(draw.uniform(0, 4), some(draw, 1, 0.4, -1, 5), 0.1) for _ in steps)
    experiment = Experiment(draw.choice((1.0, 5.0, 8.0)), 0.3, steps=steps, pushes=pushes)
    parts = [Impaired(direction(draw), direction(draw)) for _ in range(draw.randrange(3))]
    channel = Series([*parts, Wifi()] if draw.random() < 0.5 or not parts else parts)
    settings = {
        "controller": draw.choice(("paper", "printed", "ncsbench", *["observer"] * 4)),
        "experiment": Labelled("", experiment),
        "mode": draw.choice(("local", *["networked"] * 7)),
        "on_exhausted": draw.choice(("stop", "local")),
        "period_ms": draw.choice((35, 35, 35, 20, 10, 50)),
        "delay": some(draw, 0.3, 1, 2, 5),
        "timeout_ms": some(draw, 0.15, 8),
        "horizon": some(draw, 0.3, 1, 4, 64) - 1,
        "compute_ms": str(some(draw, 0.25, 5, 35, 50)),
        "predictor": draw.choice(("linear", "nonlinear")),
        "rest_pitch": str(plant.rest_pitch),
        "voltage_limit": str(some(draw, 0.1, 3) or ""),
    }
    return Responder(settings), World(plant, channel, experiment, Station(number))


def in_engine(responder, worlds):
    batch = Batch(responder.program, worlds, responder.specification.compute_ms.value)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        batch.rollout(responder)
    return [batch.log(number) for number in range(len(worlds))]


def assert_same(found, expected):
    for name in expected.rows.dtype.names:
        np.testing.assert_array_equal(found.rows[name], expected.rows[name], name)
    np.testing.assert_array_equal(found.late, expected.late)
    np.testing.assert_array_equal(found.traffic, expected.traffic)


@functools.cache
def log_of(number):
    responder, world = drawn(number)
    return in_engine(responder, [world])[0]


@pytest.mark.filterwarnings("ignore:observer")
@pytest.mark.parametrize("first", DRAWS[::50])
def test_the_engine_gives_every_row_that_the_reference_gives(first):
    for number in range(first, first + 50):
        responder, world = drawn(number)
        assert takes_controller(responder) and takes_world(world)
        (reference,) = run_loops([responder], [world])
        try:
            assert_same(log_of(number), reference.log())
        except AssertionError as error:
            raise AssertionError(f"in draw {number}: {error}") from None


def test_the_draws_meet_every_ending_and_every_kind_of_cycle():
    logs = [log_of(number) for number in DRAWS]
    # The others need a person, a device that fails, or a clock that stalls.
    endings = "COMPLETED FELL RUNAWAY EXHAUSTED FLAT_BATTERY NOT_LIFTED BLOCKED JOLTED"
    met = {int(log.rows["reason"][-1]) for log in logs}
    assert met >= {getattr(messages, name) for name in endings.split()}
    sources = [log.rows["source"].tolist() for log in logs]
    changes = {pair for each in sources for pair in itertools.pairwise(each)}
    assert {(messages.NETWORK, messages.STANDBY), (messages.STANDBY, messages.NETWORK)} <= changes
    for name in ("lost", "sample_lost", "rejected", "reference_yaw"):
        assert sum(log.rows[name].any() for log in logs) > 20, name
    assert sum(log.late.any() for log in logs) > 40


def test_a_robot_that_moves_while_it_is_calibrated_ends_alike(monkeypatch):
    for module in ("hardware", "engine.batch"):
        monkeypatch.setattr(
            f"twipr_simulation.{module}.agent_limits",
            lambda plant: agent_limits(plant) | {"still_rate": 0.01},
        )
    responder, world = Responder({"controller": "paper"}), load_world({})
    world = replace(world, plant=replace(world.plant, gyro_noise=0.0123))
    (log,) = in_engine(responder, [world])
    assert_same(log, run_loops([responder], [world])[0].log())
    assert log.rows["reason"][-1] == messages.MOVED


@pytest.mark.parametrize("controller", ["paper", "observer"])
def test_a_robots_trial_does_not_depend_on_its_batch(controller):
    responder = Responder({"controller": controller, "duration": 3})
    doubling = Impaired(downlink=Direction(duplicate=0.5, loss=0.2))
    world = load_world({"plant": "matched", "channel": "wifi+loss:0.3"})
    worlds = [replace(world, station=Station(seed)) for seed in range(6)]
    worlds[3] = replace(worlds[3], channel=Series([doubling] * 3))
    together = in_engine(responder, worlds)
    for world, log in zip(worlds, together, strict=True):
        assert_same(log, in_engine(responder, [world])[0])
    assert len({log.rows["true_pitch"].tobytes() for log in together}) == len(worlds)


def test_step_gives_what_the_reference_gives_a_policy_outside_also_after_a_reset():
    program = Responder({"controller": "paper", "duration": 2}).program
    world = load_world({"channel": "delay:30:30+loss:0.2:both"})
    worlds = [replace(world, station=Station(seed)) for seed in range(4)]

    def policy(step):
        return np.full((2, 3), np.sin(step) if step != 5 else np.nan)

    batch = Batch(program, worlds[::-1], columns=3)
    for order in (worlds[::-1], worlds):
        for number, each in enumerate(order):
            batch.reset(number, each)
        while not batch.stopped.all():
            steps = batch.arrays.loops["step"]
            batch.step(np.array([policy(step) for step in steps]), np.ones(len(steps), bool))
    for number, each in enumerate(worlds):
        reference, newest = Lockstep(program, each), -1
        while sample := reference.next_sample():
            if sample.step > newest:
                reference.answer(sample, policy(newest := sample.step).ravel().tolist())
        assert_same(batch.log(number), reference.log())


def test_the_compiled_random_numbers_are_pythons():
    ours, theirs = np.zeros(1, random_numbers.GENERATOR)[0], random.Random("a seed")
    random_numbers.seed(ours, "a seed")
    for _ in range(1000):
        assert random_numbers.uniform(ours) == theirs.random()
        assert random_numbers.normal(ours, 1.0, 2.0) == theirs.gauss(1.0, 2.0)
        assert random_numbers.sign(ours) == theirs.choice((-1, 1))


@pytest.mark.parametrize("plant", ["twin", "ev3"])
def test_a_step_sixteen_times_as_fine_gives_the_same_figures(plant):
    """No speed comes from a coarse robot. Single trials part ways, so many are compared."""
    responder = Responder({"controller": "paper", "experiment": "balance", "duration": 20})
    world, figures = load_world({"plant": plant, "experiment": "balance"}), []
    for scale in (1.0, 1 / 16):
        worlds = [replace(world, step_scale=scale, station=Station(seed)) for seed in range(12)]
        rows = np.concatenate([log.rows for log in in_engine(responder, worlds)])
        closed = rows[rows["time"] > 3]
        figures.append([closed[name].std() for name in ("true_pitch", "voltage_left", "gyro_rate")])
    assert figures[0] == pytest.approx(figures[1], rel=0.05)


def test_packets_that_are_all_doubled_and_never_come_fit_the_engines_queue():
    class Hoarding:
        def fates(self, station, period):
            return itertools.repeat(((0.001, 60.0), (60.0, 60.0)))

    responder = Responder({"controller": "paper", "duration": 10, "on_exhausted": "local"})
    worlds = [replace(load_world({"seed": seed}), channel=Hoarding()) for seed in range(2)]
    for world, log in zip(worlds, in_engine(responder, worlds), strict=True):
        assert log.rows["reason"][-1] == messages.COMPLETED
        assert_same(log, run_loops([responder], [world])[0].log())
