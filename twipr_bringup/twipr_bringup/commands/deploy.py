"""`twipr deploy`: copy the agent to a brick, and pair with it."""

import argparse
import json
import os
import pwd
import shlex
import shutil
import subprocess
import tempfile
from dataclasses import replace

from twipr.commands import flags
from twipr_brick.link import new_key, read_key
from twipr_bringup.brick import bundle, pairing
from twipr_bringup.brick.pairing import PAIRING_SETTINGS, Brick
from twipr_bringup.process import SSH_FAILED
from twipr_common.settings import InputError, resolve

SSH_CONFIGS = ["~/.ssh/config", "/etc/ssh/ssh_config"]
NOBODY = "twipr-no-user"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Options are remembered for HOST: give only those that change."
    parser.add_argument("host", metavar="HOST", help="the brick's name or IPv4 address")
    flags.add_flags(parser, PAIRING_SETTINGS)
    parser.add_argument(
        "--ssh-option", action="append", metavar="NAME=VALUE", help="for ssh's -o; repeatable"
    )
    parser.add_argument("--new-key", action="store_true", help="replace the pairing's key")
    parser.add_argument("--fresh", action="store_true", help="forget the remembered options")


def _describe(arguments: argparse.Namespace) -> Brick:
    user, host = pairing.split_host(arguments.host)
    given = ({"user": user} if user else {}) | flags.given(arguments, PAIRING_SETTINGS)
    for name in ("identity", "ssh_config"):
        if given.get(name):
            # Later commands may run in another folder.
            given[name] = os.path.abspath(os.path.expanduser(given[name]))
            if not os.path.exists(given[name]):
                raise InputError(f"{given[name]}: no such file")
    if os.path.exists(plant := os.path.expanduser(given.get("plant", ""))):
        given["plant"] = os.path.abspath(plant)
    known = None if arguments.fresh else pairing.load_pairing(host)
    values = resolve(PAIRING_SETTINGS, {**(known.values if known else {}), **given})
    values["hardware"] = values["hardware"] and pairing.checked_hardware(values["hardware"])
    brick = Brick(host, values, arguments.ssh_option or (known.ssh_options if known else ()))
    brick.plant()  # A fault in its file shows now.
    return brick


def _ssh_setting(command: list[str], name: str) -> str:
    """What ssh would take for `name`, given its configuration and this command with -G."""
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    for line in done.stdout.splitlines():
        if line.startswith(f"{name} "):
            return line.split()[1]
    raise InputError(f"ssh refuses its options: {done.stderr.strip()}")


def _configured_user(brick: Brick) -> str:
    """The user that ssh's options or configuration name for the brick; empty if none does."""
    command = brick.ssh("-G", as_user=False)
    user = _ssh_setting(command, "user")
    if user != pwd.getpwuid(os.getuid()).pw_name:
        return user
    # That is also what ssh falls back on. So it reads its files again, with another fallback.
    files = [brick.values["ssh_config"]] if brick.values["ssh_config"] else SSH_CONFIGS
    with tempfile.NamedTemporaryFile("w") as config:
        config.writelines(f"Include {json.dumps(name, ensure_ascii=False)}\n" for name in files)
        config.write(f"Match all\nUser {NOBODY}\n")
        config.flush()
        probe = replace(brick, values={**brick.values, "ssh_config": config.name})
        return "" if _ssh_setting(probe.ssh("-G", as_user=False), "user") == NOBODY else user


def _key(brick: Brick, renew: bool) -> str:
    try:
        return new_key() if renew else read_key(str(brick.key_file)).hex() + "\n"
    except (OSError, ValueError):
        return new_key()


def _install(brick: Brick, key: str) -> str:
    """One connection does it all, so ssh asks for a password once at most."""
    done = subprocess.run(
        [*brick.ssh(), "python3 -"],
        input=bundle.installer(key, brick.values["hardware"]),
        capture_output=True,
        text=True,
        errors="replace",
    )
    cause = (done.stderr.strip().splitlines() or ["no reason given"])[-1]
    if done.returncode == SSH_FAILED:
        raise InputError(f"cannot log in to {brick.host}: {cause}")
    if done.returncode or "installed for " not in done.stdout:
        raise InputError(f"cannot put the agent on {brick.host}: {cause}")
    return done.stdout.rpartition("installed for ")[2].strip()


def _password_advice(brick: Brick) -> str:
    silent = [*brick.ssh("-n", "-o", "BatchMode=yes"), "true"]
    if subprocess.run(silent, capture_output=True).returncode == 0:
        return ""
    words = ["ssh-copy-id"]
    for flag, name in (("-p", "ssh_port"), ("-i", "identity")):
        if brick.values[name]:
            words += [flag, str(brick.values[name])]
    command = shlex.join([*words, f"{brick.values['user']}@{brick.host}"])
    return (
        "Logging in takes a password, which a run cannot always ask for. To end that, run:\n"
        f"  {command}    (after ssh-keygen, if you have no ssh key yet)"
    )


def main(arguments: argparse.Namespace) -> int:
    brick = _describe(arguments)
    if not shutil.which("ssh"):
        raise InputError("ssh is not installed; install the package openssh-client")
    named = "@" in arguments.host or "user" in flags.given(arguments, PAIRING_SETTINGS)
    # A user that an earlier deploy was given stays, unless ssh is told anew.
    told_anew = arguments.ssh_option or flags.given(arguments, PAIRING_SETTINGS).get("ssh_config")
    if not named and (told_anew or brick.values["user"] == pairing.DEFAULT_USER):
        user = _configured_user(brick) or brick.values["user"]
        brick = replace(brick, values={**brick.values, "user": user})
    # The packets must go where ssh's configuration sends the name.
    hostname = _ssh_setting(brick.ssh("-G"), "hostname")
    brick = replace(brick, hostname=hostname, agent=bundle.digest())
    key = _key(brick, arguments.new_key)
    print(f"Copying the agent ({len(bundle.archive()) // 1000} kB) to {brick.host}", flush=True)
    python = _install(brick, key)
    pairing.save_pairing(brick, key)
    print(f"Paired with {brick.host}, which has {python}. The key is in {brick.key_file}")
    if advice := _password_advice(brick):
        print(advice)
    print(f"Next: twipr doctor {brick.host}")
    return 0
