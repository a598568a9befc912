"""Robots other than the EV3: their limits, and the default controller on them."""

from pathlib import Path

import numpy as np
import pytest

import twipr
from twipr_brick.limits import EV3_LIMITS, Limits
from twipr_description.plant import FAMILIES, agent_limits, load_family
from twipr_description.scales import Scales, scales_of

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
    with pytest.warns(UserWarning, match="not like an EV3.*as the model too"):
        twipr.simulate(plant=LARGE, duration=1)
