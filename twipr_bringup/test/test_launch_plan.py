"""What the launch files make of their arguments, without `launch`."""

import ast
from pathlib import Path

import pytest

from twipr_bringup import transport
from twipr_bringup.deployment import DEPLOYMENT_SETTINGS
from twipr_bringup.launch_plan import LAUNCH_SETTINGS, plan_launch
from twipr_common.settings import InputError

SETTINGS = DEPLOYMENT_SETTINGS + LAUNCH_SETTINGS


@pytest.fixture
def plan(tmp_path):
    def plan(name, file=None, defaults=False, **arguments):
        source = Path(__file__).parents[1] / "launch" / f"{name}.launch.py"
        call = ast.parse(source.read_text()).body[-1].body[-1].value
        left_out = ast.literal_eval(call.keywords[0].value) if call.keywords else ()
        declared = {each.name: each.default_text for each in SETTINGS if each.name not in left_out}
        if file is not None:
            (tmp_path / "own.yaml").write_text(file)
            arguments["params_file"] = str(tmp_path / "own.yaml")
        arguments = (declared if defaults else {}) | arguments
        return plan_launch(arguments, declared, ast.literal_eval(call.args[0]), "", {}, tmp_path)

    return plan


def nodes(plan):
    return {process.name: process.parameters for process in plan.processes}


def test_sim_stays_on_this_machine_and_each_launch_says_who_can_reach_it(plan):
    assert plan("sim").environment[transport.PROFILE_FILE] == str(transport.PROFILE)
    for name in ("sim", "robot", "host"):
        assert plan(name).notes[0].startswith("only this computer can reach these nodes")


def test_only_the_page_of_a_robot_that_is_known_to_be_simulated_needs_no_secret(plan):
    pytest.importorskip("viser")
    assert nodes(plan("sim", view="true"))["view"]["simulated"]
    assert not nodes(plan("host", view="true"))["view"]["simulated"]


@pytest.mark.parametrize("name", ["sim", "robot", "host"])
def test_a_parent_may_hand_on_every_default(name, plan):
    handed = plan(name, defaults=True)
    assert not handed.warnings and nodes(handed).keys() == nodes(plan(name)).keys()


@pytest.mark.parametrize(
    ("name", "arguments", "warning"),
    [
        ("sim", {"view": "false", "view_port": "9000"}, "no page gets view_port"),
        ("sim", {"perod_ms": "20"}, "did you mean 'period_ms'"),
        ("host", {"plant": "ideal"}, "give it as model"),
        ("host", {"engine": "mujoco"}, "argument of robot.launch.py"),
        ("robot", {"period_ms": "20"}, "none gets period_ms"),
        ("robot", {"robot": "127.0.0.1", "ncsbench_robot": "true", "seed": "3"}, "none gets seed"),
        ("robot", {"robot": "127.0.0.1", "ncsbench_robot": "1", "channel": "wifi"}, "channel is"),
        ("host", {"file": "/**: {ros__parameters: {horizn: 3}}"}, "takes horizn under /**"),
        ("host", {"file": "driver: {ros__parameters: {port: 3}}"}, "takes port under /driver"),
    ],
)
def test_what_has_no_effect_is_named(name, arguments, warning, plan):
    planned = plan(name, **arguments)
    assert [warning in text for text in planned.warnings] == [True]
    assert "view" not in nodes(planned)


def test_the_host_takes_a_model_without_comparing_it_to_an_ev3(plan, tmp_path):
    (model := tmp_path / "mine.yaml").write_text("rest_pitch: -0.5")
    planned = plan("host", model=str(model), experiment="balance", duration="9")
    assert not planned.warnings and nodes(planned)["controller"]["model"] == str(model)


def test_a_host_with_nothing_to_start_is_refused_but_may_record(plan, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="nothing to start"):
        plan("host", mode="local", record="no")
    monkeypatch.chdir(tmp_path)
    planned = plan("host", mode="local", record="true")
    place = planned.notes[-1].removeprefix("the results go to ")
    assert Path(place).parent == tmp_path and f"--output={place}" in planned.processes[0].command


FILE = """
/**:
  ros__parameters: {period_ms: 20, horizon: 5, mode: local}
/*/driver:
  ros__parameters: {autostart: false}
robot2:
  controller:
    ros__parameters: {input_weights: [1e3, 2], horizon: 6, use_sim_time: true}
"""


def test_a_params_file_overrides_defaults_and_arguments_override_it(plan):
    planned = plan("robot", FILE, robots="2", period_ms="35")
    first, second = (nodes(planned)[f"robot{number}/controller"] for number in (1, 2))
    assert (first["period_ms"], first["horizon"], second["horizon"]) == (35, 5, 6)
    assert second["input_weights"] == (1000, 2) and "input_weights" not in first
    assert second["use_sim_time"] is True and "use_sim_time" not in first
    assert nodes(planned)["robot1/driver"]["autostart"] is False and not planned.warnings


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ("", "expected a node's name"),
        ("horizon: 3", "expected a node's name"),
        ("a:\n  b: [\n", "own.yaml:3: not valid YAML"),
        ("/**: {ros__parameters: {horizon: far}}", "horizon must be a number"),
        ("/robot2/controller: {ros__parameters: {mode: local}}", "the same mode"),
    ],
)
def test_a_bad_params_file_is_refused(file, cause, plan):
    with pytest.raises(InputError, match=cause):
        plan("sim", file, robots="2")


def test_every_node_gets_the_log_level_and_the_clock(plan):
    _, *planned = plan("sim", namespace="lab", log_level="WARN", use_sim_time="true").processes
    assert [each.command[-1] for each in planned] == [
        f"lab.{role}:=warn" for role in ("driver", "outputs", "controller")
    ]
    assert all(each.parameters["use_sim_time"] for each in planned)


def test_the_robots_side_leaves_a_late_outage_to_the_hosts_duration(plan):
    assert "driver" in nodes(plan("robot", channel="outage:2:100"))
    with pytest.raises(InputError, match="has no effect"):
        plan("sim", channel="outage:2:100")
