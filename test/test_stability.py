"""The analysis against closed forms, Monte Carlo, and the real agent and controllers."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

from twipr.stability import mean_square
from twipr.stability.linear_forms import linear_form
from twipr.stability.loop import PLANT_STATES, Loop, sampled_plant
from twipr.stability.losses import LossChain, missed_deadlines
from twipr.stability.mean_square import JumpSystem
from twipr_brick import messages
from twipr_brick.cycle import Cycle
from twipr_brick.hardware import Hardware
from twipr_bringup.cli import main
from twipr_controller.responder import Responder
from twipr_description.dynamics import PITCH, PITCH_RATE, YAW_RATE
from twipr_description.plant import load_plant, plant_text
from twipr_simulation.world import load_world

RIGID = replace(load_plant("ev3"), backlash=0.0, coulomb_voltage=0.0, duty_step=0.0)


def loop_of(plant=RIGID, **settings):
    responder = Responder(settings)
    design = responder.design
    return Loop(plant, linear_form(responder.controller), design.period, design.delay)


def radius(matrix):
    return max(abs(np.linalg.eigvals(matrix)))


def test_a_scalar_deadbeat_loop_holds_to_one_over_the_pole_squared():
    system = JumpSystem(np.zeros((1, 1)), np.full((1, 1), 1.2))
    assert mean_square.growth(system, LossChain.independent(0.5)) == pytest.approx(0.72)
    assert mean_square.critical_loss(system) == pytest.approx(1 / 1.44, abs=0.002)
    # In bursts only the chance to stay in one counts.
    assert mean_square.growth(system, LossChain((0.01, 0.8))) == pytest.approx(0.8 * 1.44)


def test_growth_is_the_radius_of_the_kronecker_matrix():
    system, chain = loop_of(controller="paper", horizon=1).system(1), LossChain((0.2, 0.6))
    blocks = block_diag(*(np.kron(matrix, matrix) for matrix in system))
    expected = radius(np.kron(chain.transitions.T, np.eye(len(blocks) // 2)) @ blocks)
    assert expected > 1
    assert mean_square.growth(system, chain) == pytest.approx(expected, rel=1e-5)


def test_a_perfect_predictor_reaches_the_limit_that_the_unstable_pole_sets():
    limit = 1 / radius(sampled_plant(RIGID, 0.035)[0]) ** 2
    loop = loop_of(controller="observer", model="ev3")  # Perfect: its model is the plant.
    assert mean_square.critical_loss(loop.system(24)) == pytest.approx(limit, abs=0.01)
    assert mean_square.critical_loss(loop.system(0)) < limit - 0.1


@pytest.mark.parametrize(("loss", "stable"), [(0.1, True), (0.6, False)])
def test_monte_carlo_agrees(loss, stable):
    system, chain = loop_of(controller="paper", horizon=1).system(1), LossChain.independent(loss)
    start = np.eye(len(system.lost))[PITCH_RATE]
    sampled = mean_square.sampled_squares(system, chain, start, PITCH, 300, 2000, seed=0)
    predicted = mean_square.predicted_squares(system, chain, start, PITCH, 12)
    assert sampled[:12].mean(axis=1) == pytest.approx(
        predicted, rel=0.1, abs=0.02 * predicted.max()
    )
    assert (mean_square.growth(system, chain) < 1) == stable
    assert (sampled[-1].mean() < predicted.max()) == stable


class LinearRobot(Hardware):
    """The linear plant as the agent's hardware."""

    def __init__(self):
        self.a, self.b, self.sensors = sampled_plant(RIGID, 0.035)
        self.state, self.voltages = np.zeros(PLANT_STATES), (0.0, 0.0)

    def read(self):
        return (*(self.sensors @ self.state).tolist(), 8.0)

    def drive(self, left, right):
        self.voltages = (left, right)
        return self.voltages

    def stop(self):
        self.voltages = (0.0, 0.0)

    def show(self, phase, reason, source):
        pass

    def button(self):
        return messages.KEEP


@pytest.mark.parametrize(
    ("controller", "delay"),
    [("paper", 1), ("paper", 3), ("printed", 1), ("ncsbench", 2), ("observer", 1), ("observer", 3)],
)
def test_the_matrices_move_as_the_real_agent_and_controller_do(controller, delay, tmp_path):
    settings = {"controller": controller, "delay": delay, "horizon": 6, "experiment": "drive"}
    if controller == "observer":
        (tmp_path / "rigid.yaml").write_text(plant_text(RIGID))
        # Without noise the robot stands so still that it would pass for a held one.
        options = "learning=0,sticky=0,rival=0,hand=0"
        settings |= {"model": str(tmp_path / "rigid.yaml"), "options": options}
    system = loop_of(**settings).system(6)
    responder, robot = Responder(settings | {"on_exhausted": "stop"}), LinearRobot()
    cycle = Cycle(robot)
    cycle.load(messages.encode_program(messages.Program(**responder.program)))
    cycle.start()
    cycle.lift.pitch = 0.0  # Spares the lift.
    # The kick comes when the filter's gain has settled.
    draw, state, kick = np.random.default_rng(1), np.zeros(len(system.lost)), 3000
    real, modelled = [], []
    for step in range(kick + 40):
        sample = messages.decode_sample(cycle.tick(step * 0.035))
        lost = step > kick and draw.random() < 0.3
        voltages = responder.answer(sample)
        if not lost:
            body = messages.encode_sequence(sample.session, sample.cycle, voltages)
            cycle.receive(body, step * 0.035)
        if step == kick:
            robot.state[[PITCH_RATE, YAW_RATE]] = state[[PITCH_RATE, YAW_RATE]] = 1e-3
        robot.state = robot.a @ robot.state + robot.b @ robot.voltages
        state = (system.lost if lost else system.received) @ state
        real.append(robot.state)
        modelled.append(state[:PLANT_STATES])
    assert np.array(real) == pytest.approx(np.array(modelled), abs=0.01 * abs(np.array(real)).max())


def test_the_gain_margins_are_where_weaker_or_stronger_motors_fail():
    form = linear_form(Responder({"controller": "paper"}).controller)
    margins = Loop(RIGID, form, 0.035, 1).margins()
    for gain, inward in ((margins.gain_low, 1.01), (margins.gain_high, 0.99)):
        for factor, stable in ((gain * inward, True), (gain / inward, False)):
            loop = Loop(RIGID, form, 0.035, 1)
            loop._b = loop._b @ (np.eye(2) + (factor - 1) / 2)
            assert (abs(loop.poles()[0]) < 1) == stable


def test_the_horizon_for_a_risk_follows_the_closed_form():
    chain = LossChain.independent(0.5)
    assert chain.exhaustion_risk(10, 2000) == pytest.approx(1 - math.exp(-1000 * 0.5**11))
    assert chain.horizon_for(0.001, 2000, 63) == 19
    assert LossChain.independent(0.0).horizon_for(0.001, 2000, 63) == 0
    assert LossChain.independent(1.0).horizon_for(0.001, 2000, 63) is None


@pytest.mark.parametrize(
    ("channel", "loss", "horizon"),
    [
        ("burst:7", 7 / 171, 7),
        ("loss:0.3:both", 0.51, 20),
        ("delay:40", 1, None),
        ("ideal", 0, 0),
        ("outage:10", 1 / 7, None),
    ],
)
def test_a_chain_is_fitted_to_what_misses_the_deadline(channel, loss, horizon):
    chain = LossChain.fit(missed_deadlines(load_world({"channel": channel}), 0.035, 0.0315, 2000))
    assert chain.loss == pytest.approx(loss, abs=0.005)
    assert chain.horizon_for(0.001, 2000, 63) == horizon


@pytest.mark.slow
def test_the_command_prints_only_json_and_draws_the_map(tmp_path, capsys):
    picture = tmp_path / "map.png"
    words = ["--controller", "paper", "--channel", "loss:0.45", "--trials", "1", "--duration", "30"]
    assert main(["analyze", *words, "--json", "--out", str(picture)]) == 0
    result = json.loads(capsys.readouterr().out)
    # The linear plant would bear this loss. The gears' backlash does not.
    assert result["mean_square_stable"]
    assert result["falls"] == 1
    assert result["survival"][0] == {"loss": 0, "falls": 0}
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_a_controller_without_a_linear_form_is_refused(tmp_path, capsys):
    (tmp_path / "own.py").write_text(
        "from twipr_controller.interface import Controller\n"
        "class Own(Controller):\n"
        "    def plan(self, sample): return [[0.0], [0.0]]\n"
    )
    assert main(["analyze", "--controller", f"{tmp_path / 'own.py'}:Own"]) == 2
    assert "cannot analyse Own" in capsys.readouterr().err
