"""The family of robots, and the default controller on robots, floors and starts of all kinds."""

from dataclasses import replace

import pytest
from recording_files import REAL_RUN, needs_real_run

import twipr
from twipr.identification import family
from twipr.recordings.readers import read_recordings
from twipr_description.plant import load_family, load_plant

BALANCE = {"experiment": "balance", "duration": 30, "jobs": 1}


def test_the_two_parts_share_no_robot():
    reported, tuning = load_family("family"), load_family("family:tuning")
    assert len(set(reported)) == len(set(tuning)) == 64 and not set(reported) & set(tuning)
    assert load_plant("family:70") == tuning[6]
    with pytest.raises(twipr.InputError, match="from 0 to 127"):
        load_plant("family:128")


def test_the_draw_gives_the_shipped_robots_and_refuses_others(monkeypatch):
    monkeypatch.setattr(family, "BATCH", 1)
    _, values = next(family.draw_family(0, jobs=1))
    assert replace(load_plant("brick"), **values) == load_plant("family:0")
    assert all(map(family.shakes_as_recorded, load_family("family")[10::16]))
    assert not family.shakes_as_recorded(load_plant("ideal"))
    assert not family.shakes_as_recorded(load_plant("ev3"))  # It peaks too low.


@needs_real_run
def test_the_recorded_figures_are_the_recordings():
    found = family.shaking(read_recordings(REAL_RUN)[0])
    assert found == pytest.approx(family.RECORDED, rel=0.04)


def test_one_flag_tries_each_robot_once():
    short = {"controller": "paper", "duration": 0.3}
    (result,) = twipr.bench(plant="family", jobs=1, **short)
    assert result["trials"] == 64
    picked, named = (
        twipr.simulate(plant=name, seed=69, **short) for name in ("family", "family:5")
    )
    assert picked.summary["rmse_true"] == named.summary["rmse_true"]


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "trials"), [("own", 16), ("mujoco", 3)])
def test_the_default_is_steady_on_robots_that_it_was_not_tuned_on(engine, trials):
    if engine == "mujoco":
        pytest.importorskip("mujoco")
    (result,) = twipr.bench(plant="family", engine=engine, trials=trials, **BALANCE)
    pitch, wheel = result["spread"].values()
    assert result["falls"] == 0
    assert pitch["median"] <= 0.009 and pitch["worst"] <= 0.015 and wheel["median"] <= 0.6


def test_they_seldom_fall_under_heavy_loss():
    results = twipr.bench(plant="family", channel=["burst:10", "loss:0.5"], trials=16, **BALANCE)
    # At the target's 4 %, four or more of 32 would fall in one case of 26.
    assert sum(result["falls"] for result in results) <= 3


def test_few_robots_fall_at_the_start_on_a_slow_link():
    # The first answers come late, and each would repeat the push that ends a gentle start.
    start = BALANCE | {"plant": "family", "duration": 3, "channel": "delay:150:20"}
    (result,) = twipr.bench(trials=32, **start)
    assert result["falls"] <= 4


def test_a_robot_that_clearly_tips_is_caught_after_two_gentle_inputs():
    plant = twipr.load_plant("ev3", start_pitch_error=0.09)
    run = twipr.simulate(plant=plant, channel="ideal", duration=0.3)
    assert abs(run["voltage_left"][:3]).max() < 0.1 and run["voltage_left"][3:5].max() > 3


@pytest.mark.parametrize("robot", range(4))
def test_the_wheels_of_a_held_robot_stay_under_it(robot):
    plant = replace(load_plant(f"family:{robot}"), hold_time=8)
    run = twipr.simulate(plant=plant, experiment="balance", duration=11)
    assert run.summary["outcome"] == "completed"
    assert abs(run["true_pitch"][run["time"] < 8]).max() < 0.06


@pytest.mark.parametrize(
    "change",
    [
        {"backlash_friction": 0.003},
        {"slope": 0.052},
        {"slope": -0.052},
        {"gyro_dead_time": 0.022},
        {"hold_time": 3},
    ],
    ids=str,
)
def test_it_is_no_worse_than_the_papers_controller(change):
    plant = twipr.load_plant("ev3", **change)
    own, paper = twipr.bench(plant=plant, controller=["observer", "paper"], trials=3, **BALANCE)
    assert own["falls"] == paper["falls"] == 0
    for name, figures in own["spread"].items():
        assert figures["median"] < paper["spread"][name]["median"]


@pytest.mark.parametrize(
    "settings", [{}, {"mode": "local"}, {"channel": "outage:8:3", "on_exhausted": "local"}], ids=str
)
@pytest.mark.parametrize(("gyro", "encoder"), [(0.4, 0.1), (0.9, 0.45), (1.6, 1.0), (1e8, 1e8)])
def test_no_single_wrong_reading_topples_it(settings, gyro, encoder):
    sizes = {"gyro_glitch": gyro, "encoder_glitch": encoder, "battery_glitch": 5 * gyro}
    plant = twipr.load_plant("ev3", glitch_interval=0.9, **sizes)
    (result,) = twipr.bench(plant=plant, trials=2, **BALANCE | {"duration": 15} | settings)
    assert result["falls"] == 0


def test_the_papers_presets_still_take_a_wrong_reading_as_it_is():
    plant = twipr.load_plant("ev3", glitch_interval=3, gyro_glitch=8)
    assert twipr.simulate(plant=plant, controller="paper", duration=8).summary["outcome"] == "fell"


@pytest.mark.parametrize("mode", ["networked", "local"])
def test_a_hard_push_is_answered_at_once(mode):
    def run(force):
        script = twipr.Experiment(6, 0.5, pushes=(twipr.Push(3.5, force, 0.035),))
        return twipr.simulate(experiment=script, mode=mode, channel="ideal")

    pushed, calm = run(3.0), run(0.0)
    felt = abs(pushed["gyro_rate"] - calm["gyro_rate"]).nonzero()[0][0]
    acts = felt + (mode == "networked")
    assert pushed.summary["outcome"] == "completed"
    assert abs(pushed["voltage_left"] - calm["voltage_left"])[acts] > 1
