"""A slow brick, late answers, and the advice on slow channels."""

import warnings

import numpy as np
import pytest

from twipr.statistics.metrics import summarise
from twipr.sweeps import grid
from twipr.sweeps.lockstep import run_trial
from twipr_controller.responder import Responder
from twipr_simulation.world import load_world


def trial(settings, **world):
    return run_trial(
        Responder({"on_exhausted": "stop", **settings}), load_world({"plant": "ev3"} | world)
    )


def trace(folder, round_trips):
    path = folder / "trace.csv"
    path.write_text(
        "uplink_ms,downlink_ms\n" + "".join(f"{ms / 2},{ms / 2}\n" for ms in round_trips)
    )
    return str(path)


@pytest.mark.parametrize("controller", ["paper", "observer"])
@pytest.mark.parametrize("seed", [0, 5, 9])
def test_a_slow_brick_needs_no_standby(controller, seed):
    settings = {"controller": controller, "on_exhausted": "local"}
    summary = summarise(trial(settings, plant="brick", seed=seed))
    assert (summary["outcome"], summary["standby_cycles"]) == ("completed", 0)
    assert summary["late"] < 0.02 * summary["cycles"]
    assert summary["round_trip_ms"]["p50"] == pytest.approx(17.15 + 6.2, abs=0.3)


def test_a_brick_that_is_too_slow_topples_the_papers_controller(tmp_path):
    (plant := tmp_path / "slow.yaml").write_text("sample_time: 0.0195\n")
    summary = summarise(trial({"controller": "paper"}, plant=str(plant)))
    assert summary["outcome"] == "fell" and summary["late"] > summary["lost"]


@pytest.mark.parametrize("channel", ["wifi+delay:20", "delay:100:80", "delay:150:20"])
@pytest.mark.parametrize("seed", [0, 27])
def test_the_default_rides_out_a_slow_link(channel, seed):
    summary = summarise(trial({}, channel=channel, seed=seed))
    assert summary["outcome"] == "completed" and summary["rmse_true"]["pitch"] <= 0.018
    assert summary["late"] > 0.5 * summary["cycles"] > 50 * summary["lost"]


def test_it_follows_a_step_in_the_delay_unless_the_delay_is_fixed(tmp_path):
    channel = trace(tmp_path, [17] * 300 + [120] * 600 + [17] * 300)

    def shaking(settings):
        rows = trial({"duration": 42, **settings}, channel=channel).balancing()
        return [np.std(rows["true_pitch"][part]) for part in np.s_[330:900, 930:]], len(rows)

    (slow, after), cycles = shaking({})
    assert cycles >= 1200 and slow < 0.016 and after < 0.012
    fixed = trial({"duration": 42, "delay": 4}, channel=channel).balancing()
    assert np.median(fixed["actuation_delay"][930:]) == pytest.approx(4 * 0.035)


def test_the_papers_presets_drop_late_answers():
    summary = summarise(trial({"controller": "paper"}, channel="delay:40"))
    assert summary["outcome"] == "fell" and summary["lost"] <= 1


def advice(**choice):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        grid.load_cells([{"controller": "paper", "plant": "ev3", **choice}], 1)
    return " ".join(str(each.message) for each in caught)


def stall(milliseconds):
    return list(range(milliseconds, 17, -35))


@pytest.mark.parametrize(
    ("round_trips", "cause"),
    [
        (([17] * 50 + stall(160)) * 18, "stalls 18 times, for about 160 ms"),
        ([17] * 400 + stall(4000) + [17] * 400, "one outage of 4.0 s, 14 s into the run"),
        ([17] * 300 + [120] * 300, "standing delay, try delay 4"),
    ],
)
def test_advice_names_the_cause(tmp_path, round_trips, cause):
    assert cause in advice(channel=trace(tmp_path, round_trips))


def test_advice_knows_the_controller_and_the_users_own_timeout():
    assert "try delay 3" in advice(channel="delay:80")
    assert "your timeout of 10 ms" in advice(controller="observer", timeout_ms=10)
    assert "too long to plan for" in advice(controller="observer", channel="delay:400")
    assert advice() == advice(controller="observer", channel="delay:80") == ""


@pytest.mark.parametrize("controller", ["paper", "observer"])
@pytest.mark.parametrize("rest_pitch", [-0.15, 0.0])
def test_a_robot_on_a_stand_calibrates_and_balances(tmp_path, controller, rest_pitch):
    (plant := tmp_path / "stand.yaml").write_text(f"rest_pitch: {rest_pitch}\n")
    cells = grid.load_cells([{"controller": controller, "plant": str(plant), "duration": 5}], 2)
    assert next(grid.run_grid(cells, [0, 1], 1))["falls"] == 0
