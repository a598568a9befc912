"""Figures mean what they say, and settings that would do nothing are refused."""

import json
from pathlib import Path

import numpy as np
import pytest

import twipr
from twipr.identification.likeness.paper import agrees_with_paper
from twipr.statistics import results
from twipr.statistics.intervals import margin_of_mean
from twipr.sweeps import workers
from twipr_bringup.deployment import Deployment
from twipr_controller.baselines import Paper
from twipr_description.plant import load_family

QUICK = {"controller": "paper", "duration": 3, "trials": 4, "jobs": 1}
FLAGS = [f"--{name}={value}" for name, value in QUICK.items()]


def test_the_default_robot_does_what_the_paper_reports():
    assert twipr.simulate(duration=0.1).summary["config"]["plant"] == "twin"
    assert agrees_with_paper(twipr.load_plant(), range(10))
    assert not agrees_with_paper(twipr.load_plant("ideal"), range(2))


def test_the_matched_robots_stand_under_the_papers_controller():
    settings = {"controller": "paper", "experiment": "balance", "duration": 10, "jobs": 1}
    for result in twipr.bench(plant="matched", mode=["local", "networked"], **settings):
        assert result["falls"] <= 1 < result["trials"] == len(load_family("matched"))


def test_a_sequence_that_ran_out_is_told_from_a_robot_that_tipped(tmp_path):
    push = twipr.Experiment(3, 1, (), (twipr.Push(1, 10, 0.2),))
    cut = twipr.bench(channel="outage:1:1", horizon=2, **QUICK)
    (pushed,) = twipr.bench(experiment=push, **QUICK)
    counts = [[each[key] for key in ("falls", "tipped", "ran_out")] for each in (cut[0], pushed)]
    assert counts == [[4, 0, 4], [4, 4, 0]]
    assert all("(4 ran out)" in text for text in (repr(cut), cut.to_latex(), cut.to_markdown()))
    assert "<td>0</td><td>4</td>" in cut.report(tmp_path / "page.html").read_text()
    stored = {key: each for key, each in cut[0].items() if key not in ("tipped", "ran_out")}
    assert results.upgraded(stored) == cut[0]


@pytest.mark.filterwarnings("ignore:a round trip")
def test_missed_is_lost_plus_late(tmp_path):
    found = twipr.bench(channel="delay:60", **QUICK | {"controller": "observer"})
    assert found[0]["missed_rate"] > 0.9 > 0.1 > found[0]["loss_rate"]
    shown = f"{found[0]['missed_rate']:.1%}"
    assert shown in repr(found) and shown in found.report(tmp_path / "page.html").read_text()


def test_replay_refuses_a_changed_trace_and_notices_one_without_a_record(command):
    Path("link.csv").write_text("rtt_ms\n4\n")
    command("bench", *FLAGS, "--channel=link.csv+loss:0.01", "--out=sweep")
    assert "the same as" in command("replay", "sweep", "--row=1")[2]
    Path("link.csv").write_text("rtt_ms\n25\n")
    status, _, said = command("replay", "sweep", "--row=1")
    assert status == 2 and "link.csv has changed" in said
    Path("sweep/results.json").unlink()
    assert "not the same" in command("replay", "sweep", "--row=1")[2]


def test_compare_groups_by_what_was_run(command):
    settings = QUICK | {"trials": 5}
    one = twipr.bench(**settings | {"controller": ["paper", "observer"]}, out="one")
    two = twipr.bench(**settings | {"controller": ["observer", "paper"]}, seed=5, out="two")
    first, second = (Path(name, "trials.csv").read_text() for name in ("one", "two"))
    Path("joined.csv").write_text(first + second.partition("\n")[2])
    Path("appended.csv").write_text(first + second)
    for given in ("joined.csv", "appended.csv", ["one", "two"]):
        (pair,) = twipr.compare(given, "paper")["comparisons"]
        assert (pair["name"], pair["trials"]) == ("observer", 10)
        cost = (one[1]["cost"] + two[0]["cost"]) / 2
        assert pair["cost_of_all_trials"]["mean"] == pytest.approx(cost)
    twipr.bench(**settings | {"controller": "ncsbench"}, out="alone")
    found = json.loads(command("compare", "one", "alone", "--json")[1])
    assert [pair["name"] for pair in found["comparisons"]] == ["observer", "ncsbench"]


def test_compare_tells_two_runs_of_a_file_that_changed_by_their_folders(command):
    for name, mass in (("before", 0.6), ("after", 0.7)):
        Path("robot.yaml").write_text(f"body_mass: {mass}")
        twipr.bench(plant="robot.yaml", out=name, **QUICK)
    found = twipr.compare(["before", "after"])
    assert (found["axis"], found["comparisons"][0]["name"]) == ("folder", "after")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"channel": "burst:20", "duration": 3}, "a burst comes every 6 s"),
        ({"channel": "wifi+outage:2", "duration": 3}, "its outage is at 22 s"),
        ({"mode": "local", "trigger": 1}, "trigger 1 has no effect"),
        ({"mode": "local", "channel": "loss:0.5"}, "nothing crosses the network"),
        ({"controller": "paper", "trigger": 1}, "'paper' ignores it"),
        ({"predictor": "nonlinear"}, "observer ignores it"),
        ({"scheduler": "max-age"}, "has no scheduler"),
    ],
)
def test_a_setting_without_effect_is_refused(settings, cause, tmp_path):
    for start in (lambda: twipr.bench(**settings), lambda: Deployment(settings, tmp_path)):
        with pytest.raises(twipr.InputError, match=cause):
            start()


def test_a_setting_that_acts_in_some_cells_is_taken():
    with pytest.warns(UserWarning, match="trigger has no effect in part"):
        twipr.bench(**QUICK | {"controller": ["paper", "observer"], "trials": 1}, trigger=1)


@pytest.mark.parametrize("duration", [3, 10])
def test_a_run_that_standby_carried_is_uncontrolled_but_no_fall(duration):
    settings = {"channel": "loss:1", "on_exhausted": "local", "duration": duration}
    summary = twipr.simulate(**settings).summary
    assert summary["outcome"] == "uncontrolled" and "did not control" in summary["reason"]
    assert twipr.bench(trials=1, jobs=1, **settings)[0]["falls"] == 0
    settings["channel"] = "outage:1:1"
    assert twipr.simulate(**settings).summary["outcome"] == "completed"


def test_a_controller_that_would_miss_its_deadline_is_marked(monkeypatch, tmp_path):
    ticks = iter(np.arange(0, 1e3, 0.026))  # Each answer takes 26 ms.
    monkeypatch.setattr("twipr_simulation.lockstep.perf_counter", lambda: next(ticks))
    own = QUICK | {"controller": type("Own", (Paper,), {})}  # Timed by Python's clock.
    with pytest.warns(UserWarning, match="too slow"):
        found = twipr.bench(channel=["wifi", "ideal"], **own)
    assert [round(each["compute_ms"]["late"], 1) for each in found] == [1, 0]
    assert found[0]["repeatable"] and found[0]["late_rate"] < 0.02
    page = found.report(tmp_path / "page.html").read_text()
    assert all(text.count("too slow:") == 1 for text in (repr(found), found.to_markdown(), page))


def test_each_interval_covers_the_mean_of_many_trials():
    settings = {"controller": "paper", "channel": "loss:0.05", "duration": 8}
    trials = [twipr.simulate(seed=seed, **settings).summary for seed in range(120)]
    stood = [each for each in trials if each["outcome"] == "completed"]
    draw = np.random.default_rng(0)
    for name in ("pitch", "wheel_angle", "yaw"):
        pool = np.array([each["rmse_true"][name] for each in stood])
        for count in (3, 10, 50):
            drawn = draw.choice(pool, (1500, count))
            assert (
                np.mean([abs(x.mean() - pool.mean()) <= margin_of_mean(x) for x in drawn]) > 0.935
            )
    usual, random = twipr.bench(randomise=[False, True], **QUICK | {"controller": "observer"})
    assert usual["ci95"]["voltage_rms"] and not usual["ci95"]["cost"]
    assert not random["ci95"]["voltage_rms"]


@pytest.mark.parametrize("channel", ["tdma", "aloha"])
def test_a_fleet_is_simulated_whole(channel):
    run = twipr.simulate(channel=channel, robots=6, duration=1)
    assert len({tuple(robot["true_pitch"]) for robot in run.robots.values()}) == 6
    with pytest.raises(twipr.InputError, match="a link of its own"):
        twipr.simulate(robots=6)


def test_ctrl_c_gives_the_finished_trials_to_the_caller(monkeypatch):
    run_trials, begun = workers.run_trials, []

    def interrupted(cell, seeds):
        begun.extend(seeds)
        if len(begun) == 7:
            raise KeyboardInterrupt
        return run_trials(cell, seeds)

    monkeypatch.setattr(workers, "run_trials", interrupted)
    with pytest.warns(UserWarning, match="interrupted"):
        found = twipr.bench(channel=["ideal", "wifi", "loss:0.01"], **QUICK)
    assert [each["trials"] for each in found] == [4, 2] and "1 of 3 cells" in repr(found)
