"""Paired statistics and the search for a limit keep their promises, by simulation."""

import json
import math

import numpy as np
import pytest

import twipr
from twipr.statistics import paired
from twipr.sweeps import compare, limit
from twipr.sweeps.trial_table import line_of

REPEATS = 600
LEAST_COVERAGE = 0.95 - 3 * math.sqrt(0.95 * 0.05 / REPEATS)


@pytest.mark.slow
@pytest.mark.parametrize("count", [10, 100])
@pytest.mark.parametrize("shares", [(0.02, 0, 0), (0.1, 0.1, 0.1), (0.4, 0.05, 0.3), (0.9, 0, 0)])
def test_the_interval_of_falls_covers_and_the_test_keeps_its_level(count, shares):
    """The shares are of pairs in which only one fell, only the other, and both."""
    draw = np.random.default_rng(0)
    kinds = draw.choice(4, (REPEATS, count), p=[*shares, 1 - sum(shares)])
    found = [paired.falls(np.isin(each, (0, 2)), np.isin(each, (1, 2))) for each in kinds]
    truth = shares[0] - shares[1]
    assert np.mean([x["ci95"][0] <= truth <= x["ci95"][1] for x in found]) > LEAST_COVERAGE
    assert truth or np.mean([each["significant"] for each in found]) <= 0.05


@pytest.mark.parametrize("count", [5, 10, 64])
def test_the_interval_of_a_figure_covers_and_gains_from_the_pairing(count):
    draw, covered, widths = np.random.default_rng(1), [], []
    for _ in range(REPEATS):
        robots = draw.lognormal(0, 0.4, count)  # Figures are skewed, and robots differ.
        own, other = (scale * robots * draw.lognormal(0, 0.1, count) for scale in (0.9, 1))
        low, high = paired.difference(own, other)["ci95"]
        covered.append(low <= -0.1 * math.exp((0.4**2 + 0.1**2) / 2) <= high)
        widths.append((high - low) / (4 * math.sqrt((own.var() + other.var()) / count)))
    assert np.mean(covered) > LEAST_COVERAGE and np.median(widths) < 0.5


def test_the_exact_test_by_hand():
    found = paired.falls(np.arange(20) < 7, np.arange(20) < 1)
    assert (found["p"], found["significant"]) == (pytest.approx(2 / 2**6), True)
    assert not paired.falls(np.arange(20) < 6, np.arange(20) < 1)["significant"]


def compared(folder, own_falls, baseline_falls=0, count=20, own_cost=1.0):
    """Where it stands, `mine` has this cost, and `paper` 2."""
    names = ["row", "cell", "label_controller", "seed", "outcome", "per_robot", *compare.FIGURES]
    lines = [line_of(names)]
    for cell, (name, falls, cost) in enumerate(
        [("paper", baseline_falls, 2), ("mine", own_falls, own_cost)]
    ):
        for seed in range(count):
            figure = 500 if seed < falls else cost + 0.1 * math.sin(seed * (1 + cell))
            outcome = "fell" if seed < falls else "completed"
            lines.append(line_of([len(lines), cell, name, seed, outcome, None, *[figure] * 6]))
    (folder / "trials.csv").write_bytes(b"".join(lines))
    (found,) = twipr.compare(folder, baseline="Paper")["comparisons"]
    return found["verdict"], found["sentence"]


@pytest.mark.parametrize(
    ("settings", "verdict", "words"),
    [
        ({"own_falls": 10}, "worse", "mine is worse than paper: it falls more often"),
        ({"own_falls": 3}, "undecided", "but it fell more often. 20 trials are too few"),
        ({"own_falls": 0}, "better", "too few to rule out a rate of 16.8%"),
        ({"own_falls": 0, "baseline_falls": 20}, "better", "it falls less often"),
        ({"own_falls": 0, "count": 3}, "undecided", "too few to tell the costs apart"),
        ({"own_falls": 0, "count": 1}, "undecided", "1 trial is too few"),
        ({"own_falls": 0, "own_cost": 2.01}, "undecided", "that takes about"),
        ({"own_falls": 20, "baseline_falls": 20}, "undecided", "No verdict"),
    ],
)
def test_good_survivors_do_not_make_up_for_falls(tmp_path, settings, verdict, words):
    found, sentence = compared(tmp_path, **settings)
    assert found == verdict and words in sentence


def test_cells_are_paired_by_what_was_given_and_any_axis_may_hold_the_baseline(tmp_path):
    out = tmp_path / "out"
    axes = {"controller": ["paper", "observer"], "channel": ["ideal", "loss:0.7"], "delay": [0, 2]}
    twipr.bench(**axes, plant="ev3", duration=4, trials=16, jobs=1, out=out)
    found = twipr.compare(out, "paper")
    assert len(found["comparisons"]) == 4 and not found["unpaired"]
    lossy = found["comparisons"][2]
    assert lossy["labels"] == {"channel": "loss:0.7", "delay": "0"} and lossy["verdict"] == "better"
    assert "observer against paper (channel loss:0.7; delay 0)" in compare.in_words(found)
    assert json.loads(json.dumps(found, allow_nan=False)) == found
    assert twipr.compare(out / "trials.csv", "delay=2.0")["axis"] == "delay"
    for arguments, cause in ((out, "papr"), "did you mean 'paper'"), ((tmp_path,), "no trials.csv"):
        with pytest.raises(twipr.InputError, match=cause):
            twipr.compare(*arguments)


@pytest.mark.parametrize(("middle", "width"), [(25, 1), (25, 6), (8, 3), (55, 8)])
def test_a_search_covers_the_true_limit_with_a_third_of_a_grids_trials(middle, width):
    rates = 1 / (1 + np.exp((middle - np.arange(41)) / width))
    truth, draw, covered, errors = (rates < 0.1).sum() - 1, np.random.default_rng(2), [], []
    for _ in range(REPEATS // 3):
        found = limit.search(lambda at, _: (draw.binomial(100, rates[at]), 100), 41, 100, 0.1)
        assert sum(count for _, count in found.tried.values()) <= 41 * 100 / 3
        assert found.low <= found.limit <= found.high
        covered.append(found.low <= truth <= found.high)
        errors.append(found.high - found.low)
    assert np.mean(covered) > 0.92 and np.median(errors) <= 2 * width + 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("quantity", "settings", "flag"),
    [
        ("loss", {}, lambda value: {"channel": f"wifi+loss:{value}"}),
        ("burst", {"duration": 7}, lambda value: {"channel": f"wifi+burst:{value}"}),
        ("delay", {"high": "160ms"}, lambda value: {"channel": f"wifi+delay:{value}"}),
        ("robots", {"channel": "slots:4", "high": 24}, lambda value: {"robots": value}),
        ("push", {}, None),
    ],
)
@pytest.mark.filterwarnings("ignore:a round trip")
def test_a_limit_is_where_bench_finds_the_falls_to_begin(quantity, settings, flag):
    common = {
        "controller": "paper",
        "plant": "ev3",
        "duration": 3,
        "trials": 4,
        "jobs": 1,
    } | settings
    found = twipr.limit(quantity, fall_rate="50%", **common)
    assert found["range"][0] < found["limit"] < found["range"][1]
    assert found["trials"] <= found["grid_trials"] / 3
    assert f"is {found['limit']:g}" in limit.in_words(found)
    common.pop("high", None)
    for value, under in (found["limit"], True), (found["limit"] + found["resolution"], False):
        pushes = (twipr.Push(1, value, 0.1), twipr.Push(2, -value, 0.1))
        own = flag(value) if flag else {"experiment": twipr.Experiment(3, 0.5, pushes=pushes)}
        (result,) = twipr.bench(**{"experiment": "balance"} | common | own)
        assert (result["falls"] < 2) == under


@pytest.mark.parametrize(
    ("quantity", "settings", "cause"),
    [
        ("los", {}, "did you mean 'loss'"),
        ("loss", {"high": 30}, "high must be from 0 to 1"),
        ("delay", {"low": 50, "high": 40}, "no range to search"),
        ("fleet", {}, "do not affect each other"),
    ],
)
def test_a_search_that_makes_no_sense_is_refused(quantity, settings, cause):
    with pytest.raises(twipr.InputError, match=cause):
        twipr.limit(quantity, **settings)
