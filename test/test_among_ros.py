"""Our nodes beside other ROS processes, with shared files, and on a machine with a past."""

import contextlib
import json
import os
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, TwistStamped
from rcl_interfaces.msg import Log
from rclpy.qos import QoSProfile
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String

from twipr_bringup.deployment import Deployment
from twipr_bringup.live.domain import Domain
from twipr_bringup.live.observed_run import MODULES, ObservedRun
from twipr_bringup.live.probe import Probe, wait_for
from twipr_bringup.live.supervisor import Supervisor
from twipr_bringup.process import python_command
from twipr_bringup.transport import LOCAL_DISCOVERY, PROFILE_FILE
from twipr_common.ros.nodes import LATCHED_QOS, LOOP_QOS
from twipr_msgs.msg import ControlSequence, Program, State, Telemetry
from twipr_msgs.srv import Push

pytestmark = pytest.mark.live

TWIPR = Path(__file__).parents[1] / "twipr"
VISITOR = """if True:
    import rclpy
    from twipr_msgs.msg import Telemetry
    rclpy.init()
    node, heard = rclpy.create_node("visitor"), []
    node.create_subscription(Telemetry, "/telemetry", heard.append, 1)
    while not heard:
        rclpy.spin_once(node)"""


def test_visitors_hear_it_and_an_idle_publisher_blocks_no_other(tmp_path):
    with ObservedRun(["--experiment=drive", "--channel=ideal"], tmp_path / "run") as run:
        run.until_time(0.5)
        plain = {name: value for name, value in os.environ.items() if name != PROFILE_FILE}
        plain |= LOCAL_DISCOVERY | {"ROS_DOMAIN_ID": str(run.domain)}
        for _ in range(3):
            subprocess.run([sys.executable, "-c", VISITOR], env=plain, check=True, timeout=120)
        for role in MODULES:  # Shared memory is what a visitor can stall.
            assert "/dev/shm/fastrtps" not in Path(f"/proc/{run.pid(role)}/maps").read_text()

        with contextlib.closing(Probe(run.domain)) as other:
            kinds = {run.probe: Twist, other: TwistStamped}
            publishers = {
                kind: probe.node.create_publisher(kind, "/cmd_vel", 1)
                for probe, kind in kinds.items()
            }
            for kind, sign in ((TwistStamped, 1), (Twist, -1)):
                message = kind()
                getattr(message, "twist", message).linear.x = 0.054 * sign

                def drive(kind=kind, message=message, sign=sign):
                    publishers[kind].publish(message)
                    return run.telemetry[-1].reference_wheel_rate * sign > 1

                run.until(drive, f"driving by {kind.__name__}")


@contextlib.contextmanager
def started(tmp_path, command, *words):
    with contextlib.closing(Domain()) as domain, contextlib.closing(Probe(domain.number)) as probe:
        with (tmp_path / "log").open("w") as log:
            node = subprocess.Popen(
                [*command, "--ros-args", *words], env=os.environ | domain.environment, stderr=log
            )
        try:
            yield probe, lambda find: wait_for(lambda: find() or node.poll(), "the node")
        finally:
            node.terminate()
            assert node.wait(60) == 0, (tmp_path / "log").read_text()


def test_the_outputs_take_a_shared_file_a_clock_that_stands_and_a_remote_model(tmp_path):
    (tmp_path / "all.yaml").write_text(
        "/**:\n  ros__parameters:\n    use_sim_time: true\n    plannt: ideal\n"
        "    frames: []\n    laser: {range: 4.0}\n"
    )
    command = (*python_command(MODULES["outputs"]), "--ros-args", "--disable-stdout-logs")
    with started(tmp_path, command, "--params-file", tmp_path / "all.yaml") as (probe, until):
        reports = probe.collect(DiagnosticArray, "/diagnostics")
        descriptions = probe.collect(String, "/robot_description", LATCHED_QOS)
        publisher = probe.node.create_publisher(Program, "/program", LATCHED_QOS)
        publisher.publish(Program(wheel_radius=0.0412, track=0.1))
        until(lambda: len(reports) > 1 and descriptions and "0.0412" in descriptions[-1].data)
    warning = "twipr: warning: parameter 'plannt' is ignored; did you mean 'plant'?\n"
    assert (tmp_path / "log").read_text() == warning


def test_stamps_follow_the_clock_and_a_fall_reaches_rosout(tmp_path, monkeypatch):
    deployment = Deployment({"channel": "ideal", "experiment": "drive"}, tmp_path)
    simulator, *nodes = deployment.robot_side() + deployment.host_side()
    nodes = [replace(each, parameters=each.parameters | {"use_sim_time": True}) for each in nodes]
    with contextlib.ExitStack() as stack:
        domain = stack.enter_context(contextlib.closing(Domain()))
        probe = stack.enter_context(contextlib.closing(Probe(domain.number)))
        monkeypatch.setenv("ROS_DOMAIN_ID", str(domain.number))
        logged = probe.collect(
            Log, "/rosout", QoSProfile(depth=99, durability=LATCHED_QOS.durability)
        )
        stamped = [
            probe.collect(Telemetry, "/telemetry"),
            probe.collect(State, "/state", LOOP_QOS),
            probe.collect(DiagnosticArray, "/diagnostics"),
        ]
        stack.callback((supervisor := Supervisor()).stop)
        supervisor.start([simulator, *nodes])

        def said(text):
            return [line.level for line in logged if text in line.msg]

        wait_for(lambda: said("no /clock comes"), "warning of the clock")
        clock = Clock()
        clock.clock.sec = 42
        publisher = probe.node.create_publisher(Clock, "/clock", 1)

        def follow():
            publisher.publish(clock)
            return all(rows and rows[-1].header.stamp.sec == 42 for rows in stamped)

        wait_for(follow, "stamps of the clock")
        wait_for(lambda: said("balancing over the network"), "balancing")
        assert probe.call(Push, "/push", force=10.0, duration=0.5).success
        assert wait_for(lambda: said("fell: "), "fall") == [Log.ERROR]
        # `twipr run` starts these very processes, and has a panel of its own.
        assert supervisor.children[2].new_lines() == []


def test_the_controller_answers_without_rclpys_private_wait_set(tmp_path):
    start = """if True:
        import sys, types, twipr_controller.node, twipr_common.ros.nodes as nodes
        nodes.importlib = types.SimpleNamespace(import_module=lambda name: object())
        sys.exit(twipr_controller.node.main())"""
    (tmp_path / "own.yaml").write_text("/**:\n  ros__parameters:\n    state_weights: []\n")
    words = ("--params-file", tmp_path / "own.yaml")
    with started(tmp_path, [sys.executable, "-c", start], *words) as (probe, until):
        answers = probe.collect(ControlSequence, "/control_sequence", LOOP_QOS)
        publisher = probe.node.create_publisher(State, "/state", LOOP_QOS)
        until(lambda: publisher.publish(State(cycle=7)) or answers)
        assert answers[0].cycle == 7


def test_a_node_ends_quietly_while_its_executor_gathers_what_to_wait_for():
    script = """if True:
        import os, signal, sys, time
        from rclpy.callback_groups import CallbackGroup
        from twipr_common.ros.nodes import TwiprNode, run_node
        from twipr_common.specification import Specification

        class Slow(CallbackGroup):
            def can_execute(self, entity):
                os.kill(os.getpid(), signal.SIGTERM)
                time.sleep(0.4)
                return False

        def build():
            node = TwiprNode("slow", Specification)
            node.create_timer(1, print, Slow())
            return node

        sys.exit(run_node(build))"""
    with contextlib.closing(Domain()) as domain:
        environment = os.environ | domain.environment
        done = subprocess.run(
            [sys.executable, "-c", script], env=environment, capture_output=True, timeout=120
        )
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_probe_still_hears_after_a_publisher_went_under_its_executor():
    with contextlib.closing(Domain()) as domain, contextlib.closing(Probe(domain.number)) as probe:
        node, gone = probe.node, threading.Event()
        doomed = node.create_publisher(String, "/doomed", 1)
        event = doomed.event_handlers[0]
        add = event.add_to_wait_set

        def destroy_and_add(wait_set):
            node.destroy_publisher(doomed)
            gone.set()
            add(wait_set)

        event.add_to_wait_set = destroy_and_add
        wait_for(gone.is_set, "executor at the publisher")
        heard, publisher = probe.collect(String, "/news"), node.create_publisher(String, "/news", 1)
        assert wait_for(lambda: publisher.publish(String(data="a")) or heard, "news")[0].data == "a"


def test_a_run_works_on_a_machine_with_a_past(tmp_path):
    (tmp_path / "rclpy").mkdir()
    (tmp_path / "rclpy/__init__.py").write_text("raise ImportError('of another ROS')")
    past = {
        "ROS_DISCOVERY_SERVER": "127.0.0.1:9",
        "HOME": "/proc/none",
        "PYTHONPATH": str(tmp_path),
    }
    environment = {name: value for name, value in os.environ.items() if not name.startswith("ROS_")}
    words = [TWIPR, "run", "--duration=1", f"--out={tmp_path}/run"]
    done = subprocess.run(
        words, env=environment | past, capture_output=True, stdin=subprocess.DEVNULL
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert json.loads((tmp_path / "run/summary.json").read_text())["outcome"] == "completed"


def test_a_middleware_that_is_not_installed_is_named(tmp_path):
    environment = os.environ | {"RMW_IMPLEMENTATION": "rmw_gone_cpp"}
    done = subprocess.run(
        [TWIPR, "run"], env=environment, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 2 and not list(tmp_path.iterdir())
    assert done.stderr.startswith("twipr: RMW_IMPLEMENTATION is") and done.stderr.count("\n") == 1


def test_numba_loads_beside_an_old_coverage(tmp_path):
    (tmp_path / "coverage.py").write_text("__version__ = '7.4.4'")
    check = (
        "import twipr_simulation.robot.physics, coverage; assert coverage.__version__ == '7.4.4'"
    )
    subprocess.run([sys.executable, "-c", check], cwd=tmp_path, check=True)
