"""What f95bf9f and 344036a released keeps working: its names, its commands, and what it stored."""

import json
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import twipr
from twipr_brick.cycle import Cycle
from twipr_bringup import cli
from twipr_bringup.brick import pairing
from twipr_common.settings import Setting

ROOT = Path(__file__).parents[1]
EXECUTABLES = {
    "twipr_bringup": ["twipr"],
    "twipr_controller": ["controller"],
    "twipr_driver": ["driver", "outputs", "simulator"],
}


@pytest.mark.parametrize(
    ("statement", "better"),
    [
        ("import twipr_description.settings", "twipr_common.settings"),
        ("import twipr_driver.briefs", "twipr_driver.compact_samples"),
        ("from twipr_driver.compact_samples import Briefs", "CompactSamples"),
        ("from twipr_simulation.channel.disturbance import Meddling", "LinkDisturbance"),
        ("from twipr_common.settings import Named", "twipr.simulate"),
        ("from twipr_controller.settings import timeout", "ControllerSpecification.timeout"),
        ("Setting('x', 0.0, 'length, s').parse('5 ms') == 0.005 or 1 / 0", "unit='s'"),
        ("Cycle(None).prepare_brief(print)", "prepare_compact"),
    ],
)
def test_an_old_form_names_its_replacement_at_the_users_line(statement, better, monkeypatch):
    monkeypatch.delitem(sys.modules, statement.removeprefix("import "), raising=False)
    with pytest.warns(DeprecationWarning, match=re.escape(better)) as caught:
        exec(compile(statement, "mine.py", "exec"), {"Setting": Setting, "Cycle": Cycle})
    assert caught[0].filename == "mine.py"


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_old_forms_give_what_they_gave():
    from twipr_controller import settings
    from twipr_simulation.channel.meddling import Meddling

    values = settings.controller_settings({"delay": "2", "model": "not-read.yaml"})
    assert (values["delay"], values["model"], values["mode"]) == (2, "not-read.yaml", "networked")
    assert settings.answer_deadline(values) == pytest.approx(0.035 + settings.timeout(values))
    assert settings.agent_model({"model": "", "rest_pitch": "-0.2"}).rest_pitch == -0.2
    stand = twipr.load_plant(rest_pitch=-0.3)
    assert settings.start_of(stand, {"model": "", "rest_pitch": ""}) == {"rest_pitch": "-0.3"}
    assert Meddling(1.0, 0.5).of(((0.25,), (0.0,)), twipr.Station(), 3) == ((0.5,), ())


def test_an_old_name_gives_the_very_same_objects():
    check = """if True:
        import twipr_description.settings, twipr_driver.simulation.world
        from twipr_bringup import pairing
        from twipr_bringup.proving import live_speed, faults
        from twipr_driver.channel.model import Station
        import twipr, twipr_simulation.world
        assert twipr_description.settings.InputError is twipr.InputError
        assert twipr_driver.simulation.world is twipr_simulation.world and Station is twipr.Station
        assert pairing.__name__ == "twipr_bringup.brick.pairing" and faults.FAULTS"""
    done = subprocess.run(
        [sys.executable, "-Werror::ImportWarning", "-Wignore::DeprecationWarning", "-c", check],
        capture_output=True,
    )
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize(
    ("module", "word", "answer"),
    [
        ("twipr_driver.rig", "--help", "unplug"),
        ("twipr_driver.simulation.process", "sede=1", "did you mean 'seed'"),
        ("twipr_driver.ncsbench.robot_adapter", "prot=1", "did you mean 'port'"),
        ("twipr_brick", "--help", "--key-file"),
        ("twipr_bringup.cli", "--help", "bench"),
    ],
)
def test_python_m_works_under_the_old_name(module, word, answer):
    done = subprocess.run([sys.executable, "-m", module, word], capture_output=True, text=True)
    assert answer in done.stdout + done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("package", EXECUTABLES)
def test_the_executables_are_still_declared_and_load(package):
    declared = dict(re.findall(r'"(\w+) = ([\w.:]+)"', (ROOT / package / "setup.py").read_text()))
    for name in EXECUTABLES[package]:
        assert callable(pkgutil.resolve_name(declared[name]))


def test_a_stored_run_opens_whole(stored, tmp_path):
    then, run = json.loads((stored / "run/summary.json").read_text()), twipr.load(stored / "run")
    assert run.summary["missed"] == then["lost"] > 0
    for key in then.keys() - {"format", "lost"}:
        assert run.summary[key] == then[key], key
    assert cli.main(["report", str(stored / "run"), f"--out={tmp_path}/report.html"]) == 0
    replayed = twipr.simulate(channel=stored / "run", duration=1)
    assert replayed.summary["lost"] == pytest.approx(then["lost"], abs=1)


def test_a_stored_message_decodes_as_todays_type(stored):
    """That is what a node hears when the bag is played."""
    from mcap.reader import make_reader
    from rclpy.serialization import deserialize_message

    from twipr_msgs.msg import Telemetry

    with (stored / "run/bag/bag.mcap").open("rb") as file:
        rows = make_reader(file).iter_messages(topics=["/telemetry"])
        heard = [deserialize_message(message.data, Telemetry) for _, _, message in rows]
    closed = [each for each in heard if each.phase == Telemetry.BALANCING]
    run = twipr.load(stored / "run")
    assert [each.true_pitch for each in closed] == run["true_pitch"].tolist()
    assert closed[-1].host_time == pytest.approx(run["host_time"][-1], nan_ok=True)
    assert {(each.late_total, each.faults) for each in closed} == {(0, 0)}


def test_stored_results_open_whole(stored, tmp_path):
    results = twipr.load(stored / "bench")
    assert list(results) == json.loads((stored / "bench/results.json").read_text())["results"]
    assert "loss:0.05" in repr(results) and len(results.to_pandas()) == 2
    assert cli.main(["report", str(stored / "bench"), f"--out={tmp_path}/report.html"]) == 0


def test_a_stored_pairing_opens_whole(stored, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(stored / "config"))
    with pytest.warns(UserWarning, match="which works too"):
        command = " ".join(pairing.find_brick("ev3").agent_command())
    for words in ("-l robot", "Compression=no", "--left-port=A", "--gyro-sign=-1"):
        assert words in command
