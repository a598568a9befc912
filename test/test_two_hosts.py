"""Both layouts across a really lossy hop, between two network namespaces of the test's own."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import pytest

from twipr_brick import messages
from twipr_bringup import transport
from twipr_bringup.deployment import Deployment
from twipr_bringup.live.probe import wait_for
from twipr_bringup.live.supervisor import command_line

ADDRESSES = {"robot": "192.0.2.1", "host": "192.0.2.2"}
FAKETIME = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
LISTENER = """
import json, rclpy
from twipr_msgs.msg import Telemetry
rclpy.init()
node = rclpy.create_node("listener")
names = "time phase reason source lost filtered_pitch standby_total".split()
def show(row):
    values = {name: getattr(row, name) for name in names}
    print(json.dumps(values | {"stamp": row.header.stamp.sec}), flush=True)
node.create_subscription(Telemetry, "telemetry", show, 1000)
rclpy.spin(node)
"""


class Network:
    def __init__(self, stack, folder):
        self.stack, self.folder = stack, folder
        self.names = {side: f"twipr-{os.getpid()}-{side}" for side in ADDRESSES}
        for name in self.names.values():
            if subprocess.run(["ip", "netns", "add", name], capture_output=True).returncode:
                pytest.skip("network namespaces are not permitted here")
            stack.callback(subprocess.run, ["ip", "netns", "delete", name])
        self.call("robot", f"ip link add hop type veth peer name hop netns {self.names['host']}")
        for side, address in ADDRESSES.items():
            self.call(side, f"ip address add {address}/24 dev hop")
            self.call(side, "ip link set hop up multicast off")
            self.call(side, "ip link set lo up")
        for side in ADDRESSES:
            self.await_link(side, "hop")

    def await_link(self, side, name):
        """The kernel takes up to a second, and Fast DDS overlooks an interface that is not up."""
        show = [*self.inside(side), "ip", "link", "show", name]
        wait_for(lambda: b"state UP" in subprocess.check_output(show), "link")

    def add_stranger(self, robots_address, own_address):
        """A third host, on another link to the robot, with multicast."""
        name = self.names["stranger"] = f"twipr-{os.getpid()}-stranger"
        subprocess.run(["ip", "netns", "add", name], check=True)
        self.stack.callback(subprocess.run, ["ip", "netns", "delete", name])
        self.call("robot", f"ip link add class type veth peer name class netns {name}")
        self.call("stranger", "ip link set lo up")
        for side, address in (("robot", robots_address), ("stranger", own_address)):
            self.call(side, f"ip address add {address}/24 dev class")
            self.call(side, "ip link set class up")
        for side in ("robot", "stranger"):
            self.await_link(side, "class")

    def inside(self, side):
        return ["ip", "netns", "exec", self.names[side]]

    def call(self, side, command, text=None):
        subprocess.run([*self.inside(side), *command.split()], input=text, text=True, check=True)

    def lose(self, percent):
        chance = f"numgen random mod 100 < {percent}" if percent < 100 else ""
        rules = f"""
            flush ruleset
            table ip hop {{
                chain in {{
                    type filter hook input priority 0;
                    iifname hop ip daddr 224.0.0.0/4 drop
                    iifname hop {chance} drop
                }}
            }}
        """
        for side in ADDRESSES:
            self.call(side, "nft -f -", rules)

    def start(self, side, command, environment, **options):
        # Two hosts share no memory. If these did, Fast DDS's segments would clash by name.
        (memory := self.folder / f"{side}-memory").mkdir(exist_ok=True)
        apart = ["sh", "-c", 'mount --bind "$0" /dev/shm && exec "$@"', memory]
        command = [*self.inside(side), *apart, *command]
        process = subprocess.Popen(command, env=environment, **options)
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process


def over_udp(deployment):
    """A stock brick: only the agent is on the robot."""
    agent, driver, _ = deployment.robot_side()
    address = ADDRESSES["robot"]
    agent = replace(agent, command=(*agent.command, f"address={address}"))
    driver = replace(driver, parameters={**driver.parameters, "address": address})
    return {"robot": [agent], "host": [driver, *deployment.host_side()]}, "host"


def over_dds(deployment):
    """A computer on the robot: what robot.launch.py and host.launch.py start."""
    return {"robot": deployment.robot_side()[:2], "host": deployment.host_side()}, "robot"


@pytest.mark.live
@pytest.mark.skipif(
    not (shutil.which("ip") and shutil.which("nft") and FAKETIME),
    reason="needs iproute2, nftables and faketime",
)
@pytest.mark.parametrize("layout", [over_udp, over_dds])
def test_it_balances_through_loss_a_partition_and_jumping_clocks(layout, tmp_path):
    sides, driver_side = layout(Deployment({"channel": "ideal", "experiment": "drive"}, tmp_path))
    clocks = {side: tmp_path / f"{side}-clock" for side in ADDRESSES}
    rows = []

    def set_clock(side, offset):
        (tmp_path / "draft").write_text(offset)
        (tmp_path / "draft").replace(clocks[side])

    def environment(side):
        peers = [address for other, address in ADDRESSES.items() if other != side]
        users = {
            "ROS_DOMAIN_ID": "7",
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
            "ROS_STATIC_PEERS": peers[0] if layout is over_dds else "",
        }
        (tmp_path / side).mkdir(exist_ok=True)
        launched = transport.for_launch(users, tmp_path / side)
        return (
            os.environ
            | users
            | launched
            | {
                "LD_PRELOAD": str(FAKETIME),
                "FAKETIME_TIMESTAMP_FILE": str(clocks[side]),
                "FAKETIME_CACHE_DURATION": "1",
                "FAKETIME_DONT_FAKE_MONOTONIC": "1",
                "FAKETIME_FORCE_MONOTONIC_FIX": "0",
                "NO_FAKE_STAT": "1",
            }
        )

    def networked_for(cycles, what):
        start = len(rows)

        def enough():
            fresh = [row for row in rows[start:] if row["source"] == messages.NETWORK]
            assert not rows or not rows[-1]["reason"], f"{what}: it stopped"
            return len(fresh) >= cycles and fresh

        return wait_for(enough, f"networked control {what}")

    with contextlib.ExitStack() as stack:
        network = Network(stack, tmp_path)
        network.lose(10)
        for side, processes in sides.items():
            set_clock(side, "+0")
            for process in processes:
                network.start(side, command_line(process), environment(side))
        plain = environment(driver_side) | {"LD_PRELOAD": ""}
        listener = network.start(
            driver_side, [sys.executable, "-c", LISTENER], plain, stdout=subprocess.PIPE
        )
        threading.Thread(target=lambda: rows.extend(map(json.loads, listener.stdout))).start()

        lossy = networked_for(150, "under loss")
        assert any(row["lost"] for row in lossy)

        before = rows[-1]["standby_total"]
        network.lose(100)
        time.sleep(3)
        network.lose(10)
        networked_for(60, "after the partition")
        assert rows[-1]["standby_total"] > before + 20

        for side, offset in (("robot", "-3600"), ("host", "+3600")):
            set_clock(side, offset)
            networked_for(100, f"after the {side}'s clock jumped")
    assert abs(rows[-1]["stamp"] - rows[0]["stamp"]) > 3000
    balancing = [row for row in rows if row["phase"] == messages.BALANCING]
    assert max(abs(row["filtered_pitch"]) for row in balancing) < 0.3


COMMANDER = """
import sys, rclpy
from geometry_msgs.msg import Twist
rclpy.init()
node, twist = rclpy.create_node("commander"), Twist()
publisher, twist.linear.x = node.create_publisher(Twist, "cmd_vel", 1), float(sys.argv[1])
node.create_timer(0.05, lambda: publisher.publish(twist))
rclpy.spin(node)
"""
# Our nodes' base class, and a plain node in a process of its own to show who is calling.
HEARER = """
import sys, rclpy
from geometry_msgs.msg import Twist
from twipr_common.ros.nodes import TwiprNode
from twipr_common.specification import Specification
rclpy.init()
node = TwiprNode("ours", Specification) if sys.argv[1] == "ours" else rclpy.create_node("plain")
node.create_subscription(Twist, "cmd_vel", lambda twist: print(int(twist.linear.x), flush=True), 9)
rclpy.spin(node)
"""
OWN_TOOL, NAMED_HOST, STRANGER = "123"


@pytest.mark.live
@pytest.mark.skipif(not shutil.which("ip"), reason="needs iproute2")
@pytest.mark.parametrize(
    ("users", "let_in"),
    [
        ({}, {OWN_TOOL}),
        ({"ROS_STATIC_PEERS": ADDRESSES["host"]}, {OWN_TOOL, NAMED_HOST}),
        ({"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}, {OWN_TOOL}),
        ({"TWIPR_HOSTS": "192.0.2.0/24"}, {OWN_TOOL, NAMED_HOST}),
    ],
    ids=["default", "a peer", "the user's own DDS settings", "a network"],
)
def test_only_this_computer_and_named_hosts_command_the_robot(users, let_in, tmp_path):
    plain = {name: os.environ[name] for name in os.environ if not name.startswith(("ROS_", "FAST"))}
    plain |= {transport.RANGE: "SUBNET"}  # As a sourced Jazzy has it.
    ours = plain | users | transport.for_launch(plain | users, tmp_path)
    with contextlib.ExitStack() as stack:
        network = Network(stack, tmp_path)
        network.add_stranger("198.51.100.1", "198.51.100.2")
        for side, number, peer in (
            ("robot", OWN_TOOL, ""),
            ("host", NAMED_HOST, ADDRESSES["robot"]),
            ("stranger", STRANGER, "198.51.100.1"),
        ):
            command = [sys.executable, "-c", COMMANDER, number]
            network.start(side, command, plain | {"ROS_STATIC_PEERS": peer})
        for name, environment in (("ours", ours), ("plain", plain)):
            log = stack.enter_context((tmp_path / name).open("w"))
            network.start("robot", [sys.executable, "-c", HEARER, name], environment, stdout=log)

        def heard(name):
            return (tmp_path / name).read_text().split()

        wait_for(lambda: let_in <= set(heard("ours")), "command that is let in")
        calls = heard("plain").count(STRANGER) + 80  # Four seconds, to give discovery its chance.
        wait_for(lambda: heard("plain").count(STRANGER) > calls, "stranger at the plain node")
        assert set(heard("ours")) == let_in
