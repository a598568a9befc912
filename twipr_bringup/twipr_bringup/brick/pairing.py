"""The bricks that `twipr deploy` has paired with this computer, and how to reach each by ssh."""

import ast
import json
import os
import re
import shlex
import socket
import sys
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from twipr_brick.config import REAL_ROOT
from twipr_brick.hardware import HardwareError
from twipr_brick.limits import EV3_LIMITS
from twipr_brick.link import DEFAULT_PORT, read_key
from twipr_brick.platforms.linux.own_hardware import split_source
from twipr_bringup.brick import bundle
from twipr_common.settings import InputError, Setting, describe_failure, resolve
from twipr_description.plant import Plant, agent_limits, load_plant
from twipr_driver.link import deploy_again
from twipr_simulation.wiring import WIRING_SETTINGS, make_wiring

FORMAT = 2  # Version 1 has no `hardware` and no `plant`, and its agent speaks an older link.
# Both ends give up on a silent connection after this long, s.
PATIENCE = 20
DEFAULT_USER = "robot"  # ev3dev's
NO_PLANT = "your own hardware needs --plant, which gives the limits of its motors and its battery"

PAIRING_SETTINGS = (
    *WIRING_SETTINGS,
    Setting("port", DEFAULT_PORT, "the agent's UDP port", 1, 65535),
    Setting("sysfs_root", REAL_ROOT, "where the brick's devices are; for a rehearsal, the rig"),
    Setting("user", DEFAULT_USER, "the user on the brick, unless ssh's options name one"),
    Setting("ssh_port", 0, "the brick's ssh port; 0 leaves it to ssh", 0, 65535),
    Setting("identity", "", "ssh's private key file"),
    Setting("ssh_config", "", "a file for ssh to read in place of ~/.ssh/config"),
    Setting("hardware", "", "FILE.py:Class of your own robot, in place of the EV3's devices"),
    Setting("plant", "", "that robot's plant file: its limits, and the model of a run"),
)

_NAME = r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,200}"


@dataclass(frozen=True)
class Brick:
    """One pairing. Making one checks it."""

    host: str  # As the user names it, which may be an alias in ssh's configuration.
    values: Mapping[str, Any]  # One for each of `PAIRING_SETTINGS`.
    ssh_options: Sequence[str] = ()
    hostname: str = ""  # What ssh takes `host` for.
    agent: str = ""  # The digest of the agent that was deployed.
    address: str = ""  # IPv4. Looked up at each use, since DHCP may move the brick.
    stored_format: int = FORMAT

    def __post_init__(self) -> None:
        make_wiring(self.values)
        if not re.fullmatch(_NAME, self.values["user"]):
            raise InputError(f"{self.values['user']!r} is not a user name")
        for option in self.ssh_options:
            if not re.fullmatch(r"[A-Za-z0-9]+=[^\0\n]+", option):
                raise InputError(f"an ssh option is written Name=value, not {option!r}")

    @property
    def port(self) -> int:
        """The agent's UDP port."""
        return int(self.values["port"])

    @property
    def key_file(self) -> Path:
        """The key that this computer shares with the brick."""
        return _folder() / f"{self.host}.key"

    def ssh(self, *flags: str, as_user: bool = True) -> list[str]:
        """The command that logs in. ssh keeps the first value given, so the user's come first."""
        words = ["ssh", *flags, "-4", "-T", *(["-l", self.values["user"]] if as_user else [])]
        for flag, name in (("-p", "ssh_port"), ("-i", "identity"), ("-F", "ssh_config")):
            if self.values[name]:
                words += [flag, str(self.values[name])]
        ours = (
            "ConnectTimeout=15",
            "ServerAliveInterval=5",
            f"ServerAliveCountMax={PATIENCE // 5}",
        )
        for option in (*self.ssh_options, *ours):
            words += ["-o", option]
        return [*words, "--", self.host]

    def plant(self) -> Plant:
        """The one that gives the agent its limits."""
        if self.values["hardware"] and not self.values["plant"]:
            raise InputError(NO_PLANT)
        return load_plant(self.values["plant"] or "ev3")

    def _agent_flags(self, hardware: str) -> list[str]:
        """Limits are named only where they are not the EV3's, which the agent starts from."""
        options = make_wiring(self.values)._asdict() | {"port": self.port, "patience": PATIENCE}
        limits = agent_limits(self.plant(), is_ev3=not hardware).items()
        options |= {name: value for name, value in limits if value != getattr(EV3_LIMITS, name)}
        options |= {"hardware": hardware} if hardware else {}
        return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]

    def agent_command(self, *arguments: str, ssh_flags: Sequence[str] = ()) -> list[str]:
        """The command that runs the agent. It ends with its standard input, so keep that open."""
        own = os.path.basename(self.values["hardware"])
        flags = self._agent_flags(own and f"~/.twipr/hardware/{own}")
        remote = 'exec python3 "$HOME"/.twipr/agent.pyz ' + shlex.join([*flags, *arguments])
        return [*self.ssh(*ssh_flags), remote]


@dataclass(frozen=True)
class ThisComputer(Brick):
    """A user's hardware on the computer that twipr runs on. Its key lasts for one command."""

    key_path: Path = Path()

    @classmethod
    def with_(cls, hardware: str, plant: str, port: int, key_path: Path) -> "ThisComputer":
        given = {"hardware": checked_hardware(hardware), "plant": plant, "port": port}
        values = resolve(PAIRING_SETTINGS, given)
        return cls("localhost", values, address="127.0.0.1", key_path=key_path)

    @property
    def key_file(self) -> Path:
        return self.key_path

    def agent_command(self, *arguments: str, ssh_flags: Sequence[str] = ()) -> list[str]:
        start = "import sys; del sys.path[0]; from twipr_brick.__main__ import main; "
        link = [f"--key-file={self.key_file}", f"--bind={self.address}"]
        flags = [*self._agent_flags(self.values["hardware"]), *link, *arguments]
        return [sys.executable, "-c", start + "sys.exit(main(sys.argv[1:]))", *flags]


def checked_hardware(source: str) -> str:
    """With its whole path. Its code is not run, since it may need the robot's own libraries."""
    try:
        path, name = split_source(source)
        text = Path(path).read_bytes()
        ast.parse(text, path)
    except HardwareError as error:
        raise InputError(str(error)) from None
    except OSError as error:
        raise InputError(describe_failure(error)) from None
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path}:{getattr(error, 'lineno', 1)}: {error.args[0]}") from None
    if not re.search(rb"\b%b\b" % name.encode(), text):
        raise InputError(f"{path} has no class {name}")
    return f"{path}:{name}"


def _folder() -> Path:
    base = os.environ.get("XDG_CONFIG_HOME", "")
    return (Path(base) if os.path.isabs(base) else Path.home() / ".config") / "twipr" / "bricks"


def split_host(text: str) -> tuple[str, str]:
    """The user, empty if none, and the host in `[USER@]HOST`."""
    match = re.fullmatch(f"(?:({_NAME})@)?({_NAME})", text)
    if not match:
        raise InputError(f"{text!r} is not a host name or an IPv4 address")
    return match[1] or "", match[2]


def load_pairing(host: str) -> Brick | None:
    """What is remembered of `host`, if anything."""
    path = _folder() / f"{host}.json"
    try:
        stored = json.loads(path.read_bytes())
        if stored["format"] <= FORMAT:
            values = resolve(PAIRING_SETTINGS, stored["settings"])
            names = str(stored["hostname"]), str(stored["agent"])
            brick = Brick(host, values, tuple(stored["ssh_options"]), *names)
            return replace(brick, stored_format=stored["format"])
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged; delete it and run: twipr deploy {host}") from None
    raise InputError(f"{path}: format {stored['format']} needs a newer twipr")


def _write_private(path: Path, text: str) -> None:
    with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as file:
        file.write(text)
    os.replace(file.name, path)


def save_pairing(brick: Brick, key: str) -> None:
    """Remember `brick` and its key, in files that only this user can read."""
    _folder().mkdir(0o700, parents=True, exist_ok=True)
    stored = {
        "format": FORMAT,
        "hostname": brick.hostname,
        "agent": brick.agent,
        "ssh_options": list(brick.ssh_options),
        "settings": dict(brick.values),
    }
    _write_private(brick.key_file, key)
    _write_private(_folder() / f"{brick.host}.json", json.dumps(stored, indent=2) + "\n")


def find_brick(host: str) -> Brick:
    """The paired brick of that name, ready to be reached."""
    user, host = split_host(host)
    remedy = f"run: twipr deploy {host}"
    brick = load_pairing(host)
    if brick is None:
        raise InputError(f"{host} is not paired with this computer; {remedy}")
    if user not in ("", brick.values["user"]):
        raise InputError(f"{host} is paired as {brick.values['user']}; {remedy} --user {user}")
    try:
        read_key(str(brick.key_file))
    except (OSError, ValueError):
        raise InputError(f"{brick.key_file} is missing or damaged; {remedy}") from None
    if brick.stored_format < 2:
        raise deploy_again(host)
    if brick.agent != bundle.digest():
        text = f"the agent on {host} is not this twipr's own; to renew it, {remedy}"
        warnings.warn(text, stacklevel=2)
    try:
        return replace(brick, address=socket.gethostbyname(brick.hostname))
    except (OSError, UnicodeError):
        raise InputError(
            f"cannot find {brick.hostname}; is the brick on, and on this network?"
        ) from None
