"""`twipr run` as users meet it: real processes, real DDS, a real bag."""

import json
import math
import os
import pty
import random
import re
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter
from rosbags.highlevel import AnyReader
from sensor_msgs.msg import BatteryState, Imu, JointState
from std_msgs.msg import String
from std_srvs.srv import Trigger

from twipr.recordings.as_channel import trace_of
from twipr.recordings.readers import read_recordings
from twipr.sweeps.lockstep import run_trial
from twipr_bringup.faults.campaign import motor_problems, try_fault
from twipr_bringup.faults.catalogue import FAULTS, flood_driver
from twipr_bringup.live.domain import LOCAL_DISCOVERY
from twipr_bringup.live.observed_run import ObservedRun, command_of
from twipr_bringup.live.probe import wait_for
from twipr_bringup.process import python_command
from twipr_common.ros.nodes import LATCHED_QOS, LOOP_QOS
from twipr_controller.responder import Responder
from twipr_msgs.msg import ControlSequence, Telemetry
from twipr_msgs.srv import Push
from twipr_simulation.world import load_world

pytestmark = pytest.mark.live
TWIPR = python_command("twipr_bringup.cli")
EXAMPLE = Path(__file__).parents[1] / "examples/my_controller.py"


def assert_lockstep_applies_the_same_voltages(folder, settings):
    (recording,) = read_recordings(folder)
    live = recording.balancing()
    replay = (
        {} if settings.get("mode") == "local" else {"open_channel": lambda _: trace_of(recording)}
    )
    again = run_trial(Responder(settings), load_world({"seed": 7}, **replay)).balancing()
    assert len(live) == len(again) > 100
    for column in ("voltage_left", "voltage_right", "true_pitch"):
        np.testing.assert_array_equal(live[column], again[column])


def test_a_run_leaves_its_three_results_and_lockstep_repeats_it(tmp_path):
    flags = ["--duration=6", "--seed=7", "--channel=wifi+loss:0.1:both"]
    with ObservedRun(flags, tmp_path / "a run: 'one'") as run:
        assert run.finish() == 0, run.output
        assert not run.survivors()
    summary = run.summary
    assert (summary["outcome"], summary["cycles"]) == ("completed", 171)
    assert summary["lost"] > 10 and summary["round_trip_ms"]["p50"] > 15
    assert summary["config"]["controller"] == "observer"
    assert re.search(r"balancing [\d.]+/6 s, pitch .* lost \d+", run.output)
    assert "\x1b" not in run.output
    assert "RMSE" in (run.out / "report.html").read_text()
    with AnyReader([run.out / "bag"]) as bag:
        counts = {name: topic.msgcount for name, topic in bag.topics.items()}
    assert all(counts[f"/{name}"] > 50 for name in ("state", "control_sequence", "odom"))
    assert_lockstep_applies_the_same_voltages(run.out, {"duration": 6})


def test_two_runs_at_once_do_not_hear_each_other(tmp_path):
    settings = [{"mode": "local"}, {"controller": f"{EXAMPLE}:PredictiveLqr"}]
    runs = [
        subprocess.Popen(
            [
                *TWIPR,
                "run",
                "--seed=7",
                "--duration=5",
                "--channel=ideal",
                f"--out={tmp_path}/{number}",
            ]
            + [f"--{name}={value}" for name, value in each.items()],
            env=os.environ | {"ROS_DOMAIN_ID": "215"},
            stdin=subprocess.DEVNULL,
        )
        for number, each in enumerate(settings)
    ]
    assert [run.wait(200) for run in runs] == [0, 0]
    for number, each in enumerate(settings):
        assert_lockstep_applies_the_same_voltages(tmp_path / str(number), each | {"duration": 5})


def test_one_robots_flood_and_fall_leave_the_fleet_alone(tmp_path):
    with ObservedRun(["--robots=2", "--channel=tdma", "--duration=12"], tmp_path / "run") as run:
        rows = run.probe.collect(Telemetry, "/robot2/telemetry")
        run.until(lambda: rows and rows[-1].time > 0, "balancing")
        flood_driver(run, random.Random(0), "/robot2")
        assert rows[-1].rejected > 10
        assert run.probe.call(Push, "/robot2/push", force=10.0, duration=0.5).success
        assert run.finish() == 1
    outcomes = {name: robot["outcome"] for name, robot in run.summary["robots"].items()}
    assert outcomes == {"robot1": "completed", "robot2": "fell"}
    assert run.summary["outcome"] == "fell"
    assert "robot1" in (run.out / "report.html").read_text()


@pytest.mark.xdist_group("one robot")
class TestOneRobotAmongRosTools:
    @pytest.fixture(scope="class")
    @staticmethod
    def run(tmp_path_factory):
        flags = ["--experiment=drive", "--channel=ideal", "--attempts=9"]
        with ObservedRun(flags, tmp_path_factory.mktemp("live") / "run") as run:
            run.until_time(1)
            yield run

    def test_standard_outputs(self, run):
        kinds = {
            "/joint_states": JointState, "/imu/data_raw": Imu, "/odom": Odometry,
            "/battery_state": BatteryState, "/diagnostics": DiagnosticArray,
        }  # fmt: skip
        heard = [run.probe.collect(kind, topic) for topic, kind in kinds.items()]
        heard.append(run.probe.collect(String, "/robot_description", LATCHED_QOS))
        run.until(lambda: all(heard), "every output")
        joints, imu, odometry, battery, diagnostics, description = (each[-1] for each in heard)
        assert len(joints.name) == 2
        for name in (*joints.name, imu.header.frame_id, odometry.child_frame_id):
            assert f'name="{name}"' in description.data
        assert imu.orientation_covariance[0] == imu.linear_acceleration_covariance[0] == -1
        assert battery.voltage == pytest.approx(8.087)
        parts = [status.name.split(": ")[-1] for status in diagnostics.status]
        assert parts == ["link", "loop", "battery", "gyro", "left motor", "right motor"]

    @pytest.mark.parametrize("kind", [TwistStamped, Twist])
    def test_cmd_vel_drives_it_and_times_out(self, run, kind):
        rows, odometry = run.telemetry, run.probe.collect(Odometry, "/odom")
        run.until(lambda: odometry, "odometry")
        message, start = kind(), rows[-1].true_wheel_angle
        getattr(message, "twist", message).linear.x = 0.054
        publisher = run.probe.node.create_publisher(kind, "/cmd_vel", 1)

        def drive():
            publisher.publish(message)
            return rows[-1].true_wheel_angle > start + 4

        run.until(drive, "driving")
        run.probe.node.destroy_publisher(publisher)
        assert max(row.reference_wheel_rate for row in rows) == pytest.approx(2)
        run.until(lambda: rows[-1].reference_wheel_rate == 0, "standstill")
        first, last = (odometry[at].pose.pose.position.x for at in (0, -1))
        assert last - first == pytest.approx(0.027 * (rows[-1].true_wheel_angle - start), abs=0.03)

    def test_weights_and_horizon_change_while_it_balances(self, run):
        def change(name, value):
            parameters = [Parameter(name, value=value).to_parameter_msg()]
            answer = run.probe.call(
                SetParameters, "/controller/set_parameters", parameters=parameters
            )
            return answer.results[0]

        sequences = run.probe.collect(ControlSequence, "/control_sequence", LOOP_QOS)
        assert change("horizon", 7.0).successful
        run.until(lambda: sequences and len(sequences[-1].left) == 8, "the new horizon")
        assert "state_weights needs" in change("state_weights", [1.0, 2.0]).reason
        assert "input_weights must be" in change("input_weights", [math.nan, 1.0]).reason
        assert not change("horizon", 64).successful
        assert not change("period_ms", 20).successful
        names = ["horizon", "state_weights"]
        kept = run.probe.call(GetParameters, "/controller/get_parameters", names=names).values
        assert (kept[0].double_value, list(kept[1].double_array_value)) == (7, [])
        assert change("input_weights", [2, 2]).successful
        run.until_time(run.telemetry[-1].time + 1)
        assert run.telemetry[-1].phase == Telemetry.BALANCING

    @pytest.mark.parametrize("role", ["controller", "driver"])
    def test_a_second_one_is_refused_by_name(self, run, role):
        first = run.pid(role)
        environment = os.environ | LOCAL_DISCOVERY | {"ROS_DOMAIN_ID": str(run.domain)}
        # Renamed, and for a driver out of the way, so that only the link can refuse it.
        aside = ["-r", "__node:=second", *(["-r", "__ns:=/aside"] if role == "driver" else [])]
        words = [word for word in command_of(first) if word != "__ns:=/"]
        words.remove("-r")
        second = subprocess.run(
            [*words, *aside], env=environment, capture_output=True, text=True, timeout=120
        )
        assert second.returncode == 2
        assert re.fullmatch(rf"twipr: refused: .* {role}@\S+:{first}\n", second.stderr)
        assert run.telemetry[-1].phase == Telemetry.BALANCING

    def test_it_stops_and_starts_again_by_service(self, run):
        rows, call = run.telemetry, run.probe.call
        assert "balancing" in call(Trigger, "/recalibrate").message
        assert "force must be" in call(Push, "/push", force=math.inf).message
        session = rows[-1].session
        assert call(Trigger, "/stop").success
        run.until(lambda: rows[-1].phase == Telemetry.IDLE, "the stop")
        assert (rows[-1].voltage_left, rows[-1].session) == (0, session)
        assert call(Trigger, "/start").success
        assert call(Trigger, "/recalibrate").success
        run.until(lambda: rows[-1].session == session + 2 and rows[-1].time > 1, "a new attempt")


def test_the_terminal_shows_a_panel_and_its_keys_drive(tmp_path):
    terminal, child_end = pty.openpty()
    process = subprocess.Popen(
        [
            "setsid",
            "--ctty",
            "--wait",
            *TWIPR,
            "run",
            "--experiment=drive",
            f"--out={tmp_path}/run",
        ],
        stdin=child_end,
        stdout=child_end,
        stderr=child_end,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "100"},
    )
    os.set_blocking(terminal, False)
    screen = bytearray()

    def shown(pattern):
        try:
            screen.extend(os.read(terminal, 1 << 16))
        except BlockingIOError:
            time.sleep(0.02)
        return re.search(pattern, screen.decode(errors="replace"))

    try:
        wait_for(lambda: shown("balancing"), "panel")
        os.write(terminal, b"w\x1b[Aa")
        wait_for(lambda: shown(r" 4\.\d/3600 s"), "driving")
        os.write(terminal, b"q")
        wait_for(lambda: shown("report: "), "end")
        assert process.wait(60) == 0
    finally:
        process.kill()
    assert shown("●") and shown("lost")
    assert json.loads((tmp_path / "run/summary.json").read_text())["outcome"] == "stopped"
    rows = read_recordings(tmp_path / "run")[0]
    assert rows["reference_wheel_rate"].max() == pytest.approx(2 * 0.02 / 0.027)
    assert rows["reference_yaw_rate"].max() == pytest.approx(0.25)


@pytest.mark.parametrize(
    "name",
    ["ctrl-c", "kill-controller", "kill-supervisor", "restart-controller", "restart-driver",
     "flood-driver", "full-disk"],
)  # fmt: skip
def test_the_short_fault_campaign(name):
    assert try_fault(next(fault for fault in FAULTS if fault.name == name), seed=1).problems == []


def test_the_campaign_notices_motors_that_stay_on():
    running = Telemetry(phase=Telemetry.BALANCING, voltage_left=3.0, true_pitch=0.9)
    assert len(list(motor_problems(FAULTS[0], [Telemetry(voltage_left=1.0), running]))) == 3
