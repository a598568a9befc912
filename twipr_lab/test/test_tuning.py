"""The search for the default controller's values, its trials, and the first search's names."""

import numpy as np
import pytest

import twipr
from twipr.tuning import cases, parts, search
from twipr_common.files import read_document
from twipr_controller.observer.tuning import TUNED, TUNING_FILE

pytest.importorskip("cma")


@pytest.fixture
def few_cases(monkeypatch):
    monkeypatch.setattr(cases, "CASES", {"ev3": cases.CASES["ev3"]})
    cases.draw_trials.cache_clear()
    yield
    cases.draw_trials.cache_clear()


@pytest.mark.parametrize("plant", ["matched:tuning", "family:tuning"])
def test_the_compiled_trials_shake_as_those_of_lockstep(plant):
    case = cases.Case(plant, 1, 15, cases._STICKY)
    compiled = cases.figures({}, [(case, cases.make_trial(case, seed)) for seed in range(12)])
    settings = {"plant": plant, "experiment": "balance", "duration": 15}
    lockstep = [twipr.simulate(**settings, seed=seed).summary for seed in range(12)]
    ratios = compiled[:, 0] / [each["pitch_deviation"] for each in lockstep]
    assert np.median(ratios) == pytest.approx(1, abs=0.12)


def test_the_search_is_repeatable_and_writes_a_file_that_loads(tmp_path, few_cases):
    (first,), (second,), (other,) = (search.search(1, 4, seed=seed) for seed in (0, 0, 1))
    assert first == second != other
    path = tmp_path / "tuning.yaml"
    path.write_text(search.tuning_text(first.values, "twipr tune"))
    assert read_document(path).values(TUNED, nested=("format",)) == first.values


def test_the_search_follows_its_cost(monkeypatch):
    wanted = search._start()["pitch_weight"] / 2
    monkeypatch.setattr(search, "_cost", lambda *at: np.log(at[-1]["pitch_weight"] / wanted) ** 2)
    *_, last = search.search(40, 12)
    assert last.values["pitch_weight"] == pytest.approx(wanted, rel=0.2)


def test_the_shipped_tuning_names_its_command_and_has_every_value():
    assert TUNING_FILE.read_text().startswith("# Written by `twipr tune --seed ")
    assert len(read_document(TUNING_FILE).values(TUNED, nested=("format",))) == len(TUNED)


def test_leaving_out_a_part_that_matters_costs_more(monkeypatch, few_cases):
    monkeypatch.setattr(parts, "WITHOUT", {"play": 0, "rival": 0})
    complete, play, rival = parts.parts(3, jobs=1)
    assert (complete["variant"], complete["more_cost"], complete["trials"]) == ("complete", 0, 6)
    assert play["more_cost"] > 3 * play["error"] and play["more_cost"] > 0.5 > rival["more_cost"]
