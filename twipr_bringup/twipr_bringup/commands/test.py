"""`twipr test`: lint, types and all tests."""

import argparse
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from twipr_common.settings import InputError

ROOT = Path(__file__).resolve().parents[3]
# The Debian packages that some tests need, each with a file that shows it to be installed.
SYSTEM_TOOLS = {
    "chromium": "bin/chromium",
    "faketime": "bin/faketime",
    "fuse3": "bin/fusermount3",
    "iproute2": "*bin/ip",
    "nftables": "sbin/nft",
    "openssh-client": "bin/ssh",
    "openssh-server": "sbin/sshd",
    "qemu-user": "bin/qemu-arm",
}
BRICK_PYTHON = Path(sys.prefix) / "python3.5"  # The agent's tests look for it here.


def _install_system_tools() -> None:
    missing = [name for name, file in SYSTEM_TOOLS.items() if not any(Path("/usr").glob(file))]
    if not missing:
        return
    install = ["apt-get", "install", "-y", "--no-install-recommends", *missing]
    # Only in CI: a user's own machine is not ours to change.
    if os.environ.get("CI") and shutil.which("apt-get"):
        root = [] if os.geteuid() == 0 else ["sudo", "-n"]
        for command in (["apt-get", "update"], install):
            quiet = ["env", "DEBIAN_FRONTEND=noninteractive", *command, "-qq"]
            subprocess.run([*root, *quiet], stdout=subprocess.DEVNULL)
    else:
        print(f"twipr: some tests will skip; to run them: sudo {' '.join(install)}", flush=True)


def _install_brick_python() -> None:
    """The brick's own version, from conda-forge. Without it the tests say what they skip."""
    tool = shutil.which("micromamba") or shutil.which("mamba") or shutil.which("conda")
    if tool and not (BRICK_PYTHON / "bin" / "python3.5").exists():
        source = ["--override-channels", "--channel", "conda-forge", "python=3.5.5"]
        command = [tool, "create", "--yes", "--quiet", "--prefix", str(BRICK_PYTHON), *source]
        subprocess.run(command, stdout=subprocess.DEVNULL)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--quick", action="store_true", help="leave out the tests that are slow or run in real time"
    )
    parser.epilog = "For some tests only: twipr exec pytest PATH"


def main(arguments: argparse.Namespace) -> int:
    if not (ROOT / "requirements" / "test.txt").exists():
        raise InputError("the tests are in the checkout; run ./twipr test there")
    if not arguments.quick:
        _install_system_tools()
        _install_brick_python()
    # Live tests spend most of their time waiting, so four at once fit on two cores.
    chosen = ["-n", "2", "-m", "not live and not slow"] if arguments.quick else ["-n", "4"]
    checks = (
        ["ruff", "check", "."],
        ["ruff", "format", "--check", "."],
        ["lint-imports", "--no-cache", "--no-logo"],
        ["pytest", "-q", "--dist", "loadgroup", *chosen],
    )
    failed = []

    def run(check: list[str], **options: Any) -> bytes:
        program = Path(sys.executable).with_name(check[0])
        done = subprocess.run([program, *check[1:]], cwd=ROOT, **options)
        failed.extend([check[0]] if done.returncode else [])
        return done.stdout or b""

    # Beside the tests, since by itself it would leave a core idle for most of a minute.
    with ThreadPoolExecutor() as pool:
        types = pool.submit(run, ["mypy"], stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        for check in checks:
            print(f"== {' '.join(check)}", flush=True)
            run(check)
    print("== mypy", types.result().decode(), sep="\n", end="")
    if failed:
        print(f"twipr: failed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0
