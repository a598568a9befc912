import math
import pickle
from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from twipr_description.dynamics import (
    COUPLING,
    PITCH_RATE,
    ROLLING,
    TIPPING,
    WHEEL_RATE,
    YAW_RATE,
    derivative,
)
from twipr_description.plant import load_plant
from twipr_simulation.hardware import SimulatedHardware
from twipr_simulation.robot import physics
from twipr_simulation.robot.indices import MOTOR_LEFT
from twipr_simulation.robot.simulated import SimulatedRobot

EV3 = load_plant("ev3")
BODY = slice(YAW_RATE + 1)  # The paper's six states.


def upright(plant):
    robot = SimulatedRobot(plant)
    robot.lift()
    robot.release()
    robot.state[:] = 0
    return robot


def test_ev3_is_frozen():
    changes = dict(asdict(EV3).items() - asdict(load_plant("ideal")).items())
    assert changes == {
        "motor_inertia": 1.4e-3,
        "coulomb_voltage": 0.17,
        "backlash": math.radians(5),
        "encoder_step": math.radians(1),
        "duty_step": 0.01,
        "gyro_lag": 0.008,
        "gyro_noise": math.radians(0.5),
        "gyro_step": math.radians(1),
        "gyro_bias": 0.012,
    }
    assert (EV3.contact_stiffness, EV3.contact_damping) == (30, 0.08)


def test_the_ideal_plant_is_the_published_model():
    plant = load_plant("ideal")
    robot = upright(plant)
    robot.voltages = (1.0, 3.0)
    robot.advance(0.2)
    path = solve_ivp(lambda _, x: derivative(plant, x, (1, 3)), (0, 0.2), [0] * 6, rtol=1e-10)
    np.testing.assert_allclose(robot.state[BODY], path.y[:, -1], atol=1e-5)


def test_the_geared_plant_tends_to_the_rigid_one_as_its_backlash_vanishes():
    states = []
    for backlash in (0, 1e-7):
        robot = upright(replace(EV3, backlash=backlash, contact_stiffness=500))
        robot.voltages = (1.0, 3.0)
        robot.advance(0.2)
        states.append(robot.state[BODY])
    np.testing.assert_allclose(*states, rtol=0.01)


def test_a_motor_crosses_the_backlash_before_its_wheel_feels_anything():
    robot = upright(EV3)
    robot.voltages = (2.0, 2.0)
    while robot.state[MOTOR_LEFT] < 0.95 * EV3.backlash:
        assert not robot.state[BODY].any()
        robot.advance(0.001)
    robot.advance(0.02)
    assert robot.state[WHEEL_RATE] > 0 > robot.state[PITCH_RATE]


def test_sensors_and_duty_come_in_whole_steps_and_the_bias_hides_at_rest():
    hardware = SimulatedHardware(SimulatedRobot(EV3), "seed")
    resting = np.degrees([hardware.read()[:3] for _ in range(4000)])
    np.testing.assert_allclose(resting, np.round(resting), atol=1e-9)
    assert resting[:, 0].mean() == pytest.approx(0, abs=0.03)
    running = upright(EV3)
    assert np.mean([running.sense()[0] for _ in range(4000)]) == pytest.approx(0.012, abs=0.001)
    assert hardware.drive(1.0, -20.0) == pytest.approx((0.12 * 8.087, -8.087))


def test_a_push_gives_its_impulse_about_the_ground():
    plant = replace(load_plant("ideal"), gravity=1e-9)
    robot = upright(plant)
    robot.push(0.5, 0.02, after=0.025)
    for _ in range(3):
        robot.advance(0.035)
    rolling, coupling, tipping = physics.constants(plant)[[ROLLING, COUPLING, TIPPING]]
    momentum = (rolling + coupling) * robot.state[WHEEL_RATE] + (coupling + tipping) * robot.state[
        PITCH_RATE
    ]
    assert momentum == pytest.approx(0.5 * 0.02 * (0.108 + 0.027), rel=1e-3)


def test_an_unpickled_robot_can_be_laid_down_anew():
    robots = [SimulatedRobot(EV3), pickle.loads(pickle.dumps(SimulatedRobot(EV3)))]
    for robot in robots:
        robot.lay_down("again")
        robot.state[PITCH_RATE] = 1.0
    assert robots[0].state.tolist() == robots[1].state.tolist()
