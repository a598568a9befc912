"""The manual builds as a site, no link in it is broken, and the exercises teach what they say."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest
import yaml

import twipr
from twipr import cli

ROOT = Path(__file__).parents[1]


def build(root, site):
    command = [sys.executable, "-m", "mkdocs", "build", "-f", root / "mkdocs.yml", "-d", site]
    return subprocess.run(command, cwd=root, capture_output=True, text=True)


@pytest.mark.slow
def test_the_site_builds_with_every_promised_name(tmp_path):
    done = build(ROOT, tmp_path)
    assert done.returncode == 0, done.stderr
    api = (tmp_path / "api.html").read_text()
    assert [name for name in twipr.__all__ if f'id="twipr.{name}"' not in api] == []
    assert "bytes of UDP payload" in api  # The comment beside a field.
    assert 'href="source/twipr_msgs/msg/State.msg.html"' in api
    assert "uint32 session" in (tmp_path / "source/twipr_msgs/msg/State.msg.html").read_text()
    for page in ("method", "glossary"):
        html = (tmp_path / f"{page}.html").read_text()
        assert "<math" in html and not re.search(r"\\[a-zA-Z(]", html)  # No TeX is left.
    assert 'href="running.html"' in (tmp_path / "index.html").read_text()


def test_each_kind_of_broken_link_fails_the_build(tmp_path):
    """Our own configuration and hooks, on a manual of one page."""
    root = tmp_path / "checkout"
    (root / "docs").mkdir(parents=True)
    shutil.copytree(ROOT / "tools", root / "tools")
    config = yaml.safe_load((ROOT / "mkdocs.yml").read_text())
    config |= {"nav": ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "a.md"], "plugins": []}
    (root / "mkdocs.yml").write_text(yaml.safe_dump(config))
    for name in ("CHANGELOG.md", "CONTRIBUTING.md", "script.py"):
        (root / name).write_text("# Title\n")

    def built(readme, page):
        (root / "README.md").write_text(f"# Top\n\n{readme}\n")
        (root / "docs/a.md").write_text(f"# Here\n\n{page}\n")
        return build(root, tmp_path / "site")

    sound = built("[a](docs/a.md#here)", "[b](../README.md#top) [c](../script.py) [d](#here)")
    assert sound.returncode == 0, sound.stderr
    for readme, page, named in (
        ("[a](docs/a.md#gone)", "[b](../README.md#lost) [c](#missing)", "#gone #lost #missing"),
        # The last would be right in the site, and is broken in the checkout.
        (
            "[a](docs/gone.md) [d](a.md)",
            "[b](../lost.py) ![c](no.png)",
            "gone.md lost.py no.png a.md",
        ),
    ):
        broken = built(readme, page)
        assert broken.returncode != 0
        for name in named.split():
            assert re.search(rf"WARNING.* link '[^']*{name}'", broken.stderr), broken.stderr


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in ROOT.glob("docs/*.md") if f"/{page.name})" not in readme] == []


@pytest.fixture
def table_of(tmp_path, monkeypatch):
    """Runs an exercise in Jupyter. Returns its table's rows, by their first cells."""
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    assert cli.main(["exercises", str(tmp_path / "mine")]) == 0

    def run(name, keys, last_heading):
        (path,) = tmp_path.glob(f"mine/?_{name}.ipynb")
        notebook = nbformat.read(path, 4)
        assert not any(cell.get("outputs") for cell in notebook.cells)
        outputs = [o for cell in nbclient.execute(notebook).cells for o in cell.get("outputs", ())]
        shown = [each.data for each in outputs if "data" in each]
        assert any("data:image/gif" in each.get("text/html", "") for each in shown)
        assert "image/png" in shown[-1]
        text = "".join(each.text for each in outputs if each.get("name") == "stdout")
        rows = map(str.split, text.split(f"{last_heading}\n")[1].splitlines())
        return {" ".join(row[:keys]): row[keys:] for row in rows}

    return run


@pytest.mark.slow
def test_prediction_stands_delays_that_topple_the_plain_gain(table_of):
    rows = table_of("delay_and_prediction", 1, "predicting")
    assert float(rows["2"][1]) < 0.8 * float(rows["2"][0])
    assert rows["4"][0] == rows["6"][0] == "fell"
    assert float(rows["1"][1]) < float(rows["4"][1]) < float(rows["6"][1]) < 0.03
    assert rows["14"] == ["fell", "fell"]


@pytest.mark.slow
def test_a_horizon_covers_random_loss_but_not_a_long_burst(table_of):
    rows = {
        key: list(map(int, row)) for key, row in table_of("loss_and_horizon", 2, "stood").items()
    }
    ran_out = [rows[f"loss:0.2 {horizon}"][0] for horizon in (0, 2, 4, 8, 16)]
    assert ran_out == sorted(ran_out, reverse=True) and (ran_out[0], ran_out[-1]) == (10, 0)
    assert rows["loss:0.2 16"][2] >= 8
    assert rows["burst:8 4"][2] == 0
    assert rows["burst:8 8"] == rows["burst:8 16"]
    assert rows["burst:8 16"][0] == 0 and rows["burst:8 16"][1] >= 3


@pytest.mark.slow
def test_turns_age_every_input_and_ranks_topple_some_robots(table_of):
    rows = table_of("sharing_a_medium", 2, "pitch, rad")
    fell, age, pitch = zip(*(map(float, rows[f"round-robin {n}"]) for n in (2, 4, 8)), strict=True)
    assert fell == (0, 0, 0)
    assert age[0] == pytest.approx(1.5 * 35, abs=1) and age[0] < age[1] < age[2]
    assert pitch[0] < pitch[2]
    assert rows["ranked 2"][0] == "0" and int(rows["ranked 8"][0]) >= 3
