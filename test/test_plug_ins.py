"""The names and the plug-in classes that the manual shows, used as it shows them."""

import itertools
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest

import twipr
from twipr_controller.baselines import Paper

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SHORT = {"controller": "paper", "experiment": "balance", "duration": 1, "plant": "ev3"}


def class_in(page, name):
    """The class that a code block of the page defines."""
    blocks = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs" / page).read_text())
    names = {"twipr": twipr}
    exec(next(block for block in blocks if f"class {name}" in block), names)
    return names[name]


def test_every_name_that_the_manual_shows_exists():
    text = "".join(page.read_text() for page in PAGES)
    names = set(re.findall(r"`(twipr\w*(?:\.\w+)+)[`(]", text))
    names = {name for name in names if not name.endswith((".xml", ".rviz", ".perspective"))}
    assert len(names) > 25
    for name in names - {"twipr.controllers"}:  # That is a group of entry points.
        pkgutil.resolve_name(name)


def test_the_manuals_channel_loses_half_of_the_answers():
    run = twipr.simulate(channel=class_in("python.md", "Coin")(), duration=7, on_exhausted="local")
    assert run.summary["lost"] / run.summary["cycles"] == pytest.approx(0.5, abs=0.1)


def test_the_manuals_network_delays_a_packet_by_its_size():
    narrow = twipr.simulate(**SHORT, channel=class_in("networks.md", "Narrow")())
    ideal = twipr.simulate(**SHORT, channel="ideal")
    added = narrow["round_trip"][-1] - ideal["round_trip"][-1]
    sent = narrow["sample_bytes"][-2] + narrow["answer_bytes"][-2]
    assert added == pytest.approx(sent * 8 / 250e3, rel=0.01)


def test_the_manuals_scheduler_serves_a_fleet():
    fleet = SHORT | {"channel": "slots", "robots": 3}
    run = twipr.simulate(**fleet, scheduler=class_in("networks.md", "Tilted"))
    assert [each.summary["outcome"] for each in run.robots.values()] == ["completed"] * 3


class Wrapping(twipr.Controller):
    """It calls no `super().__init__`, and returns lists."""

    def __init__(self, design):
        self.design, self.inner = design, Paper(design)

    def plan(self, sample):
        return self.inner.plan(sample).tolist()

    def reset(self):
        self.inner.reset()


class Counting(Paper):
    steps = ()

    def plan(self, sample):
        Counting.steps += (sample.step,)
        return super().plan(sample)


@pytest.mark.parametrize("kind", [Wrapping, Counting])
def test_a_controller_built_on_a_preset_gives_its_voltages(kind):
    own, preset = (twipr.simulate(**SHORT | {"controller": each}) for each in (kind, "paper"))
    assert np.array_equal(own["voltage_left"], preset["voltage_left"])
    assert kind is Wrapping or Counting.steps[-20:] == tuple(range(9, 29))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:a round trip")
def test_late_answers_says_whether_the_robot_applies_them():
    class Strict(Wrapping):
        late_answers = False

    class Slow:
        def fates(self, station, period):
            return itertools.cycle([((0.0,), (late * period,)) for late in (0, 0, 0, 1.2, 1.2)])

    settings = SHORT | {"channel": Slow()}
    taken, dropped = (twipr.simulate(**settings | {"controller": k}) for k in (Wrapping, Strict))
    assert (taken["age"].max(), dropped["age"].max()) == (1, 2)
