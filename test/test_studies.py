"""A study file: its labels, its record, and its tables and figures for print."""

import hashlib
import json
import re
from pathlib import Path

import numpy as np
import pytest
from test_kept_trials import rows_of

import twipr
from twipr.statistics import tables
from twipr.sweeps.study import read_study

ROOT = Path(__file__).parents[1]
NASTY = r"50% & $x_1^2$ <b>|\input{a} [#~]"
STUDY = f"""
title: Loss & co
trials: 2
seed: 3
settings: {{duration: 2, plant: robot.yaml}}
grid:
  controller:
    '{NASTY}': paper
    Softer: {{controller: paper, input_weights: [2e4, 2e4]}}
  Channel:
    - loss:0
    - loss:0.7
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "paper").mkdir()
    (tmp_path / "paper/robot.yaml").write_text("body_mass: 0.66\n")
    (path := tmp_path / "paper/loss.yaml").write_text(STUDY)
    return path


@pytest.mark.slow
def test_a_study_says_what_made_it_and_whether_it_repeats(command, study):
    words = ["bench", "--study=paper/loss.yaml", "--jobs=1"]
    status, out, _ = command(*words, "--out=out")
    assert status == 0 and "Softer" in out and "paper/loss.record.json keeps" in out
    assert [row["seed"] for row in rows_of("out")] == ["3", "4"] * 4
    made = json.loads(Path("out/results.json").read_text())["provenance"]
    assert (made["version"], made["libraries"]["numpy"]) == (twipr.__version__, np.__version__)
    assert re.fullmatch("[0-9a-f]{40}(-dirty)?", made["commit"]) or not (ROOT / ".git").exists()
    assert made["files"] == {
        name: hashlib.sha256((study.parent / name).read_bytes()).hexdigest()
        for name in ("loss.yaml", "robot.yaml")
    }
    assert twipr.compare("out", NASTY)["comparisons"][0]["name"] == "Softer"
    assert "the same as in the sweep" in command("replay", "out", "--row=5")[2]

    assert NASTY not in Path("out/report.html").read_text()
    assert r"50\% \& \$x\_1\textasciicircum{}2\$ \textless{}b" in Path("out/table.tex").read_text()
    assert r"\textbackslash{}input\{a\} {[}\#" in Path("out/table.tex").read_text()
    lines = Path("out/table.md").read_text().splitlines()[:6]
    assert {len(re.split(r"(?<!\\)\|", line)) for line in lines} == {9} and r"\<b\>" in lines[2]
    figures = list(Path("out/column").glob("*.pdf"))
    assert {"sweep-loss-falls.pdf", "cells-cost.pdf"} <= {each.name for each in figures}
    assert all(b"/MediaBox [ 0 0 252 " in each.read_bytes() for each in figures)

    assert "The numbers are the same as in paper/loss.record.json." in command(*words)[1]
    assert "not compared" in command(*words, "--trials=1")[1]
    record, first = (
        study.with_suffix(".record.json").read_bytes(),
        Path("out/results.json").read_bytes(),
    )
    (study.parent / "robot.yaml").write_text("body_mass: 0.7\n")
    _, out, err = command(*words, "--out=out", "--json")
    assert not json.loads(out)["repeated"]["same"] and "What changed: the file robot.yaml." in err
    assert Path("out/results.json").read_bytes() == first and Path("out/again-1/table.md").exists()
    assert study.with_suffix(".record.json").read_bytes() == record


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("trials: 2", "trails: 2", ":3: unknown key 'trails'; did you mean 'trials'"),
        ("Channel:", "chanel:", ":10: unknown setting 'chanel'; did you mean 'channel'"),
        ("- loss:0.7", "- loss:0", ":12: 'loss:0' is given twice"),
        ("duration: 2", "duration: soon", ":5: duration must be a number"),
        ("{controller: paper,", "{channel: wifi,", ":10: both controller and channel set channel"),
        ("seed: 3", "across: plant", ":4: unknown axis"),
        ("seed: 3", "figures: [fals]", ":4: unknown figure 'fals'"),
        ("robot.yaml", "gone.yaml", "plant 'gone.yaml' is neither a file"),
    ],
)
def test_a_bad_study_is_refused_with_its_line(command, study, old, new, cause):
    study.write_text(STUDY.replace(old, new))
    status, _, err = command("bench", "--study", study)
    assert status == 2 and cause in err and not Path("runs").exists()


def test_a_label_that_sets_other_settings_is_still_its_axis_value(study):
    study.write_text("grid:\n  controller:\n    paper: {horizon: 3}\n    ncsbench:\n")
    choices = read_study(study, 9).choices
    assert choices == [{"controller": "paper", "horizon": "3"}, {"controller": "ncsbench"}]


def test_the_readmes_table_is_that_of_its_study():
    study = read_study(ROOT / "studies/readme.yaml", 100)
    record = json.loads((ROOT / "studies/readme.record.json").read_text())
    digest = hashlib.sha256(study.path.read_bytes()).hexdigest()
    assert record["provenance"]["files"] == {"readme.yaml": digest}
    results = [
        figures
        | {"labels": labels}
        | {
            "spread": {
                name: {key: figures[f"{name}_{key}"] for key in ("median", "worst")}
                for name in ("pitch_deviation", "wheel_angle")
            }
        }
        for labels, figures in zip(study.labels, record["figures"].values(), strict=True)
    ]
    table = tables.markdown(tables.table_of({"results": results, "study": study.described}))
    assert table.partition("\n\n")[0] in re.sub(
        r" \(\d+ ran out\)",
        "",
        (ROOT / "README.md").read_text(),  # A record does not keep that.
    )
