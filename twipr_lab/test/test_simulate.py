"""`twipr simulate` leaves a run folder, and opens its report where someone can see it."""

import json

import pytest

import twipr
from twipr.cli import main
from twipr.commands import simulate

FLAGS = ("simulate", "--controller=paper", "--duration=2", "--seed=3")


def test_it_keeps_the_trial_that_python_simulates(tmp_path, capsys):
    assert main([*FLAGS, f"--out={tmp_path}", "--json"]) == 0
    expected = twipr.simulate(controller="paper", duration=2, seed=3)
    assert json.loads(capsys.readouterr().out)["voltage_rms"] == expected.summary["voltage_rms"]
    assert twipr.load(tmp_path)["true_pitch"] == pytest.approx(expected["true_pitch"])
    assert main([*FLAGS, f"--out={tmp_path}"]) == 2


@pytest.mark.parametrize(
    ("terminal", "screen", "flags", "opens"),
    [(True, ":0", [], True), (False, ":0", [], False), (True, "", [], False),
     (True, ":0", ["--no-browser"], False)],
)  # fmt: skip
def test_the_report_opens_only_at_a_desktop(terminal, screen, flags, opens, tmp_path, monkeypatch):
    opened = []
    monkeypatch.setattr(simulate.webbrowser, "open", opened.append)
    monkeypatch.setattr(simulate.sys.stdout, "isatty", lambda: terminal)
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    if screen:
        monkeypatch.setenv("DISPLAY", screen)
    assert main([*FLAGS, *flags, f"--out={tmp_path}"]) == 0
    assert opened == [(tmp_path / "report.html").as_uri()] * opens
