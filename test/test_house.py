"""The tree against its own rules: imports, manifests, layouts, containers and the manual."""

import ast
import json
import re
import runpy
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from twipr.recordings.recording import COLUMNS, Recording
from twipr.statistics.metrics import summarise
from twipr.sweeps import grid
from twipr_brick import messages
from twipr_bringup import cli, viewers
from twipr_bringup.deployment import DEPLOYMENT_SETTINGS
from twipr_bringup.topics import recorded_topics
from twipr_controller import interface, settings
from twipr_msgs.msg import ControlSequence, Program, State, Telemetry

ROOT = Path(__file__).parents[1]
CONFIG = ROOT / "twipr_bringup/config"
PACKAGES = sorted(path.parent.name for path in ROOT.glob("twipr_*/setup.py"))
DEBIAN_MODULES = (
    "bs4",
    "joblib",
    "matplotlib",
    "numba",
    "numpy",
    "pandas",
    "psutil",
    "filelock",
    "rich",
    "scipy",
    "tqdm",
    "yaml",
)
ROSDEP_KEYS = {
    "control": "python-control-pip",
    "PIL": "python3-pil",
    "rosbags": "python3-rosbags-pip",
    "backports": "python3-rosbags-pip",  # These two codecs come with rosbags.
    "compression": "python3-rosbags-pip",  # In place of backports, from Python 3.14 on.
    "llvmlite": "python3-numba",
    "lz4": "python3-rosbags-pip",
    "twipr": "twipr_lab",
    **{name: f"python3-{name}" for name in DEBIAN_MODULES},
}
TOPICS = {topic.name: topic.type_name for topic in recorded_topics([""])}


def imports(folder):
    found = set()
    for path in folder.rglob("*.py"):
        if path.name == "setup.py" or "test" in path.relative_to(folder).parts[:-1]:
            continue
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                found |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                found.add(node.module.split(".")[0])
    return found - sys.stdlib_module_names


def declared(package, *more):
    manifest = ElementTree.parse(ROOT / package / "package.xml")
    return {each.text for tag in ("depend", "exec_depend", *more) for each in manifest.findall(tag)}


def needs(package):
    return {ROSDEP_KEYS.get(name, name) for name in imports(ROOT / package)} - {package}


@pytest.mark.parametrize("package", PACKAGES)
def test_package_xml_declares_what_is_imported_or_run_and_no_more(package):
    run = {
        "openssh-client",
        "ros2bag",
        "ros2launch",
        "rosbag2_storage_mcap",
        "rqt_plot",
        "python3-pip",
    }
    optional = {"tf2_msgs", "mujoco", "rqt_gui"}  # That comes with rqt_plot.
    optional |= {"distributed", "cloudpickle", "gymnasium", "viser", "websockets", "cma"}
    optional |= {"stable_baselines3"}
    optional |= {"fsspec", "mfusepy"}  # rosdep has no keys for them.
    assert (
        needs(package) - optional
        <= declared(package)
        <= needs(package) | run | optional | {"twipr_msgs"}
    )


@pytest.mark.parametrize("package", PACKAGES)
def test_a_packages_tests_import_only_the_siblings_that_it_declares(package):
    """`colcon test` puts no others on the path."""
    used = {ROSDEP_KEYS.get(name, name) for name in imports(ROOT / package / "test")}
    assert {name for name in used if name.startswith("twipr")} <= declared(
        package, "test_depend"
    ) | {package}


@pytest.mark.parametrize("package", PACKAGES)
def test_rosdep_gets_what_pip_builds_on_from_apt_first(package):
    keys = [
        each.text for each in ElementTree.parse(ROOT / package / "package.xml").iter("exec_depend")
    ]
    for place, key in enumerate(keys):
        if key.endswith("-pip") and key != "python3-pip":
            assert {f"python3-{name}" for name in ("pip", "numpy", "scipy", "matplotlib")} <= set(
                keys[:place]
            )


def test_the_promised_names_are_the_documented_ones():
    import twipr

    manual = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    assert [name for name in twipr.__all__ if not re.search(rf"`(twipr\.)?{name}\b", manual)] == []


def test_every_package_and_the_citation_have_one_version(capsys):
    import twipr

    with pytest.raises(SystemExit):
        cli.main(["--version"])
    found = {capsys.readouterr().out.removeprefix("twipr ").strip()}
    for pattern in ("twipr_*/package.xml", "twipr_*/setup.py", "pyproject.toml", "CITATION.cff"):
        for path in ROOT.glob(pattern):
            found.add(re.search(r'(?m)^\s*<?version[>=: "]+([\d.]+)', path.read_text())[1])
    assert found == {twipr.__version__}


def test_the_brick_needs_the_standard_library_alone():
    assert imports(ROOT / "twipr_brick/twipr_brick") == {"twipr_brick"}


def fields(message):
    return tuple(message.get_fields_and_field_types())


def test_the_messages_match_the_wire_and_the_controllers_view():
    assert fields(State) == ("header", *messages.Sample._fields, "controller")
    assert fields(Telemetry) == ("header", *COLUMNS)
    assert fields(Program) == ("header", "controller", *messages.Program._fields)
    assert set(interface.Sample.__annotations__) == set(messages.Sample._fields)
    for name in (*messages.PHASE_NAMES, *messages.SOURCE_NAMES):
        name = name.upper()
        assert getattr(State, name) == getattr(Telemetry, name) == getattr(messages, name)
    assert (settings.MAX_HORIZON + 1, settings.MAX_DELAY) == (
        messages.MAX_COLUMNS,
        messages.MAX_DELAY,
    )


def test_the_loop_messages_fit_one_frame():
    from rclpy.serialization import serialize_message

    row = [0.0] * messages.MAX_COLUMNS
    for message in (
        State(history=[0.0] * 5 * messages.HISTORY_LENGTH, controller="x" * 64),
        ControlSequence(left=row, right=row, controller="x" * 64),
    ):
        # An Ethernet frame, less the headers of IP, UDP and RTPS.
        assert len(serialize_message(message)) <= 1500 - 28 - 160


def test_every_topic_and_field_that_a_layout_names_exists():
    perspective = (CONFIG / "twipr.perspective").read_text()
    assert json.loads(perspective)["groups"]["pluginmanager"]
    juggler = ElementTree.parse(CONFIG / "twipr_plotjuggler.xml")
    for curves in (
        re.findall(r"'(/[\w/]+)'", perspective),
        [curve.get("name") for curve in juggler.iter("curve")],
        [word for word in viewers.plot_command([""]) if word.startswith("/telemetry/")],
    ):
        topics, names = zip(*(curve.rsplit("/", 1) for curve in curves), strict=True)
        assert {TOPICS[topic] for topic in topics} == {"twipr_msgs/msg/Telemetry"}
        assert {"filtered_pitch", "reference_yaw", "age"} <= set(names) <= set(fields(Telemetry))
    assert set(viewers.PLOTTED_OF_A_FLEET) <= set(fields(Telemetry))
    displays = yaml.safe_load((CONFIG / "twipr.rviz").read_text())["Visualization Manager"][
        "Displays"
    ]
    shown = [value["Value"] for each in displays for key, value in each.items() if "Topic" in key]
    assert [TOPICS[topic] for topic in shown] == ["std_msgs/msg/String", "nav_msgs/msg/Odometry"]


def test_ros2_bag_is_told_the_topics_and_their_qos(tmp_path):
    command = viewers.record_command(["/lab"], tmp_path, "")
    overrides = yaml.safe_load((tmp_path / "qos_overrides.yaml").read_text())
    assert set(command[command.index("--topics") + 1 :]) == set(overrides)
    assert overrides["/lab/state"]["reliability"] == "best_effort"
    assert overrides["/lab/program"]["durability"] == "transient_local"


@pytest.mark.parametrize(
    "command",
    [
        "hadolint docker/Dockerfile",
        "check-jsonschema --builtin-schema vendor.citation-file-format --force-filetype yaml "
        "CITATION.cff",
        "check-jsonschema --builtin-schema vendor.compose-spec docker/compose.yaml",
        "check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/jazzy.yaml",
    ],
)
def test_container_and_workflow_files_pass_their_linters(command):
    done = subprocess.run(command.split(), cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_images_hold_every_package_and_its_declared_dependencies():
    dockerfile = (ROOT / "docker/Dockerfile").read_text()
    packages = [path.parent.name for path in ROOT.glob("twipr_*/package.xml")]
    before, after = dockerfile.split("rosdep install")
    for package in packages:
        assert f"COPY {package}/package.xml src/{package}/\n" in before
        assert f"COPY {package} src/{package}\n" in after
    desktop = dockerfile.split("AS desktop")[1]
    for key in re.search(r'--skip-keys "(.*)"', dockerfile)[1].split():
        assert any(key in declared(package) for package in packages)
        from_pip = re.search(rf"pip install .* {key.removeprefix('python3-')}\b", before)
        assert from_pip or f"ros-jazzy-{key.replace('_', '-')}" in desktop
    known = {setting.name for setting in DEPLOYMENT_SETTINGS} | {"record"}
    for service in yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"].values():
        assert f"AS {service['build']['target']}\n" in dockerfile
        assert (ROOT / "twipr_bringup/launch" / service["command"][3]).exists()
        assert {word.split(":=")[0] for word in service["command"][4:]} <= known


def test_the_reference_is_the_codes():
    page = (ROOT / "docs/reference.md").read_text()
    assert runpy.run_path(ROOT / "tools/reference.py")["refreshed"](page) == page
    for name, type_name in TOPICS.items():
        assert re.search(rf"\| `/?{name[1:]}` \| `{type_name.replace('/msg', '')}`", page)
    (cell,) = grid.load_cells([{"controller": "paper", "duration": 0.1}], 1)
    for key in (*summarise(Recording("", {})), *next(grid.run_grid([cell], [0], 1))):
        assert f"`{key}`" in page


@pytest.mark.parametrize(
    "page", sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]), ids=lambda path: path.name
)
def test_a_page_links_to_files_and_shows_flags_that_exist(page, capsys):
    text = page.read_text()
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()
    for command, rest in re.findall(r"twipr (\w+)([^`\n#|]*)", text.replace("\\\n", "")):
        if command in cli.COMMANDS and command != "exec" and "--" in rest:
            with pytest.raises(SystemExit):
                cli.main([command, "--help"])
            flags = set(re.findall(r"--[\w-]+", capsys.readouterr().out))
            assert set(re.findall(r"--[\w-]+", rest)) <= flags, f"{command}{rest}"
