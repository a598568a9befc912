"""Each example runs as it stands, and shows what it says that it shows."""

import re
import runpy
import sys
from pathlib import Path

import pytest

import twipr

EXAMPLES = Path(__file__).parents[1] / "examples"
EXPECTED = {
    "paper_table": r"local: pitch RMSE 0\.01[12]\d.*\nnetworked: pitch RMSE 0\.01[67]",
    "design_a_gain": r"MyLqr +networked +wifi +0/4.*\nMyLqr +networked +loss:0.02 +[01]/4",
    "falls_against_loss": r"loss:0\.3 +0 +5",
    "read_a_bag": r"completed after 1\.0 s> lost \d+ answers[\s\S]*count +29",
    "own_dynamics": r"warming 0.001: completed.*\nwarming 1.0: f",
    "own_planner": r"FilteredLqr +networked .*[01]/8",
    "own_robot": r"\ntold: completed",
    "own_trace": r"paper +networked +my trace +3/3.*\nobserver +networked +my trace +0/3",
    "learn_a_policy": r"generation 1: median reward \d\d? of[\s\S]*learnt +networked +wifi +0/10",
    "through_the_paper": r"robot: compl.*\n.*fell.*\n.*: compl.*\n.*fell.*\n.*: compl",
}


def test_every_script_is_listed():
    assert {path.stem for path in EXAMPLES.glob("*.py")} == {
        *EXPECTED,
        "constrained_mpc",
        "my_controller",
        "my_policy",
        "ns3_wifi",
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPECTED)
def test_an_example(name, stored, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [name, str(stored / "run")])
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    assert re.search(EXPECTED[name], capsys.readouterr().out)
    if name == "learn_a_policy":
        run = twipr.simulate(controller=f"{EXAMPLES}/my_policy.py:Learnt", duration=10)
        assert run.summary["outcome"] == "completed"
    for picture in re.findall(r'savefig\("(.*)"', (EXAMPLES / f"{name}.py").read_text()):
        assert (tmp_path / picture).stat().st_size > 10_000


@pytest.mark.slow
def test_the_mpc_stands_within_its_constraint():
    pytest.importorskip("osqp")
    settings = {"controller": f"{EXAMPLES}/constrained_mpc.py:ConstrainedMpc", "duration": 6}
    settings["plant"] = "ev3"
    settings["experiment"] = twipr.Experiment(6, 0.5, pushes=(twipr.Push(3, 0.55, 0.1),))
    free, bound = (twipr.simulate(**settings, options={"volts": volts}) for volts in (8, 4))
    assert free.summary["outcome"] == bound.summary["outcome"] == "completed"
    assert abs(free["voltage_left"]).max() > 4.3 and abs(bound["voltage_left"]).max() < 4.05
