"""Robots other than the EV3: their limits, and the default controller on them."""

from pathlib import Path

import numpy as np
import pytest

import twipr
from twipr_brick.limits import EV3_LIMITS, Limits
from twipr_description.dynamics import ROLLING, coefficients
from twipr_description.plant import FAMILIES, agent_limits, load_family
from twipr_description.robot_description import urdf
from twipr_description.scales import Scales, is_another_robot, scales_of
from twipr_simulation.robot import motion, physics
from twipr_simulation.robot.simulated import SimulatedRobot

EXAMPLE = Path(__file__).parents[1] / "examples/own_hardware"
SMALL, LARGE = EXAMPLE / "small.yaml", EXAMPLE / "large.yaml"
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_every_ev3_keeps_the_ev3s_limits_and_tuning():
    robots = [twipr.load_plant(name) for name in ("ev3", "ideal", "brick", "typical")]
    for robot in robots + [each for name in FAMILIES for each in load_family(name)]:
        assert (Limits(**agent_limits(robot)), scales_of(robot)) == (EV3_LIMITS, Scales())


@pytest.mark.parametrize("plant", [SMALL, LARGE], ids=lambda path: path.stem)
@pytest.mark.parametrize(
    "settings",
    [{}, {"mode": "local"}, {"channel": "wifi+outage:2:5", "on_exhausted": "local"}],
    ids=["wifi", "local", "standby"],
)
def test_the_default_balances_a_robot_from_its_data_sheets(plant, settings):
    (result,) = twipr.bench(plant=plant, model=plant, duration=20, trials=4, jobs=1, **settings)
    assert result["falls"] == 0 and result["rmse_true"]["pitch"] < 0.04


def test_a_file_that_names_only_its_supply_starts_on_five_volts(tmp_path):
    (path := tmp_path / "five.yaml").write_text("battery_voltage: 5\n")
    run = twipr.simulate(plant=path, model=path, experiment="balance", duration=3)
    assert run.summary["outcome"] == "completed"
    path.write_text("battery_voltage: 5\nflat_voltage: 6\n")
    with pytest.raises(twipr.InputError, match=r":2: with a flat_voltage of 6 V.*never start"):
        twipr.load_plant(path)


def test_the_runaway_guard_goes_by_the_motors():
    fast = twipr.Experiment(14, 2.0, steps=(twipr.Step(1, 12, 0),))
    run = twipr.simulate(plant=SMALL, model=SMALL, experiment=fast)
    assert run.summary["outcome"] == "completed" and run["true_wheel_rate"][-50:].mean() > 11
    capped = twipr.load_plant(SMALL, runaway_rate=9)
    run = twipr.simulate(plant=capped, model=capped, experiment=fast)
    assert run.summary["reason"] == "the wheels ran away"


class Full(twipr.Controller):
    def plan(self, sample):
        return np.full((2, 5), 99.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "limit"),
    [({"battery_voltage": 24}, 24), ({"voltage_limit": 3}, 3), ({"battery_voltage": 9}, 8)],
)
def test_the_voltage_limit_is_the_plants(changes, limit):
    run = twipr.simulate(controller=Full, plant=twipr.load_plant(**changes), duration=1)
    assert run["voltage_left"].max() == pytest.approx(limit, rel=0.02)


def test_the_fall_angle_is_the_plants():
    class Idle(twipr.Controller):
        def plan(self, sample):
            return np.zeros((2, 5))

    for angle in (0.2, 0.8):
        run = twipr.simulate(controller=Idle, plant=twipr.load_plant(fall_angle=angle), duration=9)
        assert run.summary["outcome"] == "fell"
        assert abs(run["true_pitch"][-1]) == pytest.approx(angle, rel=0.3)


def test_coarse_sensors_neither_spoil_the_calibration_nor_topple_it():
    plant = twipr.load_plant(LARGE, encoder_step=0.07, gyro_step=0.05, gyro_noise=0.04)
    (result,) = twipr.bench(plant=plant, model=plant, duration=8, trials=4, jobs=1)
    assert result["falls"] == 0


def test_the_user_is_told_what_cannot_be_balanced():
    low = twipr.load_plant(SMALL, com_height=0.02, pitch_inertia=3e-5)
    with pytest.warns(UserWarning, match="cannot be balanced at a period of 100 ms.*period_ms 35"):
        twipr.simulate(plant=low, model=low, period_ms=100, duration=1)
    weak = twipr.load_plant(LARGE, torque_constant=0.001)
    with pytest.warns(UserWarning, match="no shorter period helps"):
        twipr.simulate(plant=weak, model=weak, duration=1)
    with pytest.warns(UserWarning, match="has a robot that is not like an EV3"):
        twipr.bench(plant=f"twin,{SMALL}", robots=2, channel="tdma", duration=1, trials=1, jobs=1)


def test_another_robot_is_its_own_model_unless_one_is_named():
    def falls(**settings):
        (result,) = twipr.bench(duration=5, trials=3, jobs=1, **settings)
        return result["falls"], result["settings"]["model"]

    assert falls(plant=SMALL) == (0, str(SMALL))
    assert falls(plant=SMALL, model="typical") == (3, "typical")
    assert falls(plant=twipr.load_plant(slope=0.03, body_mass=0.75)) == (0, "")
    assert not any(is_another_robot(each) for name in FAMILIES for each in load_family(name))


@pytest.mark.parametrize(
    "text",
    [
        "rest_pitch: -110 deg",
        "wheel_mass: 2.2\nwheel_radius: 0.085\nwheel_inertia: 0.012\nbody_mass: 4\n"
        "com_height: 0.35\npitch_inertia: 1\ntrack: 0.45\nmotor_resistance: 0.4\n"
        "torque_constant: 0.55\nbattery_voltage: 20\nbacklash: 0",
        "motor_inertia: 1e-7\nwheel_radius: 0.021\nbody_mass: 0.4",
    ],
    ids=["rests beyond level", "hub wheels", "tiny rotor"],
)
def test_an_ordinary_robot_loads_and_stands(tmp_path, text):
    (path := tmp_path / "mine.yaml").write_text(text)
    assert twipr.simulate(plant=path, duration=8).summary["outcome"] == "completed"
    assert motion.built(twipr.load_plant(path), 1.0)["step"] > 2e-4


def test_a_light_rotor_moves_as_in_the_finely_stepped_integrator():
    plant = twipr.load_plant("ev3", motor_inertia=2e-6)
    coarse, fine = SimulatedRobot(plant), SimulatedRobot(plant)
    fine.record["by_impulses"], fine.record["step"] = False, physics.stable_step(plant)
    fine.record["constants"] = physics.constants(plant)
    assert coarse.record["step"] > 50 * fine.record["step"]
    for robot in (coarse, fine):
        robot.state[:], robot.record["free"] = 0, True
        for voltage in (2, -3, -1, 2, 1, -1):
            robot.voltages = voltage, voltage / 2
            robot.advance(0.035)
    assert coarse.state[[0, 1, 4]] == pytest.approx(fine.state[[0, 1, 4]], rel=0.05, abs=0.003)


def test_a_wheels_inertia_is_a_discs_unless_it_is_given():
    disc = twipr.load_plant("ev3")
    ring = twipr.load_plant("ev3", wheel_inertia=disc.wheel_mass * disc.wheel_radius**2)
    more = coefficients(ring)[ROLLING] - coefficients(disc)[ROLLING]
    assert more == pytest.approx(disc.wheel_mass * disc.wheel_radius**2)
    assert f'iyy="{ring.wheel_inertia}"' in urdf(ring)


def test_one_message_names_every_bad_key(tmp_path):
    (path := tmp_path / "mine.yaml").write_text("body_mass: -1\ntrack: 0.1\ndepht: 1\nslope: x\n")
    with pytest.raises(twipr.InputError, match=r":1: body_mass.*\n.*:3: .*'depth'.*\n.*:4: slope"):
        twipr.load_plant(path)
