"""Which DDS settings our nodes get, and when a launch starts a process again."""

import contextlib
import os
import re
import socket
import subprocess
from pathlib import Path

import pytest

from twipr_bringup import transport
from twipr_bringup.deployment import Deployment
from twipr_bringup.live.domain import Domain
from twipr_bringup.live.probe import PATIENCE, Probe
from twipr_bringup.live.watch import START_TIME
from twipr_bringup.process import python_command
from twipr_bringup.restarts import Restarts
from twipr_bringup.transport import PROFILE_FILE, RANGE
from twipr_common.settings import InputError


@pytest.mark.parametrize(
    "own", [{PROFILE_FILE: "mine.xml"}, {"RMW_IMPLEMENTATION": "rmw_cyclonedds_cpp"}], ids=str
)
def test_a_users_own_choice_stands_and_a_run_still_stays_on_the_machine(own, tmp_path):
    chosen = transport.on_this_machine(own)
    assert chosen[RANGE] == "LOCALHOST" and PROFILE_FILE not in chosen
    assert transport.for_launch(own, tmp_path) == {}


def test_a_launch_reaches_the_hosts_that_the_environment_names(tmp_path):
    for environment in ({}, {RANGE: "SUBNET"}, {RANGE: "LOCALHOST"}):
        assert transport.for_launch(environment, tmp_path)[PROFILE_FILE] == str(transport.PROFILE)
    chosen = transport.for_launch({"TWIPR_HOSTS": "10.0.0.0/24"}, tmp_path)
    assert chosen == {"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}
    with pytest.raises(InputError, match="cannot keep other hosts from the robot"):
        transport.for_launch({"RMW_IMPLEMENTATION": "rmw_zenoh_cpp"}, tmp_path)
    peers = {RANGE: "LOCALHOST", "ROS_STATIC_PEERS": "10.0.0.7;10.0.0.8"}
    text = Path(transport.for_launch(peers, tmp_path)[PROFILE_FILE]).read_text()
    assert "10.0.0.7" in text and "10.0.0.8" in text and "WhiteList" not in text
    assert "<leaseDuration>" not in text
    assert transport.for_launch({"ROS_DISCOVERY_SERVER": "10.0.0.7"}, tmp_path) == {}


def test_a_node_announces_a_lease_that_outlasts_a_stalled_machine():
    with (
        contextlib.closing(Domain()) as domain,
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as peer,
    ):
        peer.bind(("127.0.0.1", 7410 + 250 * domain.number + 2 * 40))  # That of participant 40.
        peer.settimeout(PATIENCE)
        with contextlib.closing(Probe(domain.number)):
            announcement = peer.recv(4096)
    # RTPS's parameter 2, of 8 bytes: seconds, and a fraction.
    (seconds,) = re.findall(rb"\x02\x00\x08\x00(.{4})\0{4}", announcement, re.DOTALL)
    assert int.from_bytes(seconds, "little") > START_TIME


def test_a_peers_name_is_resolved_or_refused(tmp_path, monkeypatch):
    def resolve(name):
        if name != "lab-pc":
            raise socket.gaierror(socket.EAI_NONAME, "unknown")
        return "192.0.2.7"

    monkeypatch.setattr(socket, "gethostbyname", resolve)
    named = {RANGE: "LOCALHOST", "ROS_STATIC_PEERS": "lab-pc; "}
    text = Path(transport.for_launch(named, tmp_path)[PROFILE_FILE]).read_text()
    assert "<address>192.0.2.7<" in text and "<useBuiltinTransports>false" in text
    with pytest.raises(InputError, match="ROS_STATIC_PEERS names 'lab-cp'"):
        transport.for_launch({"ROS_STATIC_PEERS": "lab-cp"}, tmp_path)


def test_localhost_only_answers_no_other_host_and_off_is_refused(tmp_path):
    only = {"ROS_LOCALHOST_ONLY": "1", "ROS_STATIC_PEERS": "192.0.2.7"}
    assert transport.for_launch(only, tmp_path)[PROFILE_FILE] == str(transport.PROFILE)
    with pytest.raises(InputError, match="is OFF"):
        transport.for_launch({RANGE: "OFF"}, tmp_path)


def test_restarts_end_where_another_try_is_pointless():
    assert "input" in Restarts().refusal(2, 1.0) and "login" in Restarts().refusal(255, 1.0)
    crashing, cut_off = Restarts(), Restarts()
    assert [bool(crashing.refusal(-9, 3.0)) for _ in range(6)] == [False] * 5 + [True]
    assert not any(cut_off.refusal(255, seconds) for seconds in (600, 1, 1, 600, 1, 1, 600, 1))


@pytest.mark.parametrize(("error", "shown"), [("KeyboardInterrupt", False), ("KeyError", True)])
def test_an_interrupted_start_shows_no_traceback(error, shown, tmp_path):
    (tmp_path / "starting.py").write_text(f"raise {error}")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(python_command("starting"), env=environment, capture_output=True)
    assert done.returncode and (b"Traceback" in done.stderr) == shown


def test_the_model_reaches_the_outputs(tmp_path):
    (model := tmp_path / "big.yaml").write_text("wheel_radius: 0.04")
    for given, described in (({}, str(model)), ({"plant": "ideal"}, "ideal")):
        processes = Deployment({"model": str(model), **given}, tmp_path).robot_side()
        assert processes[-1].parameters == {"plant": described}
