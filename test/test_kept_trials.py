"""trials.csv, the cost, replaying a row, and sweeps that were killed."""

import csv
import json
import os
import shlex
import signal
from pathlib import Path

import numpy as np
import pytest
from test_sweeps import start
from untimed import untimed

import twipr
from twipr.sweeps import kept
from twipr_bringup.live.probe import wait_for

GRID = ["--controller=paper", "--plant=matched", "--duration=3", "--trials=3", "--jobs=1"]
GRID += ["--channel=ideal", "--channel=loss:0.6", "--channel=delay:10"]
FLEET = [
    "--controller=paper",
    "--channel=slots:4",
    "--robots=2",
    "--robots=9",
    "--plant=ev3,family",
]
FLEET += ["--duration=2", "--trials=3", "--jobs=1"]


def rows_of(folder):
    with open(Path(folder, "trials.csv"), newline="") as file:
        return [
            {name: text for name, text in row.items() if not name.startswith("compute_")}
            for row in csv.DictReader(file)
        ]


def test_each_trial_has_a_row_and_the_cell_is_made_of_them(command):
    status, out, _ = command("bench", *GRID, "--seed=5", "--out=out", "--json")
    rows, results = rows_of("out"), json.loads(out)["results"]
    assert status == 0 and [row["row"] for row in rows] == list("123456789")
    assert [(row["seed"], row["robot"]) for row in rows[:2]] == [
        ("5", "matched:5"),
        ("6", "matched:6"),
    ]
    for cell, result in enumerate(results):
        own = rows[3 * cell :][:3]
        assert {row["channel"] for row in own} == {result["channel"]}
        assert np.mean([float(row["cost"]) for row in own]) == result["cost"]
        assert [float(row["fall_time"]) for row in own if row["outcome"] != "completed"] == [
            each["duration"] for each in result["fallen"]
        ]
    assert results[1]["falls"] > 0 and not rows[0]["fall_time"]


def test_the_cost_has_the_stated_weights_and_a_fall_pays_for_what_it_missed():
    run = twipr.simulate(controller="paper", duration=3)
    errors = {
        name: run[f"true_{name}"] - run[f"reference_{name}"] for name in ("wheel_angle", "yaw")
    }
    each = errors["wheel_angle"] ** 2 + (run["true_pitch"] / 0.02) ** 2 + (errors["yaw"] / 0.1) ** 2
    each += (run["voltage_left"] / 2) ** 2 + (run["voltage_right"] / 2) ** 2
    assert run.summary["cost"] == pytest.approx(each.mean())
    early, late = (
        twipr.simulate(controller="paper", duration=10, channel=f"outage:9:{start}").summary
        for start in (1, 8)
    )
    assert early["cost"] == pytest.approx(900 * (1 - early["duration"] / 10), rel=0.02)
    assert early["cost"] > late["cost"] > 10 * run.summary["cost"]


@pytest.mark.parametrize("flags", [GRID, FLEET], ids=["robots", "fleets"])
def test_a_sweep_goes_on_from_its_last_trial(command, monkeypatch, flags):
    whole = command("bench", *flags, "--out=whole")
    add, added = kept.KeptSweep.add, []

    def counted(sweep, *trial):
        if len(added) == 5:
            added.append(None)
            raise KeyboardInterrupt
        added.append(add(sweep, *trial))

    monkeypatch.setattr(kept.KeptSweep, "add", counted)
    assert command("bench", *flags, "--out=cut")[0] == 130
    with open("cut/trials.csv", "ab") as file:
        file.write(b'6,2,"half a ro')
    status, out, err = command("bench", *flags, "--out=cut")
    assert status == 0 and "cells and 2 trials" in err
    assert len(added) == len(rows_of("whole")) + 1 and rows_of("cut") == rows_of("whole")
    assert untimed(list(twipr.load("cut"))) == untimed(list(twipr.load("whole")))
    assert out.splitlines()[0] == whole[1].splitlines()[0]


def cut_short(command, monkeypatch, trials):
    """Leaves a sweep of `GRID` in `a sweep`, as a kill after so many trials would."""
    add = kept.KeptSweep.add

    def killed(sweep, *trial):
        if sweep.rows == trials:
            raise SystemExit  # Nothing of ours handles this, as nothing can a kill.
        add(sweep, *trial)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(kept.KeptSweep, "add", killed)
        command("bench", *GRID, "--out=a sweep")


@pytest.mark.parametrize(("trials", "done"), [(0, 0), (7, 2)])
def test_page_terminal_and_json_say_what_is_missing(command, monkeypatch, trials, done):
    cut_short(command, monkeypatch, trials)
    status, out, _ = command("report", "a sweep", "--export=files", "--formats=md")
    for text in (out, Path("report.html").read_text(), repr(twipr.load("a sweep"))):
        assert status == 0 and f"unfinished: {done} of 3 cells are done" in text
        assert "cell 3: channel delay:10" in text and "To resume: twipr bench" in text
    assert "Unfinished" in Path("files/table.md").read_text()
    found = json.loads(command("report", "a sweep", "--json")[1])
    assert (found["complete"], len(found["missing"])) == (False, 3 - done)
    assert command(*shlex.split(found["resume"])[1:])[0] == 0
    assert len(rows_of("a sweep")) == 9 and "nfinished" not in command("report", "a sweep")[1]


@pytest.mark.parametrize(("cells", "status"), [(0, 0), (1, 2)])
def test_an_unfinished_sweep_of_version_1_opens(command, monkeypatch, cells, status):
    cut_short(command, monkeypatch, 3 * cells + 1)
    plan = json.loads((path := Path("a sweep/unfinished.json")).read_text())
    path.write_text(
        json.dumps({key: plan[key] for key in ("version", "grid", "cells")} | {"format": 1})
    )
    Path("a sweep/trials.csv").unlink()
    assert len(found := twipr.load("a sweep")) == cells and "unfinished" in repr(found)
    assert command("bench", *GRID, "--out=a sweep")[0] == status


@pytest.mark.parametrize("text", ["soon", "[1]"])
def test_a_damaged_row_is_named(command, monkeypatch, text):
    cut_short(command, monkeypatch, 2)
    table = Path("a sweep/trials.csv")
    table.write_text(table.read_text().replace(rows_of("a sweep")[1]["cost"], text))
    status, _, err = command("bench", *GRID, "--out=a sweep")
    assert status == 2 and "row 2 is damaged" in err


def test_a_mended_controller_starts_its_cell_again(command):
    code = "from twipr_controller.baselines import Paper\nimport random\nclass Mine(Paper):\n"
    code += (
        "    def plan(self, sample):\n        assert {}\n        return {} * super().plan(sample)\n"
    )
    words = [
        "bench",
        "--controller=paper",
        "--controller=mine.py:Mine",
        "--duration=1",
        "--trials=4",
    ]
    Path("mine.py").write_text(code.format("sample.step != 20 or random.random() > 0.2", 0.9))
    assert command(*words, "--jobs=1", "--out=out")[0] == 2 and 4 < len(rows_of("out")) < 8
    Path("mine.py").write_text(code.format(True, 1))
    status, _, err = command(*words, "--jobs=1", "--out=out")
    assert status == 0 and "cell 2 starts again: mine.py of controller" in err
    costs = [row["cost"] for row in rows_of("out")]
    assert costs[:4] == costs[4:]


@pytest.mark.slow
def test_workers_go_with_a_bench_that_is_killed(tmp_path):
    process = start(tmp_path, "bench", "--duration=2", "--trials=100000", "--jobs=2", "--out=out")
    try:
        wait_for((tmp_path / "out/trials.csv").exists, "first trial")
        tasks = Path(f"/proc/{process.pid}/task").glob("*/children")
        children = [int(pid) for each in tasks for pid in each.read_text().split()]
    finally:
        process.kill()

    def alive():
        states = (Path(f"/proc/{pid}/stat") for pid in children)
        return [each for each in states if each.exists() and ") Z" not in each.read_text()]

    try:
        assert len(children) >= 2
        wait_for(lambda: not alive(), "end of the workers")
    finally:
        for each in alive():
            os.kill(int(each.parent.name), signal.SIGKILL)
        process.communicate()
    assert twipr.load(tmp_path / "out")._document["missing"]


@pytest.mark.parametrize(("flags", "row"), [(GRID, 2), (GRID, 4), (FLEET, 2)])
def test_a_row_is_replayed_as_a_run_with_bag_and_report(command, flags, row):
    command("bench", *flags, "--out=out")
    stored = rows_of("out")[row - 1]
    status, out, err = command("replay", "out", "--row", row, "--out=again", "--json")
    assert status == (stored["outcome"] != "completed") and "the same as in the sweep" in err
    assert json.loads(out)["cost"] == float(stored["cost"])
    assert "<svg" in Path("again/report.html").read_text()
    runs = json.loads(command("report", "again", "--json")[1])["runs"]
    assert max(run["rmse_true"]["pitch"] for run in runs) == float(stored["rmse_true_pitch"])
    assert sum(run["packets"]["up"] for run in runs) == int(stored["packets_up"])


def test_a_replay_finds_the_files_and_says_if_one_has_changed(command, monkeypatch, tmp_path):
    Path("=link.csv").write_text("rtt_ms\n" + "17\n" * 200 + "30\n" * 200)
    twipr.bench(controller="paper", channel="=link.csv", duration=2, trials=2, jobs=1, out="out")
    assert (
        rows_of("out")[1]["channel"] == "'=link.csv" and rows_of("out")[1]["trace_start"] == "8.645"
    )
    monkeypatch.chdir("out")
    assert "the same as in the sweep" in command("replay", ".", "--row=2")[2]
    (tmp_path / "=link.csv").write_text("rtt_ms\n17\nlost\n")
    assert "=link.csv has changed" in command("replay", ".", "--row=2")[2]
    assert "none of its 2 rows has the number 3" in command("replay", ".", "--row=3")[2]
