"""The bricks that `twipr deploy` has paired with this computer, and how to reach each by ssh."""

import json
import os
import re
import shlex
import socket
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from twipr_brick.config import REAL_ROOT
from twipr_brick.link import DEFAULT_PORT, read_key
from twipr_bringup.brick import bundle
from twipr_common.settings import InputError, Setting, resolve
from twipr_simulation.wiring import WIRING_SETTINGS, make_wiring

FORMAT = 1
# Both ends give up on a silent connection after this long, s.
PATIENCE = 20
DEFAULT_USER = "robot"  # ev3dev's

PAIRING_SETTINGS = (
    *WIRING_SETTINGS,
    Setting("port", DEFAULT_PORT, "the agent's UDP port", 1, 65535),
    Setting("sysfs_root", REAL_ROOT, "where the brick's devices are; for a rehearsal, the rig"),
    Setting("user", DEFAULT_USER, "the user on the brick, unless ssh's options name one"),
    Setting("ssh_port", 0, "the brick's ssh port; 0 leaves it to ssh", 0, 65535),
    Setting("identity", "", "ssh's private key file"),
    Setting("ssh_config", "", "a file for ssh to read in place of ~/.ssh/config"),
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

    def agent_command(self, *arguments: str, ssh_flags: Sequence[str] = ()) -> list[str]:
        """The command that runs the agent. It ends with its standard input, so keep that open."""
        options = make_wiring(self.values)._asdict() | {"port": self.port, "patience": PATIENCE}
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
        remote = 'exec python3 "$HOME"/.twipr/agent.pyz ' + shlex.join([*flags, *arguments])
        return [*self.ssh(*ssh_flags), remote]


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
            return Brick(host, values, tuple(stored["ssh_options"]), *names)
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
    if brick.agent != bundle.digest():
        text = f"the agent on {host} is of another version, which works too; to renew it, {remedy}"
        warnings.warn(text, stacklevel=2)
    try:
        return replace(brick, address=socket.gethostbyname(brick.hostname))
    except (OSError, UnicodeError):
        raise InputError(
            f"cannot find {brick.hostname}; is the brick on, and on this network?"
        ) from None
