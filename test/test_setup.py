"""`./twipr`'s own set-up, and the install by pip."""

import importlib
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from twipr_bringup import cli, ros_install

ROOT = Path(__file__).parents[1]
SEARCH_PATHS = ("PYTHONPATH", "LD_LIBRARY_PATH", "AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH")


def clean_environment():
    ours = (*SEARCH_PATHS, "NUMBA_CACHE_DIR", "_ROS_WHEELS_BOOTSTRAP_COMPLETE", "ROS_DISTRO")
    environment = {name: value for name, value in os.environ.items() if name not in ours}
    folders = environment["PATH"].split(os.pathsep)
    return environment | {
        "PATH": os.pathsep.join(each for each in folders if str(ROOT) not in each)
    }


def copy_set_up(clone):
    for folder in ("tools", "twipr_bringup"):
        shutil.copytree(ROOT / folder, clone / folder)
    shutil.copy(ROOT / "twipr", clone)


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tools")
    import workspace

    monkeypatch.setattr(workspace, "ROOT", tmp_path)
    monkeypatch.setattr(workspace, "VENV", tmp_path)
    monkeypatch.setattr(workspace, "SOURCED_ROS", "")
    return workspace


def test_a_missing_compiler_is_named(tmp_path):
    copy_set_up(tmp_path)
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


@pytest.mark.parametrize("name", ["Übungen", os.fsdecode(b"\xdcbungen")], ids=["utf8", "latin1"])
def test_messages_are_built_under_an_ascii_path_wherever_the_clone_is(
    workspace, tmp_path, monkeypatch, name
):
    clone = tmp_path / name
    messages, driver = clone / "twipr_msgs", clone / "twipr_driver"
    for package in (messages, driver):
        package.mkdir(parents=True)
        (package / "package.xml").touch()
    commands = []
    monkeypatch.setattr(workspace, "ROOT", clone)
    monkeypatch.setattr(workspace, "VENV", clone / ".venv")
    monkeypatch.setattr(workspace, "call", lambda _, *words, **__: commands.append(words))
    assert workspace.fingerprint(["*/*.xml"]) != workspace.fingerprint([])
    workspace.build_messages()
    workspace.build_packages()
    built = [each[each.index("--base-paths") + 1 : each.index("--cmake-args")] for each in commands]
    assert built == [(messages,), (driver,)]
    base = commands[0][commands[0].index("--build-base") + 1]
    assert str(base).isascii() and not base.exists()


def test_with_no_ascii_folder_to_build_in_the_cause_comes_before_any_install(tmp_path):
    copy_set_up(clone := tmp_path / "Übungen")
    environment = clean_environment() | {"TMPDIR": str(clone)}
    done = subprocess.run([clone / "twipr", "run"], env=environment, capture_output=True, text=True)
    assert done.returncode == 2
    assert "all ASCII" in done.stderr and "Set TMPDIR" in done.stderr
    assert not (clone / ".venv/bin").exists()


def test_each_library_has_a_range_that_holds_its_pins_and_tests_for_its_lowest(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tools")
    import lowest
    import version_ranges

    def listed(*names):
        text = "\n".join((ROOT / "requirements" / name).read_text() for name in names)
        lines = filter(None, (line.partition("#")[0].strip() for line in text.splitlines()))
        return list(map(Requirement, lines))

    ranges = {canonicalize_name(name): each for name, each in version_ranges.ranges().items()}
    assert {canonicalize_name(each.name) for each in listed("run.in", "extras.in")} <= set(ranges)
    assert set(lowest.TESTS) == {name for name, low in version_ranges.lowest().items() if low}
    assert len(lowest.TESTS) == len(ranges)
    for pin in listed("versions.txt"):
        if pin.name in ranges:
            (exact,) = pin.specifier
            assert exact.version in Requirement(ranges[pin.name]).specifier, pin


@pytest.mark.parametrize("name", ["docker/Dockerfile", ".github/workflows/jazzy.yaml"])
def test_on_jazzy_pip_brings_viser_and_keeps_to_the_ranges(name):
    text = (ROOT / name).read_text().split("FROM base")[0]
    lines = re.findall(r"pip install (?:--\S+ )*([\w ]+)", text)
    installed = set(" ".join(lines).split())
    assert "viser" in installed
    (pattern,) = re.findall(r'grep -E "(.*)" \S*ranges.txt', text)
    kept = subprocess.check_output(["grep", "-E", pattern, ROOT / "tools/ranges.txt"], text=True)
    by_rosdep = {"control", "rosbags"}
    assert {line.partition(">=")[0] for line in kept.splitlines()} == installed | by_rosdep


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
def test_a_wheel_from_the_git_url_needs_no_compiler_until_a_live_run(tmp_path):
    # Compiling every library to bytecode would take longer than all the rest.
    full = clean_environment() | {"PIP_COMPILE": "0", "XDG_CACHE_HOME": str(tmp_path / "cache")}
    full |= {"UV_CACHE_DIR": os.path.expanduser("~/.cache/uv"), "IPYTHONDIR": str(tmp_path)}
    (tools := tmp_path / "bin").mkdir()
    for name in ("git", "nice"):
        (tools / name).symlink_to(shutil.which(name))
    bare = full | {"PATH": str(tools)}

    def call(*command, environment=bare, status=0):
        done = subprocess.run(
            command, env=environment, cwd=tmp_path, capture_output=True, text=True,
            stdin=subprocess.DEVNULL,
        )  # fmt: skip
        assert done.returncode == status, done.stdout[-3000:] + done.stderr[-3000:]
        return done.stderr if status else done.stdout

    call(os.path.realpath(sys.executable), "-m", "venv", "clean")
    pip, python, twipr = (tmp_path / "clean/bin" / name for name in ("pip", "python", "twipr"))
    call("nice", pip, "wheel", "--no-deps", f"git+{ROOT.as_uri()}")
    (wheel,) = tmp_path.glob("twipr-*-py3-none-any.whl")
    # uv has most of the libraries in its cache, and saves a minute.
    uv = ROOT / ".venv/bin/uv"
    install = (
        [uv, "pip", "install", "--no-config", "--python=clean"] if uv.exists() else [pip, "install"]
    )
    call("nice", *install, wheel, "nbclient", "ipykernel")
    assert "all of it works" in call("nice", python, ROOT / "tools/try_install.py")
    paper = "--controller=paper"  # The default would take half a minute more to compile.
    bench = json.loads(call(twipr, "bench", paper, "--json", "--trials=1", "--duration=1"))
    assert bench["provenance"]["commit"] == call("git", "-C", ROOT, "rev-parse", "HEAD").strip()
    script = """if True:
        import importlib.resources, twipr
        assert importlib.resources.files(twipr).joinpath("py.typed").is_file()
        from twipr_controller.observer.tuning import load_tuning
        assert load_tuning({})"""
    call(python, "-c", script)

    assert "builds ROS messages, which needs a C" in call(twipr, "run", status=2)
    call(twipr, "run", paper, "--duration=2", "--out=run", environment=full)
    assert json.loads((tmp_path / "run/summary.json").read_text())["outcome"] == "completed"
    assert (tmp_path / "run/report.html").exists()
    # From now on the messages come from the user's cache.
    call(
        twipr,
        "exec",
        python,
        "-c",
        "from twipr_msgs.msg import State; State.__import_type_support__()",
    )


@pytest.mark.parametrize(
    ("system", "way"), [("Windows", "wsl --install"), ("Darwin", "Docker"), ("Linux", "Jazzy")]
)
def test_without_ros_a_live_run_names_the_shortest_way(system, way, monkeypatch, capsys):
    monkeypatch.setattr(ros_install.platform, "system", lambda: system)
    monkeypatch.setattr(ros_install.importlib.util, "find_spec", lambda _: None)
    assert cli.main(["run"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert way in line and "twipr simulate" in line


def test_a_sourced_ros_is_used_in_place_of_the_wheels(monkeypatch):
    wheels = f"{Path(sys.prefix).resolve()}/lib"
    monkeypatch.setenv("ROS_DISTRO", "jazzy")
    monkeypatch.setenv("LD_LIBRARY_PATH", f"{wheels}:/opt/ros/jazzy/lib")
    monkeypatch.setenv("AMENT_PREFIX_PATH", "/opt/ros/jazzy")
    found = ros_install._environment()
    assert found["LD_LIBRARY_PATH"] == "/opt/ros/jazzy/lib"
    assert found["AMENT_PREFIX_PATH"] == "/opt/ros/jazzy"


@pytest.mark.parametrize("is_set_up", [False, True])
def test_help_installs_nothing(is_set_up, workspace, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(workspace, "VENV", tmp_path)
    monkeypatch.setattr(workspace, "prepare", lambda **_: pytest.fail("it set twipr up"))
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(os, "execve", lambda _, words, __: sys.exit(print(*words[-2:])))
    if is_set_up:
        (tmp_path / "packages.stamp").touch()
    with pytest.raises(SystemExit):
        workspace.main(["learn", "--help"])
    assert ("learn --help" if is_set_up else "train a policy") in capsys.readouterr().out


def test_the_kernels_are_compiled_again_when_a_constant_of_the_agent_changes(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tools")
    sources = importlib.import_module("workspace").kernel_sources()
    for name in ("twipr_brick/guard.py", "engine/state.py", "robot/indices.py", "robot/motion.py"):
        assert any(each.endswith(name) for each in sources), name
    assert not any(each.endswith("report/svg.py") for each in sources)
