"""The environment in which our nodes use DDS.

With Fast DDS's shared memory, a node can stall for 0.35 s when another process joins or leaves.
So ours use UDP alone. The discovery range LOCALHOST forces shared memory on, so a profile takes
its place. A user's own profile, or another middleware, is left as it is. Whichever it is, our
nodes hear only the hosts that `twipr_common.ros.reach` lets in.
"""

import ctypes
import os
import re
from collections.abc import Mapping
from pathlib import Path

from twipr_common.ros.reach import HOSTS, PEERS, check_confinable, named_hosts
from twipr_common.settings import InputError

PROFILE = Path(__file__).with_name("loopback.xml")
RANGE, PROFILE_FILE = "ROS_AUTOMATIC_DISCOVERY_RANGE", "FASTRTPS_DEFAULT_PROFILES_FILE"
LOCAL_DISCOVERY = {RANGE: "LOCALHOST", PEERS: "", HOSTS: ""}
# Each of these would send discovery elsewhere.
_CLEARED = dict.fromkeys(("ROS_DISCOVERY_SERVER", "ROS_SUPER_CLIENT", "ROS_LOCALHOST_ONLY"), "")
_USERS_CHOICES = (PROFILE_FILE, "FASTDDS_DEFAULT_PROFILES_FILE", "FASTDDS_BUILTIN_TRANSPORTS")
_PEER = "<locator><udpv4><address>{}</address></udpv4></locator>"


def _is_ours_to_choose(environment: Mapping[str, str]) -> bool:
    fast_dds = environment.get("RMW_IMPLEMENTATION", "") in ("", "rmw_fastrtps_cpp")
    chosen = {environment.get(name, "") for name in _USERS_CHOICES} - {"", str(PROFILE)}
    return fast_dds and not chosen and not os.path.exists("DEFAULT_FASTRTPS_PROFILES.xml")


def on_this_machine(environment: Mapping[str, str]) -> dict[str, str]:
    """The variables that keep a process's discovery on this machine."""
    own = {RANGE: "SYSTEM_DEFAULT", PROFILE_FILE: str(PROFILE)}
    return LOCAL_DISCOVERY | _CLEARED | (own if _is_ours_to_choose(environment) else {})


def describe_reach(environment: Mapping[str, str], single_host: bool) -> str:
    """Who can reach the nodes of a launch."""
    hosts = [str(each).removesuffix("/32") for each in named_hosts(environment)]
    who = " and ".join(filter(None, ("this computer", ", ".join(hosts))))
    text = f"only {who} can reach these nodes, in domain {environment.get('ROS_DOMAIN_ID') or 0}"
    return text + f"; for two hosts, each names the other in {PEERS}" * (not (hosts or single_host))


def for_launch(environment: Mapping[str, str], folder: Path) -> dict[str, str]:
    """The variables that reach the hosts which `environment` names, without shared memory."""
    if environment.get(RANGE) == "OFF":
        raise InputError(f"{RANGE} is OFF, so the nodes cannot find each other; use LOCALHOST")
    check_confinable(environment)
    hosts, peers = named_hosts(environment), named_hosts(environment, PEERS)
    if not _is_ours_to_choose(environment) or environment.get("ROS_DISCOVERY_SERVER"):
        return {}
    if not hosts:
        return on_this_machine(environment)
    if hosts != peers:  # Discovery calls no such host, so multicast must find it.
        return {"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}
    # The lease is the usual one here, so that a host which has gone is soon forgotten.
    text = re.sub(r"<(interfaceWhiteList|leaseDuration)>.*</\1>", "", PROFILE.read_text())
    addresses = [str(each.network_address) for each in peers]
    listed = "".join(map(_PEER.format, ["127.0.0.1", *addresses]))
    (path := folder / "peers.xml").write_text(text.replace(_PEER.format("127.0.0.1"), listed))
    return on_this_machine(environment) | {PROFILE_FILE: str(path), HOSTS: ";".join(addresses)}


def check_middleware(environment: Mapping[str, str]) -> None:
    """Say so now if RMW_IMPLEMENTATION names one that every node would fail to load."""
    if name := environment.get("RMW_IMPLEMENTATION"):
        try:
            ctypes.CDLL(f"lib{name}.so")
        except OSError:
            raise InputError(
                f"RMW_IMPLEMENTATION is {name!r}, which is not installed; unset that variable"
            ) from None
        check_confinable(environment)


def writable_logs(environment: Mapping[str, str], spare: Path) -> dict[str, str]:
    """Sends ROS's logs to the folder `spare`, if their usual one cannot be written."""
    home = environment.get("ROS_HOME") or "~/.ros"
    folder = os.path.expanduser(environment.get("ROS_LOG_DIR") or f"{home}/log")
    try:
        os.makedirs(folder, exist_ok=True)
        usable = bool(environment.get("HOME")) and os.access(folder, os.W_OK)
    except OSError:
        usable = False
    return {} if usable else {"ROS_LOG_DIR": str(spare)}
