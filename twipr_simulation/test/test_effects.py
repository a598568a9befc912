"""Each effect beyond ev3's does what it says, and MuJoCo agrees with our equations."""

import math
from dataclasses import replace

import numpy as np
import pytest

from twipr_description.plant import load_plant
from twipr_simulation.hardware import SimulatedHardware
from twipr_simulation.mujoco_robot import MujocoRobot
from twipr_simulation.physics import MOTOR_LEFT, MOTOR_RIGHT
from twipr_simulation.robot import SimulatedRobot

SOFT = replace(load_plant("ev3"), torsion_frequency=25.0)
THERE_AND_BACK = [3.0] * 4 + [-4.0] * 4


def free(plant, kind=SimulatedRobot):
    robot = kind(plant)
    robot.state[:] = 0
    robot.lift()
    robot.release()
    return robot


def path(plant, kind):
    robot, rows = free(plant, kind), []
    for voltage in THERE_AND_BACK:
        robot.voltages = (voltage, voltage)
        robot.advance(0.035)
        rows.append(robot.state[[1, MOTOR_LEFT, MOTOR_RIGHT]] * (9, 1, 1))  # Of like size.
    return np.array(rows)


@pytest.mark.parametrize(
    "effect",
    [
        {"torsion_frequency": 9.0},
        {"backlash_friction": 0.02},
        {"battery_resistance": 3.0},
        {"motor_mismatch": 0.2},
        {"slope": 0.1},
        {"hold_time": 1.0},
    ],
    ids=str,
)
def test_an_effect_changes_the_motion_as_it_does_in_mujoco(effect):
    pytest.importorskip("mujoco")
    ours, theirs = (
        path(replace(SOFT, **effect), kind) - path(SOFT, kind)
        for kind in (SimulatedRobot, MujocoRobot)
    )
    assert abs(ours).max() > 0.02
    assert np.linalg.norm(ours - theirs) < 0.25 * np.linalg.norm(ours)


def test_the_torsion_mode_has_its_frequency_and_its_damping():
    still = {
        "backlash": 0.0,
        "coulomb_voltage": 0.0,
        "viscous_friction": 0.0,
        "back_emf_constant": 0.0,
    }
    robot = free(replace(SOFT, **still, gravity=1e-9, torsion_frequency=12.0, torsion_damping=0.02))
    robot.state[[MOTOR_LEFT, MOTOR_RIGHT]] = 0.01
    rates = [(robot.advance(0.001), robot.state[3])[1] for _ in range(1020)]
    assert np.count_nonzero(np.diff(np.sign(rates))) == 24
    swing = abs(np.array(rates))
    assert swing[1000:].max() / swing[:20].max() == pytest.approx(
        math.exp(-0.02 * math.tau * 12), rel=0.05
    )


@pytest.mark.parametrize("cycles", [0.4, 1, 2.5])
def test_the_gyro_shows_what_was_a_dead_time_ago(cycles):
    exact = replace(load_plant("ideal"), gyro_dead_time=cycles * 0.02)
    late, prompt = free(exact), free(load_plant("ideal"))
    late.voltages = prompt.voltages = (1.0, 1.0)
    for _ in range(6):
        late.advance(0.02)
        reading = late.sense()[0]
    prompt.advance(0.12 - exact.gyro_dead_time)
    assert reading == pytest.approx(prompt.sense()[0], rel=1e-4)
    assert reading != pytest.approx(late.state[3], rel=1e-2)


def test_wrong_readings_come_one_at_a_time_and_in_turn():
    sizes = {"gyro_glitch": 5.0, "encoder_glitch": 7.0, "battery_glitch": 3.0}
    plant = replace(load_plant("ideal"), glitch_interval=0.095, **sizes)
    hardware = SimulatedHardware(free(plant), "")
    readings = [(hardware.robot.advance(0.01), hardware.read())[1] for _ in range(41)]
    errors = abs(np.array(readings) - (0, 0, 0, plant.battery_voltage))
    assert errors[errors.any(axis=1)][:4] == pytest.approx(np.diag([5, 7, 7, 3]))


def test_the_hand_lets_go_after_its_time():
    robot = SimulatedRobot(replace(SOFT, hold_time=2.0))
    robot.state[:] = 0
    robot.state[:2] = 0.02
    robot.state[[MOTOR_LEFT, MOTOR_RIGHT]] = 0
    robot.lift()
    robot.release()
    pitches = [(robot.advance(0.05), robot.state[1])[1] for _ in range(70)]
    assert max(pitches[:40]) < 0.04 and pitches[-1] > math.radians(30)
