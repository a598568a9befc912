"""Which hosts a node hears: this computer, and those that the user names.

DDS answers whoever calls it, and the ROS wheels are built without its security. So the kernel drops
all other hosts' packets at the node's sockets, whatever profile or DDS the user has chosen.
"""

import contextlib
import ctypes
import ipaddress
import os
import re
import socket
import struct
from collections.abc import Iterator, Mapping, Sequence

from twipr_common.settings import InputError

PEERS = "ROS_STATIC_PEERS"
HOSTS = "TWIPR_HOSTS"  # Further hosts or whole networks, which discovery does not call.
_EVERYONE = ipaddress.IPv4Network("0.0.0.0/0")
_MOST_HOSTS = 80  # A jump in the filter spans 255 instructions.

# From linux/filter.h, linux/if_arp.h and linux/if_packet.h.
_SO_ATTACH_FILTER = 26
_LOAD_WORD, _LOAD_BYTE, _AND, _JUMP_IF_EQUAL, _RETURN = 0x20, 0x30, 0x54, 0x15, 0x06
_IP_HEADER, _PACKET_TYPE, _INTERFACE_TYPE = -0x100000, -0x1000 + 4, -0x1000 + 28
_OWN_MULTICAST, _LOOPBACK_INTERFACE = 5, 772


def _network(variable: str, name: str) -> ipaddress.IPv4Network:
    try:
        return ipaddress.IPv4Network(name if "/" in name else socket.gethostbyname(name), False)
    except (OSError, ValueError):
        raise InputError(
            f"{variable} names {name!r}, which has no IPv4 address; "
            "give addresses or host names, with ; between them"
        ) from None


def named_hosts(environment: Mapping[str, str], *variables: str) -> list[ipaddress.IPv4Network]:
    """Those in the given `variables`, or else in all that name hosts."""
    if environment.get("ROS_LOCALHOST_ONLY") == "1":
        return []
    found = {
        _network(variable, re.sub(r"^\w+:\[|\]?:\d+$|\]$", "", name.strip())): None  # No port.
        for variable in variables or (PEERS, HOSTS, "ROS_DISCOVERY_SERVER")
        for name in environment.get(variable, "").split(";")
        if name.strip()
    }
    hosts = [each for each in found if not each.is_loopback]
    if len(hosts) > _MOST_HOSTS:
        raise InputError(f"over {_MOST_HOSTS} hosts are named; give their network in {HOSTS}")
    return hosts


def check_confinable(environment: Mapping[str, str]) -> None:
    """Refuses middleware whose sockets the filter would miss, unless everyone is let in."""
    middleware = environment.get("RMW_IMPLEMENTATION") or "rmw_fastrtps"
    if not re.search("fastrtps|cyclone", middleware) and _EVERYONE not in named_hosts(environment):
        raise InputError(
            f"with RMW_IMPLEMENTATION {middleware!r}, twipr cannot keep other hosts from the "
            f"robot; unset it, or let all in with {HOSTS}={_EVERYONE}"
        )


def _filter(hosts: Sequence[ipaddress.IPv4Network]) -> bytes:
    """A program in classic BPF. Each test that holds jumps to the last instruction."""
    tests = [
        (_LOAD_WORD, _INTERFACE_TYPE, -1, _LOOPBACK_INTERFACE),
        (_LOAD_WORD, _PACKET_TYPE, -1, _OWN_MULTICAST),
        (_LOAD_BYTE, _IP_HEADER, 0xF0, 0x60),  # IPv6 jumps to the one before.
        *((_LOAD_WORD, _IP_HEADER + 12, int(n.netmask), int(n.network_address)) for n in hosts),
    ]
    program = []
    for place, (load, where, mask, value) in enumerate(tests):
        ahead = 3 * (len(tests) - place - 1) + (load != _LOAD_BYTE)
        program += [(load, 0, where), (_AND, 0, mask), (_JUMP_IF_EQUAL, ahead, value)]
    program += [(_RETURN, 0, 0), (_RETURN, 0, -1)]  # How many bytes to keep.
    return b"".join(struct.pack("HBBI", code, jump, 0, k % 2**32) for code, jump, k in program)


def _sockets() -> set[tuple[int, str]]:
    found = set()
    for name in os.listdir("/proc/self/fd"):
        with contextlib.suppress(FileNotFoundError):  # Such as that of the listing itself.
            found.add((int(name), os.readlink(f"/proc/self/fd/{name}")))
    return {each for each in found if each[1].startswith("socket:")}


@contextlib.contextmanager
def only_named_hosts() -> Iterator[None]:
    """The sockets that are opened meanwhile, as by making a node, hear no other host."""
    check_confinable(os.environ)
    hosts, before = named_hosts(os.environ), _sockets()
    yield
    if _EVERYONE in hosts:
        return
    program = ctypes.create_string_buffer(code := _filter(hosts))
    place = struct.pack("HP", len(code) // 8, ctypes.addressof(program))
    for number, _ in _sockets() - before:
        with socket.socket(fileno=os.dup(number)) as each:
            if each.family in (socket.AF_INET, socket.AF_INET6):
                each.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, place)
