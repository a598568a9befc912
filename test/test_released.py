"""What the first release stored opens whole, and the executables that it had are still there."""

import json
import pkgutil
import re
from pathlib import Path

import pytest

import twipr
from twipr_bringup import cli
from twipr_bringup.brick import pairing

ROOT = Path(__file__).parents[1]
EXECUTABLES = {
    "twipr_bringup": ["twipr"],
    "twipr_controller": ["controller"],
    "twipr_driver": ["driver", "outputs"],
    "twipr_simulation": ["rig", "simulator"],
}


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
    command = " ".join(pairing.load_pairing("ev3").agent_command())
    with pytest.raises(twipr.InputError, match="deploy again"):  # Its agent speaks an old link.
        pairing.find_brick("ev3")
    for words in ("-l robot", "Compression=no", "--left-port=A", "--gyro-sign=-1"):
        assert words in command
