"""The search for the default controller's values, its trials, and the ablation."""

import json

import numpy as np
import pytest

import twipr
from twipr.cli import main
from twipr.tuning import ablation, cases, search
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
    case = cases.Case(plant, 1, 15, cases.STICKY)
    compiled = cases.figures({}, [(case, cases.make_trial(case, seed)) for seed in range(12)])
    settings = {"plant": plant, "experiment": "balance", "duration": 15}
    lockstep = [twipr.simulate(**settings, seed=seed).summary for seed in range(12)]
    ratios = compiled[:, cases.PITCH] / [each["pitch_deviation"] for each in lockstep]
    assert np.median(ratios) == pytest.approx(1, abs=0.12)


def test_the_search_is_repeatable_and_writes_a_file_that_loads(tmp_path, few_cases):
    (first,), (second,), (other,) = (search.search(1, 4, seed=seed) for seed in (0, 0, 1))
    assert first == second != other
    path = tmp_path / "tuning.yaml"
    path.write_text(search.tuning_text(first.values, "twipr tune"))
    assert read_document(path).values(TUNED, nested=("format",)) == first.values


def test_the_search_follows_its_cost(monkeypatch):
    wanted = search.start_values()["pitch_weight"] / 2

    def cost(_batch, _seed, values):
        return np.log(values["pitch_weight"] / wanted) ** 2

    monkeypatch.setattr(search, "candidate_cost", cost)
    *_, last = search.search(40, 12)
    assert last.values["pitch_weight"] == pytest.approx(wanted, rel=0.2)


def test_the_shipped_tuning_names_its_command_and_has_every_value():
    assert TUNING_FILE.read_text().startswith("# Written by `twipr tune --seed ")
    assert len(read_document(TUNING_FILE).values(TUNED, nested=("format",))) == len(TUNED)


def test_leaving_out_a_part_that_matters_costs_more(few_cases):
    complete, backlash, direct = ablation.ablate({"play": 0, "rival": 0}, 3, jobs=1)
    assert (complete["variant"], complete["more_cost"], complete["trials"]) == ("complete", 0, 6)
    assert backlash["more_cost"] > max(0.5, 3 * backlash["error"]) and direct["more_cost"] < 0.5
    assert backlash["cases"]["ev3"]["pitch"] > 1.5 * complete["cases"]["ev3"]["pitch"]


def test_the_command_shows_the_cost_or_each_case_even_one_that_always_falls(
    monkeypatch, few_cases, capsys
):
    cases.CASES["thrown"] = cases.CASES["ev3"]._replace(trials=1, push=50.0)
    for parts in ("ALL_PARTS", "MAIN_PARTS"):
        monkeypatch.setattr(ablation, parts, {"rival": 0})

    def lines(*flags):
        assert main(["tune", "--trials=1", "--jobs=1", *flags]) == 0
        return capsys.readouterr().out.splitlines()

    assert lines("--parts")[1].split() == ["complete", "+0.000", "±", "0.000", "1", "of", "3"]
    thrown = [line.split()[1:] for line in lines("--ablation") if line.startswith("thrown")]
    assert thrown == [["1/1", "1/1"], ["-", "-"]]
    found = json.loads("".join(lines("--ablation", "--json")))["results"]
    assert [row["cases"]["ev3"]["falls"] for row in found] == [0, 0]
