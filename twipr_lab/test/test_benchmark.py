"""The plant against the paper's figures, and the benchmark's own bookkeeping."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from twipr.statistics import intervals, result_files, results, text_table
from twipr.statistics.metrics import summarise
from twipr.sweeps import grid
from twipr.sweeps.lockstep import run_trial
from twipr_common.settings import InputError
from twipr_controller.references import Preview
from twipr_controller.responder import Responder
from twipr_simulation.world import load_world

EXAMPLES = Path(__file__).parents[2] / "examples"


def bench(trials=10, step_scale=1.0, jobs=1, **settings):
    settings = {"plant": "ev3"} | settings
    (cell,) = grid.load_cells([{"controller": "paper", **settings}], trials)
    cell = replace(cell, world=replace(cell.world, step_scale=step_scale))
    return next(grid.run_grid([cell], range(trials), jobs))


@pytest.mark.parametrize("step_scale", [1.0, 0.5], ids=["step", "half step"])
class TestConclusionsHoldAtEitherIntegrationStep:
    @pytest.mark.slow
    def test_the_papers_table(self, step_scale):
        local, networked = (bench(10, step_scale, mode=mode) for mode in ("local", "networked"))
        assert local["falls"] == networked["falls"] == 0
        assert local["rmse_true"]["pitch"] == pytest.approx(0.0116, rel=0.25)
        assert networked["rmse_true"]["pitch"] == pytest.approx(0.0192, rel=0.25)
        assert local["rmse_true"]["wheel_angle"] == pytest.approx(2.41, rel=0.35)
        assert networked["rmse_true"]["wheel_angle"] == pytest.approx(2.45, rel=0.35)
        assert networked["rmse_true"]["pitch"] > 1.2 * local["rmse_true"]["pitch"]

    def test_the_recordings_deviations(self, step_scale):
        responder = Responder({"controller": "ncsbench", "experiment": "balance"})
        worlds = [replace(load_world({"seed": seed}), step_scale=step_scale) for seed in range(3)]
        runs = [run_trial(responder, world).balancing() for world in worlds]
        gyro = np.mean([np.degrees(run["gyro_rate"].std()) for run in runs])
        assert gyro == pytest.approx(15.4, rel=0.25)
        assert np.mean([run["voltage_left"].std() for run in runs]) == pytest.approx(2.34, rel=0.25)

    def test_short_bursts_are_survived_and_long_ones_are_not(self, step_scale):
        assert bench(10, step_scale, channel="burst:2")["falls"] == 0
        assert bench(10, step_scale, channel="burst:6")["falls"] > 5


def test_the_printed_design_falls_and_falls_are_not_averaged():
    result = bench(3, controller="printed")
    assert (result["falls"], result["rmse_true"]["pitch"], result["voltage_rms"]) == (3, None, None)
    assert [trial["seed"] for trial in result["fallen"]] == [0, 1, 2]
    assert "3 of the falls: " in text_table.table([result])
    assert bench(2, controller="printed", plant="ideal")["falls"] == 0


def test_the_number_of_workers_changes_nothing():
    settings = {"controller": "observer", "channel": "loss:0.2:both", "duration": 5, "randomise": 1}
    two, one = (bench(6, jobs=jobs, **settings) | {"compute_ms": None} for jobs in (2, 1))
    assert two == one


def test_the_controllers_preview_is_the_agents_reference():
    responder = Responder({"controller": "paper"})
    rows = run_trial(responder, load_world({})).balancing()
    names = [f"reference_{name}" for name in ("wheel_angle", "wheel_rate", "yaw", "yaw_rate")]
    references = np.column_stack([rows[name] for name in names])
    assert references[-1] == pytest.approx([7.5, 0, np.pi / 4, 0], abs=0.01)
    assert references[round(20.5 / 0.035) - 1, 1] == pytest.approx(1.5 * (1 - 1 / np.e), rel=0.05)
    preview = Preview(responder.design.experiment, 0.035, 20)
    for step in (560, 710, 1280):
        sample = type("Sample", (), dict(zip(names, references[step], strict=True), step=step))
        np.testing.assert_allclose(preview.ahead(sample), references[step : step + 21], atol=1e-5)


def test_summary_counts_what_the_channel_did():
    responder = Responder({"controller": "paper", "duration": 18, "on_exhausted": "stop"})
    summary = summarise(
        run_trial(responder, load_world({"channel": "burst:2+delay:12", "plant": "ev3"}))
    )
    assert (summary["cycles"], summary["lost"], summary["longest_burst"]) == (514, 6, 2)
    assert summary["round_trip_ms"] == pytest.approx({"p50": 12, "p99": 12, "max": 12})


@pytest.mark.slow
def test_the_examples_run_and_a_push_is_felt():
    pushes = str(EXAMPLES / "pushes.yaml")
    controller = f"{EXAMPLES}/my_controller.py:PredictiveLqr"
    for mode in ("local", "networked"):
        assert bench(1, controller=controller, mode=mode, duration=30)["falls"] == 0
    result = bench(1, controller="observer", channel=str(EXAMPLES / "busy_office.yaml"))
    assert result["falls"] == 0 and result["loss_rate"] > 0.03
    responder = Responder({"controller": "paper", "experiment": pushes})
    rows = run_trial(responder, load_world({"experiment": pushes, "plant": "ideal"})).balancing()
    felt = [abs(rows["true_pitch"][abs(rows["time"] - at) < 0.5]).max() for at in (17, 18.5)]
    assert felt[1] > 10 * felt[0]


def test_an_installed_entry_point_names_a_controller(tmp_path, monkeypatch):
    info = tmp_path / "mine-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[twipr.controllers]\nmine = my_controller:PredictiveLqr"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    assert type(Responder({"controller": "mine"}).controller).__name__ == "PredictiveLqr"


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return [1, 2]", r"must return 2 x \(M \+ 1\) voltages"),
        ("return [[1 / (3 - sample.step)], [0]]", r"bad\.py:4: ZeroDivisionError"),
    ],
)
def test_a_users_mistake_is_named_with_its_place(tmp_path, body, message):
    (tmp_path / "bad.py").write_text(
        "from twipr_controller.interface import Controller\n"
        f"class Bad(Controller):\n    def plan(self, sample):\n        {body}\n"
    )
    with pytest.raises(InputError, match=message):
        bench(1, controller=f"{tmp_path}/bad.py:Bad")


def test_confidence_intervals_match_their_tables():
    assert intervals.fall_rate_interval(0, 10) == pytest.approx([0, 0.3085], abs=1e-4)
    assert intervals.fall_rate_interval(5, 10) == pytest.approx([0.1871, 0.8129], abs=1e-4)
    widened = 4.303 / 3**0.5 * (1 + 1 / 3**0.5)
    assert intervals.margin_of_mean(np.array([1, 2, 3])) == pytest.approx(widened, rel=1e-3)


def test_results_are_saved_as_json_and_csv(tmp_path):
    result = bench(2, duration=1)
    result["labels"] = {"formula": "=1+1", "digits": "007", "lines": 'a,"b"\nc', "bytes": "\udcff"}
    result_files.save(tmp_path, results.document([result], complete=True))
    stored = json.loads((tmp_path / "results.json").read_text())
    assert stored["results"][0]["rmse_true"] == result["rmse_true"]
    with (tmp_path / "results.csv").open(newline="") as file:
        (row,) = csv.DictReader(file)
    assert (row["voltage_rms"], row["trials"]) == (str(result["voltage_rms"]), "2")
    labels = [row[f"label_{axis}"] for axis in result["labels"]]
    assert labels == ["'=1+1", "007", 'a,"b"\nc', "\\udcff"]


def test_oversized_grids_are_refused():
    with pytest.raises(InputError, match="2500 cells; the limit is 2000"):
        grid.combinations({"horizon": range(50), "period_ms": range(50)})
    with pytest.raises(InputError, match="the limit is 100000000"):
        grid.load_cells([{}] * 11, 10**7)


def test_a_channel_too_slow_for_the_period_is_named_with_a_delay_that_works():
    settings = {"period_ms": 10, "duration": 3}
    with pytest.warns(UserWarning, match="try delay 3"):
        assert bench(1, **settings)["falls"] == 1
    assert bench(1, delay=3, **settings)["falls"] == 0


def test_a_resting_pitch_that_the_model_does_not_know_is_named(tmp_path):
    (plant := tmp_path / "mine.yaml").write_text("base: ev3\nrest_pitch: -1.2\n")
    with pytest.warns(UserWarning, match="give the plant as the model too"):
        assert bench(1, plant=str(plant), model="ev3", duration=5)["falls"] == 1
    assert bench(1, plant=str(plant), duration=5)["falls"] == 0
    assert bench(1, plant=str(plant), model=str(plant), duration=5)["falls"] == 0


def test_a_module_may_supply_its_controller_lazily(tmp_path):
    (tmp_path / "lazy.py").write_text(
        "from twipr_controller import baselines\n"
        "def __getattr__(name):\n    return getattr(baselines, name)\n"
    )
    assert (
        type(Responder({"controller": f"{tmp_path}/lazy.py:Paper"}).controller).__name__ == "Paper"
    )
