"""`./twipr`'s own set-up, and the install by pip."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SEARCH_PATHS = ("PYTHONPATH", "LD_LIBRARY_PATH", "AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH")


def clean_environment():
    ours = (*SEARCH_PATHS, "NUMBA_CACHE_DIR", "_ROS_WHEELS_BOOTSTRAP_COMPLETE", "ROS_DISTRO")
    environment = {name: value for name, value in os.environ.items() if name not in ours}
    folders = environment["PATH"].split(os.pathsep)
    return environment | {
        "PATH": os.pathsep.join(each for each in folders if str(ROOT) not in each)
    }


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tools")
    import workspace

    monkeypatch.setattr(workspace, "ROOT", tmp_path)
    monkeypatch.setattr(workspace, "VENV", tmp_path)
    monkeypatch.setattr(workspace, "SOURCED_ROS", "")
    return workspace


def test_a_missing_compiler_is_named(tmp_path):
    shutil.copy(ROOT / "twipr", tmp_path)
    shutil.copytree(ROOT / "tools", tmp_path / "tools")
    environment = clean_environment() | {"CXX": "no-such-compiler"}
    done = subprocess.run(
        [tmp_path / "twipr", "run"], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "compiler (no-such-compiler was not found)" in done.stderr


def test_an_unsupported_platform_is_named(workspace, monkeypatch, capsys):
    monkeypatch.setattr(workspace.platform, "machine", lambda: "riscv64")
    with pytest.raises(SystemExit):
        workspace.check_machine()
    assert "not for Linux on riscv64" in capsys.readouterr().err


def test_a_stage_runs_again_after_an_interruption_or_a_change_and_not_otherwise(
    workspace, tmp_path
):
    runs = []

    def catch_up(action):
        workspace.Stage("build", workspace.fingerprint(["*.msg"]), action, "").catch_up()

    def interrupted():
        raise KeyboardInterrupt

    for text in ("one", "one", "two"):
        (tmp_path / "State.msg").write_text(text)
        catch_up(lambda text=text: runs.append(text))
    (tmp_path / "State.msg").write_text("three")
    with pytest.raises(KeyboardInterrupt):
        catch_up(interrupted)
    (tmp_path / "State.msg").write_text("two")
    catch_up(lambda: runs.append("after"))
    assert runs == ["one", "two", "after"]


def test_exec_extends_the_callers_search_paths_from_any_folder(tmp_path):
    (tmp_path / "json.py").write_text("raise SystemExit('shadowed')")
    environment = os.environ | dict.fromkeys(SEARCH_PATHS, "/mine")
    show = [ROOT / "twipr", "exec", "printenv", *SEARCH_PATHS]
    lines = subprocess.check_output(show, env=environment, cwd=tmp_path, text=True).splitlines()
    assert len(lines) == 4
    assert all(line.startswith(str(ROOT)) and line.endswith(":/mine") for line in lines)


@pytest.mark.live
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="installs the last commit, so needs git")
def test_a_wheel_built_from_the_git_url_gives_a_working_twipr(tmp_path):
    def call(*command):
        done = subprocess.run(
            command, env=clean_environment(), cwd=tmp_path, capture_output=True, text=True,
            stdin=subprocess.DEVNULL,
        )  # fmt: skip
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
        return done.stdout

    call(os.path.realpath(sys.executable), "-m", "venv", "clean")
    pip, twipr = tmp_path / "clean/bin/pip", tmp_path / "clean/bin/twipr"
    call("nice", pip, "wheel", "--no-deps", f"git+{ROOT.as_uri()}")
    call("nice", pip, "install", *tmp_path.glob("twipr-*.whl"))
    bench = json.loads(call(twipr, "bench", "--json", "--trials=1", "--duration=3", "--jobs=1"))
    assert bench["results"][0]["falls"] == 0
    script = """if True:
        import importlib.resources, twipr, twipr_driver.channel.spec
        assert importlib.resources.files(twipr).joinpath("py.typed").is_file()
        print(twipr.simulate(duration=3).summary["voltage_rms"])"""
    assert (
        float(call(tmp_path / "clean/bin/python", "-c", script))
        == bench["results"][0]["voltage_rms"]
    )
    call(twipr, "run", "--duration=2", "--out=run")
    assert json.loads((tmp_path / "run/summary.json").read_text())["outcome"] == "completed"
    assert (tmp_path / "run/report.html").exists()
