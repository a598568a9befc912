"""Each effect beyond ev3's does what it says, and MuJoCo agrees with our equations."""

import math
from dataclasses import replace

import numpy as np
import pytest

from twipr_description.dynamics import PITCH, PITCH_RATE, WHEEL_ANGLE, WHEEL_RATE
from twipr_description.plant import load_plant
from twipr_simulation.hardware import SimulatedHardware
from twipr_simulation.network.channel import Station
from twipr_simulation.robot.dynamics_robot import DynamicsRobot
from twipr_simulation.robot.indices import GYRO, MOTOR_LEFT, MOTOR_RIGHT
from twipr_simulation.robot.mujoco_dynamics import MujocoDynamics
from twipr_simulation.robot.simulated import SimulatedRobot

SOFT = replace(load_plant("ev3"), torsion_frequency=25.0)
THERE_AND_BACK = [3.0] * 4 + [-4.0] * 4


def in_mujoco(plant):
    robot = DynamicsRobot(plant, MujocoDynamics(plant), "in MuJoCo", Station())
    robot.lay_down("")
    robot.hold_upright()
    return robot


def full_state(robot):
    return robot.dynamics.full_state if isinstance(robot, DynamicsRobot) else robot.state


def free(plant, kind=SimulatedRobot):
    robot = kind(plant)
    full_state(robot)[:] = 0
    if kind is SimulatedRobot:
        robot.lift()
    robot.release()
    return robot


def path(plant, kind):
    robot, rows = free(plant, kind), []
    for voltage in THERE_AND_BACK:
        robot.write((voltage, voltage))
        robot.advance(0.035)
        angles = full_state(robot)[[PITCH, MOTOR_LEFT, MOTOR_RIGHT]]
        rows.append(angles * (9, 1, 1))  # Of like size.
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
        {"bearing_friction": 0.02},
        {"torsion_frequency": 14.0, "torsion_damping": 0.005},
    ],
    ids=str,
)
def test_an_effect_changes_the_motion_as_it_does_in_mujoco(effect):
    pytest.importorskip("mujoco")
    ours, theirs = (
        path(replace(SOFT, **effect), kind) - path(SOFT, kind)
        for kind in (SimulatedRobot, in_mujoco)
    )
    assert abs(ours).max() > 0.02
    assert np.linalg.norm(ours - theirs) < 0.25 * np.linalg.norm(ours)


def test_a_bending_mount_changes_the_gyro_as_it_does_in_mujoco():
    pytest.importorskip("mujoco")

    def gyro(plant, kind):
        robot = free(plant, kind)
        robot.write((3.0, 3.0))
        return np.array([(robot.advance(0.005), full_state(robot)[GYRO])[1] for _ in range(40)])

    bending = replace(SOFT, mount_frequency=15.0, mount_damping=0.05)
    ours, theirs = (gyro(bending, kind) - gyro(SOFT, kind) for kind in (SimulatedRobot, in_mujoco))
    assert abs(ours).max() > 0.3
    assert np.linalg.norm(ours - theirs) < 0.25 * np.linalg.norm(ours)


@pytest.mark.parametrize(
    "effect",
    [{}, {"backlash_friction": 0.02}, {"slope": 0.1}, {"hold_time": 1.0}, {"motor_mismatch": 0.2}],
    ids=str,
)
def test_both_integrators_move_a_robot_alike(effect):
    plant = replace(SOFT, **effect)
    smooth, by_impulses = (
        path(replace(plant, bearing_friction=each), SimulatedRobot) for each in (0.0, 1e-9)
    )
    assert 0 < np.linalg.norm(by_impulses - smooth) < 0.03 * np.linalg.norm(smooth)


@pytest.mark.parametrize("kind", [SimulatedRobot, in_mujoco])
def test_bearing_friction_holds_the_wheels_while_the_body_tips(kind):
    if kind is in_mujoco:
        pytest.importorskip("mujoco")

    def shaft_angle(friction):
        robot = free(replace(SOFT, bearing_friction=friction), kind)
        full_state(robot)[[WHEEL_ANGLE, PITCH]] = 0.02
        robot.advance(0.1)
        assert robot.state[PITCH] > 0.023
        return abs(robot.state[WHEEL_ANGLE] - robot.state[PITCH])

    assert shaft_angle(0.015) < 0.01 * shaft_angle(0.0)


def test_running_motors_add_their_noise_to_the_gyro():
    robot = SimulatedRobot(replace(load_plant("ideal"), gyro_noise=0.03, gyro_running_noise=0.04))
    at_rest = np.std([robot.sense()[0] for _ in range(2000)])
    robot.lift()
    robot.release()
    running = np.std([robot.sense()[0] for _ in range(2000)])
    assert (at_rest, running) == pytest.approx((0.03, 0.05), rel=0.05)


@pytest.mark.parametrize("kind", [SimulatedRobot, in_mujoco])
@pytest.mark.parametrize("dead_time", [0.0, 0.001, 0.01])
def test_the_sensors_are_read_later_in_a_longer_cycle(kind, dead_time):
    if kind is in_mujoco:
        pytest.importorskip("mujoco")
    exact = replace(load_plant("ideal"), motor_inertia=1e-3)
    timed = replace(exact, sense_time=0.003, period_stretch=0.1, gyro_dead_time=dead_time)
    hardware, plain = SimulatedHardware(free(timed, kind), ""), free(exact, kind)
    for robot in (hardware.robot, plain):
        robot.write((1.0, 1.0))
    for _ in range(3):
        hardware.robot.advance(0.02)
        gyro, left, *_ = hardware.read()
    plain.advance(1.1 * (0.063 - dead_time))
    assert gyro == pytest.approx(plain.read()[0], rel=5e-3)
    plain.advance(1.1 * dead_time)
    assert left == pytest.approx(plain.read()[1], rel=5e-3)


def test_cycles_vary_in_length_by_the_jitter():
    robot = free(replace(load_plant("ideal"), period_jitter=0.05, back_emf_constant=0.0))
    lengths = []
    for _ in range(1000):
        robot.state[:] = 0
        robot.state[WHEEL_RATE] = 1e-3
        robot.advance(1e-4)
        lengths.append(robot.state[WHEEL_ANGLE] / 1e-7)
    assert (np.mean(lengths), np.std(lengths)) == pytest.approx((1, 0.05), abs=0.006)


@pytest.mark.parametrize("damping", [0.02, 0.005])
def test_the_torsion_mode_has_its_frequency_and_its_damping(damping):
    still = {
        "backlash": 0.0,
        "coulomb_voltage": 0.0,
        "viscous_friction": 0.0,
        "back_emf_constant": 0.0,
    }
    robot = free(
        replace(SOFT, **still, gravity=1e-9, torsion_frequency=12.0, torsion_damping=damping)
    )
    robot.state[[MOTOR_LEFT, MOTOR_RIGHT]] = 0.01
    rates = [(robot.advance(0.001), robot.state[PITCH_RATE])[1] for _ in range(1020)]
    assert np.count_nonzero(np.diff(np.sign(rates))) == 24
    swing = abs(np.array(rates))
    assert swing[1000:].max() / swing[:20].max() == pytest.approx(
        math.exp(-damping * math.tau * 12), rel=0.05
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
    assert reading != pytest.approx(late.state[PITCH_RATE], rel=1e-2)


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
    robot.state[[WHEEL_ANGLE, PITCH]] = 0.02
    robot.state[[MOTOR_LEFT, MOTOR_RIGHT]] = 0
    robot.lift()
    robot.release()
    pitches = [(robot.advance(0.05), robot.state[PITCH])[1] for _ in range(70)]
    assert max(pitches[:40]) < 0.04 and pitches[-1] > math.radians(30)
