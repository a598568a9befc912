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


@pytest.mark.parametrize(
    "name", ["ev3", "family, bursts", "matched, loss", "family, push", "ev3, delay", "random"]
)
def test_a_trial_is_the_one_that_a_user_would_simulate(name):
    case, values = cases.CASES[name], {"pitch_weight": 2 * search.start_values()["pitch_weight"]}
    trial = cases.make_trial(case, cases.FIRST_SEED)
    (found,), world = cases.figures(values, [trial]), trial.world
    run = twipr.simulate(
        plant=world.plant,
        channel=world.channel,
        experiment=world.experiment,
        seed=cases.FIRST_SEED,
        randomise=world.randomise,
        delay=case.delay,
        on_exhausted="stop",
        options=f"pitch_weight={values['pitch_weight']}",
    )
    errors = run.summary["rmse_true"]
    expected = errors["wheel_angle"], errors["yaw"], abs(run["true_pitch"]).max()
    assert found[[cases.WHEEL_ANGLE, cases.YAW, cases.PEAK]] == pytest.approx(expected, rel=1e-5)


def test_each_case_has_its_bursts_and_its_push():
    for case, world in cases.draw_trials(0):
        fates = world.fates(cases.PERIOD, case.duration)
        answers = [next(fates)[1] for _ in range(round(case.duration / cases.PERIOD))]
        assert "x" * case.burst in "".join("." if each else "x" for each in answers)
        forces = [abs(push.force) for push in world.experiment.pushes]
        assert 0.8 * case.push <= sum(forces) <= case.push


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


def test_the_shipped_tuning_has_every_value():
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
