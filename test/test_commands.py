"""The command line: bad input, JSON output and interruption."""

import json
import os
import signal
import subprocess
import sys

import pytest

from twipr_bringup import cli
from twipr_bringup.live.domain import LOCAL_DISCOVERY
from twipr_bringup.live.probe import wait_for
from twipr_bringup.process import python_command

TWIPR = python_command("twipr_bringup.cli")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fly", "invalid choice: 'fly'"),
        ("run --mode remote", "mode must be one of networked, local"),
        ("run --period 0.035", "period_ms must be from 2 to 100"),
        ("run --channel loss:x", "loss must be a number"),
        ("run --plant nowhere.yaml", "neither a file nor one of: brick, ev3, family, ideal"),
        ("run --namespace 3-d", "namespace '3-d'"),
        ("run --robots 11", "robots must be at most 10"),
        ("run --robot ev3dev --channel loss:0.1", "for the simulator"),
        ("run --robot ev3dev", "twipr deploy ev3dev"),
        ("run --durration 3", "unrecognized arguments: --durration"),
        ("bench --trials 0", "trials must be from 1"),
        ("bench --controller paper --controller nobody", "unknown controller 'nobody'"),
        ("bench --period 20,35", "repeat the flag to sweep"),
        ("bench --seed 1 --seed 2", "--seed holds for the whole grid"),
        ("bench --controller mine.py", "mine.py:Class"),
        ("bench --controller twipr_controller.baselines:Pape", "did you mean 'Paper'?"),
        ("faults meteor", "unknown fault 'meteor'"),
        ("exec no-such-program", "cannot run 'no-such-program'"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    assert cli.main(words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.parametrize("command", ["run", "bench"])
def test_an_existing_folder_is_never_overwritten(command, tmp_path, capsys):
    (tmp_path / "summary.json").write_text("mine")
    assert cli.main([command, "--controller=paper", f"--out={tmp_path}"]) == 2
    assert "already exists" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("command", ["analyze", "tune"])
def test_an_existing_file_is_never_overwritten(command, tmp_path, capsys):
    (mine := tmp_path / "mine.png").write_text("mine")
    assert cli.main([command, f"--out={mine}"]) == 2
    assert "exists already" in capsys.readouterr().err
    assert mine.read_text() == "mine"


@pytest.mark.live
def test_what_a_node_refuses_ends_the_run_as_bad_input(tmp_path):
    words = [*TWIPR, "run", "--controller=paper", "--state-weights=1,2", f"--out={tmp_path}/run"]
    done = subprocess.run(words, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert done.stderr == "twipr: state_weights needs 7 numbers for this controller, not 2\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parameter", "message"),
    [
        ("period_m:=35", "unknown parameter 'period_m'; did you mean 'period_ms'?"),
        ("period_ms:=500", "period_ms must be from 2 to 100"),
        ("state_weights:=[1, 2.5]", "bad ROS arguments"),
    ],
)
def test_a_node_refuses_a_bad_parameter_by_name(parameter, message):
    done = subprocess.run(
        [*python_command("twipr_controller.node"), "--ros-args", "-p", parameter],
        env=os.environ | LOCAL_DISCOVERY | {"ROS_DOMAIN_ID": "216"},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 2
    assert message in done.stderr and "Traceback" not in done.stderr


def test_bench_alone_prints_the_papers_table(tmp_path, capsys):
    assert cli.main(["bench", "--trials=2", "--jobs=1", f"--out={tmp_path}"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert [row[:2] for row in rows[1:3]] == [["paper", "local"], ["paper", "networked"]]
    assert rows[5][-3:] == ["2.45", "0.0192", "0.0888"]


@pytest.mark.slow
def test_json_is_all_that_standard_output_holds_even_if_a_controller_prints(tmp_path):
    (tmp_path / "chatty.py").write_text(
        "from twipr_controller.baselines import Paper\n"
        "class Chatty(Paper):\n"
        "    def reset(self):\n"
        "        print('hello')\n"
    )
    flags = "--controller chatty:Chatty --channel ideal --channel loss:1 --trials 2 --duration 3"
    done = subprocess.run(
        [*TWIPR, "bench", "--json", *flags.split()], capture_output=True, cwd=tmp_path
    )
    assert done.returncode == 0
    results = json.loads(done.stdout)["results"]
    assert [(each["channel"], each["falls"]) for each in results] == [("ideal", 0), ("loss:1", 2)]


@pytest.mark.slow
def test_finished_cells_survive_ctrl_c(tmp_path):
    flags = "--controller paper --duration 1 --duration 60000 --trials 8"
    with subprocess.Popen(
        [*TWIPR, "bench", *flags.split(), f"--out={tmp_path}"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as bench:
        wait_for((tmp_path / "results.csv").exists, "first cell")
        os.killpg(bench.pid, signal.SIGINT)
        said = bench.communicate(timeout=120)[1]
    assert "interrupted after 1 of 2 cells" in said and "Traceback" not in said
    stored = json.loads((tmp_path / "results.json").read_text())
    assert (stored["complete"], stored["results"][0]["trials"]) == (False, 8)


@pytest.mark.slow
def test_a_start_loads_no_library_that_it_can_do_without():
    script = """if True:
        import importlib, sys
        from twipr_bringup.cli import COMMANDS
        for name in ("run", "bench", "report", "trace", "deploy"):
            importlib.import_module(f"{COMMANDS[name][0]}.{name}")
        assert not {"numba", "scipy", "matplotlib"} & set(sys.modules), "for --help"
        from twipr_controller.responder import Responder
        Responder({}), Responder({"controller": "paper"})
        assert not {"control", "matplotlib"} & set(sys.modules), "for a controller"
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
