"""A trial depends on its settings and its seed, and not on what happens to files or modules."""

import importlib
import itertools
import json
import sys

import pytest

import twipr
from twipr.sweeps import grid
from twipr_bringup import cli

pytestmark = pytest.mark.filterwarnings("error:.*not repeatable")
SHORT = {"duration": 2, "experiment": "balance"}
CONTROLLER = """
import pathlib
from twipr_controller.baselines import Paper
import {name}_helper as helper
HERE = pathlib.Path(__file__).parent
SCALE = 1.0
class Mine(Paper):
    def plan(self, sample):
        return SCALE * helper.scale(sample, HERE) * super().plan(sample)
"""
NOISY = "import random\nDRAW = random.Random({})\ndef scale(*_): return DRAW.uniform(0.9, 1.1)\n"
NAMES = itertools.count()


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a controller with this helper, and gives the name of its module."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def written(helper):
        name = f"mine{next(NAMES)}"
        (tmp_path / f"{name}.py").write_text(CONTROLLER.format(name=name))
        (tmp_path / f"{name}_helper.py").write_text(helper)
        return name

    return written


def figures(result):
    return result["trials"], result["falls"], result["rmse_true"]


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_files_that_are_saved_during_a_sweep_change_nothing(write, tmp_path, jobs):
    name = write("def scale(sample, _):\n import late\n return late.SCALE\n")
    files = {"late.py": "SCALE = 1", "e.yaml": "duration: 2", "p.yaml": "base: ideal"}
    for file, text in files.items():
        (tmp_path / file).write_text(text)
    choice = {"controller": f"{name}.py:Mine", "experiment": "e.yaml", "model": "p.yaml"}
    cells = grid.load_cells([choice, choice | {"plant": "p.yaml"}], 4)
    before = [figures(each) for each in grid.run_grid(cells, range(4), 1)]
    assert [falls for _, falls, _ in before] == [0, 0]

    (tmp_path / "late.py").write_text("SCALE = 0")
    (tmp_path / "e.yaml").write_text("steps: [{time: 0, wheel_rate: 15}]")
    (tmp_path / "p.yaml").write_text("body_mass: 9")
    (tmp_path / f"{name}.py").write_text("half saved (")
    (tmp_path / f"{name}_helper.py").unlink()
    assert [figures(each) for each in grid.run_grid(cells, range(4), jobs)] == before


@pytest.mark.slow
def test_the_next_sweep_sees_what_was_saved(write, tmp_path):
    name, falls = write(""), []
    for scale in (1, 0):
        (tmp_path / f"{name}_helper.py").write_text(f"def scale(*_): return {scale}")
        for jobs in (1, 2):
            (result,) = twipr.bench(controller=f"{name}:Mine", trials=2, jobs=jobs, **SHORT)
            falls.append(result["falls"])
    assert falls == [0, 0, 2, 2]


# Something else than the trial's own code saves the data, once three trials have read it.
SAVING = """
import os
def scale(sample, here):
    if sample.step == {step}:
        scale.value = float((here / "gain.txt").read_text())
    if sample.step == 30:
        os.system("echo >> count; [ $(wc -l < count) = 4 ] && echo 0 > gain.txt")
    return getattr(scale, "value", 1.0)
"""


@pytest.mark.slow
@pytest.mark.parametrize("step", [0, 5], ids=["read while it is built", "first read in a trial"])
def test_data_that_changes_stops_the_sweep_and_the_finished_trials_are_kept(
    write, tmp_path, capsys, step
):
    (tmp_path / "gain.txt").write_text("1")
    own = f"{write(SAVING.format(step=step))}.py:Mine"
    words = ["bench", "--controller=paper", f"--controller={own}", "--duration=2", "--trials=6"]
    assert cli.main([*words, "--jobs=1", "--out=out"]) == 2
    assert f"{tmp_path}/gain.txt changed while the trials ran" in capsys.readouterr().err
    stored = json.loads((tmp_path / "out/results.json").read_text())
    assert [figures(each)[:2] for each in stored["results"]] == [(6, 0), (3, 0)]
    assert not stored["complete"]

    (tmp_path / "gain.txt").write_text("1")
    assert cli.main([*words, "--jobs=1", "--out=out"]) == 0
    assert [figures(each)[:2] for each in twipr.load("out")] == [(6, 0), (6, 0)]

    (tmp_path / "count").unlink()
    with pytest.raises(twipr.InputError, match=r"gain\.txt changed") as caught:
        twipr.bench(controller=own, trials=6, jobs=1, **SHORT)
    assert caught.value.results[0]["trials"] == 3


@pytest.mark.slow
@pytest.mark.parametrize("form", ["{}.py:Mine", "{}:Mine"])
def test_a_generator_in_a_module_gives_the_same_on_any_number_of_cores(write, form):
    own = form.format(write(NOISY.format(1)))
    one, two = (twipr.bench(controller=own, trials=5, jobs=n, **SHORT)[0] for n in (1, 2))
    assert figures(one) == figures(two)
    (last,) = twipr.bench(controller=own, trials=1, seed=4, jobs=1, **SHORT)
    assert last["rmse_true"] == twipr.simulate(controller=own, seed=4, **SHORT).summary["rmse_true"]


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("cause", ["no seed", "imported by the program", "runs only once"])
def test_what_cannot_be_isolated_is_said(write, tmp_path, cause, jobs):
    once = "import sys\nassert not hasattr(sys, __name__)\nsetattr(sys, __name__, 1)\n"
    seed = "" if cause == "no seed" else 1
    own = write(once * (cause == "runs only once") + NOISY.format(seed)) + ":Mine"
    if cause == "imported by the program":
        sys.path.append(str(tmp_path))
        own = importlib.import_module(own.removesuffix(":Mine")).Mine
    with pytest.warns(UserWarning, match="are not repeatable: seed 0 gave other figures"):
        twipr.bench(controller=own, trials=8, jobs=jobs, **SHORT)


class OneStream:
    """It loses the first answer that it is ever asked about."""

    def __init__(self):
        self.asked = 0

    def fates(self, station, period):
        while True:
            self.asked += 1
            yield (0.005,), (0.005,) * (self.asked != 3)


def test_a_users_fates_are_asked_for_once_in_each_cycle_and_each_trial_has_its_own():
    channel = OneStream()
    (result,) = twipr.bench(controller="paper", channel=channel, trials=3, jobs=1, **SHORT)
    summary = twipr.simulate(controller="paper", channel=channel, **SHORT).summary
    assert (channel.asked, summary["lost"]) == (summary["cycles"], 1)
    assert result["loss_rate"] == 1 / summary["cycles"]
